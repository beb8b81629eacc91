"""One launch of a run: the time loop, and stopping, resuming and recording."""
