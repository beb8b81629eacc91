"""The 1D basis: Alpert multiwavelets, quadrature and the tables of 1D operators."""
