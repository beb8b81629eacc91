"""The entry point of `python -m sgdg_mpi`, which does the same as the command `sgdg-mpi`."""

import sys

from sgdg_mpi.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
