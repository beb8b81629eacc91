"""The self-consistent field, composed of a law of evolution, an elliptic solver and the walls."""
