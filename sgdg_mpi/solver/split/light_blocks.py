"""The level-blocks of positions that an adaptive grid keeps for the light, in split steps.

Light may cross the whole box within a kick, so no element's neighbours would be enough. Instead a
level-block at level 0 in velocity is kept in every patch, with all its elements, if the light needs
any of them. `solver.split.widening` weighs the light, and asks `LightBlocks` for the elements.
"""

from __future__ import annotations

import numpy as np

from sgdg_mpi.arrays import Floats, Integers
from sgdg_mpi.config.problem import Problem
from sgdg_mpi.grid.regular import whole_blocks
from sgdg_mpi.parallel.subdomain import Subdomain


class LightBlocks:
    """The light's largest weight in each level-block, over the states of one step."""

    def __init__(self, problem: Problem) -> None:
        self._positions = problem.positions
        self._max_levels = problem.grid.max_levels
        self._weights: dict[tuple[int, ...], float] = {}  # by the block's levels

    def see(self, subdomain: Subdomain, weights: Floats) -> None:
        """Take in the light's weight on each of this rank's elements. Collective."""
        levels = subdomain.space.block_levels
        blocks = levels[~levels[:, self._positions :].any(axis=1)]
        (elements,) = weights.nonzero()
        is_in_block = (subdomain.part.part(elements).levels == blocks[:, None]).all(axis=2)
        largest = subdomain.comm.max((is_in_block * weights[elements]).max(axis=1, initial=0))
        for block, weight in zip(map(tuple, blocks.tolist()), largest.tolist(), strict=True):
            self._weights[block] = max(weight, self._weights.get(block, 0.0))

    def keys(self, subdomain: Subdomain, kept: float, refined: float) -> Integers:
        """Return the keys of the wanted elements, in the patches that this rank leads.

        Args:
            kept: A block is wanted if its weight is above this.
            refined: Its children along the positions are wanted if its weight is above this.
        """
        blocks = {block for block, weight in self._weights.items() if weight > kept}
        for block, weight in self._weights.items():
            for x in range(self._positions if weight > refined else 0):
                blocks.add((*block[:x], min(block[x] + 1, self._max_levels[x]), *block[x + 1 :]))
        space = subdomain.space
        levels = np.array(sorted(blocks), dtype=np.int64).reshape(-1, space.dimensions)
        is_led = subdomain.atlas.teams.first[subdomain.patches] == subdomain.comm.rank
        return (
            whole_blocks(space.degree, levels).tiled(space.patches, subdomain.patches[is_led]).keys
        )
