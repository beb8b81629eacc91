"""One launch of a run: the time loop, stopping, resuming and recording; and planning a run."""
