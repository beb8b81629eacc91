"""A rank in a dry run does what a real one does, and its share shrinks with the rank count."""

from collections import Counter

import numpy as np
import pytest
from closure_runs import ELECTRONS, SHEAR
from planned_messages import assert_sent_as_planned
from split_runs import MAXWELLIAN, MAXWELLIAN_2V, plasma, plasma_in, timed

import sgdg_mpi
from sgdg_mpi.config import read_problem
from sgdg_mpi.fields.elliptic.combination import tensor_grids
from sgdg_mpi.fields.elliptic.tasks import assign, cost_of
from sgdg_mpi.grid.regular import regular_space
from sgdg_mpi.parallel.mpi.dry_run import DryRunCommunicator
from sgdg_mpi.parallel.subdomain import Subdomain
from sgdg_mpi.planning.outline import Outline
from sgdg_mpi.planning.rank_sampler import RankSampler
from sgdg_mpi.sweeps.operator import Operator

RANKS = 5
WAVE = f"(1 + 0.3*cos(x/2)*sin(y/2 + 1)) * {MAXWELLIAN_2V}"
SPLIT = plasma_in("x y vx vy", WAVE, 1e-3, {"degree": 2, "level": 4}, field="poisson")
PROBLEMS = {
    "poisson": timed(SPLIT, scheme="rk3") | {"collisions": {"kind": "bgk", "tau": 1}},
    "maxwell": timed(SPLIT, scheme="rk3") | {"field": "maxwell"},
    "split": timed(SPLIT, order=2) | {"field": "ampere", "external_magnetic_field": {"z": 1}},
    "split maxwell": timed(SPLIT, order=2) | {"field": "maxwell"},
    "gravity": timed(SPLIT, order=2) | {"field": "gravity"},
    "quasi-neutral": timed(SPLIT, order=2) | {"boltzmann_electrons": ELECTRONS, "permittivity": 0},
    "drift": SHEAR | {"time": {"end": 1e-3}, "output": {}, "screening": 1},
    "1d1v": timed(
        plasma(f"(1 + cos(x/2)/3) * {MAXWELLIAN}", 1e-3, {"degree": 3, "level": 4}), order=2
    ),
}
# More patches than ranks, fewer, and a single position axis.
PATCHES = {
    "poisson": {"x": 3, "y": 2},
    "maxwell": {"x": 4, "y": 5},
    "split": {"x": 3},
    "drift": {"x": 2, "y": 2},
    "split maxwell": {"x": 3, "y": 2},
    "1d1v": {"x": 7},
}
PROBLEMS |= {
    f"{name} on patches": PROBLEMS[name]
    | {"grid": PROBLEMS[name]["grid"] | {"level": 3, "patches": patches}}
    for name, patches in PATCHES.items()
}


@pytest.mark.slow
def test_a_dry_run_predicts_every_message_of_a_real_step(mpirun):
    assert_sent_as_planned(mpirun, PROBLEMS, RANKS, timed_rank=3)


@pytest.mark.filterwarnings("ignore::sgdg_mpi.TrustWarning")
@pytest.mark.slow
def test_the_stages_of_long_kicks_are_counted(tmp_path, monkeypatch):
    """A given force does not change, so the initial state predicts the whole run."""
    keys = timed(SPLIT, end=2, step=1, order=4) | {
        "field": "none",
        "external_field": {"x": "2*sin(y/2)"},
    }
    counts = RankSampler(Outline(read_problem(keys))).counts
    calls = Counter()
    apply = Operator.apply
    monkeypatch.setattr(Operator, "apply", lambda *given: (calls.update("a"), apply(*given)))
    sgdg_mpi.run(keys, output=tmp_path)
    assert counts["stage 0"] == calls["a"] > 4 * counts["kick"] == 56


def test_a_rank_of_many_owns_and_ghosts_little_of_the_field():
    outline = Outline(read_problem(PROBLEMS["poisson"] | {"grid": {"degree": 3, "level": 8}}))
    grid = outline.dealt(64)
    position_grids = [
        Subdomain(grid, DryRunCommunicator(rank, 64)).position_grid(2) for rank in range(64)
    ]
    size = len(position_grids[0].space)
    assert np.array_equal(np.concatenate([each.owned for each in position_grids]), np.arange(size))
    assert max(len(each.owned) for each in position_grids) < size / 8
    assert max(len(each.ghosted) for each in position_grids) < size / 4


@pytest.mark.parametrize(("degree", "levels"), [(3, [9, 9]), (2, [6, 6, 6])])
def test_no_rank_of_many_solves_much_of_poissons_equation(degree, levels):
    space = regular_space(degree, levels, levels[0])
    grids = tensor_grids(space, [np.unique(column) for column in space.nodes.T])
    loads = np.zeros(128)
    for grid, group in zip(grids, assign(grids, degree + 1, 128), strict=True):
        loads[group] += cost_of(grid, degree + 1) / len(group)
    assert loads.max() < loads.sum() / 30
