"""The command line: its statuses, its messages and its small commands."""

import json
import os
import pty
import re
import subprocess
import sys
from pathlib import Path

import pytest
from small_runs import WAVE, saved, summary

import sgdg_mpi
from sgdg_mpi.cli.console import duration
from sgdg_mpi.cli.main import COMMANDS, main

INPUTS = Path(__file__).parents[2] / "inputs"


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_a_run_takes_its_options_and_leaves_a_readable_log(tmp_path, capsys):
    saved(WAVE, tmp_path, "wave.yaml")
    assert main(["--resume", "wave.yaml", "--set", "grid.level=2", "--set", "time.end=1/2"]) == 0
    found, log = summary(tmp_path / "out/wave"), capsys.readouterr().out
    assert (found["dofs"], found["time"]) == (72, 0.5)
    assert "finished at t = 0.5" in log
    assert f"L2 error {found['l2_error']:.6e}" in log
    assert not re.search("[\r\x1b]", log)
    assert len(log.splitlines()) < 10


def test_the_opening_line_and_the_summary_count_the_patches(tmp_path, capsys):
    options = ["--set", "grid.patches={x: 3, y: 2}", "--set", "time.end=0"]
    assert main([str(saved(WAVE, tmp_path)), *options, "--output", str(tmp_path / "out")]) == 0
    assert "level 3 in each of 3 x 2 patches, on 1 rank" in capsys.readouterr().out
    assert summary(tmp_path / "out")["patches"] == 6


def test_a_bad_input_is_one_message_from_two_ranks_and_no_file(tmp_path, mpirun):
    text = saved(WAVE, tmp_path).read_text().replace("level:", "levle:")
    (tmp_path / "problem.yaml").write_text(text)
    line = text[: text.index("levle")].count("\n") + 1
    done = mpirun(2, "-m", "sgdg_mpi", "problem.yaml", cwd=tmp_path, status=2)
    assert done.stderr.count(f"problem.yaml:{line}:") == done.stderr.count("levle") == 1
    assert done.stdout == ""
    assert [path.name for path in tmp_path.iterdir()] == ["problem.yaml"]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ([], "name an input file"),
        (["absent.yaml"], "absent.yaml"),
        (["plto", "out"], 'did you mean "plot"'),
        (["problem.yaml", "--over"], "--over"),
        (["problem.yaml", "--output", "", "--overwrite"], "path is empty"),
        (["problem.yaml", "--resume", "absent.h5"], "absent.h5"),
        (["problem.yaml", "--resume", "."], "no whole snapshot"),
        (["example", "landua"], 'did you mean "landau"'),
    ],
)
def test_bad_usage_exits_2_and_writes_nothing(words, message, tmp_path, capsys):
    saved(WAVE, tmp_path)
    assert main(words) == 2
    assert message in capsys.readouterr().err
    assert [path.name for path in tmp_path.iterdir()] == ["problem.yaml"]


def test_help_names_every_command_and_version_is_the_package_s(capsys):
    for option, words in [("--help", COMMANDS), ("--version", [sgdg_mpi.__version__])]:
        with pytest.raises(SystemExit, match="0"):
            main([option])
        text = capsys.readouterr().out
        assert all(word in text for word in words)


def test_example_describes_and_prints_every_shipped_input(capsysbinary):
    assert main(["example"]) == 0
    listing = dict(line.split(None, 1) for line in capsysbinary.readouterr().out.splitlines())
    assert sorted(listing) == sorted(path.stem.encode() for path in INPUTS.glob("*.yaml"))
    assert main(["example", "landau"]) == 0
    assert capsysbinary.readouterr().out == (INPUTS / "landau.yaml").read_bytes()


def test_schema_is_json(capsys):
    assert main(["schema"]) == 0
    assert "grid" in json.loads(capsys.readouterr().out)["properties"]


def test_on_a_terminal_one_line_shows_the_time_left():
    script = (
        "from sgdg_mpi.cli import console\n"
        "console.monotonic = iter([100, 130]).__next__\n"
        "shown = console.Console(0)\n"
        "shown.progress(2, 10, 20, 9), shown.progress(4, 10, 40, 9), shown.warn('look')"
    )
    ours, theirs = pty.openpty()
    env = os.environ | {"TERM": "xterm", "COLUMNS": "80"}
    subprocess.run([sys.executable, "-c", script], stdout=theirs, env=env, timeout=60, check=True)
    text = os.read(ours, 1000).decode()
    os.close(ours), os.close(theirs)
    assert re.fullmatch(r"\r 20%[^\r\n]*\r 40%[^\r\n]* 1 min 30 s left\x1b\[K\r\x1b\[K", text)


def test_durations_round_as_a_whole():
    found = [duration(seconds) for seconds in (0.26, 9.97, 59.7, 3599.8)]
    assert found == ["0.3 s", "10 s", "1 min 0 s", "1 h 0 min"]


@pytest.mark.slow
def test_a_closed_pipe_does_not_end_the_run(tmp_path, background):
    job = background(None, "-m", "sgdg_mpi", saved(WAVE, tmp_path))
    job.stdout.close()
    assert job.wait(120) == 0
    assert summary(tmp_path / "out/problem")["status"] == "finished"
