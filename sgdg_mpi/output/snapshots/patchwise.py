"""The arrays of a snapshot that are written and read patch by patch, in format version 2.

Such an array has a *row* for each element of the phase-space grid or of the position grid, and the
rows of a patch are consecutive. So a rank can write or read its own patches without knowing any
others, from a table of the number of rows in each patch. Each patch has its own checksum.
"""

from __future__ import annotations

import zlib
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sgdg_mpi.arrays import Integers

GRID_SIZES = "patch_sizes"
FIELD_SIZES = "field_patch_sizes"
# The patchwise arrays by their paths in the file, each with the table of its patches' sizes.
SIZES_OF = {
    "elements": GRID_SIZES,
    "memory/owners": GRID_SIZES,
    "electric_field/elements": FIELD_SIZES,
    "electric_field/coefficients": FIELD_SIZES,
    "magnetic_field/elements": FIELD_SIZES,
    "magnetic_field/coefficients": FIELD_SIZES,
    "memory/background": FIELD_SIZES,
    "memory/driven_field": FIELD_SIZES,
    "memory/shielded_potential": FIELD_SIZES,
}


def checksums_path(name: str) -> str:
    """Return the path of the checksums of the patchwise array `name`."""
    return f"patch_checksums/{name}"


def as_rows(array: NDArray[Any]) -> NDArray[Any]:
    """Return a view of a patchwise array with the shape (components, rows, values in a row)."""
    if array.ndim == 1:
        return array[None, :, None]
    return array[None] if array.ndim == 2 else array


def patch_checksums(array: NDArray[Any], sizes: Integers) -> Integers:
    """Return the CRC-32 of each patch of an array, whose patches have these `sizes`."""
    pieces = np.split(as_rows(array), sizes.cumsum(), axis=1)[:-1]
    return np.array([zlib.crc32(piece.tobytes()) for piece in pieces], dtype=np.int64)


def file_rows(sizes: Integers, patch_of: Integers) -> Integers:
    """Return the row in the file of each element of some whole patches, given each one's patch."""
    starts = sizes.cumsum() - sizes
    return np.asarray(starts[patch_of] + np.arange(len(patch_of)) - patch_of.searchsorted(patch_of))
