"""The entry point of `python -m sgdg_mpi`, which does the same as the command `sgdg-mpi`."""

import gc
import sys

from sgdg_mpi.cli.main import main

if __name__ == "__main__":
    status = main()
    gc.freeze()  # or Python would search Numba's many objects for cycles on its way out
    sys.exit(status)
