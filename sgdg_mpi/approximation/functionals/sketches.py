"""Random signs, by which a few sums estimate a norm that is spread over the ranks.

If each s_i is +1 or -1 at random, the mean of (sum of s_i a_i)^2 is the sum of a_i^2. Here a sign
depends on its key alone, so the estimate is the same on any number of ranks.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike, NDArray


def random_signs(keys: ArrayLike, count: int) -> NDArray[np.int8]:
    """Return `count` signs for each key, with the shape (keys, count). `count` is at most 32.

    The signs are the high bits of the key after the mixing function of SplitMix64.
    """
    bits = np.asarray(keys).astype(np.uint64) + np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        bits = (bits ^ (bits >> np.uint64(shift))) * np.uint64(factor)
    top = (bits >> np.uint64(32)).astype("<u4").view(np.uint8).reshape(len(bits), 4)
    return np.asarray(1 - 2 * np.unpackbits(top, axis=1, count=count).view(np.int8))
