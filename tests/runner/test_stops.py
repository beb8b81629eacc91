"""The stops of a run are the instants that a person would write down."""

from itertools import pairwise

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sgdg_mpi.config import read_problem
from sgdg_mpi.runner.stops import Stops


def stops_of(end, diagnostics=None, snapshots=None, reverse_at=None):
    problem = {
        "model": "vlasov",
        "domain": {"x": {"range": [0, 1]}, "v": {"range": [-1, 1]}},
        "grid": {"degree": 1, "level": 1},
        "initial": 1,
        "time": {"end": end, "reverse_at": reverse_at},
        "output": {"diagnostics_every": diagnostics, "snapshot_every": snapshots},
    }
    return Stops(read_problem(problem))


def listed(stops):
    found = [stops.at(0.0)]
    while found[-1].time < stops.end:
        found.append(stops.after(found[-1].time))
    return found


def test_tenths_are_the_decimal_ones():
    found = listed(stops_of(1, 0.1, 0.3))
    assert [stop.time for stop in found] == [0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1]
    assert [stop.time for stop in found if stop.snapshot] == [0, 0.3, 0.6, 0.9, 1]


def test_the_first_and_last_instants_are_always_written():
    for stops in (stops_of(2), stops_of(2, 5, 7)):
        assert [(s.time, s.snapshot, s.diagnostics) for s in listed(stops)] == [
            (0, True, True),
            (2, True, True),
        ]


@pytest.mark.parametrize(("reverse_at", "count"), [("1/3", 7), (0.4, 8)])
def test_the_reversal_happens_once(reverse_at, count):
    found = listed(stops_of(1, "1/6", reverse_at=reverse_at))
    assert (len(found), sum(stop.mirror for stop in found)) == (count, 1)


@settings(derandomize=True, max_examples=40, deadline=None)
@given(st.sampled_from(["1", "0.7", "2*pi", "1e-9", "3e8"]), st.integers(1, 70), st.integers(1, 9))
def test_rounding_neither_adds_a_sliver_nor_loses_an_output(end, rows, snapshots):
    stops = stops_of(end, f"{end}/{rows}", f"{end}/{snapshots}")
    found = listed(stops)
    assert sum(stop.diagnostics for stop in found) == rows + 1
    assert sum(stop.snapshot for stop in found) == snapshots + 1
    assert found[-1].time == stops.end
    for before, after in pairwise(found):
        assert after.time - before.time > 0.99 * stops.end / (rows * snapshots)
        for time in (before.time, (before.time + after.time) / 2):  # where a run may resume
            assert (stops.up_to(time), stops.after(time)) == (before, after)
