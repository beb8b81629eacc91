"""Finds the longest time steps with which Simpson's rule resolves one part of a formula.

`timeline.survey` calls `follow` for each part, and takes the `lowest` of the resulting profiles.
Simpson's rule is what RK4 reduces to for u' = f(t).

A *part* f is the formula itself, or a term or a function's argument in it (see `gates.parts`). To
*follow* a part is to find its step limits over the whole run. The method has two stages:

1. The run is divided into intervals of time, called *cells*. `probing.Prober` samples the part in
each cell, and bounds it by interval arithmetic. A cell is split until the part is smooth in it, and
the bounds leave no room for a pulse between the samples.
2. Simpson's error in a step h is h^5 f^(4) / 2880. The fourth differences of the samples estimate
f^(4), and so give the longest h that meets the tolerance.

Bounds that are too wide therefore lengthen the search, but do not shorten the time steps.

A *front* is a jump or a steep edge that moves through the box, as in heaviside(x - t). Fronts are
not resolved at each point: the step is limited so that a front moves only a little. A *crossing* is
a cell in which the part is smooth except for such fronts. A *contact* is a cell in which a front
appears or disappears.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sgdg_mpi.arrays import Floats, Mask
from sgdg_mpi.formulas.probing import GAPS, QUARTERS, SMOOTH, Cells, Prober
from sgdg_mpi.formulas.switches import split

# Simpson's error per unit time, relative to the local |f|. sin(w t) gets steps of 0.13 / w.
_TOLERANCE = 1e-7
# Errors in one step that can be ignored, relative to the integral of |f| over the whole run.
_NEGLIGIBLE_ERROR = 1e-12  # in general
_NEGLIGIBLE_FRONT_ERROR = 1e-7  # in a part that has fronts
_NEGLIGIBLE_CONTACT_ERROR = 1e-4  # in the first and last cells that a front crosses
_STEPS_PER_CROSSING = 8  # the fewest steps in a cell through which a front moves
_GRADING = 0.1  # the step near a contact, as a fraction of the time to or from that contact
_MOST_CELLS = 1 << 18  # the search gives up before it has more cells than this
# If the search gives up on a part, such as sin(1 / t), its limits ask for at most this many steps.
_MOST_FUTILE_STEPS = 100_000


class Profile(NamedTuple):
    """A piecewise constant limit on the time step: `limits[i]` holds from `starts[i]` on."""

    starts: Floats
    limits: Floats

    def at(self, times: Floats) -> Floats:
        """Return the limit at each of the times."""
        return self.limits[np.maximum(np.searchsorted(self.starts, times, side="right") - 1, 0)]

    def steps(self, end: float) -> float:
        """Return the number of steps that these limits need up to `end`."""
        return float((np.diff(self.starts, append=end) / self.limits).sum())


class Followed(NamedTuple):
    """The result of `follow`.

    Attributes:
        profile: The limits on the time step.
        rough: The starts and stops of the cells that never became smooth, and may hold a jump.
        unresolved: The first time at which the search gave up, or inf.
    """

    profile: Profile
    rough: tuple[Floats, Floats]
    unresolved: float


def lowest(profiles: list[Profile]) -> Profile:
    """Return the pointwise minimum of the profiles.

    Each limit is rounded down to a power of 2^(1/4), so that similar neighbours merge.
    """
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
    """Return the step limits of the part that `prober` measures.

    Args:
        prober: Samples and bounds the part.
        starts: The starts of the first cells of time, in order. No cell may hold a breakpoint.
        stops: The stops of those cells. The last one is the end of the run.
        budget: Splitting stops once `prober.work` exceeds this number of operations.
    """
    end = stops[-1]
    cells = prober.measure(np.maximum(starts, np.minimum(1e-16 * end, stops / 2)), stops)
    # Stage 1: split the cells until none is left to split, or the search gives up.
    while True:
        widths = cells.stops - cells.starts
        masses = widths * cells.size.mean(axis=1)  # the integral of |f| over each cell
        total = masses.sum()
        # The mean of |f| from t = 0 to each cell's stop. With the mean over the whole run, a small
        # pulse would be judged against a larger one that comes later.
        running_mean = np.cumsum(masses) / cells.stops
        rough = cells.error > SMOOTH * (masses / widths + running_mean)
        # `hidden` is the height of a pulse that the samples may have missed.
        # Bounds are infinite all along the path of a 0 / 0, as in sin(x - t) / (x - t).
        hidden = np.where(cells.crossing & np.isinf(cells.hidden), masses / widths, cells.hidden)
        # How far the integral over each cell may be wrong.
        uncertainty = np.maximum(np.where(rough, cells.error, 0), hidden) * widths
        matters = uncertainty > _NEGLIGIBLE_ERROR * total
        needs_split = matters & ~cells.crossing
        has_fronts = cells.crossing.any()
        if has_fronts:
            needs_split &= uncertainty > _NEGLIGIBLE_FRONT_ERROR * total
        contacts = _contacts(cells) & (uncertainty > 0) & (not prober.opaque)
        if has_fronts:
            # If two thin moving pulses overlap briefly, wide bounds can suggest a long crossing.
            needs_split |= contacts & (uncertainty > _NEGLIGIBLE_CONTACT_ERROR * total)
        # A cell near the resolution of floating-point time is not split further.
        can_split = widths > 2e-11 * cells.stops + 1e-15 * end
        chosen = needs_split & can_split
        chosen_count = np.count_nonzero(chosen)
        is_exhausted = prober.work > budget or len(widths) + chosen_count > _MOST_CELLS
        if not chosen_count or is_exhausted:
            break
        # A few cells cost no more to split finely, and that saves rounds.
        pieces = 4 if chosen_count < 64 and not has_fronts else 2
        cells = _split_cells(prober, cells, chosen, pieces)

    # Stage 2: Simpson's limits, and then the exceptions to them.
    gaps = widths[:, None] / GAPS
    limits = _simpson_limits(cells, gaps, running_mean, total)
    # A cell that never became smooth may hold a jump, which tiny steps would not resolve either.
    sharp = rough & ~cells.crossing
    limits[sharp] = np.maximum(limits[sharp], 4 * gaps[sharp])
    # A front that matters takes several steps to cross its cell.
    capped = cells.crossing & matters
    limits[capped] = np.minimum(limits[capped], widths[capped, None] / _STEPS_PER_CROSSING)
    # Where round-off swamps f, as in (1 - cos(t)) / t^2, a step spans at most a cell.
    noisy = (cells.noise > SMOOTH * total / end) & (not prober.opaque)
    limits[noisy] = np.minimum(limits[noisy], widths[noisy, None])
    # No limit may come near the resolution of floating-point time.
    limits = np.maximum(limits, 1e-11 * cells.stops[:, None] + 1e-16 * end)
    profile = Profile(split(cells.starts, cells.stops, QUARTERS)[0], limits.ravel())

    # Grade the steps near each contact. An uncertain cell that is no crossing counts as one too.
    contacts |= matters & ~cells.crossing
    if capped.any() and contacts.any():
        profile = lowest([profile, _graded_profile(cells, contacts, capped)])

    # Cells are still `chosen` only if the search gave up.
    if chosen_count and profile.steps(end) > _MOST_FUTILE_STEPS:
        profile = Profile(profile.starts, np.maximum(profile.limits, end / _MOST_FUTILE_STEPS))
    harmless_error = _NEGLIGIBLE_CONTACT_ERROR if has_fronts else 1e-8
    is_harmful = cells.error * widths > harmless_error * total
    failed = chosen | (needs_split & sharp & is_harmful)
    unresolved = float(cells.starts[failed].min(initial=np.inf))
    return Followed(profile, (cells.starts[sharp], cells.stops[sharp]), unresolved)


def _split_cells(prober: Prober, cells: Cells, chosen: Mask, pieces: int) -> Cells:
    """Return the cells in order of time, with each chosen one replaced by its measured pieces."""
    new = prober.measure(*split(cells.starts[chosen], cells.stops[chosen], pieces))
    fields = [np.concatenate([old[~chosen], more]) for old, more in zip(cells, new, strict=True)]
    order = np.argsort(fields[0])
    return Cells._make(field[order] for field in fields)


def _simpson_limits(cells: Cells, gaps: Floats, running_mean: Floats, total: float) -> Floats:
    """Return the longest step h in each quarter of each cell, of shape (cells, QUARTERS).

    Simpson's error h^5 f^(4) / 2880 must be below _TOLERANCE * h * (size + running_mean), or
    below _NEGLIGIBLE_ERROR * total. Here f^(4) = cells.fourth / gaps^4.

    Args:
        cells: For each quarter of a cell, `size` is the mean of |f|, and `fourth` is the largest
            fourth difference.
        gaps: The spacing of the fourth differences, of shape (cells, 1).
        running_mean: The mean of |f| from t = 0 to the stop of each cell.
        total: The integral of |f| over the run.
    """
    with np.errstate(all="ignore"):
        room = 2880 / cells.fourth
        relative = (room * _TOLERANCE * (cells.size + running_mean[:, None])) ** (1 / 4)
        absolute = (room * _NEGLIGIBLE_ERROR * total / gaps) ** (1 / 5)
        limits: Floats = gaps * np.fmax(relative, absolute)
    limits[np.isnan(limits)] = np.inf
    return limits


def _contacts(cells: Cells) -> Mask:
    """Return which cells are crossings next to a cell where the part is all but a cubic in t.

    In that neighbour, the fourth differences and any hidden pulse are at most 1e-9 |f|.
    """
    size = cells.size.max(axis=1)
    activity = np.where(cells.crossing, np.inf, np.maximum(cells.fourth.max(axis=1), cells.hidden))
    activity = np.pad(activity, 1, constant_values=np.inf)
    contacts: Mask = cells.crossing & (np.minimum(activity[:-2], activity[2:]) <= 1e-9 * size)
    return contacts


def _graded_profile(cells: Cells, contacts: Mask, capped: Mask) -> Profile:
    """Return step limits that grow in proportion to the time from the nearest contact.

    A thin front is soon wholly inside the box, so its entry and its exit need short steps. `capped`
    marks the cells in which a front that matters is crossing.
    """
    times = cells.starts[contacts]
    widths = (cells.stops - cells.starts)[contacts]
    # The limit changes at each cell's start, and at 1, 2, 4, ... widths to each side of a contact.
    offsets = widths[:, None] * 2.0 ** np.arange(40)
    edges = np.append(times[:, None] + np.hstack([-offsets, offsets]), cells.starts)
    edges = np.unique(edges[(edges >= 0) & (edges < cells.stops[-1])])
    middles = (edges + np.append(edges[1:], cells.stops[-1])) / 2
    after = np.searchsorted(times, middles)
    sides = np.clip([after - 1, after], 0, len(times) - 1)  # the contacts before and after
    # Steps are graded outside a crossing too, though they grow faster there: a long step would
    # give great weight to a sliver of the front that was missed.
    inside = capped[np.maximum(np.searchsorted(cells.starts, middles) - 1, 0)]
    grading = np.where(inside, _GRADING, 0.5)
    limits_by_side = grading * abs(middles - times[sides]) + widths[sides]
    return Profile(edges, limits_by_side.min(axis=0))
