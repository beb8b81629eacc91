"""Between functions and coefficients: projection, separation, evaluation, moments and errors."""
