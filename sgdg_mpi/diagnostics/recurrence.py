"""Detects recurrence: a damped wave that comes back because the velocity cells are too wide.

Phase mixing winds a wave into filaments exp(-i k v t). Whenever k t h is a multiple of 2 pi, they
look alike in every velocity cell of width h, no longer cancel in the moments, and make a false
wave. At just those times f has a component along a *comb*: one polynomial of mean 0,
repeated in every cell. A resolved f has none, and neither has a true echo. The false wave is at
most about as large as that component, which is therefore compared with the true wave.

A wave that lasts is never outweighed, but the same component keeps disturbing it, which shifts its
frequency and its rate. So the component's square is also summed over time.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from functools import cache

import numpy as np

from sgdg_mpi.approximation.sketches import random_signs
from sgdg_mpi.arrays import Floats
from sgdg_mpi.basis import legendre, wavelets
from sgdg_mpi.config.problem import Problem, Species
from sgdg_mpi.diagnostics.advice import finer_grid, lower_tolerance
from sgdg_mpi.diagnostics.input_checks import Warnings
from sgdg_mpi.diagnostics.lost_signal import Elapsed
from sgdg_mpi.diagnostics.resolution import NOISE, Signals
from sgdg_mpi.grid.space import level_of
from sgdg_mpi.parallel.subdomain import Subdomain

_WEAK = 0.5  # of the comb's component: a wave below this may soon be a false one
_REAL = 3.0  # and one above this cannot be false
_FIRST = 0.15  # what the first recurrence counts for
_FAINT = 1e-6  # of the perturbation: a smaller component is the cut-off's, or round-off
_ROUND_OFF = 1e-13  # of the norm
_AT_TOLERANCE = 3.0  # times the tolerance: what coarsening leaves of a wave
_SKETCH = 32  # random sums, whose mean square stands for a squared norm to about 25%
_AT_ONCE = 256  # elements: larger temporaries would be paged in anew each time
_LEAST, _HISTORY = "least_wave", "recurrence"  # in a snapshot
_DAMPED = 0.02  # of the largest wave so far: it is not just a passing dip
_SMOOTH = 0.01  # of the wave: if the grid misses less in velocity, the comb is not worth measuring
_DISTURBED = 0.32  # of the largest wave: the root of that sum, with time in crossings of the box


class Recurrence:
    """Follows the wave of a Vlasov run, which is the perturbation's low velocity moments."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._least = np.inf
        self._combs: Combs | None = None
        self._crossing_rates = np.array([_crossing_rate(problem, s) for s in problem.species])
        # By species: the largest squared wave, and then by velocity axis the sum of squared combs.
        self._history = np.zeros((len(problem.species), 1 + problem.velocities))

    def store(self) -> dict[str, Floats]:
        """Its part of a snapshot."""
        least = {_LEAST: np.array([self._least])} if self._least < np.inf else {}
        return {_HISTORY: self._history.copy(), **least}

    def restore(self, memory: Mapping[str, Floats]) -> None:
        self._least = float(memory.get(_LEAST, [np.inf])[0])
        self._history[:] = memory.get(_HISTORY, 0.0)

    def warnings(
        self, subdomain: Subdomain, f: Floats, signals: Signals, time: float, elapsed: Elapsed
    ) -> Warnings:
        """Judge the state that has these `signals`. Collective."""
        problem, perturbations = self._problem, slice(len(f), 2 * len(f))
        norms = signals.size[: len(f)]
        waves = signals.moments[perturbations]
        largest, sums = self._history[:, 0], self._history[:, 1:]
        np.fmax(largest, waves + NOISE**2 * norms, out=largest)
        sums *= elapsed.remaining[:, None]
        wave, largest_wave, perturbation = (
            math.sqrt((squares / norms).sum())
            for squares in (waves, largest, signals.size[perturbations])
        )
        is_weak = wave < _WEAK * perturbation and perturbation > 10 * NOISE
        filaments = signals.missed[perturbations, problem.positions :].sum(axis=1)
        is_rough = (filaments > _SMOOTH**2 * largest).any()
        if not is_weak:
            self._least = np.inf
        if not subdomain.comm.max(is_weak or is_rough):
            return
        if self._combs is None or self._combs.subdomain is not subdomain:
            self._combs = Combs(subdomain, problem.positions)
        combs = self._combs.components(f)
        sums += combs**2 * elapsed.duration * self._crossing_rates[:, None]
        shares = combs / np.sqrt(norms)[:, None]
        comb = shares.max()
        if is_weak:  # a false wave raises the moments, so the true one is the least that was told
            self._least = wave if wave > _REAL * comb else min(wave, self._least)
        adapt = problem.grid.adapt
        has_damped = wave < _DAMPED * largest_wave and largest_wave > 10 * NOISE
        disturbed = np.sqrt(sums / (largest[:, None] + 1e-300))
        if _WEAK * comb > self._least and comb > max(_FAINT * perturbation, _ROUND_OFF):
            effect = "a wave that has damped may come back falsely"
            yield self._too_fine(shares, signals, time, effect)
        elif disturbed.max() > _DISTURBED:
            effect = "they keep coming back into its waves, whose frequencies and rates may be off"
            yield self._too_fine(disturbed, signals, time, effect)
        elif adapt and has_damped and wave < _AT_TOLERANCE * adapt.tolerance * perturbation:
            name = problem.axes[problem.positions + int(shares.max(axis=0).argmax())].name
            yield (
                "recurrence/tolerance",
                f"by t = {time:.3g} the wave has damped to the size of the filaments in {name} "
                "that the grid leaves out, whose recurrence may hide it: to follow it further, "
                f"{lower_tolerance(problem)}",
            )

    def _too_fine(
        self, shares: Floats, signals: Signals, time: float, effect: str
    ) -> tuple[str, str]:
        """The warning for the species and the velocity axis with the largest of these `shares`."""
        problem = self._problem
        s, velocity = map(int, np.unravel_index(shares.argmax(), shares.shape))
        axis = problem.positions + velocity
        name, row = problem.axes[axis].name, len(problem.species) + s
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
    """How often a species' fastest particle crosses the box in a unit of time."""
    positions, velocities = species.axes[: problem.positions], species.axes[problem.positions :]
    rates = [v.reach / x.length for x, v in zip(positions, velocities, strict=False)]
    return max(rates, default=0.0)


