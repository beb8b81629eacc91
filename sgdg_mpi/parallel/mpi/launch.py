"""How this process was started: its communicator, and the threads that it may use.

Importing this module does not import NumPy, since BLAS fixes its thread count when it is loaded.
"""

from __future__ import annotations

import os
import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

# The environment variables in which each launcher states the number of ranks and this rank.
# Slurm's come last, since an mpirun within a Slurm job inherits them.
_LAUNCHERS = {
    "OMPI_COMM_WORLD_SIZE": "OMPI_COMM_WORLD_RANK",
    "PMI_SIZE": "PMI_RANK",
    "MV2_COMM_WORLD_SIZE": "MV2_COMM_WORLD_RANK",
    "SLURM_STEP_NUM_TASKS": "SLURM_PROCID",
}
# The variable by which a user asks each BLAS library for threads. OMP_NUM_THREADS does not count as
# a request: PBS sets it to all the cores of a node, for each rank on that node.
_THREAD_VARIABLES = {
    "openblas": "OPENBLAS_NUM_THREADS",
    "mkl": "MKL_NUM_THREADS",
    "blis": "BLIS_NUM_THREADS",
    "accelerate": "VECLIB_MAXIMUM_THREADS",
}


class LaunchError(RuntimeError):
    """The processes that a launcher started cannot work together."""


def default_to_one_thread() -> None:
    """Limit BLAS and OpenMP to one thread. Call this before NumPy is imported.

    A library's own variable, if the user set it, still wins.
    """
    for library, name in {**_THREAD_VARIABLES, "openmp": "OMP_NUM_THREADS"}.items():
        os.environ[name] = str(_threads_for(library))


@contextmanager
def one_thread() -> Iterator[None]:
    """Limit the threads as `default_to_one_thread` does, in a block and with NumPy imported."""
    import scipy.linalg  # noqa: F401  (it has a BLAS of its own, which must be loaded to be limited)
    from threadpoolctl import ThreadpoolController

    pools = ThreadpoolController()
    with ExitStack() as limits:
        for pool in pools.info():
            most = _threads_for(pool["internal_api"])
            if (pool["num_threads"] or 1) > most:
                limits.enter_context(pools.select(filepath=pool["filepath"]).limit(limits=most))
        yield


def _threads_for(library: str) -> int:
    """Return the number of threads that the user asked of a library, or 1.

    OpenMP and FlexiBLAS follow OpenBLAS's variable, since OpenBLAS may take its count from either.
    """
    variable = _THREAD_VARIABLES.get(library, _THREAD_VARIABLES["openblas"])
    asked = os.environ.get(variable, "").strip()
    return max(1, int(asked)) if asked.isdecimal() else 1


def launched() -> tuple[str, int, int] | None:
    """Return what the launcher states in the environment, or `None` if there is no launcher.

    Returns:
        The name of the variable that holds the number of ranks, that number, and this rank.
    """
    for name, rank_name in _LAUNCHERS.items():
        if name.startswith("SLURM") and "SLURM_PTY_PORT" in os.environ:
            continue  # an interactive shell, which is one process whatever the step's size
        size = os.environ.get(name, "")
        rank = os.environ.get(rank_name, "")
        if size.isdecimal():
            return name, int(size), int(rank) if rank.isdecimal() else 0
    return None


def world() -> Any:
    """Return `MPI.COMM_WORLD`, or `None` for a single process with no MPI library.

    Raises:
        LaunchError: Several ranks were started, but the MPI library is missing or does not match
            the launcher.
    """
    name, size, _ = launched() or ("", 1, 0)
    if size > 1 and _mpich_wheel_under_pmix():
        raise LaunchError(
            "the launcher is Open MPI's or another that speaks PMIx, but the MPI library is pip's "
            "mpich, which cannot join it. Use the mpirun beside this Python or, to use your "
            "site's MPI, pip uninstall mpich or name the site's library in MPI4PY_LIBMPI"
        )
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "suspicious MPI execution")  # said better below
            _ask_for_little_thread_support()
            from mpi4py import MPI
    except (ImportError, RuntimeError, OSError) as error:
        if size == 1:
            return None
        reason = str(error).partition("\n")[0]
        raise LaunchError(
            f"{size} ranks were started, but there is no MPI library to join them ({reason}). "
            "Load your site's MPI module, name its library in MPI4PY_LIBMPI, or pip install mpich"
        ) from error
    if size > 1 and MPI.COMM_WORLD.Get_size() == 1:
        raise LaunchError(
            f"the launcher started {size} ranks ({name}={size}), but {MPI.get_vendor()[0]} sees "
            "only one, so each would run the whole problem alone. Use the mpirun that belongs to "
            "this MPI library, or name the launcher's own library in MPI4PY_LIBMPI"
        )
    return MPI.COMM_WORLD


def _ask_for_little_thread_support() -> None:
    """Request a lower thread level than mpi4py's default, THREAD_MULTIPLE.

    At that level some builds of Open MPI drop their fast network. A level that the calling program
    has chosen is kept, and MPI4PY_RC_THREAD_LEVEL still overrides the level set here.
    """
    import mpi4py

    if "mpi4py.MPI" not in sys.modules and "thread_level" not in vars(mpi4py.rc):
        # BLAS may have threads, so "single" is too little. The main thread will finalize MPI.
        on_main = threading.current_thread() is threading.main_thread()
        mpi4py.rc.thread_level = "funneled" if on_main else "serialized"


def _mpich_wheel_under_pmix() -> bool:
    """Return whether the launcher speaks PMIx while the MPI library is pip's mpich.

    That library aborts as it starts, so the mismatch has to be detected beforehand.
    """
    if "PMIX_RANK" not in os.environ or {"PMI_RANK", "MPI4PY_LIBMPI"} & os.environ.keys():
        return False
    from importlib.metadata import distributions

    return any(distributions(name="mpich")) and not any(distributions(name="openmpi"))
