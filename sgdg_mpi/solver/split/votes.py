"""Combines the estimates that an element's parents give of its weight.

An element has a parent along each axis on which it lies above level 0, and each parent's own
coefficients give an estimate of the element's weight. One such estimate is often off by a factor of
5. So the largest of them admits many needless elements, each with all its ancestors. The geometric
mean of the estimates does almost as well as the true weights would.

An element's parents may lie on several ranks. So each estimate is sent, as a *vote*, to one rank
that judges the element. Votes are integers, so that their sum does not depend on the ranks.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from sgdg_mpi.arrays import Floats, Integers
from sgdg_mpi.grid.refinement import has_room
from sgdg_mpi.grid.space import Space, child_keys
from sgdg_mpi.parallel.subdomain import Subdomain

# A smaller estimate than this fraction of the threshold counts as that fraction. So does the
# estimate of a parent that the grid lacks.
_LEAST = 1 / 8
_PASS = 64  # the vote of an estimate at the threshold. The vote of `_LEAST` is 0
_JUDGES = 1021  # a prime, by which the keys of a patch are spread over its ranks


def elected(
    subdomain: Subdomain, parents: Space, estimates: Floats, max_levels: Sequence[int]
) -> Integers:
    """Return this rank's share of the keys of the children whose mean estimate exceeds 1.

    The call is collective.

    Args:
        parents: Any elements, which may repeat. Of the repeats, the largest estimate counts.
        estimates: (parents, axes): the weight of a child along each axis, divided by the threshold.
    """
    levels = parents.levels
    elements, axes = np.nonzero(
        (estimates > _LEAST) & has_room(levels, max_levels, parents.patches)
    )
    votes = _PASS * (1 - np.log(np.minimum(estimates[elements, axes], 1e100)) / np.log(_LEAST))
    ballots: Integers = np.empty((2, len(elements), 3), dtype=np.int64)
    ballots[..., 0] = child_keys(parents.keys[elements], levels[elements], axes, parents.patches)
    ballots[..., 1] = axes
    ballots[..., 2] = votes
    ballots = ballots.reshape(-1, 3)
    if subdomain.comm.size > 1:
        keys = ballots[:, 0]
        patches = keys >> parents.patch_shift
        judges = subdomain.atlas.teams.rank_at(patches, keys % _JUDGES, np.array(_JUDGES))
        _, ballots = subdomain.comm.deliver(judges, ballots)

    keys, child = np.unique(ballots[:, 0], return_inverse=True)
    by_axis = np.zeros((parents.dimensions, len(keys)), dtype=np.int64)
    np.maximum.at(by_axis.ravel(), ballots[:, 1] * len(keys) + child, ballots[:, 2].copy())
    children = parents.with_keys(keys)
    parent_counts = np.count_nonzero(children.levels_of_codes(children.block_codes), axis=1)
    return np.asarray(keys[by_axis.sum(axis=0) > _PASS * parent_counts])
