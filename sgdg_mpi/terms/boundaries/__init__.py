"""The conditions that advection and diffusion share at the two ends of an axis."""
