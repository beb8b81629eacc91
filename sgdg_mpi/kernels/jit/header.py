"""The compile-time constants of every sweep kernel. `layout` describes the columns and rows.

A kernel that imports from here gets a copy with its own values for the specialised ones.
"""

P = 4  # specialised
LANES = 8  # specialised
COLUMNS = 8  # specialised
STRIDE = 0  # specialised
CARRIED = 4  # specialised

ROW = COLUMNS * LANES
SIZE = P * ROW  # of an element
COLUMN = P * LANES
PARTS, WIDTH = (1, COLUMN) if STRIDE else (P, LANES)  # a column, as it lies in memory
AHEAD = max(1, 2048 // SIZE)  # elements between a prefetch and its use
FETCHED = COLUMN if SIZE > 36 else 0  # states of elements this small stay in the cache

# A slot of `ascend` and `descend`, and one column of it.
SLOT = CARRIED * ROW
PIECE = CARRIED * LANES
TRANSFER = CARRIED * (CARRIED + P)  # one of the three matrices with which their tables start

# The table of `trace` and `collect`: its dense head, and then each node's line and places in that.
HEAD = 16 * P * P
WEIGHTS = 3 * P
RESULT = WEIGHTS + 4
LINE = RESULT + P * (P + 3)
