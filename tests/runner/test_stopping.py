"""Signals and the wall limit stop all ranks at one step, with a snapshot and the status 75."""

import signal

import psutil
import pytest
from small_runs import LANDAU, assert_same_run, last_state, saved, summary, wait_for

from sgdg_mpi import run
from sgdg_mpi.parallel.mpi.communicator import Communicator
from sgdg_mpi.runner.signals import Signals
from sgdg_mpi.runner.stopping import Stopper

pytestmark = pytest.mark.filterwarnings("ignore::sgdg_mpi.TrustWarning")

ENDLESS = LANDAU | {"time": {"end": 1e6}, "output": {"diagnostics_every": 1}}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("ranks", "number", "target"),
    [(2, signal.SIGUSR1, "launcher"), (2, signal.SIGTERM, "one rank"), (None, signal.SIGINT, "")],
)
def test_a_signal_stops_the_run_with_a_snapshot(ranks, number, target, tmp_path, background):
    out = tmp_path / "out"
    job = background(ranks, "-m", "sgdg_mpi", saved(ENDLESS, tmp_path), "--output", out)
    wait_for(out / "snapshots/000000.h5", job)
    process = psutil.Process(job.pid)
    (process.children(recursive=True)[-1] if target == "one rank" else process).send_signal(number)
    assert job.finish(75).stdout.count(f"stopped by {number.name}") == 1
    stopped, state = summary(out), last_state(out)
    assert (stopped["status"], stopped["steps"]) == ("stopped", state.step)

    shorter = ENDLESS | {"time": {"end": int(state.time) + 1}}
    run(shorter, output=out, resume=True)
    assert_same_run(out, run(shorter, output=tmp_path / "whole").directory, 1e-12 * bool(ranks))


@pytest.mark.exhaustive
def test_on_two_ranks_the_wall_limit_changes_no_bit(tmp_path, mpirun):
    command = "-m", "sgdg_mpi", saved(LANDAU, tmp_path), "--resume", "--output"
    mpirun(2, *command, tmp_path / "whole")
    done = mpirun(2, *command, tmp_path / "cut", "--set", "time.wall_limit=0.001", status=75)
    assert "stopped by the wall limit" in done.stdout
    assert 0 < summary(tmp_path / "cut")["time"] < 0.4
    mpirun(2, *command, tmp_path / "cut")
    assert_same_run(tmp_path / "cut", tmp_path / "whole")


@pytest.mark.parametrize(
    ("elapsed", "step", "output", "stops"),
    [(3400, 1, 1, False), (3400, 200, 1, True), (3400, 1, 200, True), (3599, 1e-3, 0, True)],
)
def test_the_wall_limit_leaves_time_for_a_step_and_a_snapshot(elapsed, step, output, stops):
    signals = Signals()
    signals.started -= elapsed
    assert bool(Stopper(Communicator(), signals, 3600).poll(step, output, False)) == stops


def test_cheap_steps_are_polled_seldom_and_long_ones_always():
    stopper = Stopper(Communicator(), Signals(), None)
    stopper.poll(3e-4, 0, False)
    assert stopper.stride >= 16
    stopper.poll(0.2, 0, False)
    assert stopper.stride == 1
