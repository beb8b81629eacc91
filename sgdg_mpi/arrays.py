"""Type aliases for NumPy arrays, by their dtype."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Complexes = NDArray[np.complex128]
Mask = NDArray[np.bool_]
