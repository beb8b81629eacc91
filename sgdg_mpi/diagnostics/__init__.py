"""What is measured of a solution: integrals, entropies and warnings."""
