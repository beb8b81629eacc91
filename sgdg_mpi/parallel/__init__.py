"""Domain decomposition: partitions, load balancing, halo exchanges and all use of MPI."""
