"""Load balancing: a partition of the elements with equal work and little traffic."""
