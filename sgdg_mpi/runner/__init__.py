"""One launch of a run: the loop, stopping, resuming, recording, and planning one."""
