"""Detects recurrence: a damped wave that comes back because the velocity cells are too wide.

`Monitor` calls `Recurrence.warnings` at its checks of a Vlasov run. `Combs` does the measuring.

Phase mixing winds a wave into filaments exp(-i k v t). Whenever k t h is a multiple of 2 pi, they
look alike in every velocity cell of width h, no longer cancel in the moments, and make a false
wave. At just those times f has a component along a *comb*: one polynomial of mean 0, the *tooth*,
repeated in every cell. A resolved f has no such component, and neither has a true echo. The false
wave is at most about as large as that component, which is therefore compared with the true wave.

A wave that does not damp stays larger than that component. But the component keeps disturbing the
wave, which shifts its frequency and growth rate. So the component's square is also summed in time.

Below, the *perturbation* is f minus its mean over the positions. The *wave* is the norm of the
perturbation's part at level 0 in velocity, which holds its low velocity moments. A *node* is the
index of an element of the 1D hierarchy, and p = degree + 1.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from functools import cache

import numpy as np

from sgdg_mpi.approximation.functionals.sketches import random_signs
from sgdg_mpi.approximation.functionals.spread import Spread
from sgdg_mpi.arrays import Floats
from sgdg_mpi.basis import legendre, wavelets
from sgdg_mpi.basis.mesh import level_of
from sgdg_mpi.config.problem import Problem, Species
from sgdg_mpi.diagnostics.resolution import NOISE, SignalNorms
from sgdg_mpi.diagnostics.warnings.advice import finer_grid, lower_tolerance
from sgdg_mpi.diagnostics.warnings.input_checks import Warnings
from sgdg_mpi.diagnostics.warnings.lost_signal import Elapsed
from sgdg_mpi.parallel.subdomain import Subdomain

_WEAK_FRACTION = 0.5  # a wave is weak below this fraction of the perturbation's norm
_FALSE_WAVE_FRACTION = 0.5  # a weak wave below this fraction of the comb's component may be false
_REAL_WAVE_FACTOR = 3.0  # a wave above this multiple of the comb's component cannot be false
_FIRST_RECURRENCE_WEIGHT = 0.15  # the weight of the first recurrence in the comb: see `_tooth`
# A comb's component below this fraction of the perturbation's norm comes from truncating the
# velocity range, or from round-off.
_MIN_COMB_FRACTION = 1e-6
_ROUND_OFF = 1e-13  # relative to the norm of f
_AT_TOLERANCE = 3.0  # coarsening leaves a wave of about this many times the adaptive tolerance
_RANDOM_SUMS = 32  # their mean square estimates a squared norm to about 25%
_ELEMENTS_AT_ONCE = 256  # larger temporaries would be paged in anew each time
# A wave below this fraction of its largest value has damped, and is not just between two peaks.
_DAMPED_FRACTION = 0.02
# Unless the wave is weak, the comb is measured only if the perturbation's truncation error in
# velocity is above this fraction of the largest wave.
_MIN_FILAMENT_FRACTION = 0.01
# The bound on sqrt(integral of component^2 dt) / (largest wave). The unit of t is the time in which
# the fastest particle crosses the box.
_MAX_DISTURBANCE = 0.32

# The names of the history in a snapshot.
_LEAST_WAVE = "least_wave"
_HISTORY = "recurrence"


class Recurrence:
    """Follows the wave of a Vlasov run, which is the perturbation's low velocity moments."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._least_wave = np.inf  # the best estimate of the true wave, while that is weak
        self._combs: Combs | None = None
        self._crossing_rates = np.array([_crossing_rate(problem, s) for s in problem.species])
        # A row for each species. Column 0 is the largest wave^2 so far. Column 1 + j is the
        # integral of (component along the comb of velocity j)^2 dt, with t in crossing times.
        self._history = np.zeros((len(problem.species), 1 + problem.velocities))

    def store(self) -> dict[str, Floats]:
        """Return the history, by name, for a snapshot."""
        least = {_LEAST_WAVE: np.array([self._least_wave])} if self._least_wave < np.inf else {}
        return {_HISTORY: self._history.copy(), **least}

    def restore(self, memory: Mapping[str, Floats]) -> None:
        """Read the history back from a snapshot, as far as it has one."""
        self._least_wave = float(memory.get(_LEAST_WAVE, [np.inf])[0])
        self._history[:] = memory.get(_HISTORY, 0.0)

    def warnings(
        self, subdomain: Subdomain, f: Floats, signals: SignalNorms, time: float, elapsed: Elapsed
    ) -> Warnings:
        """Add the state `f` to the history, and yield a warning if one is due. Collective.

        Args:
            f: This rank's coefficients, with the shape (species, elements, p^d).
            signals: The squared norms and truncation errors of each species and its perturbation.
            elapsed: The time since the last check, and the factor by which older errors have faded.
        """
        problem = self._problem
        perturbations = slice(len(f), 2 * len(f))  # their rows in `signals`
        # An array whose name ends in `_squared` holds a squared norm for each species.
        f_squared = signals.size[: len(f)]
        perturbation_squared = signals.size[perturbations]
        wave_squared = signals.moments[perturbations]
        # The filaments that the grid cannot hold: the truncation error along the velocity axes.
        filaments_squared = signals.missed[perturbations, problem.positions :].sum(axis=1)

        # Both are views, through which the history is updated.
        largest_wave_squared = self._history[:, 0]
        component_integrals = self._history[:, 1:]
        np.fmax(largest_wave_squared, wave_squared + NOISE**2 * f_squared, out=largest_wave_squared)
        component_integrals *= elapsed.forgetting_factor[:, None]

        def relative_norm(squared: Floats) -> float:
            """Return sqrt(sum over the species of squared / |f|^2)."""
            return math.sqrt((squared / f_squared).sum())

        wave = relative_norm(wave_squared)
        largest_wave = relative_norm(largest_wave_squared)
        perturbation = relative_norm(perturbation_squared)
        is_weak = wave < _WEAK_FRACTION * perturbation and perturbation > 10 * NOISE
        is_rough = (filaments_squared > _MIN_FILAMENT_FRACTION**2 * largest_wave_squared).any()
        if not is_weak:
            self._least_wave = np.inf
        if not subdomain.comm.max(is_weak or is_rough):
            return

        if self._combs is None or self._combs.subdomain is not subdomain:
            self._combs = Combs(subdomain, problem.positions)
        components = self._combs.components(f, signals.spread)  # (species, velocities), not squared
        component_integrals += components**2 * elapsed.duration * self._crossing_rates[:, None]
        relative_components = components / np.sqrt(f_squared)[:, None]
        component = relative_components.max()
        # A false wave raises the moments. So the true wave is estimated by the smallest wave seen
        # since the wave was last too large to be false.
        if is_weak:
            is_real = wave > _REAL_WAVE_FACTOR * component
            self._least_wave = wave if is_real else min(wave, self._least_wave)

        # The first criterion: the false wave could be larger than the true one.
        noise_floor = max(_MIN_COMB_FRACTION * perturbation, _ROUND_OFF)
        exceeds_true_wave = _FALSE_WAVE_FRACTION * component > self._least_wave
        may_be_false = exceeds_true_wave and component > noise_floor
        # The second: the component has acted on the wave for long enough to change it.
        disturbances = np.sqrt(component_integrals / (largest_wave_squared[:, None] + 1e-300))
        is_disturbed = disturbances.max() > _MAX_DISTURBANCE
        # The third: the wave has damped to the size of what an adaptive grid leaves out.
        adapt = problem.grid.adapt
        has_damped = wave < _DAMPED_FRACTION * largest_wave and largest_wave > 10 * NOISE
        is_at_tolerance = adapt and wave < _AT_TOLERANCE * adapt.tolerance * perturbation

        if may_be_false:
            effect = "a wave that has damped may come back falsely"
            yield self._too_fine(relative_components, signals, time, effect)
        elif is_disturbed:
            effect = "they keep coming back into its waves, whose frequencies and rates may be off"
            yield self._too_fine(disturbances, signals, time, effect)
        elif has_damped and is_at_tolerance:
            worst_velocity = int(relative_components.max(axis=0).argmax())
            name = problem.axes[problem.positions + worst_velocity].name
            yield (
                "recurrence/tolerance",
                f"by t = {time:.3g} the wave has damped to the size of the filaments in {name} "
                "that the grid leaves out, whose recurrence may hide it: to follow it further, "
                f"{lower_tolerance(problem)}",
            )

    def _too_fine(
        self, ratios: Floats, signals: SignalNorms, time: float, effect: str
    ) -> tuple[str, str]:
        """Return the warning for the largest of the `ratios`, by species and velocity axis."""
        problem = self._problem
        s, velocity = map(int, np.unravel_index(ratios.argmax(), ratios.shape))
        axis = problem.positions + velocity
        name = problem.axes[axis].name
        row = len(problem.species) + s  # of the species' perturbation
        # The advice is for this axis alone. It goes by the squared truncation error (`missed`), and
        # by the part of that error beyond the axis's finest allowed level (`capped`).
        is_this_axis = np.arange(len(problem.axes)) == axis
        missed = is_this_axis * (signals.missed[row] + 1e-300)
        capped = is_this_axis * signals.capped[row]
        advice = finer_grid(problem, missed, capped)
        return (
            f"recurrence/{name}",
            f"recurrence: by t = {time:.3g} the filaments of {problem.species[s].name} are too "
            f"fine for the cells of {name}, so {effect}: {advice}",
        )


