"""Warns of mass that crosses the ends of a velocity axis, and says if the range is too narrow.

`Monitor` calls `CutOffs.warnings` at its checks of a Vlasov run. For each species and velocity
axis, f is averaged over all other axes, and then in `_BINS` equal bins along that axis. The
outermost bins are compared with the fullest.

On a coarse grid f has an error everywhere, at those ends too, and that error crosses them as
particles do. A wider range then makes the cells coarser, and the error larger. So the range is
blamed only if f at its ends, the *cut-offs*, is larger than the grid's estimated error there.

In array shapes, p = degree + 1, and a *node* is the index of an element of the 1D hierarchy.
"""

from __future__ import annotations

from functools import cache

import numpy as np

from sgdg_mpi.arrays import Floats, Integers
from sgdg_mpi.basis import wavelets
from sgdg_mpi.config.problem import Problem, volume
from sgdg_mpi.diagnostics.resolution import SignalNorms
from sgdg_mpi.diagnostics.warnings.advice import Advice, finer_grid, finer_levels
from sgdg_mpi.diagnostics.warnings.input_checks import Warnings
from sgdg_mpi.parallel.subdomain import Subdomain

_BINS = 32  # equal bins along a velocity axis, for the mean of f over the other axes
_MAX_END_RATIO = 1e-4  # the largest ratio of an outermost bin's mean to the fullest bin's
_MAX_LOSS = 1e-3  # the fraction of the mass that may cross the ends without a warning
_MAX_LOSS_BY_ERROR = 1e-4  # the same fraction, if only the grid's error has crossed
_WIDENING_FACTOR = 1.5  # the factor by which the advice widens a range


class CutOffs:
    """Checks the ends of the velocity axes, for the states on one subdomain."""

    def __init__(self, problem: Problem, subdomain: Subdomain) -> None:
        self.subdomain = subdomain
        self._problem = problem
        space = subdomain.space
        nodes = subdomain.part.local_nodes
        p = space.degree + 1
        # By velocity axis: the flat indices of the coefficients of the mean over the other axes,
        # and the matrix that applies `_functionals` to those coefficients.
        self._lines = []
        for axis in range(problem.positions, space.dimensions):
            support, weights = _functionals(space.degree, space.finest[axis])
            along = nodes[:, axis]
            is_root_elsewhere = nodes.sum(axis=1) == along
            elements = np.flatnonzero(is_root_elsewhere & np.isin(along, support))
            columns = np.arange(p) * p ** (space.dimensions - 1 - axis)
            indices = (elements[:, None] * space.element_size + columns).ravel()
            matrix = weights[np.searchsorted(support, along[elements])].reshape(-1, _BINS + 2)
            # A constant has the coefficient 1 / sqrt(B) in each of B patches.
            self._lines.append((indices, matrix / space.patch_count**0.5))

    def warnings(self, f: Floats, lost: Floats, signals: SignalNorms, time: float) -> Warnings:
        """Yield (subject, message) for each warning on the state `f`. Collective.

        Args:
            f: This rank's coefficients, with the shape (species, elements, p^d).
            lost: This rank's term of the mass that has left the box, by species and axis.
            signals: The squared norm (`size`) and truncation error (`missed`) of each species.
        """
        problem = self._problem
        flat = f.reshape(len(f), -1)
        lines = np.stack([flat[:, indices] @ matrix for indices, matrix in self._lines], axis=1)
        # By species and velocity axis: the means in the bins, the highest Legendre coefficient at
        # each of the two ends, and the lost mass.
        local_sums = np.concatenate([lines, lost[:, problem.positions :, None]], axis=2)
        sums = self.subdomain.comm.sum(local_sums)
        for s, velocity in np.ndindex(sums.shape[:2]):
            species = problem.species[s]
            k = problem.positions + velocity
            axis = species.axes[k]
            norm = signals.size[s] ** 0.5
            if "zero" not in axis.ends:  # only a "zero" end is a cut-off that loses particles
                continue
            magnitudes = abs(sums[s, velocity])
            means, end_coefficients, lost_mass = np.split(magnitudes, [_BINS, _BINS + 2])
            # If f is only a perturbation, its mean may be 0. Its norm then sets the scale.
            mass = max(means.mean(), 1e-3 * norm) * volume(species.axes)
            crossed = float(lost_mass[0] / (mass + lost_mass[0]))
            # Compare f in the outermost bins of the open ends with the grid's error there.
            at_end = means[[0, -1]][np.equal(axis.ends, "zero")].max()
            peak = means.max()
            error = 2 * end_coefficients.max() + peak * signals.missed[s, k] ** 0.5 / norm
            is_range_too_narrow = at_end > _MAX_END_RATIO * peak + error
            is_only_error = at_end < error
            where = f"the velocity cut-off (at t = {time:.3g}; see boundary_loss)"
            # With no force along an axis, nothing can be lost there. So after t = 0, a narrow
            # range is reported only if some mass has crossed.
            if is_range_too_narrow and (crossed or not time):
                yield (
                    f"cut-off/{species.name} {axis.name}",
                    f"{species.name} is {at_end / peak:.1e} of its peak at {where}, where "
                    f"particles are lost: {self._wider(s, k)}",
                )
            elif crossed > _MAX_LOSS_BY_ERROR and is_only_error:
                advice = finer_grid(problem, signals.missed[s], signals.capped[s])
                yield (
                    f"resolution/{species.name}",
                    f"{species.name} is poorly resolved, so that the grid's error reaches the ends "
                    f"of {axis.name}, and by t = {time:.3g} has changed its mass by {crossed:.1e}: "
                    f"{advice}",
                )
            elif crossed > _MAX_LOSS:
                yield (
                    f"cut-off/{species.name} {axis.name}",
                    f"{crossed:.1%} of {species.name} has crossed {where}: {self._wider(s, k)}",
                )

    def _wider(self, s: int, k: int) -> Advice:
        """Advise a wider range for the species `s` along the axis `k`, with cells no coarser."""
        problem = self._problem
        species = problem.species[s]
        axis = species.axes[k]
        key = problem.key_of_range(species, axis)
        margin = (_WIDENING_FACTOR - 1) / 2 * axis.length
        setting = f"{key}=[{axis.lower - margin:.4g},{axis.upper + margin:.4g}]"
        wider = Advice([f"widen the range of {axis.name}"], [setting])
        return wider + finer_levels(problem, {k: 1})


@cache
def _functionals(degree: int, finest: int) -> tuple[Integers, Floats]:
    """Return `_BINS` + 2 linear functionals of a function of one axis, in the wavelet basis.

    They give the mean in each bin, and the highest Legendre coefficient in the finest cell at each
    end, which measures the error there.

    Returns:
        The nodes on which the functionals are not zero, and their weights on those nodes, of shape
        (nodes, p, bins + 2).
    """
    p = degree + 1
    count = 1 << finest
    bins = np.zeros((_BINS, _BINS, p))
    ends = np.zeros((2, count, p))
    bins[..., 0] = np.sqrt(_BINS) * np.eye(_BINS)
    ends[0, 0, -1] = ends[1, -1, -1] = np.sqrt(count)
    bins = wavelets.from_cells(bins)
    ends = wavelets.from_cells(ends)
    support = np.flatnonzero((np.arange(count) < _BINS) | ends.any(axis=(0, 2)))
    weights = np.zeros((_BINS + 2, len(support), p))
    weights[:_BINS, : min(count, _BINS)] = bins[:, :count]
    weights[_BINS:] = ends[:, support]
    return support, np.moveaxis(weights, 0, -1)
