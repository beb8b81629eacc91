"""Partitions, exchange plans and aborts. The only package that imports mpi4py."""
