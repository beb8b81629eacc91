"""The built wheel works outside the checkout."""

import os
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

import pytest
from conftest import launcher

ROOT = Path(__file__).parents[1]


@pytest.mark.slow
def test_example_run_plot_and_export_work_from_the_wheel(tmp_path):
    env = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    for library in Path(sys.prefix, "lib").glob("libmpi.*"):
        env["MPI4PY_LIBMPI"] = str(library)  # the MPI wheel's, which a new prefix would not find

    def call(*words):
        done = subprocess.run(
            list(map(str, words)), cwd=tmp_path, env=env, capture_output=True, timeout=200
        )
        assert done.returncode == 0, done.stderr.decode()
        return done.stdout

    call(sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", "dist", ROOT)
    venv.create(tmp_path / "env", symlinks=True)
    python, program = tmp_path / "env/bin/python", tmp_path / "env/bin/sgdg-mpi"
    wheel = next(tmp_path.glob("dist/*.whl"))
    call(
        sys.executable, "-m", "pip", "--python", python, "install", "--no-deps", "--no-index", wheel
    )
    # Borrow the dependencies. A path added this way has its own .pth files ignored, and so does
    # not bring in the checkout.
    site = next(tmp_path.glob("env/lib/*/site-packages"))
    (site / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    assert str(site).encode() in call(python, "-c", "import sgdg_mpi; print(sgdg_mpi.__file__)")

    (tmp_path / "l.yaml").write_bytes(call(program, "example", "landau"))
    coarse = ["--set", "grid.level=4", "--set", "time.end=0.2", "--output", "run"]
    assert b"on 2 ranks" in call(*launcher(2), program, "l.yaml", *coarse)
    call(program, "plot", "run")
    call(program, "export", "run")
    assert list(tmp_path.glob("run/**/*.png"))
    assert list(tmp_path.glob("run/**/*.xmf"))
