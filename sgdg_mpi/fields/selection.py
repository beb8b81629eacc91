"""The field model that an input's key `field` names."""

from __future__ import annotations

from sgdg_mpi.config.problem import Problem
from sgdg_mpi.fields.ampere import Ampere, AmpereAndGauss
from sgdg_mpi.fields.maxwell import Maxwell, MaxwellAndGauss
from sgdg_mpi.fields.model import FieldModel
from sgdg_mpi.fields.poisson import Poisson
from sgdg_mpi.fields.walls import WalledPoisson


def field_model(problem: Problem, other_charge: bool) -> FieldModel:
    """The problem's field model.

    With `other_charge`, more than the current changes the charge.
    """
    match problem.field:
        case "none":
            return FieldModel()
        case "poisson":
            return WalledPoisson(problem) if problem.electrodes else Poisson(problem)
        case "ampere":
            if other_charge or problem.time.scheme == "split":
                return AmpereAndGauss(problem, other_charge)
            return Ampere(problem)
        case "maxwell":
            return MaxwellAndGauss(problem, other_charge) if other_charge else Maxwell(problem)
