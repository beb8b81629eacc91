"""Small bounded plasmas that between them use every kind of wall."""

from split_runs import MAXWELLIAN, MAXWELLIAN_2V

EARTHED = {"potential": 0}
COLLECTOR = {
    "model": "vlasov",
    "field": "poisson",
    "domain": {
        "x": {
            "range": [0, 4],
            "boundary": ["inflow", "zero"],
            "electric": [{"potential": "sin(3*t) + (t > 0.15)"}, "floating"],
        },
        "v": {"range": [-7, 7]},
    },
    "background": "0.1*x",
    "species": {
        "e": {"charge": -1, "initial": MAXWELLIAN, "inflow": f"(1 + t) * {MAXWELLIAN}"},
        "i": {
            "mass": 4,
            "domain": {"v": {"range": [-4, 4]}},
            "initial": "exp(-2*v^2)",
            "source": "x * exp(-2*v^2)",
            "reaction": "-x/4",
        },
    },
    "grid": {"degree": 3, "level": 4},
    "time": {"end": 0.3},
    "output": {"diagnostics_every": 0.1, "snapshot_every": 0.1},
}
CORNER = {
    "model": "vlasov",
    "field": "poisson",
    "domain": {
        "x": {"range": [0, 6], "boundary": "reflecting", "electric": [{"field": "t"}, EARTHED]},
        "y": {"range": [0, 5], "boundary": ["reflecting", "inflow"], "electric": EARTHED},
        "vx": {"range": [-6, 6]},
        "vy": {"range": [-6, 6]},
    },
    "initial": "exp(-((x - 1)^2 + (y - 1)^2)/4 - ((vx + 1)^2 + vy^2)/2) / 20",
    "inflow": f"x/60 * {MAXWELLIAN_2V}",
    "external_magnetic_field": {"z": 1},
    "grid": {"degree": 2, "level": 3},
    "time": {"end": 0.02, "step": 0.01},
}
