"""The self-consistent field: Poisson's equation, Ampere's law and Maxwell's equations."""
