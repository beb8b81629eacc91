"""Small problems with a magnetic field."""

from split_runs import MAXWELLIAN_2V, plasma_in, timed


def maxwell(axes, initial, end, grid, **keys):
    problem = plasma_in(axes, initial, end, grid, field="maxwell", light_speed=3)
    return timed(problem, scheme="rk3") | keys


STRONG = maxwell(
    "x vx vy",
    "(1 + 0.3*cos(x/2)) * exp(-((vx - 0.2)^2 + (vy - 0.5*sin(x/2))^2)/2) / (2*pi)",
    0.4,
    {"degree": 2, "level": 4},
    initial_field={"Ey": "0.3*cos(x/2)", "Bz": "0.1 + 0.2*sin(x/2)"},
)
OBLIQUE = maxwell(
    "x y vx vy",
    f"(1 + 0.3*cos(x/2)*sin(y/2 + 1)) * (1 + vy*sin(x/2)/4) * {MAXWELLIAN_2V}",
    0.1,
    {"degree": 2, "level": 4},
    initial_field={"Ex": "0.2*cos(y/2)", "Bz": "0.1 + 0.2*sin(x/2 + y)"},
)
