"""A small input to vary, and ways to read it."""

import pytest
import yaml

from sgdg_mpi.config import read_problem
from sgdg_mpi.errors import InputError

LANDAU = """\
model: vlasov
field: ampere
constants: {A: 0.5, k: 0.5}
domain:
  x: {range: [0, 4*pi]}
  v: {range: [-2*pi, 2*pi]}
grid:
  degree: 3
  level: 8
initial: (1 + A*cos(k*x)) * exp(-v^2/2) / sqrt(2*pi)
time: {end: 20}
output: {directory: out/landau, diagnostics_every: 0.05}
"""

ROTATION = """\
model: transport
domain:
  x: {range: [0, 1]}
  y: {range: [0, 1]}
velocity: {x: 0.5 - y, y: x - 0.5}
grid: {degree: 2, level: 7}
initial: exp(-200*((x - 0.75)^2 + (y - 0.5)^2))
time: {end: 2*pi}
"""


@pytest.fixture(scope="session")
def landau():
    return LANDAU


@pytest.fixture(scope="session")
def rotation():
    return ROTATION


@pytest.fixture
def flow():
    """The rotation as a dict."""
    return yaml.safe_load(ROTATION)


@pytest.fixture
def read(tmp_path, monkeypatch):
    """`read(text or bytes, *overrides)` reads a file `in.yaml` with that content."""
    monkeypatch.chdir(tmp_path)

    def read(content, *overrides, **options):
        if isinstance(content, dict):
            return read_problem(content, overrides, **options)
        data = content if isinstance(content, bytes) else content.encode()
        (tmp_path / "in.yaml").write_bytes(data)
        return read_problem("in.yaml", overrides, **options)

    return read


@pytest.fixture
def refusal(read):
    """Like `read`, but returns the lines of the refusal."""

    def refusal(content, *overrides, **options):
        with pytest.raises(InputError) as caught:
            read(content, *overrides, **options)
        return str(caught.value).split("\n")

    return refusal
