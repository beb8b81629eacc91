"""The communicator, and MPI operations that know nothing of grids."""
