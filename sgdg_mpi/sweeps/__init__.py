"""Kronecker products of 1D operators, as scheduled calls of the kernels.

A *sweep* applies a 1D operator to every fibre along one axis. A *fibre* is a set of elements that
differ along that axis only. An operator is built by these modules, in this order:

    factors   each 1D operator, as a sum of sweeps
    chain     the sum of Kronecker products, as a list of sweeps between numbered vectors
    schedule  those sweeps, grouped into phases with at most one halo exchange each
    phases    this rank's kernel calls and messages for each phase, built by `caller`
    operator  runs the calls and the exchanges, on the vectors of an `arena`
"""
