"""Random plasmas, and an independent solver for them, by which the warnings are judged."""
