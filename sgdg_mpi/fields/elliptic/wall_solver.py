"""Poisson's equation on a sparse grid of positions with walls, shared among the ranks.

As in `spectral`, what varies along one axis alone is solved exactly, and the rest mode by mode on
the tensor grids of the combination technique. What is given on a wall is lifted into the box by the
solution along its own axis, which the modes then correct wherever another wall is earthed.

A floating wall is a conductor. So the modes that vary along it see it earthed, and the line of its
own axis sees the field of its charge.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cache, partial, reduce

import numpy as np

from sgdg_mpi.arrays import Floats, Integers
from sgdg_mpi.config.problem import Axis, Wall
from sgdg_mpi.fields.elliptic.combination import tensor_grids
from sgdg_mpi.fields.elliptic.eigenbasis import Eigenbasis, eigenbasis
from sgdg_mpi.fields.elliptic.gauss_line import Earthed, GaussLine
from sgdg_mpi.fields.elliptic.long_grid import LongModes
from sgdg_mpi.fields.elliptic.shares import Share
from sgdg_mpi.fields.elliptic.tasks import PoissonTask
from sgdg_mpi.grid.space import Space


class WallPoissonSolver:
    """One rank's share of the field solver, on a parent-closed space of 1 to 3 axes.

    `kinds` says what is given on each wall, if there are any. Its functions live on the elements
    that `index_map` gives this rank, and the ranks' results add up. Nothing here communicates.
    """

    def __init__(
        self, space: Space, axes: Sequence[Axis], kinds: Mapping[Wall, str], rank: int = 0,
        ranks: int = 1,
    ) -> None:  # fmt: skip
        self._degree, self._axes, self._walls = space.degree, axes, [*kinds]
        self._of_lines = _earthed(len(axes), kinds, {"potential"})
        of_modes = _earthed(len(axes), kinds, {"potential", "floating"})
        grids = tensor_grids(space, of_eigenbases=True) if len(axes) > 1 else []
        self._share = share = Share(space, grids, rank, ranks)
        self.index_map = share.index_map
        self._lines = {k: (self._line(k, nodes), at) for k, (nodes, at) in share.lines.items()}
        # A function of one axis alone is a solution only if no other axis is earthed.
        pinned = {k for k, pair in enumerate(of_modes) if pair and any(pair)}
        self._exact = {k: line for k, line in self._lines.items() if pinned <= {k}}

        def basis(piece: PoissonTask, k: int) -> Eigenbasis:
            nodes, numbers = tuple(piece.grid.nodes[k].tolist()), piece.along(k)
            whole = eigenbasis(space.degree, nodes, axes[k].length, of_modes[k])
            return whole.part(2 * numbers.start, 2 * numbers.stop)

        share.keep_pieces([basis(each, each.axes[0]).squares.size > 0 for each in share.pieces])
        self._modes: list[_Modes | LongModes] = []
        for piece in share.pieces:
            bases = [basis(piece, k) for k in piece.transformed]
            if (long := piece.grid.long_axis) is None:
                self._modes.append(_Modes(piece, bases))
            else:
                line = space.degree, axes[long].length, of_modes[long]
                self._modes.append(LongModes(piece, bases, *line))
        self._lifts = cache(self._lift)
        self._sinks = np.array([self._sink(*wall) for wall in kinds])

    def _line(self, axis: int, nodes: Integers) -> GaussLine:
        return GaussLine(self._degree, nodes, self._axes[axis].length, self._of_lines[axis])

    def _sink(self, axis: int, side: int) -> float:
        """Minus the divergence of a wall's lift, which the rest of the field must make up."""
        return (self._of_lines[axis] == (False, False)) * (1 - 2 * side) / self._axes[axis].length

    def electric_field(self, rho: Floats, values: Floats) -> Floats:
        """The E with div E = rho and no curl, if the walls have these `values`.

        A floating wall's is its mean field. `rho` is (elements, p^d), and E (d, elements, p^d).
        """
        return self._solve(rho, values, False)

    def potential(self, rho: Floats, values: Floats) -> Floats:
        """The potential of that field. Unless a wall's is given, its mean is 0."""
        return np.asarray(self._solve(rho, values, True)[0])

    def _solve(self, rho: Floats, values: Floats, is_potential: bool) -> Floats:
        count, charge = 1 if is_potential else len(self._axes), rho.flatten()
        charge[:1] += values @ self._sinks
        solvers = (partial(modes.of_charge, is_potential) for modes in self._modes)
        result = self._share.combine(solvers, charge[None], count)
        for k, (line, places) in self._exact.items():
            field = line.field(charge[places])
            result[k % count, places] += line.potential(field) if is_potential else field
        for wall, value in zip(self._walls, values.tolist(), strict=True):
            if value:
                result += value * self._lifts(*wall, is_potential)
        return result.reshape(count, *rho.shape)

    def _lift(self, axis: int, side: int, is_potential: bool) -> Floats:
        """The field or the potential of a unit value on one wall, but for its `_sink`."""

        def correction(modes: _Modes | LongModes, _: Floats) -> Floats:
            line = self._line(axis, modes.piece.grid.nodes[axis])
            return modes.of_lift(is_potential, axis, line.of_wall(side)[1].ravel())

        count, nothing = 1 if is_potential else len(self._axes), np.zeros(self._share.shape)
        solvers = (partial(correction, modes) for modes in self._modes)
        result = self._share.combine(solvers, nothing.reshape(1, nothing.size), count)
        if axis in self._lines:
            line, places = self._lines[axis]
            result[axis % count, places] += line.of_wall(side)[is_potential]
        return result


