"""Compiled loops over plain arrays. No physics and no MPI."""
