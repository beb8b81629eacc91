"""The Lorentz force, -(q/m) (E + v x B) . grad_v f."""
