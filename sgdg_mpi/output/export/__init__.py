"""Snapshots sampled on uniform grids, in formats that other programs read."""
