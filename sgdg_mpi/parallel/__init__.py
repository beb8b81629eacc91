"""Partitions, exchange plans and aborts. The only room that imports mpi4py."""
