"""Projects a function of phase space that is a product over the velocities at each position.

A local Maxwellian is such a function. It is integrated cell by cell, on the `Cells` of
`approximation.products.cells`, by `kernels.collision.maxwellians`.

The kernel writes its result in 2^positions *parts*, one vector for each. Along each position axis,
a part holds either an element's own wavelets, or a polynomial on the element's support that belongs
to its ancestors. Ascend sweeps then pass those polynomials to the ancestors.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cache, cached_property

import numpy as np

from sgdg_mpi.approximation.products.cells import Cells
from sgdg_mpi.approximation.products.element_parts import cell_values
from sgdg_mpi.arrays import Floats, Integers
from sgdg_mpi.basis import legendre, wavelets
from sgdg_mpi.config.problem import Species
from sgdg_mpi.kernels.jit.cache import Kernel, specialise
from sgdg_mpi.kernels.jit.layout import lanes_for
from sgdg_mpi.parallel.subdomain import Subdomain
from sgdg_mpi.sweeps.chain import SOURCE, TARGET, Chain, SweepStep
from sgdg_mpi.sweeps.factors import ancestry
from sgdg_mpi.sweeps.field_product import axes_of
from sgdg_mpi.sweeps.schedule import Schedule
from sgdg_mpi.sweeps.workspace import Workspace
from sgdg_mpi.terms.observed.lines import samples_of_line
from sgdg_mpi.terms.observed.moments import padded

_BATCH_SIZE = 1 << 18  # the samples of lines that are held at once


class PointProjection:
    """Adds up the projections of some functions: call `clear`, then add each, then call `total`.

    Args:
        narrowest: A lower bound on the standard deviation of any Maxwellian, or None if only other
            functions will be added.

    Attributes:
        cells: The cells at whose Gauss points the functions are given.
    """

    def __init__(
        self, species: Species, positions: int, subdomain: Subdomain, narrowest: float | None
    ) -> None:
        space = subdomain.space
        velocities = species.axes[positions:]
        p = space.degree + 1
        self._axes = species.axes[:positions]
        self._degree = space.degree
        self._nodes = subdomain.part.nodes
        position_grid = subdomain.position_grid(positions)
        self.cells = cells = Cells(space, subdomain.elements, position_grid.part)
        # The finest level along each velocity axis that the grid has over each position cell.
        self._levels = position_grid.velocity_levels[position_grid.ghosted[cells.places]]
        self._fewest = 1 << self._levels
        self._box = np.array([[v.lower, v.upper] for v in velocities]).T.copy()
        self._workspace = Workspace(subdomain, 1 << positions, _ascents(space.degree, positions))

        # The kernel's constants and arguments, which `kernels.collision.maxwellians` describes.
        width = p ** len(velocities)
        self._constants = {
            "p": p, "axes": positions, "velocities": len(velocities), "order": cells.order,
            "chunk": lanes_for(p, width),
        }  # fmt: skip
        self._targets = _targets(self._workspace.offsets, p, positions, width)
        self._table = _table(space.degree, cells.order)
        longest = 1 << max(space.finest[positions:])
        deepest = 0.0
        if narrowest:
            deepest = max(v.length for v in velocities) / narrowest + longest
            self._of_maxwellians = specialise("maxwellians", given=False, **self._constants)
            self._lines = np.zeros((len(velocities), padded(len(cells.rule)), p * longest))
        self._work = np.zeros(
            2 * ((2 * p) ** positions + 3) * (width + 8) + int(32 * (p + 2) * deepest)
        )

    @property
    def sent(self) -> int:
        """The number of values that this rank's sweeps have sent so far."""
        return self._workspace.sent

    @cached_property
    def coordinates(self) -> dict[str, Floats]:
        """The positions of the Gauss points by the axis's name, each as (cells, points)."""
        return self.cells.points(self._axes)

    def clear(self) -> None:
        for vector in self._workspace.vectors:
            vector.fill(0)

    def add_maxwellians(self, states: Floats) -> None:
        """Add the Maxwellians with these `states`, as `LocalStates` returns them."""
        self._call(self._of_maxwellians, np.arange(len(self.cells)), states, self._lines)

    def batches(self) -> Iterator[tuple[Integers, list[int]]]:
        """Yield (some cells, their level along each velocity), until all cells are covered."""
        distinct, groups = np.unique(self._levels, axis=0, return_inverse=True)
        for group, levels in enumerate(distinct.tolist()):
            (chosen,) = (groups.ravel() == group).nonzero()
            size = len(self.cells.rule) * samples_of_line(self._degree, max(levels))
            count = max(_BATCH_SIZE // size, 1)
            yield from ((chosen[i : i + count], levels) for i in range(0, len(chosen), count))

    def add_lines(self, chosen: Integers, amplitudes: Floats, lines: Sequence[Floats]) -> None:
        """Add a product on the cells of one of the `batches`.

        Args:
            amplitudes: Its factor that has no velocity, (chosen cells, points).
            lines: Its factor along each velocity, (chosen cells, points, nodes, p).
        """
        count, points = amplitudes.shape
        flat = [line.reshape(count, points, -1) for line in lines]
        packed = np.zeros((count, len(lines), points, max(each.shape[2] for each in flat)))
        for axis, line in enumerate(flat):
            packed[:, axis, :, : line.shape[2]] = line
        states = np.zeros((count, len(lines) + 2, points))
        states[:, -1] = amplitudes
        kernel = specialise("maxwellians", given=True, **self._constants)
        self._call(kernel, chosen, states, packed.reshape(-1, *packed.shape[2:]))

    def _call(self, kernel: Kernel, chosen: Integers, states: Floats, lines: Floats) -> None:
        cells = self.cells
        kernel(
            self._workspace.memory, self._targets, self._nodes, chosen, cells.kinds, cells.heights,
            cells.starts, cells.members, cells.weights, self._fewest, states, self._box,
            self._table, lines, self._work,
        )  # fmt: skip

    def total(self) -> Floats:
        """Return the coefficients of the sum, which `clear` overwrites. Collective."""
        workspace = self._workspace
        for part in range(len(workspace.vectors) - 1, 0, -1):
            without_lowest_bit = part & (part - 1)
            workspace.apply(part - 1, part, without_lowest_bit, keep=1.0)
        return np.asarray(workspace.vectors[0])


@cache
def _ascents(degree: int, positions: int) -> list[Schedule]:
    """Return, for each part but the first, the sweep that adds it to the part with one bit less.

    A part's number has a bit for each position axis along which it is the ancestors' polynomial.
    """
    schedules = []
    for part in range(1, 1 << positions):
        *others, axis = axes_of(part, positions)
        step = SweepStep(
            ancestry(degree)[0], (SOURCE,), TARGET, axis, scale=1.0, refined=tuple(others)
        )
        schedules.append(Schedule(Chain([step])))
    return schedules


def _targets(offsets: Sequence[int], p: int, positions: int, width: int) -> Integers:
    """Return where `kernels.collision.maxwellians` writes each entry of the parts of element 0.

    The shape is (2^positions, (2p)^positions). The first index has a bit set for each axis along
    which an element has level 0, and so has no ancestors.
    `offsets` says where the vector of each part starts, and `width` is p^velocities.
    """
    targets = np.zeros((1 << positions, (2 * p) ** positions), np.int64)
    powers = np.arange(positions)
    for roots, row in enumerate(targets):
        shape = [p if axis in axes_of(roots, positions) else 2 * p for axis in range(positions)]
        bits, digits = np.divmod(np.indices(shape).reshape(positions, -1)[::-1], p)
        row[: bits.shape[1]] = np.take(offsets, 2**powers @ bits) + width * p**powers @ digits
    return targets


@cache
def _table(degree: int, order: int) -> Floats:
    """Return the `table` of `kernels.collision.maxwellians`."""
    points, weights = legendre.gauss(degree + 5)
    moments = (weights[:, None] * legendre.values(degree, points)).T
    parts = cell_values(degree, legendre.gauss(order)[0]) * legendre.gauss(order)[1]
    return np.concatenate([points, moments, wavelets.two_scale(degree), parts], axis=None)
