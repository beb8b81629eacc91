"""Collisions of a species with itself or with a bath: relaxation, BGK and Dougherty."""
