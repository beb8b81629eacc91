"""However a run is started, it works or says why not, and no rank is left waiting."""

import os

import pytest
from small_runs import LANDAU, WAVE, assert_same_run, saved, summary
from threadpoolctl import threadpool_info, threadpool_limits

from sgdg_mpi import run

pytestmark = pytest.mark.filterwarnings("ignore::sgdg_mpi.TrustWarning")

NO_THREADS = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"])
THREADS = "max(pool['num_threads'] for pool in __import__('threadpoolctl').threadpool_info())"

THREAD_LEVEL = """
from contextlib import suppress
from threading import Thread
from sgdg_mpi.parallel.mpi.launch import world
{start}
from mpi4py import MPI
assert MPI.Query_thread() == MPI.THREAD_{level}, MPI.Query_thread()
"""

ONE_RANK_FAILS = """
import sys
from mpi4py import MPI
from sgdg_mpi.parallel.mpi import guard
guard.PATIENCE = 0.3
with guard.guarded(MPI.COMM_WORLD, lambda error: (repr(error), 3)) as comm:
    if comm.rank == 1:
        {failure}
    comm.sum(1)
"""


@pytest.mark.parametrize("variable", ["PMI_SIZE", "OMPI_COMM_WORLD_SIZE"])
def test_copies_of_rank_zero_refuse_to_run(variable, tmp_path, mpirun):
    command = "-m", "sgdg_mpi", saved(WAVE, tmp_path)
    done = mpirun(None, *command, env={variable: 2}, cwd=tmp_path, status=2)
    assert f"{variable}=2" in done.stderr
    assert done.stderr.count("\n") == 1
    assert not (tmp_path / "out").exists()


def test_the_mpich_wheel_under_open_mpi_s_launcher_is_refused(tmp_path, mpirun):
    env = {"OMPI_COMM_WORLD_SIZE": 2, "PMIX_RANK": 0}
    done = mpirun(None, "-m", "sgdg_mpi", saved(WAVE, tmp_path), env=env, cwd=tmp_path, status=2)
    assert "pip uninstall mpich" in done.stderr


def test_without_an_mpi_library_two_ranks_are_refused(tmp_path, mpirun):
    env = {"MPI4PY_LIBMPI": tmp_path / "absent.so"}
    done = mpirun(2, "-m", "sgdg_mpi", saved(WAVE, tmp_path), env=env, cwd=tmp_path, status=2)
    assert done.stderr.count("no MPI library") == 1
    assert "Traceback" not in done.stderr


@pytest.mark.exhaustive
def test_one_rank_needs_no_mpi_library_nor_a_writable_home_and_takes_one_thread(tmp_path, mpirun):
    script = f"from sgdg_mpi.cli.main import main; assert main() == 0; assert {THREADS} == 1"
    env = NO_THREADS | {"MPI4PY_LIBMPI": tmp_path / "absent.so"}
    path = saved(WAVE, tmp_path)
    # Nothing can be made under a file, even by root.
    env |= {"HOME": path / "home", "XDG_CACHE_HOME": None, "SGDG_MPI_CACHE": None}
    mpirun(None, "-c", script, path, env=env, cwd=tmp_path)
    assert "mpi" not in summary(tmp_path / "out/problem")["versions"]


@pytest.mark.parametrize(
    ("variables", "expected"),
    [
        ({}, 1),
        ({"OMP_NUM_THREADS": "2"}, 1),
        ({"OMP_NUM_THREADS": "2", "BLIS_NUM_THREADS": "2", "OPENBLAS_NUM_THREADS": "0"}, 1),
        ({"OPENBLAS_NUM_THREADS": "2", "MKL_NUM_THREADS": "2"}, 2),
    ],
)
def test_in_python_the_threads_are_limited_during_the_run(
    variables, expected, tmp_path, monkeypatch
):
    for name in NO_THREADS:
        monkeypatch.delenv(name, raising=False)
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    seen = []
    with threadpool_limits(2):
        run(WAVE, output=tmp_path, callback=lambda row: seen.append(most_threads()))
        assert (seen, most_threads()) == ([expected] * 2, 2)


@pytest.mark.skipif(os.cpu_count() < 2, reason="BLAS takes no more threads than there are cores")
@pytest.mark.parametrize(("own", "expected"), [(None, 1), (2, 2)])
def test_only_the_library_s_own_variable_gives_a_command_threads(own, expected, mpirun):
    script = "from sgdg_mpi.cli.main import main; main(['example']); import scipy.linalg"
    env = {"OMP_NUM_THREADS": 32, "OPENBLAS_NUM_THREADS": own, "MKL_NUM_THREADS": own}
    done = mpirun(None, "-c", f"{script}; print({THREADS})", env=env)
    assert done.stdout.split()[-1] == str(expected)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("start", "variable", "level"),
    [
        ("from sgdg_mpi.cli.main import main; main(['absent.yaml'])", None, "FUNNELED"),
        ("import sgdg_mpi\nwith suppress(sgdg_mpi.InputError): sgdg_mpi.run({})", None, "FUNNELED"),
        ("(thread := Thread(target=world)).start(); thread.join()", None, "SERIALIZED"),
        ("world()", "multiple", "MULTIPLE"),
        ("import mpi4py; mpi4py.rc.thread_level = 'multiple'; world()", None, "MULTIPLE"),
        ("from mpi4py import MPI; world()", None, "MULTIPLE"),
    ],
)
def test_mpi_gets_the_least_thread_support_unless_the_user_chose(start, variable, level, mpirun):
    script = THREAD_LEVEL.format(start=start, level=level)
    mpirun(2, "-c", script, env={"MPI4PY_RC_THREAD_LEVEL": variable}, timeout=60)


def most_threads():
    return max(pool["num_threads"] for pool in threadpool_info())


@pytest.mark.slow
@pytest.mark.parametrize(
    ("failure", "words"), [("1 / 0", "ZeroDivisionError"), ("sys.exit()", "SystemExit")]
)
def test_a_failure_on_one_rank_ends_the_rest(failure, words, mpirun):
    done = mpirun(2, "-c", ONE_RANK_FAILS.format(failure=failure), status=3, timeout=60)
    assert f"error on rank 1: {words}" in done.stderr


@pytest.mark.slow
def test_ranks_that_own_nothing_write_and_resume(tmp_path, mpirun):
    problem = LANDAU | {"grid": {"degree": 2, "level": 0}}
    run(problem | {"time": {"end": 0.3}}, output=tmp_path / "out/problem")
    mpirun(3, "-m", "sgdg_mpi", saved(problem, tmp_path), "--resume", cwd=tmp_path)
    whole = run(problem, output=tmp_path / "whole").directory
    assert_same_run(tmp_path / "out/problem", whole, 1e-12)


@pytest.mark.exhaustive
def test_four_ranks_may_race_to_fill_an_empty_cache(tmp_path, mpirun):
    problem = WAVE | {"time": {"end": 0.02}}
    env = {"SGDG_MPI_CACHE": tmp_path / "cache"}
    mpirun(4, "-m", "sgdg_mpi", saved(problem, tmp_path), env=env, cwd=tmp_path, timeout=280)
    assert list((tmp_path / "cache").rglob("*.nbc"))
    whole = run(problem, output=tmp_path / "whole").directory
    assert_same_run(tmp_path / "out/problem", whole, 1e-12)