def _crossing_rate(problem: Problem, species: Species) -> float:
    """Return how often a species' fastest particle crosses the box in a unit of time."""
    positions = species.axes[: problem.positions]
    velocities = species.axes[problem.positions :]
    rates = [v.reach / x.length for x, v in zip(positions, velocities, strict=False)]
    return max(rates, default=0.0)


class Combs:
    """Measures the perturbation's component along each velocity axis's comb.

    A *fibre* is a set of elements that differ only in their node along that axis, and its *root* is
    the one at level 0. Each fibre takes the comb whose cells are those of its own finest level.

    The component is a function of the other axes, and each of its coefficients c_j is a sum over a
    fibre that several ranks may share. So its norm is estimated by a random sketch: with random
    signs s_j, the mean of (sum of s_j c_j)^2 is |c|^2. A few such sums need one small reduction,
    and are the same on any number of ranks.
    """

    def __init__(self, subdomain: Subdomain, positions: int) -> None:
        self.subdomain = subdomain
        space = subdomain.space
        local_elements = subdomain.elements
        p = space.degree + 1
        # The mean over a patch lies in the first coefficients of the elements at level 0 in
        # position. Only its departure from the mean over the box is part of the perturbation.
        self._is_uniform = subdomain.part.local_nodes[:, :positions].sum(axis=1) == 0
        self._uniform_coefficients = p ** (space.dimensions - positions - 1)
        # s_j = (a sign for the fibre) * (a sign for the coefficient's place in an element).
        coefficient_keys = -1 - np.arange(space.element_size // p)
        self._coefficient_signs = random_signs(coefficient_keys, _RANDOM_SUMS).astype(float)
        self._axes = []  # for each velocity: its index, and each element's comb weights and signs
        for axis in range(positions, space.dimensions):
            levels = level_of(space.nodes[:, axis])
            roots = space.roots[axis]
            finest = np.zeros(len(space), dtype=np.int64)  # of each fibre, stored at its root
            np.maximum.at(finest, roots, levels)
            table = _comb(space.degree, space.finest[axis])
            local_roots = roots[local_elements]
            weights = table[finest[local_roots], levels[local_elements]]  # (elements, p)
            fibre_signs = random_signs(space.keys[local_roots], _RANDOM_SUMS)
            self._axes.append((axis, weights, fibre_signs))

    def components(self, f: Floats, spread: Spread | None) -> Floats:
        """Return the components' norms, with the shape (species, velocities). Collective.

        `spread` is the result of `spread_of` for `f`.
        """
        sums = np.zeros((len(f), len(self._axes), _RANDOM_SUMS))
        for i, (axis, weights, signs) in enumerate(self._axes):
            for start in range(0, len(signs), _ELEMENTS_AT_ONCE):
                chunk = slice(start, start + _ELEMENTS_AT_ONCE)
                along = _along_comb(f[:, chunk], weights[chunk], axis)
                along[:, self._is_uniform[chunk], : self._uniform_coefficients] = 0
                sums[:, i] += (along @ self._coefficient_signs * signs[chunk]).sum(axis=1)
            if spread:
                along = _along_comb(spread.departures, weights[spread.elements], axis=i)
                coefficient_signs = self._coefficient_signs[: self._uniform_coefficients]
                sums[:, i] += (along @ coefficient_signs * signs[spread.elements]).sum(axis=1)
        return np.asarray(np.sqrt(np.square(self.subdomain.comm.sum(sums)).mean(axis=2)))


def _along_comb(functions: Floats, weights: Floats, axis: int) -> Floats:
    """Contract `functions`, (species, elements, p^n), with `weights`, (elements, p), along `axis`.

    The result has the shape (species, elements, p^(n - 1)).
    """
    species, elements, size = functions.shape
    p = weights.shape[1]
    blocks = functions.reshape(species, elements, p**axis, p, size // p ** (axis + 1))
    # Indices: species, element, earlier axes (a), this axis (i), later axes (b).
    along: Floats = np.einsum("seaib,ei->seab", blocks, weights)
    return along.reshape(species, elements, size // p)


@cache
def _comb(degree: int, finest: int) -> Floats:
    """Return the wavelet coefficients of the combs, with the shape (comb's level, node's level, p).

    The comb of level L has 2^L equal cells, so all nodes of one level have the same coefficients.
    """
    p = degree + 1
    table = np.zeros((finest + 1, finest + 1, p))
    for comb_level in range(1, finest + 1):  # on level 0 it would be one of the moments
        cell = _tooth(degree) * 2 ** (-comb_level / 2)
        # The wavelet transform: two equal cells give their parent cell and its wavelet part.
        for level in range(comb_level, 0, -1):
            cell, wavelet_part = np.split(wavelets.two_scale(degree) @ np.tile(cell, 2), 2)
            table[comb_level, level] = wavelet_part
        table[comb_level, 0] = cell
    return table


def _tooth(degree: int) -> Floats:
    """Return the Legendre coefficients of the comb in one cell: mainly the highest polynomial.

    From degree 3 the first recurrence, with one wavelength in a cell, is a thousand times weaker
    than the later ones. The highest polynomial P would overrate it, and so the tooth is

        Q / |Q| + _FIRST_RECURRENCE_WEIGHT * P,    Q = P - w (w . P) / (w . w),

    where w is that one wavelength as Gauss's points see it, without its mean. Q is orthogonal to w,
    so only the second term responds to the first recurrence, which counts with that weight.
    """
    highest: Floats = np.eye(degree + 1)[-1]
    if degree < 3:
        return highest
    points, weights = legendre.gauss(degree + 1)
    # Of the sine and the cosine, only the one with the parity of P has a part along P.
    weighted_values = (np.sin if degree % 2 else np.cos)(2 * np.pi * points) * weights
    w = weighted_values @ legendre.values(degree, points) * (np.arange(degree + 1) > 0)
    orthogonal = highest - w * (w @ highest) / (w @ w)
    return np.asarray(orthogonal / np.linalg.norm(orthogonal) + _FIRST_RECURRENCE_WEIGHT * highest)
