"""Sums of Kronecker terms as sweeps; projection, evaluation and moments."""
