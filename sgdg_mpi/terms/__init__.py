"""Each term of an equation, discretised."""
