"""The job scripts under bash. Small scripts stand in for the scheduler, but never for MPI."""

import json
import os
import re
import shutil
import signal
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import psutil
import pytest

ROOT = Path(__file__).parents[2]
SCRIPTS, BIN = ROOT / "jobscripts", Path(sys.executable).parent
AWKWARD = "my $(touch hit) input.yaml"
INTEL = 'export I_MPI_MPIRUN="mpirun"'  # a line of Intel's mpirun


class Site:
    """A job of 2 ranks, whose commands record their arguments."""

    def __init__(self, directory):
        self.directory, self.jobs = directory, []
        (directory / "nodes").write_text("localhost\n" * 2)
        # A real mpirun goes to the hosts that any scheduler's variables name, so inherit none.
        self.variables = {k: v for k, v in os.environ.items() if not k.startswith(("SLURM", "PBS"))}
        self.variables["PATH"] = os.pathsep.join([str(directory), str(BIN), os.environ["PATH"]])
        self.schedulers = {
            "slurm": {"SLURM_JOB_ID": "7", "SLURM_NTASKS": "2"},
            "pbs": {
                "PBS_JOBID": "7.server",
                "PBS_O_WORKDIR": str(directory),
                "PBS_NODEFILE": str(directory / "nodes"),
            },
        }
        for name in ("srun", "mpiexec", "scontrol", "recorder"):
            self.command(name)
        self.command("squeue", "echo 1:00:00")
        self.command("qstat", "echo '    Resource_List.walltime = 08:09:00'")

    def command(self, name, body=""):
        path = self.directory / name
        path.write_text(f'#!/bin/bash\nprintf "%s\\n" "$@" >"$0.words"\n{body}\n')
        path.chmod(0o755)

    def words(self, name):
        path = self.directory / f"{name}.words"
        return path.read_text().splitlines() if path.exists() else None

    def start(self, script, *arguments, **variables):
        command = ["bash", SCRIPTS / script, *map(str, arguments)]
        options = {"cwd": self.directory, "stdout": subprocess.PIPE, "text": True}
        variables = self.variables | self.schedulers[script.partition("_")[0]] | variables
        self.jobs.append(psutil.Popen(command, env=variables, **options))
        return self.jobs[-1]

    def run(self, *arguments, **variables):
        return self.start(*arguments, **variables).wait(60)


@pytest.fixture
def site(tmp_path):
    site = Site(tmp_path)
    yield site
    for job in site.jobs:
        if job.is_running():
            for process in [*job.children(recursive=True), job]:
                process.kill()
        job.stdout.close()


def test_all_four_scripts_pass_shellcheck():
    scripts = sorted(SCRIPTS.iterdir())
    assert len(scripts) == 4
    subprocess.run([BIN / "shellcheck", *scripts], check=True, timeout=60)


def test_no_script_sets_a_size_that_could_win_over_the_user_s():
    for script in SCRIPTS.iterdir():
        directives = re.findall(r"^#(?:SBATCH|PBS) .*", script.read_text(), flags=re.MULTILINE)
        assert directives
        assert not re.search(r"tasks|nodes|select|cpus|SBATCH -[nN]", "\n".join(directives))


@pytest.mark.parametrize(
    ("given", "by_node", "ranks"),
    [("", "128(x8)", "1024"), ("", "4(x2),3,1(x10)", "21"), ("6", "128(x8)", "6")],
)
def test_the_slurm_scripts_use_all_the_tasks_of_the_job(site, given, by_node, ranks):
    variables = {"SLURM_NTASKS": given, "SLURM_TASKS_PER_NODE": by_node}
    assert site.run("slurm_run.sh", "a.yaml", **variables) == 0
    assert site.words("srun")[:2] == ["-n", ranks]
    assert site.run("slurm_scaling.sh", "a.yaml", SGDG_MPI_PYTHON="recorder", **variables) == 0
    assert site.words("recorder")[-3:-1] == [ranks, "--launcher"]


@pytest.mark.parametrize("script", ["slurm_run.sh", "pbs_run.sh"])
@pytest.mark.parametrize(("body", "used"), [(INTEL, "mpiexec"), ("", "mpirun")])
def test_only_intel_s_mpirun_gives_way_and_its_options_stay(site, script, body, used):
    site.command("mpirun", body)
    site.run(script, "a.yaml", INPUT="a.yaml", SGDG_MPI_LAUNCHER="mpirun -ppn 2")
    assert [name for name in ("mpirun", "mpiexec") if site.words(name)] == [used]
    assert site.words(used)[:4] == ["-ppn", "2", "-n", "2"]


@pytest.mark.slow
@pytest.mark.parametrize("wrapped", [False, True])
def test_a_signal_to_the_script_stops_real_ranks_and_requeues_the_job(site, wrapped):
    if wrapped:  # as Intel wraps its launcher, around the real one here
        real = shutil.which("mpiexec", path=os.pathsep.join([str(BIN), os.environ["PATH"]]))
        site.command("mpirun", f'{INTEL}\n"{real}" "$@"\nexit $?')
        site.command("mpiexec", f'exec "{real}" "$@"')
    settings = "--set=grid.degree=2", "--set=grid.level=3", "--set=time.end=1e6", "--output=run"
    source = ROOT / "inputs" / "advection_2d.yaml"
    job = site.start("slurm_run.sh", source, *settings, SGDG_MPI_LAUNCHER="mpirun")
    assert any("0%" in line for line in job.stdout)
    job.send_signal(signal.SIGUSR1)
    assert job.wait(60) == 0
    summary = json.loads((site.directory / "run" / "summary.json").read_text())
    assert (summary["status"], summary["reason"], summary["ranks"]) == ("stopped", "SIGUSR1", 2)
    assert site.words("scontrol") == ["requeue", "7"]


