"""What a rank knows of the whole partitioned grid, and how the rank looks up other patches.

A rank need not list the elements of all patches. Its `Atlas` has the table of `Teams`, and the
elements of a few *known* patches. `Atlas.view` gives the elements and the owners of any patches,
in one of three ways:

- On a regular grid all patches have the same elements, but teams of different shares divide those
  elements differently. Every rank knows one *model* patch for each such division. Any other patch
  is a copy of a model, with the ranks offset to the patch's own team.
- On an adaptive grid with several patches and several ranks, each rank knows the patches that it
  works on, and asks the leaders of the others. Such an atlas is *distributed*.
- On any other adaptive grid, every rank knows all patches.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from sgdg_mpi.arrays import Floats, Integers
from sgdg_mpi.grid.space import Space, among, unique_keys
from sgdg_mpi.parallel.mpi.communicator import Communicator
from sgdg_mpi.parallel.partition import CutShares, Partition
from sgdg_mpi.parallel.teams import Teams


@dataclass(frozen=True, eq=False)
class Atlas:
    """A partitioned grid, of which this process holds only some patches' elements.

    Attributes:
        teams: The ranks of each patch.
        known: The elements of the known patches, with their owners.
        models: For each patch, the known patch of which it is a copy. If the grid is not regular,
            each patch is its own model.
        sizes: The number of elements in each patch.
        cut_shares: By axis, the fraction of elements in cut fibres. The sweeps' phases follow it.
        comm: The ranks among which the atlas is distributed, or `None` if it is not.
        is_regular: Whether all patches are known to have the same elements.
    """

    teams: Teams
    known: Partition
    models: Integers
    sizes: Integers
    cut_shares: CutShares
    comm: Communicator | None = None
    is_regular: bool = False

    @classmethod
    def of(
        cls, teams: Teams, known: Partition, models: Integers | None = None,
        comm: Communicator | None = None,
    ) -> Atlas:  # fmt: skip
        """Build an atlas, and compute its `sizes` and `cut_shares`.

        Pass `models` only for a regular grid. Pass `comm` only for a distributed atlas. The call is
        then collective, and each rank must know the patches that it leads.
        """
        space = known.space
        count = len(teams)
        is_regular = models is not None
        models = np.arange(count) if models is None else models
        sizes = np.bincount(space.patch_of, minlength=count)
        # For each patch and axis, the number of elements in trees that are cut.
        cut = np.array([np.bincount(space.patch_of, each, count) for each in known.is_cut])
        if comm:
            is_led = teams.first == comm.rank
            sums = comm.sum(np.append(sizes * is_led, cut @ is_led))
            sizes, cut_totals = sums[:count].astype(np.int64), sums[count:]
            levels = comm.union(space.block_codes)
            known = replace(known, space=replace(space, grid_levels=space.levels_of_codes(levels)))
        else:
            sizes, cut_totals = sizes[models], cut[:, models].sum(axis=1)
            if count > 1:
                known = replace(known, space=replace(space, grid_levels=space.block_levels))
        trees = (cut_totals / sizes.sum()).tolist()
        fibres = [1.0 if teams.cut_faces(axis) else share for axis, share in enumerate(trees)]
        cut_shares = CutShares(tuple(trees), tuple(fibres))
        return cls(teams, known, models, sizes, cut_shares, comm, is_regular)

    @classmethod
    def alone(cls, space: Space) -> Atlas:
        """Return the atlas in which one rank has all of `space`."""
        return cls.of(Teams.dealt(space.patches, ranks=1), Partition.even(space, ranks=1))

    @property
    def elements(self) -> int:
        """The number of elements in the whole grid."""
        return int(self.sizes.sum())

    @property
    def dofs(self) -> int:
        """The number of coefficients of one function on the whole grid."""
        return self.elements * self.known.space.element_size

    def view(self, patches: Integers) -> Partition:
        """Return the elements of these ascending `patches`, with their owners.

        The call is collective if the atlas is distributed. Ranks may ask for different patches.
        """
        known = self.known
        present = known.space.patch_of[known.space.coarsest]
        if self.comm is None and np.array_equal(patches, present):
            return known
        if self.comm is None:
            return self._copies(patches)
        is_known = among(patches, present)
        keys, owners = self.from_leaders(patches[~is_known])
        if not len(keys) and len(patches) == len(present):
            return known
        own, _ = known.space.in_patches(patches[is_known])
        keys = np.append(keys, known.space.keys[own])
        order = keys.argsort()
        return self._partition(keys[order], np.append(owners, known.owners[own])[order])

    def whole(self) -> Partition:
        """Return the view of all patches, for a grid that is known to be small."""
        return self.view(np.arange(len(self.teams)))

    def _copies(self, patches: Integers) -> Partition:
        """Return the view of `patches` as copies of their models."""
        space = self.known.space
        models = self.models[patches]
        elements, counts = space.in_patches(models)
        keys = space.keys[elements] + ((patches - models) << space.patch_shift).repeat(counts)
        leaders = self.teams.first
        owners = self.known.owners[elements] + (leaders[patches] - leaders[models]).repeat(counts)
        return self._partition(keys, owners)

    def from_leaders(self, patches: Integers) -> tuple[Integers, Integers]:
        """Ask the leaders of `patches` for their elements' keys and owners. Collective."""
        assert self.comm
        known = self.known
        askers, asked = self.comm.deliver(self.teams.first[patches], patches[:, None])
        elements, counts = known.space.in_patches(asked[:, 0])
        answers = np.column_stack([known.space.keys[elements], known.owners[elements]])
        _, rows = self.comm.deliver(askers.repeat(counts), answers)
        keys, owners = rows[rows[:, 0].argsort()].T.copy()
        return keys, owners

    def _partition(self, keys: Integers, owners: Integers) -> Partition:
        return Partition(replace(self.known.space, keys=keys), owners, self.teams.ranks)

    def derived(self, of_patches: Callable[[Partition], Partition]) -> Atlas:
        """Return the atlas of a grid derived from this one, such as the position grid.

        `of_patches` maps the elements of some patches to the derived elements, which may lack the
        last axes. The map must treat all patches alike, and keep each patch with its team. The call
        is collective if the atlas is distributed.
        """
        known = of_patches(self.known)
        teams = replace(self.teams, shape=known.space.patches)
        return Atlas.of(teams, known, self.models if self.is_regular else None, self.comm)

    def sum_by_rank(self, of_patch: Callable[[Partition], ArrayLike]) -> Floats:
        """Return each rank's total of a quantity over all patches, with the shape (ranks,).

        The atlas must not be distributed. `of_patch` takes the view of one patch, and returns the
        quantity for every rank. Only the models are evaluated, and their copies reuse the results.
        """
        teams = self.teams
        total = np.zeros(teams.ranks)
        for model in np.unique(self.models).tolist():
            values = np.asarray(of_patch(self.view(np.array([model]))))
            of_team = values[teams.first[model] : teams.last[model] + 1]
            leaders = teams.first[self.models == model]
            np.add.at(total, np.add.outer(leaders, np.arange(len(of_team))), of_team[None])
        return total

    def union(self, values: Integers) -> Integers:
        """Return the sorted union of `values` over all patches, given those of the known patches.

        The values must not depend on where a patch lies. Collective if the atlas is distributed.
        """
        return self.comm.union(values) if self.comm else unique_keys(values)

    def nodes_along(self, axis: int) -> Integers:
        """Return the sorted nodes along `axis` of the whole grid. Collective if distributed."""
        if self.comm:
            return self.comm.union(self.known.space.nodes[:, axis])
        # One patch for each model at each position along the axis.
        positions = np.unravel_index(np.arange(len(self.teams)), self.teams.shape)[axis]
        _, patches = np.unique(positions * len(self.teams) + self.models, return_index=True)
        return unique_keys(self.view(np.sort(patches)).space.nodes[:, axis])
