"""A grid that cannot fit is refused before it is built."""

import re

import psutil
import pytest
from small_runs import WAVE

from sgdg_mpi import InputError, run
from sgdg_mpi.runner.memory import machine_memory


def test_a_full_grid_in_four_dimensions_is_refused_with_its_size(tmp_path):
    domain = {name: {"range": [0, 1]} for name in "xyzw"}
    problem = WAVE | {"domain": domain, "grid": {"degree": 3, "level": 8, "kind": "full"}}
    with pytest.raises(InputError, match=r"grid\.level") as caught:
        run(problem, output=tmp_path / "out")
    one_state = 8 * (4 * 2**8) ** 4
    assert 1 < float(re.search(r"about (\S+) TB", str(caught.value))[1]) * 1e12 / one_state < 20
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("line", "limits"),
    [
        ("0::/job/step", {"job/step/memory.max": "max", "job/memory.max": "1000"}),
        ("4:memory:/job", {"memory/job/memory.limit_in_bytes": "1000\n"}),
    ],
)
def test_a_batch_job_s_limit_counts(line, limits, tmp_path):
    assert machine_memory(tmp_path / "cgroup", tmp_path) == psutil.virtual_memory().total
    for name, text in (limits | {"cgroup": line}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert machine_memory(tmp_path / "cgroup", tmp_path) == 1000
