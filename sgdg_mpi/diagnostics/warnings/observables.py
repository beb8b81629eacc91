"""Warns where a formula of the solution is given a moment that has no physical meaning.

The terms keep every moment finite: see `terms.observed.moments`. That does no harm where a formula
is small, as a rate proportional to the density is in a vacuum. So the check looks at each formula
only at the points where it is a notable fraction of its peak.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import numpy as np

from sgdg_mpi.arrays import Floats, Mask
from sgdg_mpi.diagnostics.warnings.input_checks import Warnings
from sgdg_mpi.terms.discrete import Watched
from sgdg_mpi.terms.equations import Equations
from sgdg_mpi.terms.observed.feedback import Feedback
from sgdg_mpi.terms.observed.functions import describe

_NOTABLE = 0.05  # the fraction of a formula's peak, or of a density's, that counts
_ROUND_OFF = 1e-10  # a density below this fraction of its peak has no drift or temperature
_MAX_HELD_BACK = 0.01  # the fraction of the run for which a coefficient may lag behind its formula


def observable_warnings(equations: Equations, f: Floats, time: float) -> Warnings:
    """Yield (subject, message) for the formulas that use the state `f`. Collective."""
    feedback = equations.feedback
    if not feedback:
        return
    feedback.observe(f)
    comm = feedback.comm
    peaks = feedback.peak_densities()
    watched = [each for term in equations.all_terms for each in term.watched]
    others = feedback.walls.variables(time)
    sample = feedback.moments.present
    with np.errstate(all="ignore"):
        values = [each.size.formula(**each.size.variables(sample, others)) for each in watched]
    values = [
        np.broadcast_to(np.nan_to_num(each, posinf=0, neginf=0), sample.shape) for each in values
    ]
    largest = comm.max([0.0, *(abs(each).max(initial=0) for each in values)])[1:]
    found = dict(_held_back(feedback, time))
    for each, sizes, peak in zip(watched, values, largest.tolist(), strict=True):
        for subject, is_bad, cause in _doubts(feedback, each, sizes, _NOTABLE * peak, peaks):
            if is_bad.any():
                worst = int(np.where(is_bad, abs(sizes), -1).argmax())
                place = describe({n: x.flat[worst] for n, x in sample.coordinates.items()})
                message = f"at t = {time:.3g} and {place}, {each.size.key} {cause}"
                found.setdefault(f"moments/{each.size.key} {subject}", message)
    if comm.max(bool(found)):
        for of_rank in comm.allgather(found):
            yield from of_rank.items()


def _doubts(
    feedback: Feedback, watched: Watched, sizes: Floats, notable: float, peaks: Mapping[int, float]
) -> Iterator[tuple[str, Mask, str]]:
    """Yield (subject, the points at which to warn, the cause and the remedy)."""
    if watched.is_rate:
        yield "sign", sizes < -notable, "is negative, and is taken as 0: write max(..., 0) if meant"
    for variable, observable in watched.moments.items():
        assert observable.species is not None
        gas = feedback.moments.present.gases[observable.species]
        peak = peaks[observable.species]
        if observable.kind == "density":
            cause = (
                f"uses the {variable}, which is negative there, as it is if f undershoots: refine "
                "the grid, smooth any jump, or fill a vacuum with a thin gas"
            )
            yield variable, (gas.density < -_NOTABLE * peak) & (abs(sizes) > notable), cause
            continue
        is_empty = gas.density <= _ROUND_OFF * peak
        cause = (
            f"uses the {variable}, which has no meaning there, since the density is not positive: "
            "make the formula vanish with that density, or fill the vacuum with a thin gas"
        )
        yield variable, is_empty & (abs(sizes) > notable), cause
        if observable.kind == "temperature":
            cause = (
                f"uses the {variable}, which is lower there than the cells in velocity can hold, "
                "and is raised to that limit: refine those cells, or narrow their range"
            )
            yield variable, gas.is_clipped & (abs(sizes) > notable), cause


def _held_back(feedback: Feedback, time: float) -> Warnings:
    for key, duration in feedback.held_back.items():
        if duration > _MAX_HELD_BACK * feedback.problem.time.end:
            yield (
                f"step/{key} lags",
                f"by t = {time:.3g}, {key} has grown too quickly for the steps to follow, and has "
                "been held back: shorten them with time.max_step",
            )
