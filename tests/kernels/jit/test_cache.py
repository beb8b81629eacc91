"""A kernel is compiled once for all ranks, and after that none of them waits or writes."""

import fcntl
import json
import shutil

import pytest
from small_runs import wait_for

from sgdg_mpi.kernels.jit import store
from sgdg_mpi.kernels.shift.shift_line import line_shift
from sgdg_mpi.kernels.two_scale import transforms

# Prints how often it compiled, and what it locked or opened for writing in the cache. It builds a
# kernel of each kind, and makes the directory in its argument once it keeps asking for a lock.
BUILD = """
import os, sys
from numba.core import event
from sgdg_mpi.kernels.jit.cache import specialise
deeds = []
def watch(name, arguments):
    ours = arguments and str(arguments[0]).startswith(os.environ["SGDG_MPI_CACHE"])
    writes = name in ("os.mkdir", "os.rename") or (name == "open" and arguments[2] & 3)
    if name in ("fcntl.flock", "fcntl.lockf") or (ours and writes):
        deeds.append(name)
        if name.startswith("fcntl") and deeds.count(name) > 2 and len(sys.argv) > 1:
            os.makedirs(sys.argv[1], exist_ok=True)
sys.addaudithook(watch)
with event.install_recorder("numba:run_pass") as passes:
    specialise("outer", lanes=4)._compiled()
    first = len(passes.buffer)
    specialise("combine", lanes=4).address
sys.stdout.write(f"{int(first > 0)} {int(len(passes.buffer) > first)} {len(deeds)}\\n")
"""


def counts(done):
    """By rank: whether it compiled each kernel, and its count of locks and writes."""
    return [tuple(map(int, line.split())) for line in done.stdout.splitlines()]


@pytest.fixture(scope="module")
def filled(tmp_path_factory, mpirun):
    cache = tmp_path_factory.mktemp("cache")
    return cache, counts(mpirun(2, "-c", BUILD, env={"SGDG_MPI_CACHE": cache}))


@pytest.mark.slow
def test_each_kernel_is_compiled_by_one_rank(filled):
    first, second, _ = map(sum, zip(*filled[1], strict=True))
    assert (first, second) == (1, 1)


# Announces two kernels and uses both. Each compilation waits until two have begun, which only two
# processes can do. Prints the kernels that this process compiled, and the messages for the user.
AT_ONCE = """
import json, os, pathlib, sys, time
from sgdg_mpi.kernels.jit import cache
build, compiled, said = cache._build, [], []
def build_together(module, store):
    if not store.has_code:
        compiled.append(module.__name__)
        pathlib.Path(module.__name__).touch()
        while len(list(pathlib.Path().glob("sgdg_mpi_kernel_*"))) < 2:
            time.sleep(0.01)
    return build(module, store)
cache._build = build_together
with cache.reporting_to(said.append):
    for kernel in cache.specialise("outer", lanes=4), cache.specialise("combine", lanes=4):
        kernel._compiled()
sys.stdout.write(json.dumps([compiled, said]) + "\\n")
"""


@pytest.mark.slow
def test_ranks_compile_different_kernels_at_once_and_say_so_once(tmp_path, mpirun):
    def launch():
        env = {"SGDG_MPI_CACHE": tmp_path / "cache"}
        done = mpirun(2, "-c", AT_ONCE, cwd=tmp_path, env=env, timeout=60)
        return [json.loads(line) for line in done.stdout.splitlines()]

    (first, said), (second, _) = launch()
    assert len(first) == len(second) == 1
    assert first != second
    assert len(said) == 1
    assert "compiling" in said[0]
    assert "once" in said[0]
    assert launch() == [[[], []]] * 2


@pytest.mark.slow
def test_a_warm_cache_is_only_read_though_it_is_moved_read_only_and_locked(
    filled, tmp_path, mpirun
):
    cache = shutil.copytree(filled[0], tmp_path / "cache")
    locks = [path.open("a") for path in cache.rglob("*.lock")]
    assert len(locks) == 2
    for lock in locks:
        fcntl.lockf(lock, fcntl.LOCK_EX)
        fcntl.flock(lock, fcntl.LOCK_EX)
    for path in cache.rglob("*"):
        path.chmod(0o555)  # root may write all the same, so the ranks also count their attempts
    try:
        done = mpirun(2, "-c", BUILD, env={"SGDG_MPI_CACHE": cache}, timeout=60)
    finally:
        for lock in locks:
            lock.close()
        for path in cache.rglob("*"):
            path.chmod(0o755)
    assert counts(done) == [(0, 0, 0)] * 2


def test_a_rank_waits_for_another_s_fcntl_lock_and_then_needs_none_of_its_own(
    filled, tmp_path, background
):
    cache = shutil.copytree(filled[0], tmp_path / "cache")
    code = next(cache.rglob("outer*.nbc"))
    code.rename(tmp_path / "late")
    with code.with_suffix(".lock").open("a+") as lock:
        fcntl.lockf(lock, fcntl.LOCK_EX)
        job = background(None, "-c", BUILD, tmp_path / "asked", env={"SGDG_MPI_CACHE": cache})
        wait_for(tmp_path / "asked", job)
        (tmp_path / "late").rename(code)
        fcntl.lockf(lock, fcntl.LOCK_SH)  # as another rank that has waited
        assert counts(job.finish(timeout=60))[0][:2] == (0, 0)


def test_damaged_code_is_replaced_and_never_run(filled, tmp_path, mpirun):
    cache = shutil.copytree(filled[0], tmp_path / "cache")
    code = next(cache.rglob("outer*.nbc"))
    damaged = bytearray(code.read_bytes())
    damaged[len(damaged) // 2] ^= 1
    code.write_bytes(damaged)
    assert counts(mpirun(None, "-c", BUILD, env={"SGDG_MPI_CACHE": cache}))[0][:2] == (1, 0)
    assert code.read_bytes() != damaged


def test_a_suspended_compilation_holds_nobody_for_ever(tmp_path, background, monkeypatch):
    script = (
        "import fcntl, time; lock = open('kernel.lock', 'a'); fcntl.lockf(lock, fcntl.LOCK_EX); "
        "open('held', 'w'); time.sleep(600)"
    )
    wait_for(tmp_path / "held", job := background(None, "-c", script, cwd=tmp_path))
    monkeypatch.setattr(store, "PATIENCE", 0.1)
    with store.Store(tmp_path / "kernel.nbc").turn():
        assert job.poll() is None


def test_subroutines_for_other_constants_never_share_a_symbol():
    """Kernels that two processes compiled are later linked into one, by their symbols' names."""
    made = [line_shift(4, 4, False), line_shift(4, 4, True), *transforms(3, 4), *transforms(4, 4)]
    assert len({each.py_func.__qualname__ for each in made}) == len(made)
