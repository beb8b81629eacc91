"""Stiff terms are operators on the whole state, and are taken in the order of their list."""

import numpy as np

from sgdg_mpi.solver.stiff_terms import StiffTerms
from sgdg_mpi.terms.stiff import Change, StiffTerm


class Exchange(StiffTerm):
    """Backward Euler for a' = rate (b - a) = -b', between two species. It is its own integrator."""

    def __init__(self, first, second, rate, calls=None):
        self.species = (first, second)
        self.fastest = rate
        self._calls = calls

    def integrator(self, subdomain, tableau):
        return self

    def longest_step(self, wanted, age, angle):
        return wanted.duration

    def begin_stage(self, stage, source, target):
        pass

    def change(self, source, target):
        first, second = self.species
        moved = self.fastest / (1 + 2 * self.fastest) * (target[second] - target[first])
        return [Change(first, moved), Change(second, -moved)]

    def flow(self, state, since, duration):
        self._calls.append((self.species, since, duration))
        return {}


def test_terms_that_share_a_species_solve_one_implicit_stage_together():
    weak, strong = 0.01, 50.0
    start = np.array([1.0, 0.0, 3.0])
    source, target = start[:, None, None].copy(), start[:, None, None].copy()
    terms = StiffTerms([Exchange(0, 1, strong), Exchange(1, 2, weak)], None)
    terms.integrate_stage(0, source, target, np.zeros((3, 1)))
    matrix = np.array([[-strong, strong, 0], [strong, -strong - weak, weak], [0, weak, -weak]])
    # One term after the other would be off by 5e-3.
    assert abs(target.ravel() - np.linalg.solve(np.eye(3) - matrix, start)).max() < 1e-4


def test_a_split_step_takes_linked_terms_symmetrically_and_others_once():
    calls = []
    pairs = [(0, 1), (4, 5), (2, 3), (1, 2)]
    terms = StiffTerms([Exchange(*pair, 1.0, calls) for pair in pairs], None)
    terms.flow(np.zeros((6, 1, 1)), 10, 1, 2, np.zeros((6, 1)))
    way_in = [((1, 2), 10, 1), ((2, 3), 10, 1)]
    way_out = [((2, 3), 11, 2), ((1, 2), 11, 2)]
    assert calls == [*way_in, ((0, 1), 10, 3), *way_out, ((4, 5), 10, 3)]
