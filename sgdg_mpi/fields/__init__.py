"""The self-consistent field: Ampere's law and Poisson's equation."""
