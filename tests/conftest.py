"""Fixtures that start Python on real MPI ranks, always with a time-out, and the tests' tiers."""

import os
import shutil
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import psutil
import pytest

TESTS = Path(__file__).parent
PATH = os.pathsep.join([str(Path(sys.executable).parent), os.environ.get("PATH", "")])

for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(variable, "1")
# There are more ranks than cores, so one that waits must sleep. MPICH's would spin.
os.environ.setdefault("MPIR_CVAR_CH4_PROGRESS_THROTTLE", "1")
os.environ.setdefault("MPIR_CVAR_CH4_PROGRESS_THROTTLE_NO_PROGRESS_COUNT", "64")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Mark as exhaustive the cases that their test's `exhaustive_cases` names."""
    for item in items:
        cases = item.get_closest_marker("exhaustive_cases")
        if cases and item.callspec.id in cases.args:
            item.add_marker("exhaustive")


def launcher(ranks):
    """The words before `python`; none where `ranks` is None."""
    if ranks is None:
        return []
    # With more ranks than cores, MPICH's collectives are far quicker under gforker.
    gforker = ranks > os.cpu_count() and shutil.which("mpiexec.gforker", path=PATH)
    return [gforker or shutil.which("mpirun", path=PATH), "-n", str(ranks)]


class Job(subprocess.Popen):
    """`mpirun -n RANKS python ARGUMENTS...`, in the background. None in `env` unsets a name."""

    def __init__(self, ranks, *arguments, env=None, cwd=None):
        variables = os.environ | {
            "PYTHONPATH": os.pathsep.join([str(TESTS.parent), str(TESTS)]),
            "PYTHONDONTWRITEBYTECODE": None,  # every launch would compile the package anew
            "OMPI_ALLOW_RUN_AS_ROOT": "1",
            "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
            "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
            **(env or {}),
        }
        super().__init__(
            [*launcher(ranks), sys.executable, *map(str, arguments)],
            env={name: str(value) for name, value in variables.items() if value is not None},
            cwd=cwd,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
        )

    def destroy(self):
        """Kill the launcher and all its ranks, which lead process groups of their own."""
        if self.poll() is None:
            top = psutil.Process(self.pid)
            for process in [*top.children(recursive=True), top]:
                with suppress(psutil.NoSuchProcess):
                    process.kill()

    def finish(self, status=0, timeout=120):
        """Wait for the end, and check the exit status unless `status` is None."""
        try:
            out, err = self.communicate(timeout=timeout)
        except subprocess.TimeoutExpired:
            self.destroy()
            out, err = self.communicate()
            pytest.fail(f"{self.args} still ran after {timeout} s\n{out}\n{err}")
        assert status in (None, self.returncode), f"exit {self.returncode}\n{out}\n{err}"
        return subprocess.CompletedProcess(self.args, self.returncode, out, err)


@pytest.fixture(scope="session")
def mpirun():
    """`mpirun(2, "-m", "sgdg_mpi", path, status=0)` runs Python and returns a CompletedProcess."""

    def run(ranks, *arguments, status=0, timeout=120, env=None, cwd=None):
        job = Job(ranks, *arguments, env=env, cwd=cwd)
        try:
            return job.finish(status, timeout)
        finally:
            job.destroy()

    return run


@pytest.fixture
def background():
    """Like `mpirun`, but returns the running `Job`."""
    jobs = []

    def start(ranks, *arguments, **options):
        jobs.append(Job(ranks, *arguments, **options))
        return jobs[-1]

    yield start
    for job in jobs:
        job.destroy()
