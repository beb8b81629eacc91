"""What a run would take on any number of ranks, found without running it."""
