"""Time integration: time schemes, the length of a step, and adaptivity.

Start at `solver.Solver`, which holds the state and advances it. `scheme` is the interface of a time
scheme, which `runge_kutta` and `split` implement. `adaptivity` chooses the grids.
"""
