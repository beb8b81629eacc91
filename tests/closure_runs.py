"""Small problems with Boltzmann electrons, gravity, or a flow by its own field."""

ELECTRONS = {"density": 1, "temperature": 1}
ACOUSTIC = {
    "model": "vlasov",
    "boltzmann_electrons": ELECTRONS,
    "domain": {"x": {"range": [0, "4*pi"]}, "v": {"range": [-3, 3]}},
    "initial": "maxwellian(1 + 0.3*cos(x/2), 0.1)",
    "grid": {"degree": 3, "level": 5, "kind": "full", "max_level": {"x": 3}},
    "time": {"end": 5, "scheme": "split"},
    "output": {"diagnostics_every": 1},
}
SHEATH = ACOUSTIC | {
    "domain": {
        "x": {
            "range": [0, 16],
            "boundary": ["reflecting", "zero"],
            "electric": [{"field": 0}, {"potential": -3}],
        },
        "v": {"range": [-5, 5]},
    },
    "initial": "maxwellian(1, 0.3)",
}
PLANAR = ACOUSTIC | {
    "domain": {
        "x": {"range": [0, "2*pi/0.3"]},
        "y": {"range": [0, "2*pi/0.4"]},
        "vx": {"range": [-3, 3]},
        "vy": {"range": [-3, 3]},
    },
    "initial": "maxwellian(1 + 0.3*cos(0.3*x + 0.4*y), 0.2)",
    "grid": {"degree": 2, "level": 4},
}
JEANS = {
    "model": "vlasov",
    "field": "gravity",
    "gravitational_constant": "1/(4*pi)",
    "domain": {"x": {"range": [0, "4*pi"]}, "v": {"range": [-8, 8]}},
    "initial": "maxwellian(1 + 0.1*cos(x/2), 1)",
    "grid": {"degree": 3, "level": 5, "kind": "full", "max_level": {"x": 3}},
    "time": {"end": 2, "scheme": "split"},
    "output": {"diagnostics_every": 0.25},
}
SHEAR = {
    "model": "transport",
    "field": "poisson",
    "domain": {"x": {"range": [0, "4*pi"]}, "y": {"range": [0, "2*pi"]}},
    "velocity": {"x": "E_y", "y": "-E_x"},
    "initial": "sin(y) + 0.015*cos(x/2)",
    "grid": {"degree": 3, "level": 4},
    "time": {"end": 12, "scheme": "rk4"},
    "output": {"diagnostics_every": 0.5},
}
# Charge drifts from an inflow at x = 0 through a gap between two electrodes.
GAP = {
    "model": "transport",
    "field": "poisson",
    "domain": {
        "x": {
            "range": [0, 1],
            "boundary": "inflow",
            "electric": [{"potential": 1}, {"potential": 0}],
        }
    },
    "velocity": {"x": "E_x"},
    "initial": 0,
    "inflow": 1,
    "grid": {"degree": 2, "level": 4},
    "time": {"end": 6},
}
