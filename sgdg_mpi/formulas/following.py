"""Finds the longest time steps with which Simpson's rule resolves one part of a formula.

The parts are those of `gates.parts`. Cells of time are split until the part is smooth in each and
its bounds hide nothing. The step then comes from the samples alone, so bounds that are too wide
cost search but no steps. A *front* is a jump or a steep edge that moves through the box.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sgdg_mpi.arrays import Floats, Mask
from sgdg_mpi.formulas.probing import GAPS, QUARTERS, SMOOTH, Cells, Prober
from sgdg_mpi.formulas.switches import split

_TOLERANCE = 1e-7  # Simpson's error relative to the local size: sin(w t) gets steps of 0.13 / w
_NEGLIGIBLE = 1e-12  # an error in one step, relative to the integral of the modulus over the run
_NEGLIGIBLE_FRONT = 1e-7  # the same, where a front comes or goes
_NEGLIGIBLE_CONTACT = 1e-4  # the same, for the first and last cells of a crossing
_STEPS_PER_CROSSING = 8  # in a cell through which a front moves
_GRADING = 0.1  # of the time since a front came, or until it goes
_MOST_CELLS = 1 << 18
_MOST_FUTILE_STEPS = 100_000  # for a part that cannot be followed anyway, such as sin(1 / t)


class Profile(NamedTuple):
    """A limit on the time step, piecewise constant from each start to the next."""

    starts: Floats
    limits: Floats

    def at(self, times: Floats) -> Floats:
        return self.limits[np.maximum(np.searchsorted(self.starts, times, side="right") - 1, 0)]

    def steps(self, end: float) -> float:
        """The number of steps that these limits need up to `end`."""
        return float((np.diff(self.starts, append=end) / self.limits).sum())


class Followed(NamedTuple):
    """The result of `follow`: the limits on the step, and where the part was not resolved."""

    profile: Profile
    rough: tuple[Floats, Floats]  # the cells that never became smooth, which may hold a jump
    unresolved: float  # the first time at which the search gave up, or inf


def lowest(profiles: list[Profile]) -> Profile:
    """The least of the limits at each time, rounded down a little so that neighbours merge."""
    if len(profiles) > 2:
        half = len(profiles) // 2
        profiles = [lowest(profiles[:half]), lowest(profiles[half:])]
    starts = np.unique(np.concatenate([[0.0], *(profile.starts for profile in profiles)]))
    limits = np.full(len(starts), np.inf)
    for profile in profiles:
        limits = np.minimum(limits, profile.at(starts))
    limits = 2 ** (np.floor(4 * np.log2(limits) + 1e-9) / 4)
    changes = np.append(True, limits[1:] != limits[:-1])
    return Profile(starts[changes], limits[changes])


def follow(prober: Prober, starts: Floats, stops: Floats, budget: float) -> Followed:
    """Finds the step limits of a part, with about `budget` of work.

    The cells from `starts` to `stops` must hold none of its switches.
    """
    end = stops[-1]
    cells = prober.look(np.maximum(starts, np.minimum(1e-16 * end, stops / 2)), stops)
    while True:
        widths = cells.stops - cells.starts
        masses = widths * cells.size.mean(axis=1)
        total = masses.sum()
        # The mean so far, and not over the run, or a pulse would be judged by a larger one to come.
        floor = np.cumsum(masses) / cells.stops
        rough = cells.error > SMOOTH * (masses / widths + floor)
        # Bounds are infinite all along the path of a 0 / 0, as in sin(x - t) / (x - t).
        hidden = np.where(cells.crossing & np.isinf(cells.hidden), masses / widths, cells.hidden)
        doubt = np.maximum(np.where(rough, cells.error, 0), hidden) * widths
        wanted = (doubt > _NEGLIGIBLE * total) & ~cells.crossing
        fronts = cells.crossing.any()
        if fronts:
            wanted &= doubt > _NEGLIGIBLE_FRONT * total
        contacts = _contacts(cells) & (doubt > 0) & (not prober.opaque)
        if fronts:
            # Wide bounds can take a brief meeting of two thin windows for a long crossing.
            wanted |= contacts & (doubt > _NEGLIGIBLE_CONTACT * total)
        chosen = wanted & (widths > 2e-11 * cells.stops + 1e-15 * end)
        count = np.count_nonzero(chosen)
        if not count or prober.work > budget or len(widths) + count > _MOST_CELLS:
            break
        # A few cells cost no more to split finely, and that saves rounds.
        pieces = 4 if count < 64 and not fronts else 2
        new = prober.look(*split(cells.starts[chosen], cells.stops[chosen], pieces))
        fields = [
            np.concatenate([old[~chosen], more]) for old, more in zip(cells, new, strict=True)
        ]
        order = np.argsort(fields[0])
        cells = Cells._make(field[order] for field in fields)

    with np.errstate(all="ignore"):
        # Simpson's error in a step h is h^5 f'''' / 2880.
        gaps, room = widths[:, None] / GAPS, 2880 / cells.fourth
        limits = gaps * np.fmax(
            (room * _TOLERANCE * (cells.size + floor[:, None])) ** (1 / 4),
            (room * _NEGLIGIBLE * total / gaps) ** (1 / 5),
        )
    limits[np.isnan(limits)] = np.inf
    sharp = rough & ~cells.crossing
    limits[sharp] = np.maximum(limits[sharp], 4 * gaps[sharp])
    capped = cells.crossing & (doubt > _NEGLIGIBLE * total)
    limits[capped] = np.minimum(limits[capped], widths[capped, None] / _STEPS_PER_CROSSING)
    # Where round-off swamps the values, as in (1 - cos(t)) / t^2, no long step may rest on them.
    noisy = (cells.noise > SMOOTH * total / end) & (not prober.opaque)
    limits[noisy] = np.minimum(limits[noisy], widths[noisy, None])
    limits = np.maximum(limits, 1e-11 * cells.stops[:, None] + 1e-16 * end)
    profile = Profile(split(cells.starts, cells.stops, QUARTERS)[0], limits.ravel())
    contacts |= (doubt > _NEGLIGIBLE * total) & ~cells.crossing
    if capped.any() and contacts.any():
        profile = lowest([profile, _graded(cells, contacts, capped)])
    if count and profile.steps(end) > _MOST_FUTILE_STEPS:
        profile = Profile(profile.starts, np.maximum(profile.limits, end / _MOST_FUTILE_STEPS))
    harmless = _NEGLIGIBLE_CONTACT if fronts else 1e-8
    failed = chosen | (wanted & sharp & (cells.error * widths > harmless * total))
    unresolved = float(cells.starts[failed].min(initial=np.inf))
    return Followed(profile, (cells.starts[sharp], cells.stops[sharp]), unresolved)


def _contacts(cells: Cells) -> Mask:
    """The cells that a front crosses, next to one in which nothing happens."""
    size = cells.size.max(axis=1)
    stir = np.where(cells.crossing, np.inf, np.maximum(cells.fourth.max(axis=1), cells.hidden))
    stir = np.pad(stir, 1, constant_values=np.inf)
    contacts: Mask = cells.crossing & (np.minimum(stir[:-2], stir[2:]) <= 1e-9 * size)
    return contacts


def _graded(cells: Cells, contacts: Mask, capped: Mask) -> Profile:
    """Steps that grow from where a front comes or goes, since a thin one is soon wholly inside."""
    times, widths = cells.starts[contacts], (cells.stops - cells.starts)[contacts]
    offsets = widths[:, None] * 2.0 ** np.arange(40)
    edges = np.append(times[:, None] + np.hstack([-offsets, offsets]), cells.starts)
    edges = np.unique(edges[(edges >= 0) & (edges < cells.stops[-1])])
    middles = (edges + np.append(edges[1:], cells.stops[-1])) / 2
    after = np.searchsorted(times, middles)
    sides = np.clip([after - 1, after], 0, len(times) - 1)
    # Outside too, though faster: a long step would give great weight to a sliver that was missed.
    inside = capped[np.maximum(np.searchsorted(cells.starts, middles) - 1, 0)]
    grading = np.where(inside, _GRADING, 0.5)
    return Profile(edges, (grading * abs(middles - times[sides]) + widths[sides]).min(axis=0))
