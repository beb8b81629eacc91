"""Products and nonlinear functions of sparse-grid functions, without the full grid."""
