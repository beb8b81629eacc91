"""The halo exchange of a sweep: the partial sums that ranks send when they share a fibre.

Read the modules in this order:

    links     which ranks must exchange which sums; it also defines the terms
    routes    the index arrays of one rank's kernel calls, and the order of those calls
    router    builds the routes
    exchange  the layout of the MPI buffers
"""
