"""`make demo` installs wheels only, and says which Python to use where there are none."""

import shutil
import subprocess
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PIP_WITHOUT_WHEELS = """#!/bin/sh
case "$*" in
*--only-binary=:all:*) echo "ERROR: No matching distribution found for h5py" >&2; exit 1 ;;
*) echo "Building wheel for h5py" ;;
esac
"""


@pytest.mark.skipif(not shutil.which("make"), reason="no make")
def test_a_python_without_wheels_builds_nothing_and_another_is_named(tmp_path):
    for name in ("Makefile", "pyproject.toml"):
        shutil.copy(ROOT / name, tmp_path)
    pip = tmp_path / ".venv/bin/pip"
    pip.parent.mkdir(parents=True)
    pip.write_text(PIP_WITHOUT_WHEELS)
    pip.chmod(0o755)
    made = subprocess.run(
        ["make", "demo"], cwd=tmp_path, capture_output=True, text=True, timeout=20
    )
    assert made.returncode
    assert "Building" not in made.stdout
    assert "make PYTHON=python3.13" in made.stderr
    assert not (tmp_path / ".venv/.run").exists()
