"""Sparse-grid discontinuous Galerkin solver for transport and Vlasov equations, on MPI.

`run` solves a problem, `scan` solves it for several values of its keys, and `converge` finds its
accuracy. `load` opens the results, and `fit` measures a wave in them. Each public name is imported
on first use, so that loading needs no MPI and the command line starts at once.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from sgdg_mpi.convergence.api import converge
    from sgdg_mpi.errors import InputError, RunError, SnapshotError, TrustWarning
    from sgdg_mpi.models.definitions import Diffusion, Flow, Reaction, Source
    from sgdg_mpi.output.solution import load
    from sgdg_mpi.output.subject import fit
    from sgdg_mpi.runner.api import run
    from sgdg_mpi.runner.result import Result
    from sgdg_mpi.scanning.api import scan

__version__ = "1.1.0"
__all__ = [
    "Diffusion",
    "Flow",
    "InputError",
    "Reaction",
    "Result",
    "RunError",
    "SnapshotError",
    "Source",
    "TrustWarning",
    "__version__",
    "converge",
    "fit",
    "load",
    "run",
    "scan",
]

# The module of this package that defines each public name.
_MODULE_OF = {
    "Diffusion": "models.definitions",
    "Flow": "models.definitions",
    "InputError": "errors",
    "Reaction": "models.definitions",
    "Result": "runner.result",
    "RunError": "errors",
    "SnapshotError": "errors",
    "Source": "models.definitions",
    "TrustWarning": "errors",
    "converge": "convergence.api",
    "fit": "output.subject",
    "load": "output.solution",
    "run": "runner.api",
    "scan": "scanning.api",
}


def __getattr__(name: str) -> Any:
    """Import a public name when it is asked for."""
    if name not in _MODULE_OF:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULE_OF[name]}"), name)


def __dir__() -> list[str]:
    return __all__
