"""Semi-Lagrangian DG shifts along one axis, by a distance that depends on another axis."""
