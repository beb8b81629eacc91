"""The two worked examples of docs/extending.md run as they are written, on one and two ranks."""

import re
from pathlib import Path

import pytest

PAGE = Path(__file__).parents[2] / "docs" / "extending.md"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("saturating", pytest.approx(0, abs=1e-3)),  # the error
        ("screened", pytest.approx(1.495e-08, rel=0.01)),  # the field's energy, by linear theory
    ],
)
@pytest.mark.exhaustive_cases("saturating-expected0")
def test_an_example_prints_the_same_on_two_ranks(tmp_path, mpirun, name, expected):
    blocks = re.findall(r"^```python\n(.*?)^```", PAGE.read_text(encoding="utf-8"), re.S | re.M)
    (code,) = [block for block in blocks if f'"{name}"' in block]
    printed = []
    for ranks in (1, 2):
        directory = tmp_path / str(ranks)
        directory.mkdir()
        lines = mpirun(ranks, "-c", code, cwd=directory, timeout=240).stdout
        printed.append(float(re.findall(r"\d\.\d+(?:e-\d\d)?", lines)[-1]))
    assert printed[0] == expected
    assert printed[1] == pytest.approx(printed[0], rel=1e-9, abs=0)
