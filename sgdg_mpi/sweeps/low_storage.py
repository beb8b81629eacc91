"""Carpenter and Kennedy's five stages of fourth order, NASA TM 109112 (1994), solution 3.

Stage i of a step of u' = L u is Williamson's d = A[i] d + dt L u, u = u + B[i] d. The scheme `rk4`
takes these stages, and so does the light in a split step.
"""

A = (
    0.0,
    -567301805773 / 1357537059087,
    -2404267990393 / 2016746695238,
    -3550918686646 / 2091501179385,
    -1275806237668 / 842570457699,
)
B = (
    1432997174477 / 9575080441755,
    5161836677717 / 13612068292357,
    1720146321549 / 2090206949498,
    3134564353537 / 4481467310338,
    2277821191437 / 14882151754819,
)
# The largest stable c dt / h of upwind DG in 1D, by degree.
COURANT = {1: 0.678, 2: 0.352, 3: 0.220, 4: 0.152, 5: 0.112}
