"""How this process was started: its communicator, and the threads that it may use.

Nothing here imports NumPy, since BLAS counts its threads when it is loaded.
"""

from __future__ import annotations

import os
import warnings
from contextlib import AbstractContextManager, nullcontext
from typing import Any

# The size and the rank as each launcher states them. Slurm's come last: mpirun inherits them.
_LAUNCHERS = {
    "OMPI_COMM_WORLD_SIZE": "OMPI_COMM_WORLD_RANK",
    "PMI_SIZE": "PMI_RANK",
    "MV2_COMM_WORLD_SIZE": "MV2_COMM_WORLD_RANK",
    "SLURM_STEP_NUM_TASKS": "SLURM_PROCID",
}
_THREADS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "BLIS_NUM_THREADS")


class LaunchError(RuntimeError):
    """The processes that a launcher started cannot work as one team."""


def default_to_one_thread() -> None:
    """Before NumPy is imported. A library's own variable, if the user set it, still wins."""
    for name in ("OMP_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"):
        os.environ[name] = os.environ.get(name) or "1"


def one_thread() -> AbstractContextManager[object]:
    """The same for the length of a block, in a program that has imported NumPy already."""
    if any(os.environ.get(name) for name in _THREADS):
        return nullcontext()
    import scipy.linalg  # noqa: F401  (it has a BLAS of its own, which must be loaded to be limited)
    from threadpoolctl import threadpool_limits

    limits: AbstractContextManager[object] = threadpool_limits(1)
    return limits


def launched() -> tuple[str, int, int] | None:
    """The variable by which a launcher states the number of ranks, that number, and our rank."""
    for name, rank_name in _LAUNCHERS.items():
        if name.startswith("SLURM") and "SLURM_PTY_PORT" in os.environ:
            continue  # an interactive shell, which is one process whatever the step's size
        size, rank = os.environ.get(name, ""), os.environ.get(rank_name, "")
        if size.isdecimal():
            return name, int(size), int(rank) if rank.isdecimal() else 0
    return None


def world() -> Any:
    """MPI's world, or `None` for a lone process with no MPI library, which needs none."""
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


def _mpich_wheel_under_pmix() -> bool:
    """That library aborts as it starts, so this mismatch has to be seen beforehand."""
    if "PMIX_RANK" not in os.environ or {"PMI_RANK", "MPI4PY_LIBMPI"} & os.environ.keys():
        return False
    from importlib.metadata import distributions

    return any(distributions(name="mpich")) and not any(distributions(name="openmpi"))
