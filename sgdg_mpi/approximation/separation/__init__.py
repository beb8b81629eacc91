"""The approximation of a formula by a short sum of products of functions of one variable."""
