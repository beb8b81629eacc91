"""The advection term -d(a u)/dx for a given velocity a, with its fluxes at the ends."""
