"""Large split steps: exact streaming and kicks, their length, and grids that keep up."""
