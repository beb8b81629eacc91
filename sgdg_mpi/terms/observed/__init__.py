"""What formulas may know of the solution: its moments at each position, and its fluxes at walls."""
