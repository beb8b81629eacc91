"""The ranks that advance a field in time, and the messages to and from them.

Each patch of the position grid has one *home*: the rank that advances the patch's field, and holds
the time scheme's copies of that field. Under Ampere's law, rank 0 is the home of all patches. Under
Maxwell's equations the home is the patch's leader, which without patches is rank 0 too.

A position element's *producer* is the rank that computes its moments, such as the current (see
`parallel.position_grid`).

Functions have the shape (components, elements, element size).
"""

from __future__ import annotations

import numpy as np

from sgdg_mpi.arrays import Floats, Integers
from sgdg_mpi.grid.space import Space, among, unique_keys
from sgdg_mpi.parallel.atlas import Atlas
from sgdg_mpi.parallel.mpi.communicator import Communicator
from sgdg_mpi.parallel.position_grid import PositionGrid
from sgdg_mpi.parallel.scatter import IndexMap, Scatter


class Homes:
    """The homes of the patches of a position `grid`. The constructor and methods are collective.

    Args:
        is_spread: Whether each patch's home is its leader. Otherwise every home is rank 0.

    Attributes:
        space: The elements of the patches whose home is this rank.
        producers: A `Scatter`. `producers.back` gathers moments from the producers to the homes.
        owners: A `Scatter`. `owners.out` sends a field from the homes to the elements' owners, and
            `owners.back` does the reverse.
    """

    def __init__(self, grid: PositionGrid, comm: Communicator, is_spread: bool) -> None:
        self._comm = comm
        self._atlas = grid.atlas
        self._teams = teams = grid.atlas.teams
        self._homes = teams.first if is_spread else np.zeros_like(teams.first)
        self._kept = np.flatnonzero(among(self._homes, np.array(comm.listed_ranks)))
        self._patches = unique_keys(np.append(self._kept, teams.patches_of(comm.listed_ranks)))
        self._moves = bool(teams.any_shared or (self._homes != teams.first).any())
        self.owners, self.space = self._scatter_to(grid.atlas)
        self.producers, _ = self._scatter_to(grid.producers_atlas)

    def _scatter_to(self, atlas: Atlas) -> tuple[Scatter, Space]:
        """Return the scatter from the homes to the ranks of `atlas`, and this rank's `space`."""
        view = atlas.view(self._patches)
        homes = self._homes[view.space.patch_of]
        is_idle = None if len(self._teams) == 1 else not self._moves
        scatter = Scatter(self._comm, homes, IndexMap.by(view.owners), is_idle)
        kept = view.space.part(np.flatnonzero(homes == self._comm.rank))
        return scatter, kept

    def with_neighbours(self) -> tuple[Scatter, Space]:
        """Return the scatter that gives each home ghost copies of the adjacent patches.

        The scatter's `out` maps functions on `space` to functions on a larger space: `space` and
        its adjacent patches. That larger space is the second result.
        """
        teams = self._teams
        comm = self._comm
        axes = range(len(teams.shape))
        space = self._atlas.view(teams.around(self._kept, reach=[1 for _ in axes])).space
        patches = space.patch_of
        beside = [teams.moved(patches, axis, step) for axis in axes for step in (-1, 1)]
        needed_by = self._homes[np.array([patches, *beside])]
        index_map = IndexMap.of_pairs(np.arange(len(space)), needed_by, comm.size)
        is_idle = bool((self._homes == self._homes[0]).all())
        scatter = Scatter(comm, self._homes[patches], index_map, is_idle)
        return scatter, space.part(index_map.of(comm.rank))

    def take(self, old: Space, functions: Floats, target: Floats) -> None:
        """Send a stored field to the homes, as after a regridding or on resuming.

        Args:
            old: The elements on which this rank has `functions`. One rank must supply each patch.
                With a single patch, that rank must be rank 0.
            target: Receives the functions on `space`. Elements that `space` lacks are dropped.
        """
        keys: Integers = old.keys
        if len(self._teams) > 1 and self._comm.size > 1:
            count, _, size = functions.shape
            values = np.ascontiguousarray(functions.swapaxes(0, 1)).reshape(len(old), count * size)
            rows = np.column_stack([keys, values.view(np.int64)])
            _, rows = self._comm.deliver(self._homes[old.patch_of], rows)
            keys = rows[:, 0]
            functions = rows[:, 1:].copy().view(np.float64).reshape(-1, count, size).swapaxes(0, 1)
        indices = self.space.find_keys(keys)  # negative if absent
        target[:, indices[indices >= 0]] = functions[:, indices >= 0]
