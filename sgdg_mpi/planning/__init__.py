"""Estimates of a run's size, memory and time on any number of ranks, made without running it.

The `plan` command uses these modules:

    outline       the initial grid and the time steps
    plan          the figures that can be counted: size, balance, traffic and memory
    samples       the nodes of the cluster whose messages stand for all, on a large grid
    proposal      the patches to try, if bandwidth limits the run
    forecast      the predicted time, for `--measure`, from the five modules below
    series        counts the terms in the series of diffusion and of Dougherty's collisions
    rank_timer    times one rank alone, and records its MPI operations
    rank_sampler  does so for a sample of ranks, and for a serial run
    network       models the cost of one MPI operation
    replay        adds those costs to a rank's recorded times
"""