def test_a_cancelled_job_gets_its_snapshot_and_is_not_requeued(site):
    site.command("srun", "trap 'exit 75' USR1; sleep 0.5; echo up; while :; do sleep 0.05; done")
    job = site.start("slurm_run.sh", "a.yaml")
    job.stdout.readline()
    job.terminate()
    assert job.wait(60) == 75
    assert site.words("scontrol") is None


@pytest.mark.parametrize(("status", "restarts"), [(0, 0), (1, 0), (2, 0), (75, 50)])
def test_a_job_that_ended_failed_or_used_up_its_requeues_is_left(site, status, restarts):
    site.command("srun", f"exit {status}")
    assert site.run("slurm_run.sh", "a.yaml", SLURM_RESTART_COUNT=str(restarts)) == status
    assert site.words("scontrol") is None


def test_a_refused_requeue_leaves_status_75_and_names_the_array_task(site):
    site.command("srun", "exit 75")
    site.command("scontrol", "exit 1")
    assert site.run("slurm_run.sh", "a.yaml", SLURM_ARRAY_JOB_ID="5", SLURM_ARRAY_TASK_ID="2") == 75
    assert site.words("scontrol") == ["requeue", "5_2"]


@pytest.mark.parametrize(
    ("left", "limit"),
    [("2-08:09:08", 202028), ("1:00:00", 3480), ("9:08", 428), ("3:00", 91), ("UNLIMITED", None)],
)
def test_the_wall_limit_follows_the_time_that_slurm_has_left(site, left, limit):
    site.command("squeue", f"echo {left}")
    assert site.run("slurm_run.sh", AWKWARD) == 0
    setting = ["--set", f"time.wall_limit={limit}"] * (limit is not None)
    run = ["-n", "2", "python", "-m", "sgdg_mpi"]
    assert site.words("srun") == [*run, *setting, AWKWARD, "--resume"]


@pytest.mark.parametrize(("restarts", "last"), [("0", "old.h5"), ("1", "--resume")])
def test_a_named_snapshot_is_for_the_first_launch_only(site, restarts, last):
    site.run("slurm_run.sh", "a.yaml", "--resume", "old.h5", SLURM_RESTART_COUNT=restarts)
    assert site.words("srun")[-1] == last


@pytest.mark.slow
@pytest.mark.parametrize("script", ["slurm_run.sh", "pbs_run.sh"])
def test_a_job_runs_a_scan_on_real_ranks(site, script):
    real = shutil.which("mpiexec", path=os.pathsep.join([str(BIN), os.environ["PATH"]]))
    source = str(ROOT / "inputs/advection_2d.yaml")
    options = "--vary grid.level=2,3 --set grid.degree=2 --set time.end=0.1 --output scan"
    # The launcher must not see the stand-in scheduler's variables.
    site.command("launch", f'exec env -u PBS_NODEFILE -u SLURM_JOB_ID -u PBS_JOBID "{real}" "$@"')
    variables = {"INPUT": source, "SGDG_MPI_COMMAND": f"scan {options}"}
    words = "scan", source, *options.split()
    assert site.run(script, *words, SGDG_MPI_LAUNCHER="launch", **variables) == 0
    runs = json.loads((site.directory / "scan/scan.json").read_text())["runs"]
    assert [run["status"] for run in runs] == ["finished", "finished"]
    assert any(word.startswith("time.wall_limit=") for word in site.words("launch"))


def test_the_pbs_script_resumes_within_its_walltime(site):
    site.command("mpiexec", "exit 75")
    assert site.run("pbs_run.sh", INPUT=AWKWARD, OUTPUT="a b") == 75
    options = [AWKWARD, "--resume", "--output=a b", "--set", "time.wall_limit=29220"]
    assert site.words("mpiexec") == ["-n", "2", "python", "-m", "sgdg_mpi", *options]


@pytest.mark.parametrize("script", ["slurm_scaling.sh", "pbs_scaling.sh"])
def test_a_scaling_job_doubles_the_ranks_up_to_its_own(site, script, monkeypatch):
    (site.directory / "nodes").write_text("localhost\n" * 6)
    variables = {"SLURM_NTASKS": "6", "INPUT": AWKWARD, "STEPS": "9", "WEAK": "1"}
    site.run(script, AWKWARD, "--steps=9", "--weak", SGDG_MPI_PYTHON="recorder", **variables)
    driver, *words = site.words("recorder")
    monkeypatch.syspath_prepend((ROOT / driver).parent)
    options = import_module(Path(driver).stem).parse(words)
    assert (options.ranks, options.steps, options.weak) == ([1, 2, 4, 6], 9, True)
    assert options.input == Path(AWKWARD)
