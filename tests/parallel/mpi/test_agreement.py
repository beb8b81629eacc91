"""Ranks that round differently still solve one problem."""

import platform

import pytest
from small_runs import assert_same_run, saved, summary

import sgdg_mpi

pytestmark = pytest.mark.filterwarnings("ignore::sgdg_mpi.TrustWarning")

SHEAR = {
    "model": "transport",
    "domain": {name: {"range": [-3, 3], "boundary": "zero"} for name in "xy"},
    "velocity": {"x": "tanh(x - y)", "y": "tanh(x - y)"},
    "grid": {"degree": 3, "level": 5},
    "initial": "exp(-2*(x^2 + y^2))",
    "exact": "exp(-2*((x - t*tanh(x - y))^2 + (y - t*tanh(x - y))^2))",
    "time": {"end": 0.5},
}

OLDER_PROCESSOR = """
import os, sys
if os.environ.get("PMI_RANK", os.environ.get("OMPI_COMM_WORLD_RANK")) == "1":
    os.environ["OPENBLAS_CORETYPE"] = "Sandybridge"
from sgdg_mpi.cli.main import main
sys.exit(main(sys.argv[1:]))
"""

# On rank 1 some numbers of the input are off by round-off, as another exp() would leave them. A
# constant's digits decide the order of a formula's terms, and `bend` lies at the limit of linear.
OTHER_DIGITS = """
import sys
import numpy as np
from mpi4py import MPI
import sgdg_mpi
off = MPI.COMM_WORLD.rank
near = lambda x: x * (1 + off * 2.0**-51)
problem = {
    "model": "transport",
    "constants": {name: near(value) for name, value in zip("abcde", [0.3, 0.7, 0.2, 0.9, 0.4])},
    "domain": {name: {"range": [0, 1]} for name in "xyz"},
    "velocity": {
        "x": "a*y*sin(b*z) + c*z*cos(d*y) + exp(e*y)*z^3",
        "y": lambda x: x + off * 2e-13 * x * (1 - x),
    },
    "grid": {"degree": 2, "level": 4, "adapt": {"tolerance": 1e-3, "every": 2}},
    "initial": "sin(2*pi*(x + y + z))",
    "time": {"end": near(0.05), "max_step": near(0.002)},
}
sgdg_mpi.run(problem, output=sys.argv[1])
"""

OTHER_TERMS = """
import sys
from mpi4py import MPI
import sgdg_mpi
sgdg_mpi.run(sys.argv[1], extra_terms=[sgdg_mpi.Reaction(MPI.COMM_WORLD.rank + 1)])
"""


@pytest.mark.exhaustive
@pytest.mark.skipif(platform.machine() != "x86_64", reason="it names an x86 processor")
def test_a_rank_with_another_blas_uses_the_same_products(tmp_path, mpirun):
    mpirun(2, "-c", OLDER_PROCESSOR, saved(SHEAR, tmp_path), "--output", tmp_path / "two")
    assert summary(tmp_path / "two")["l2_error"] == pytest.approx(3.954e-3, rel=2e-4)
    sgdg_mpi.run(SHEAR, output=tmp_path / "one")
    assert_same_run(tmp_path / "two", tmp_path / "one", 1e-12)


@pytest.mark.slow
def test_round_off_in_the_input_tips_no_choice(tmp_path, mpirun):
    for ranks in (1, 2):
        mpirun(ranks, "-c", OTHER_DIGITS, tmp_path / str(ranks))
    assert_same_run(tmp_path / "2", tmp_path / "1", 1e-12)


def test_ranks_with_different_extra_terms_are_refused(tmp_path, mpirun):
    done = mpirun(2, "-c", OTHER_TERMS, saved(SHEAR, tmp_path), status=1, cwd=tmp_path)
    assert "the ranks were given different problems" in done.stderr
