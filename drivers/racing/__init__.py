"""The parts of `drivers/race.py`."""
