"""Detects recurrence: a damped wave that comes back because the velocity cells are too wide.

Phase mixing winds a wave into filaments exp(-i k v t). Whenever k t h is a multiple of 2 pi, they
look alike in every velocity cell of width h, no longer cancel in the moments, and make a false
wave. At just those times f has a component along a *comb*: one polynomial of mean 0,
repeated in every cell. A resolved f has none, and neither has a true echo. The false wave is at
most about as large as that component, which is therefore compared with the true wave.

A wave that does not damp stays larger than that component. But the component keeps disturbing it,
which shifts its frequency and its growth rate. So the component's square is also summed over time.

Below, the *wave* is the norm of the perturbation's part at level 0 in velocity, which holds its low
velocity moments. A *node* is the index of an element of the 1D hierarchy, and p = degree + 1.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from functools import cache

import numpy as np

from sgdg_mpi.approximation.functionals.sketches import random_signs
from sgdg_mpi.arrays import Floats
from sgdg_mpi.basis import legendre, wavelets
from sgdg_mpi.config.problem import Problem, Species
from sgdg_mpi.diagnostics.resolution import NOISE, SignalNorms
from sgdg_mpi.diagnostics.warnings.advice import finer_grid, lower_tolerance
from sgdg_mpi.diagnostics.warnings.input_checks import Warnings
from sgdg_mpi.diagnostics.warnings.lost_signal import Elapsed
from sgdg_mpi.grid.space import level_of
from sgdg_mpi.parallel.subdomain import Subdomain

# A wave is weak below this fraction of the perturbation's norm. A weak wave that is also below this
# fraction of the comb's component may soon be a false one.
_WEAK_FRACTION = 0.5
_REAL_WAVE_FACTOR = 3.0  # a wave above this multiple of the comb's component cannot be false
_FIRST_RECURRENCE_WEIGHT = 0.15  # the weight of the first recurrence in the comb: see `_tooth`
# A comb's component below this fraction of the perturbation's norm comes from truncating the
# velocity range, or from round-off.
_MIN_COMB_FRACTION = 1e-6
_ROUND_OFF = 1e-13  # relative to the norm of f
_AT_TOLERANCE = 3.0  # coarsening leaves a wave of about this many times the adaptive tolerance
_SKETCH = 32  # the number of random sums, whose mean square estimates a squared norm to about 25%
_AT_ONCE = 256  # elements at a time: larger temporaries would be paged in anew each time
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
        # By species: the largest squared wave, and then by velocity axis the sum of squared combs.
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
        """Add the state `f` to the history, and yield a warning if one is due. Collective."""
        problem = self._problem
        perturbations = slice(len(f), 2 * len(f))  # their rows in `signals`
        norms = signals.size[: len(f)]
        waves = signals.moments[perturbations]
        # Both are views, through which the history is updated.
        largest = self._history[:, 0]
        sums = self._history[:, 1:]
        np.fmax(largest, waves + NOISE**2 * norms, out=largest)
        sums *= elapsed.remaining[:, None]

        # Norms relative to that of f, taken over all species.
        wave, largest_wave, perturbation = (
            math.sqrt((squares / norms).sum())
            for squares in (waves, largest, signals.size[perturbations])
        )
        is_weak = wave < _WEAK_FRACTION * perturbation and perturbation > 10 * NOISE
        filaments = signals.missed[perturbations, problem.positions :].sum(axis=1)
        is_rough = (filaments > _MIN_FILAMENT_FRACTION**2 * largest).any()
        if not is_weak:
            self._least_wave = np.inf
        if not subdomain.comm.max(is_weak or is_rough):
            return

        if self._combs is None or self._combs.subdomain is not subdomain:
            self._combs = Combs(subdomain, problem.positions)
        combs = self._combs.components(f)
        sums += combs**2 * elapsed.duration * self._crossing_rates[:, None]
        ratios = combs / np.sqrt(norms)[:, None]
        comb = ratios.max()
        if is_weak:  # a false wave raises the moments, so take the least since the last real wave
            self._least_wave = (
                wave if wave > _REAL_WAVE_FACTOR * comb else min(wave, self._least_wave)
            )
        adapt = problem.grid.adapt
        has_damped = wave < _DAMPED_FRACTION * largest_wave and largest_wave > 10 * NOISE
        disturbed = np.sqrt(sums / (largest[:, None] + 1e-300))
        comb_floor = max(_MIN_COMB_FRACTION * perturbation, _ROUND_OFF)
        if _WEAK_FRACTION * comb > self._least_wave and comb > comb_floor:
            effect = "a wave that has damped may come back falsely"
            yield self._too_fine(ratios, signals, time, effect)
        elif disturbed.max() > _MAX_DISTURBANCE:
            effect = "they keep coming back into its waves, whose frequencies and rates may be off"
            yield self._too_fine(disturbed, signals, time, effect)
        elif adapt and has_damped and wave < _AT_TOLERANCE * adapt.tolerance * perturbation:
            name = problem.axes[problem.positions + int(ratios.max(axis=0).argmax())].name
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
        along = np.arange(len(problem.axes)) == axis
        advice = finer_grid(
            problem, along * (signals.missed[row] + 1e-300), along * signals.capped[row]
        )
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

    The component is a function of the other axes, and each of its coefficients is a sum over a
    fibre that several ranks may share. So its norm is estimated by a random sketch: a few sums with
    random signs, which need one small reduction and are the same on any number of ranks.
    """

    def __init__(self, subdomain: Subdomain, positions: int) -> None:
        self.subdomain = subdomain
        space = subdomain.space
        own = subdomain.elements
        p = space.degree + 1
        # The mean over the positions lies in the first coefficients of the elements at level 0 in
        # position. It is no part of the perturbation.
        self._is_uniform = subdomain.part.nodes[:, :positions].sum(axis=1) == 0
        self._uniform_coefficients = p ** (space.dimensions - positions - 1)
        self._coefficient_signs = random_signs(
            -1 - np.arange(space.element_size // p), _SKETCH
        ).astype(float)
        self._axes = []  # for each velocity: its index, and each element's comb weights and signs
        for axis in range(positions, space.dimensions):
            levels = level_of(space.nodes[:, axis])
            roots = space.roots[axis]
            finest = np.zeros(len(space), dtype=np.int64)  # of each fibre, stored at its root
            np.maximum.at(finest, roots, levels)
            table = _comb(space.degree, space.finest[axis])
            signs = random_signs(space.keys[roots[own]], _SKETCH)
            self._axes.append((axis, table[finest[roots[own]], levels[own]], signs))

    def components(self, f: Floats) -> Floats:
        """Return the components' norms, with the shape (species, velocities). Collective."""
        sums = np.zeros((len(f), len(self._axes), _SKETCH))
        for i, (axis, weights, signs) in enumerate(self._axes):
            p = weights.shape[1]
            for start in range(0, len(signs), _AT_ONCE):
                chunk = slice(start, start + _AT_ONCE)
                elements = f[:, chunk].reshape(len(f), len(signs[chunk]), p**axis, p, -1)
                along = np.einsum("seaib,ei->seab", elements, weights[chunk])
                along = along.reshape(*along.shape[:2], -1)
                along[:, self._is_uniform[chunk], : self._uniform_coefficients] = 0
                sums[:, i] += (along @ self._coefficient_signs * signs[chunk]).sum(axis=1)
        return np.asarray(np.sqrt(np.square(self.subdomain.comm.sum(sums)).mean(axis=2)))


@cache
def _comb(degree: int, finest: int) -> Floats:
    """Return the wavelet coefficients of the combs, with the shape (comb's level, node's level, p).

    A comb is the same in every cell, so all nodes of one level have the same coefficients.
    """
    p = degree + 1
    table = np.zeros((finest + 1, finest + 1, p))
    for comb in range(1, finest + 1):  # on level 0 it would be one of the moments
        cell = _tooth(degree) * 2 ** (-comb / 2)
        for level in range(comb, 0, -1):
            cell, table[comb, level] = np.split(wavelets.two_scale(degree) @ np.tile(cell, 2), 2)
        table[comb, 0] = cell
    return table


def _tooth(degree: int) -> Floats:
    """Return the Legendre coefficients of the comb in one cell: mainly the highest polynomial.

    From degree 3 the first recurrence, with one wavelength in a cell, is a thousand times weaker
    than the later ones. So most of that wave, as Gauss's points see it, is taken out of the tooth.
    """
    tooth: Floats = np.eye(degree + 1)[-1]
    if degree < 3:
        return tooth
    points, weights = legendre.gauss(degree + 1)
    first = (np.sin if degree % 2 else np.cos)(2 * np.pi * points) * weights
    first = first @ legendre.values(degree, points) * (np.arange(degree + 1) > 0)
    rest = tooth - first * (first @ tooth) / (first @ first)
    return np.asarray(rest / np.linalg.norm(rest) + _FIRST_RECURRENCE_WEIGHT * tooth)