class _Modes:
    """A piece's modes, times its grid's weight. `bases` and all arrays have the piece's axes."""

    def __init__(self, piece: PoissonTask, bases: Sequence[Eigenbasis]) -> None:
        self.piece, self._bases = piece, bases
        self._squares = np.ix_(*(basis.squares for basis in bases))
        varying = sum((each > 0).astype(np.int64) for each in self._squares)
        self._gains = piece.grid.weight / np.where(varying > 1, sum(self._squares), np.inf)

    def of_charge(self, is_potential: bool, rho: Floats) -> Floats:
        """The field or the potential of the modes that vary along two axes or more."""
        for basis in self._bases:  # each product acts along the first axis and moves it to the end
            rho = np.tensordot(rho.reshape(len(basis.functions), -1), basis.functions, (0, 0))
        spectrum = rho.reshape(self._gains.shape) * self._gains
        return self._synthesise(is_potential, [spectrum] * len(self._bases))

    def of_lift(self, is_potential: bool, axis: int, potential: Floats) -> Floats:
        """What the other axes' earthed walls add to the `potential` of this `axis` alone."""
        own = self.piece.axes.index(axis)
        lines = [basis.functions[0] for basis in self._bases]  # the spectra of a constant
        lines[own] = potential @ self._bases[own].functions
        lift = self.piece.grid.weight * reduce(np.multiply.outer, lines)
        across = sum(each for k, each in enumerate(self._squares) if k != own)
        correction = -lift * across / np.maximum(across + self._squares[own], 1e-300)
        spectra = [correction + lift * (k != own and not is_potential) for k in range(len(lines))]
        return self._synthesise(is_potential, spectra)

    def _synthesise(self, is_potential: bool, spectra: Sequence[Floats]) -> Floats:
        """The first spectrum's function, or minus each one's slope: (coefficients, functions)."""
        results = []
        for along in [None] if is_potential else np.argsort(self.piece.axes).tolist():
            values = spectra[along or 0]
            for k, basis in reversed([*enumerate(self._bases)]):
                table = basis.slopes if k == along else basis.functions
                values = np.tensordot(table, values, (1, -1))
            results.append(values.ravel())
        return np.column_stack(results)


def _earthed(count: int, kinds: Mapping[Wall, str], earthed: set[str]) -> list[Earthed]:
    """By axis, which of its ends have one of these kinds."""
    return [
        (kinds[k, 0] in earthed, kinds[k, 1] in earthed) if (k, 0) in kinds else None
        for k in range(count)
    ]
