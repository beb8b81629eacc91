"""Checks that warn when a result may be wrong. `monitor` runs them."""
