"""Full-size checks against theory, exact solutions and independent solvers."""
