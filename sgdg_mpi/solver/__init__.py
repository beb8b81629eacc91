"""The state in time: time schemes, the length of a step, and adaptivity."""
