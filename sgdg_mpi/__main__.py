"""`python -m sgdg_mpi`."""

import sys

from sgdg_mpi.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
