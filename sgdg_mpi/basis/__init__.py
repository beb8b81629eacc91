"""One dimension: Alpert multiwavelets, quadrature and 1D operators."""
