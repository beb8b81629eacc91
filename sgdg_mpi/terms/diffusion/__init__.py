"""The diffusion term d(D du/dx)/dx, by the local DG method and an exponential integrator."""
