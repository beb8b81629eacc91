"""Time integration: time schemes, the length of a step, and adaptivity."""
