"""How a function's mean over one patch departs from its mean over all positions.

Adaptivity and the warnings weigh the *perturbation*: f minus its mean over the positions. Without
patches, that mean is just some coefficients of the elements at level 0 in position. With patches
those coefficients give the mean over each patch, and the perturbation has a further part: the
departure of that mean from the mean over all patches.

A *velocity element* is an element's nodes along the axes that are not positions. In shapes,
p = degree + 1, and v is the number of those axes.
"""

from __future__ import annotations

from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from sgdg_mpi.arrays import Floats, Integers
from sgdg_mpi.grid.space import Space
from sgdg_mpi.kernels.jit.cache import specialise
from sgdg_mpi.parallel.subdomain import Subdomain


class Spread(NamedTuple):
    """The means over the positions of some functions on a patched grid.

    Attributes:
        keys: The grid's velocity elements, by the keys that they have at level 0 in the first
            patch.
        means: (functions, keys, p^v): the coefficients that the mean has in every patch.
        elements: The indices among this rank's elements of those at level 0 in position.
        rows: The index in `keys` of each of `elements`.
        departures: (functions, elements, p^v): the mean over the element's patch, minus `means`.
    """

    keys: Integers
    means: Floats
    elements: Integers
    rows: Integers
    departures: Floats


_known_keys: WeakKeyDictionary[Subdomain, Integers] = WeakKeyDictionary()


def spread_of(
    subdomain: Subdomain, functions: Floats, positions: int, part: Space | None = None
) -> Spread | None:
    """Return the `Spread` of `functions`, or `None` if there is a single patch. Collective.

    `functions` has the shape (functions, elements, element size). It lives on this rank's elements,
    or on `part`, this rank's share of the position grid.
    """
    part = subdomain.part if part is None else part
    if part.patch_count == 1:
        return None
    keys = np.zeros(1, dtype=np.int64)
    if part.dimensions > positions:
        if subdomain not in _known_keys:
            _, known = _at_level_0(subdomain.atlas.known.space, positions)
            _known_keys[subdomain] = subdomain.atlas.union(known)
        keys = _known_keys[subdomain]
    elements, own_keys = _at_level_0(part, positions)
    rows = keys.searchsorted(own_keys)
    values = functions[:, elements, : (part.degree + 1) ** (part.dimensions - positions)]
    sums = np.zeros((len(functions), len(keys), values.shape[2]))
    for function, total in zip(values, sums, strict=True):
        specialise("add_rows")(total, rows, np.ascontiguousarray(function))
    means = subdomain.comm.sum(sums) / part.patch_count
    return Spread(keys, means, elements, rows, values - means[:, rows])


def _at_level_0(space: Space, positions: int) -> tuple[Integers, Integers]:
    """Return the indices of the elements at level 0 in position, and their keys within a patch."""
    elements = np.flatnonzero(~space.local_nodes[:, :positions].any(axis=1))
    return elements, space.local_keys[elements]
