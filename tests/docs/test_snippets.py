"""The README, the tutorial and the worked equation run as they are written."""

import json
import os
import re
import shlex
import subprocess
import tomllib
from pathlib import Path

import pytest

import sgdg_mpi

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *(ROOT / "docs").rglob("*.md")]


def blocks(page):
    """(Language, text, the file name that the prose before it gives, if any)."""
    text = (ROOT / page).read_text(encoding="utf-8")
    for prose, language, code in re.findall(r"(.*?)^```(\w*)\n(.*?)^```", text, re.S | re.M):
        name = re.search(r"Save this as `(.+?)`", prose)
        yield language, code, name and name[1]


def run_line(line, directory, mpirun):
    """One line of shell, with this environment's launcher and Python."""
    words, ranks = shlex.split(line, comments=True), None
    if Path(words[0]).name == "mpirun":
        ranks, words = int(words[2]), words[3:]
    program = {"sgdg-mpi": ["-m", "sgdg_mpi"], "python": []}[Path(words[0]).name]
    if ">" in words:
        printed = mpirun(ranks, *program, *words[1:-2], cwd=directory).stdout
        (directory / words[-1]).write_text(printed)
    else:
        mpirun(ranks, *program, *words[1:], cwd=directory, timeout=240)


def run_make(target, directory, mpirun):
    """The demo's own commands, on a coarser input. `make test` is what is running now."""
    command = ["make", "--no-print-directory", "-n", "-o", ".venv/.run", "-o", ".venv/.dev", target]
    environment = os.environ | {"MAKEFLAGS": ""}
    recipe = subprocess.check_output(command, cwd=ROOT, env=environment, text=True, timeout=30)
    if target == "test":
        assert "pytest" in recipe
        return
    (directory / "inputs").mkdir()
    landau = (ROOT / "inputs/landau_strong.yaml").read_text()
    coarse = landau.replace("level: 8", "level: 4").replace("end: 50", "end: 0.2")
    (directory / "inputs/landau_strong.yaml").write_text(coarse)
    *commands, message = recipe.splitlines()
    for line in commands:
        run_line(line, directory, mpirun)
    assert "out/demo" in message
    assert (directory / "out/demo/plots/field_energy.png").exists()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("page", "results"),
    [
        ("README.md", ["landau/plots/f_000001.png", "landau_scan/scan.png"]),
        ("docs/tutorial.md", ["two_stream/plots/f_000001.png", "two_stream/export/results.h5"]),
    ],
)
@pytest.mark.exhaustive_cases("docs/tutorial.md-results1")
def test_every_snippet_runs(page, results, tmp_path, mpirun):
    for language, code, name in blocks(page):
        if language == "python":
            mpirun(None, "-c", code, cwd=tmp_path)
        elif language == "yaml":
            (tmp_path / (name or "block.yaml")).write_text(code)
            if not name:
                run_line("sgdg-mpi block.yaml", tmp_path, mpirun)
        else:
            assert language == "sh"
            for line in code.splitlines():
                if line.startswith("make "):
                    run_make(line.split()[1], tmp_path, mpirun)
                elif line != "pip install '.[mpich]'":  # the tests of the wheel install it
                    run_line(line, tmp_path, mpirun)
    for result in results:
        assert (tmp_path / "out" / result).exists()


def test_the_worked_equation_is_short_and_right_on_two_ranks(tmp_path, mpirun):
    (code,) = [code for language, code, _ in blocks("docs/extra-terms.md") if language == "python"]
    assert len(code.splitlines()) < 40
    mpirun(2, "-c", code, cwd=tmp_path, timeout=240)
    summary = json.loads((tmp_path / "out/settling/summary.json").read_text())
    assert summary["ranks"] == 2
    assert summary["l2_error"] < 1e-4  # without the terms it would be above 1


@pytest.mark.parametrize(
    ("term", "message"),
    [
        (sgdg_mpi.Flow("w", 1), 'unknown axis "w"'),
        (sgdg_mpi.Reaction("2*q"), "q"),
        (sgdg_mpi.Source(None), "a number or a formula"),
        ("x", "not a Flow"),
    ],
)
def test_a_bad_extra_term_is_refused_before_anything_is_written(term, message, tmp_path):
    with pytest.raises(sgdg_mpi.InputError, match=message):
        sgdg_mpi.run(ROOT / "inputs/advection_2d.yaml", extra_terms=[term], output=tmp_path / "run")
    assert not (tmp_path / "run").exists()


def test_every_link_in_the_manual_leads_somewhere():
    for page in PAGES:
        for target in re.findall(r"\]\((?!http)([^)]+)\)", page.read_text(encoding="utf-8")):
            name, _, anchor = target.partition("#")
            path = page.parent / name if name else page
            assert path.exists(), f"{page.name}: {target}"
            if anchor:
                headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.M)
                slugs = [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]
                assert anchor in slugs, f"{page.name}: {target}"


def test_every_source_file_that_the_manual_names_exists():
    for page in PAGES:
        for name in re.findall(r"(?:\w+/)+\w+\.py\b", page.read_text(encoding="utf-8")):
            assert (ROOT / name).exists() or (ROOT / "sgdg_mpi" / name).exists(), f"{page}: {name}"


def test_the_table_of_packages_follows_the_import_check():
    settings = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))
    layers = settings["tool"]["importlinter"]["contracts"][0]["layers"]
    text = (ROOT / "docs/architecture.md").read_text(encoding="utf-8")
    rows = dict(re.findall(r"^\| `(\w+)/` \|.*\|(.*)\|$", text, re.M))
    assert list(rows) == [name for name in layers if (ROOT / "sgdg_mpi" / name).is_dir()]
    for package, files in rows.items():
        for name in re.findall(r"`(.+?)`", files):
            assert (ROOT / "sgdg_mpi" / package / name).exists()
