"""Checks the 3D rotation of the paper's Table 2 at full size, on random elements.

    PYTHONPATH=tests python -m drivers.paper.spot_check_rotation [DEGREE LEVEL]

An independent solver is out of reach on the finest grids. This compares the two things that such a
run is made of, the operator and the initial coefficients, with the tests' slow assembly.
"""

import sys
from pathlib import Path

import numpy as np
from reference import galerkin

from sgdg_mpi.config import read_problem
from sgdg_mpi.parallel.mpi.communicator import Communicator
from sgdg_mpi.solver.solver import Solver

S = np.sqrt(2) / 2
FLOWS = [(0, 1, -S), (1, 0, S), (1, 2, S), (2, 1, -S)]  # axis, the axis it depends on, slope
PEAKS = [S / 2, S, S / 2]
SAMPLES = 60


def operator_row(degree, nodes, matrices, u, test):
    """The right-hand side on the element `test`."""
    p, (central, penalty, linear, identity) = degree + 1, matrices
    terms = [({axis: central, other: linear}, slope) for axis, other, slope in FLOWS]
    terms += [({axis: penalty}, peak) for axis, peak in enumerate(PEAKS)]
    total = 0
    for factors, scale in terms:
        lines = [factors.get(a, identity)[p * n : p * n + p] for a, n in enumerate(test)]
        blocks = [line.reshape(p, -1, p)[:, nodes[:, a]] for a, line in enumerate(lines)]
        total += scale * np.einsum("iea,jeb,kec,eabc->ijk", *blocks, u, optimize=True)
    return total.ravel()


def initial_row(degree, element):
    """The bell's coefficients, by 12-point rules on cells of level 4 or finer."""
    p, lines, points = degree + 1, [], []
    for node in element:
        x, weights, values, _ = galerkin.sampled(degree, max(int(node).bit_length(), 4))
        weighted = (values[p * node : p * node + p] * weights).reshape(p, -1)
        inside = weighted.any(axis=0)
        lines.append(weighted[:, inside])
        points.append(x.ravel()[inside])
    x, y, z = np.ix_(*points)
    r = np.sqrt((x - 0.5) ** 2 + (y - 0.55) ** 2 + (z - 0.5) ** 2)
    bell = 0.45**2 * np.cos(np.pi / 2 * np.minimum(r / 0.45, 1)) ** 6
    return np.einsum("ia,jb,kc,abc->ijk", *lines, bell, optimize=True).ravel()


def main(degree=2, level=9):
    path = Path(__file__).resolve().parents[2] / "inputs/rotation_3d.yaml"
    dt, rng = 1e-4, np.random.default_rng(0)
    keys = [f"grid.degree={degree}", f"grid.level={level}"]
    solver = Solver(read_problem(path, keys), Communicator())
    state = solver.state()
    nodes, u = state.space.nodes, state.coefficients[0]
    chosen = [0, *rng.choice(len(nodes), SAMPLES, replace=False)]
    initial = max(abs(u[e] - initial_row(degree, nodes[e])).max() for e in chosen)

    u[:] = rng.normal(size=u.shape)
    system = solver._stepper.system
    (source,), (target,), _ = system._offsets
    system._operators[0].apply(source, target, target, dt, 0.0, 0.0, 0.0)
    ours, one, zero = system.registers[1][0] / dt, np.ones_like, np.zeros_like
    matrices = (
        galerkin.flux_matrix(degree, level, one, zero, periodic=True),
        galerkin.flux_matrix(degree, level, zero, one, periodic=True),
        galerkin.mass_matrix(degree, level, lambda x: x - 0.5),
        np.eye(degree + 1 << level),
    )
    cubes = u.reshape(-1, *[degree + 1] * 3)
    rows = [operator_row(degree, nodes, matrices, cubes, nodes[e]) for e in chosen]
    operator = abs(ours[chosen] - rows).max() / abs(ours[chosen]).max()
    print(f"initial coefficients differ by {initial:.1e}, and the operator by {operator:.1e}")
    return int(initial > 1e-9 or operator > 1e-11)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
