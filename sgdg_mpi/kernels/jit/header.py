"""The compile-time constants of the sweep kernels.

Along the swept axis, an element is p *rows*, one for each 1D basis function. A *column* is one SIMD
vector of each row. `kernels.jit.layout` has the details.

A kernel that imports from here gets a private copy of this module, in which `kernels.jit.cache` has
set these constants to the kernel's own values:

    P        the number of 1D basis functions of an element: the degree plus 1
    LANES    the width of a column
    COLUMNS  the number of columns in an element
    STRIDE   the stride of the axis if a column must be shuffled into rows, and otherwise 0
    CARRIED  the number of rows that `ascend` and `descend` pass between two levels
"""

P = 4  # specialised
LANES = 8  # specialised
COLUMNS = 8  # specialised
STRIDE = 0  # specialised
CARRIED = 4  # specialised

ROW = COLUMNS * LANES  # numbers in a row
SIZE = P * ROW  # numbers in an element
COLUMN = P * LANES  # numbers in a column
# In memory, a column is PARTS contiguous pieces of WIDTH numbers each.
PARTS = 1 if STRIDE else P
WIDTH = COLUMN if STRIDE else LANES
AHEAD = max(1, 2048 // SIZE)  # elements between a prefetch and its use
# Numbers to prefetch for each column. A state of very small elements stays in the cache anyway.
FETCHED = COLUMN if SIZE > 36 else 0

# Sizes for `ascend` and `descend`.
SLOT = CARRIED * ROW  # a slot
PIECE = CARRIED * LANES  # one column of a slot
TRANSFER = CARRIED * (CARRIED + P)  # each of the three matrices with which their tables start

# The table of `trace` and `collect`, which `kernels.sweep.trace` describes. A node's *line* is the
# stretch of the table that holds the operator's numbers for that node.
HEAD = 16 * P * P  # the size of the dense matrix with which the table starts
WEIGHTS = 3 * P  # the offset of the four weights within a node's line
RESULT = WEIGHTS + 4  # the offset of the result's matrix within a node's line
LINE = RESULT + P * (P + 3)  # the size of a node's line
