"""A run's lock holds against either kind of lock, from another process or from this one."""

import errno
import fcntl
import os
import subprocess
import sys

import pytest
from small_runs import WAVE, files, wait_for

from sgdg_mpi import InputError, run
from sgdg_mpi.output import directory
from sgdg_mpi.output.lock import FileLock

pytestmark = pytest.mark.filterwarnings("ignore::sgdg_mpi.TrustWarning")

TAKE = "import fcntl, sys, time; f = open(sys.argv[1], 'a'); fcntl.{}(f, 6); "  # LOCK_EX | LOCK_NB


def is_free(path, call):
    """Whether another process gets the lock: with lockf as another node, or flock as 1.0.0."""
    command = [sys.executable, "-S", "-c", TAKE.format(call), path]
    done = subprocess.run(command, capture_output=True, text=True, timeout=60)
    assert done.returncode == 0 or "BlockingIOError" in done.stderr
    return done.returncode == 0


def unsupported(*arguments):
    raise OSError(errno.ENOSYS, "Function not implemented")


@pytest.fixture(autouse=True)
def impatient(monkeypatch):
    monkeypatch.setattr(directory, "_LOCK_WAIT_SECONDS", 0.0)


@pytest.mark.parametrize("call", ["lockf", "flock"])
def test_a_lock_of_either_kind_keeps_a_run_out(call, tmp_path, background):
    script = TAKE.format(call) + "open('held', 'w'); time.sleep(600)"
    wait_for(tmp_path / "held", background(None, "-c", script, ".lock", cwd=tmp_path))
    with pytest.raises(InputError, match="in use by another run"):
        run(WAVE, output=tmp_path)
    assert is_free(tmp_path / ".lock", "flock" if call == "lockf" else "lockf")


@pytest.mark.skipif(sys.platform != "linux", reason="elsewhere any close drops an fcntl lock")
def test_a_run_holds_both_kinds_though_its_callback_reads_the_directory(tmp_path):
    def look(row=None):
        files(tmp_path)
        seen.append([is_free(tmp_path / ".lock", call) for call in ("lockf", "flock")])

    seen = []
    run(WAVE, output=tmp_path, callback=look)
    look()
    assert seen == [[False, False], [False, False], [True, True]]


@pytest.mark.parametrize("classic", [False, True])
def test_a_loser_in_the_same_process_does_not_drop_the_lock(classic, tmp_path, monkeypatch):
    monkeypatch.setattr(fcntl, "flock", unsupported)
    if classic:
        monkeypatch.delattr(fcntl, "F_OFD_SETLK", raising=False)
    (tmp_path / "alias").symlink_to(tmp_path)
    first, second = FileLock(tmp_path / ".lock"), FileLock(tmp_path / "alias/.lock")
    assert (first.try_acquire(), second.try_acquire()) == (True, False)
    second.release()
    assert not is_free(tmp_path / ".lock", "lockf")
    first.release()
    assert second.try_acquire()
    second.release()


@pytest.mark.skipif(sys.platform != "linux", reason="it needs two owners in one process")
def test_where_both_kinds_are_one_a_run_is_not_in_its_own_way(tmp_path, monkeypatch):
    monkeypatch.setattr(fcntl, "flock", fcntl.lockf)  # an fcntl lock of another owner
    classic = fcntl.lockf

    def refused(descriptor, operation):
        if operation != fcntl.LOCK_UN:
            raise BlockingIOError(errno.EAGAIN, "Resource temporarily unavailable")
        classic(descriptor, operation)

    monkeypatch.setattr(fcntl, "lockf", refused)
    lock = FileLock(tmp_path / ".lock")
    assert lock.try_acquire()
    assert not is_free(tmp_path / ".lock", "lockf")
    lock.release()


def test_a_file_system_without_locks_still_works(tmp_path, monkeypatch):
    for call in ("flock", "lockf", "fcntl"):
        monkeypatch.setattr(fcntl, call, unsupported)
    first, second = FileLock(tmp_path / ".lock"), FileLock(tmp_path / ".lock")
    assert (first.try_acquire(), second.try_acquire()) == (True, False)
    first.release()


def test_a_child_that_inherited_the_file_does_not_keep_the_lock(tmp_path):
    lock = FileLock(tmp_path / ".lock")
    assert lock.try_acquire()
    copy = os.dup(lock._descriptor)  # what a fork leaves behind
    lock.release()
    assert [is_free(tmp_path / ".lock", call) for call in ("lockf", "flock")] == [True, True]
    os.close(copy)