class Combs:
    """Measures the perturbation's component along each velocity axis's comb.

    That is a function of the other axes, summed over fibres that the ranks share. So its norm is
    estimated from a few sums with random signs, which are the same on any number of ranks.
    """

    def __init__(self, subdomain: Subdomain, positions: int) -> None:
        self.subdomain, space, own = subdomain, subdomain.space, subdomain.elements
        p = space.degree + 1
        self._is_uniform = subdomain.part.nodes[:, :positions].sum(axis=1) == 0
        self._means = p ** (space.dimensions - positions - 1)
        self._columns = random_signs(-1 - np.arange(space.element_size // p), _SKETCH).astype(float)
        self._axes = []
        for axis in range(positions, space.dimensions):
            levels, roots = level_of(space.nodes[:, axis]), space.roots[axis]
            finest = np.zeros(len(space), dtype=np.int64)
            np.maximum.at(finest, roots, levels)
            table = _comb(space.degree, space.finest[axis])
            signs = random_signs(space.keys[roots[own]], _SKETCH)
            self._axes.append((axis, table[finest[roots[own]], levels[own]], signs))

    def components(self, f: Floats) -> Floats:
        """Their norms, by species and velocity axis. Collective."""
        sums = np.zeros((len(f), len(self._axes), _SKETCH))
        for i, (axis, weights, signs) in enumerate(self._axes):
            p = weights.shape[1]
            for some in (slice(at, at + _AT_ONCE) for at in range(0, len(signs), _AT_ONCE)):
                elements = f[:, some].reshape(len(f), len(signs[some]), p**axis, p, -1)
                along = np.einsum("seaib,ei->seab", elements, weights[some])
                along = along.reshape(*along.shape[:2], -1)
                along[:, self._is_uniform[some], : self._means] = 0
                sums[:, i] += (along @ self._columns * signs[some]).sum(axis=1)
        return np.asarray(np.sqrt(np.square(self.subdomain.comm.sum(sums)).mean(axis=2)))


@cache
def _comb(degree: int, finest: int) -> Floats:
    """The comb's coefficients, by its level and by a node's: (levels, levels, p)."""
    p = degree + 1
    table = np.zeros((finest + 1, finest + 1, p))
    for comb in range(1, finest + 1):  # on level 0 it would be one of the moments
        cell = _tooth(degree) * 2 ** (-comb / 2)
        for level in range(comb, 0, -1):
            cell, table[comb, level] = np.split(wavelets.two_scale(degree) @ np.tile(cell, 2), 2)
        table[comb, 0] = cell
    return table


def _tooth(degree: int) -> Floats:
    """The comb in one cell: the highest Legendre polynomial.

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
    return np.asarray(rest / np.linalg.norm(rest) + _FIRST * tooth)
