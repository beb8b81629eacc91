"""Estimates of a run's size, memory and time on any number of ranks, made without running it."""
