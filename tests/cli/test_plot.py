"""`plot` writes the right files for each kind of run, and says why when it cannot."""

import numpy as np
import pytest
from PIL import Image
from reference.known_states import box, plasma_1d1v, plasma_2d2v, transport, write_run

from sgdg_mpi.cli.plot import main

HALF_WRITTEN = "time,step,dofs,mass,enstrophy,field_energy\n0,0,72,1,2,3\n1,9,72,1,1.5,2\n2,18,7"


@pytest.fixture(scope="module")
def plasma(tmp_path_factory):
    return plasma_2d2v(tmp_path_factory.mktemp("plasma"))


def plot(run, options=""):
    assert main([str(run), "--points", "16", *options.split()]) == 0
    return sorted(path.name for path in run.glob("plots/*"))


@pytest.mark.slow
def test_a_run_that_is_still_going_gets_its_histories_and_snapshots(tmp_path):
    (plasma_1d1v(tmp_path) / "diagnostics.csv").write_text(HALF_WRITTEN)
    last = tmp_path / "snapshots" / "000002.h5"
    last.rename(last.with_name(".000002.h5.partial"))
    assert plot(tmp_path) == [
        "conservation.png",
        "f_000000.png",
        "f_000001.png",
        "field_energy.png",
        "moments_000000.png",
        "moments_000001.png",
    ]


def test_histories_are_drawn_before_the_first_snapshot(tmp_path):
    (tmp_path / "diagnostics.csv").write_text(HALF_WRITTEN)
    assert plot(tmp_path, "--format pdf") == ["conservation.pdf", "field_energy.pdf"]
    assert (tmp_path / "plots" / "conservation.pdf").read_bytes().startswith(b"%PDF")


@pytest.mark.slow
@pytest.mark.parametrize("domain", [box(x=(0, 1)), box(x=(0, 1), y=(0, 1), z=(0, 1))])
def test_an_adaptive_run_shows_its_elements_unasked(tmp_path, domain):
    grid = {"degree": 2, "level": 2, "adapt": {"tolerance": 1e-3}}
    write_run(tmp_path, {"model": "transport", "domain": domain, "grid": grid}, ["x"], times=[0])
    assert plot(tmp_path) == ["elements_000000.png", "u_000000.png"]


def test_a_chosen_view_of_one_snapshot_has_a_name_of_its_own(plasma):
    options = "--quantity delta_f --species ions --cut y=3/2 --integrate vy --log"
    plot(plasma / "snapshots" / "000001.h5", options)
    names = [path.name for path in plasma.glob("plots/*")]
    assert names == ["delta_f_ions_y=1.5_dvy_log_000001.png"]


def test_an_animation_has_every_snapshot_on_one_scale(tmp_path):
    transport(tmp_path, "1 + T", x=(0, 1), y=(0, 1))
    assert plot(tmp_path, "--animate --elements") == ["elements.gif", "u.gif"]
    with Image.open(tmp_path / "plots" / "u.gif") as gif:
        brightness = []
        for frame in range(gif.n_frames):
            gif.seek(frame)
            brightness.append(gif.convert("L").getpixel((gif.width // 2, gif.height // 2)))
    assert len(brightness) == 3
    assert np.all(np.diff(brightness) > 30)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--quantity densty", 'did you mean "density"?'),
        ("--quantity E_z", 'no quantity "E_z"'),
        ("--species ion", 'did you mean "ions"?'),
        ("--cut z=0", 'f has no axis "z"'),
        ("--points z=8", 'no axis "z"'),
        ("--points 100000", "at most 4096"),
        ("--cut vy=3", "cannot cut f_ions: vy = 3 is outside the range of vy, [-1, 1]"),
        ("--cut x=0 --cut x=1", "one axis twice"),
        ("--cut x=0 --integrate x", "not both"),
        ("--quantity temperature --integrate y", "a ratio of moments"),
        ("--quantity density --cut x=1 --integrate y", "leave at least one axis"),
        ("--range w=0:1", '--range knows no "w"'),
        ("--range x=7:8", "misses the data"),
        ("--range value=0:1 --log", "above 0"),
        ("--fit", "holds no diagnostics"),
        ("--fit --quantity E_x", "add it to output.probes"),
    ],
)
def test_a_view_that_cannot_be_drawn_is_refused(plasma, tmp_path, capsys, options, message):
    assert main([str(plasma), "--output", str(tmp_path), *options.split()]) == 2
    assert message in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("options", ["--cut y", "--cut y=1,5", "--time 1/0", "--points 0"])
def test_a_malformed_option_is_quoted_back(plasma, capsys, options):
    with pytest.raises(SystemExit, match="2"):
        main([str(plasma), *options.split()])
    assert options.split()[1].removeprefix("y=") + "'" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("name", "message"),
    [(".", "holds no snapshots"), ("absent", "No such file"), ("a.yaml", "not an HDF5 file")],
)
def test_a_path_that_is_no_run_is_refused(tmp_path, capsys, name, message):
    (tmp_path / "a.yaml").write_text("model: vlasov")
    assert main([str(tmp_path / name)]) == 2
    assert message in capsys.readouterr().err
