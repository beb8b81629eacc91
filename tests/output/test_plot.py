"""What the figures hold: the right numbers, the right way up, under the right labels."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from reference.known_states import box, plasma_2d2v, transport, write_run

import sgdg_mpi
from sgdg_mpi.grid.space import Space
from sgdg_mpi.output.plot import histories
from sgdg_mpi.output.plot.elements import element_figure
from sgdg_mpi.output.plot.panels import Panel, overlaid, panel_figure
from sgdg_mpi.output.plot.style import Style
from sgdg_mpi.output.views import Selection, select

T = np.array([0.0, 1, 2])


def drawn(run, log=False, **choice):
    selection = Selection(points={"": 4}, **choice)
    views = select(sgdg_mpi.load(run, time=0), selection)
    panels = [
        Panel.of(view.on(plane), selection, Style(log)) for view in views for plane in view.planes
    ]
    return panel_figure(panels, "", log=log).axes


def curves(figure):
    return {a.get_ylabel(): [line.get_ydata().tolist() for line in a.lines] for a in figure.axes}


def test_the_first_axis_runs_to_the_right_and_the_second_upwards(tmp_path):
    choice = {"species": ["ions"], "cut": {"y": 2}, "integrate": ["vx"]}
    (axes,) = drawn(plasma_2d2v(tmp_path), **choice)
    (image,) = axes.images
    x, vy = np.meshgrid([0.25, 0.75, 1.25, 1.75], [-0.75, -0.25, 0.25, 0.75])
    assert_allclose(image.get_array(), (x + 4) * (1 + vy**2))
    assert (image.origin, list(image.get_extent())) == ("lower", [0, 2, -1, 1])
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("$x$", "$v_{y}$")
    assert axes.get_title() == "ions: ∫ $f$ d$v_{x}$ at $y$ = 2"


@pytest.mark.parametrize(
    ("formula", "colours", "ends"),
    [
        ("x - 0.6", "magma", (-0.1, 2.9)),
        ("x - 2.5", "RdBu_r", (-2, 2)),
        ("3", "magma", (2.85, 3.15)),
    ],
)
def test_a_sign_gets_a_centred_scale_but_an_undershoot_does_not(tmp_path, formula, colours, ends):
    (axes,) = drawn(transport(tmp_path, formula, x=(0, 4), y=(0, 1)))
    assert axes.images[0].cmap.name == colours
    assert_allclose(axes.images[0].get_clim(), ends)


def test_a_logarithmic_scale_shows_magnitudes(tmp_path):
    (axes,) = drawn(transport(tmp_path, "x - 1", x=(0, 4)), log=True)
    assert (axes.get_yscale(), axes.get_title()) == ("log", "$u$ (magnitude)")
    assert_allclose(axes.lines[0].get_ydata(), [0.5, 0.5, 1.5, 2.5])


def test_no_temperature_is_drawn_where_the_plasma_is_thin(tmp_path):
    given = {"model": "vlasov", "domain": box(x=(0, 4), v=(-3, 3))}
    write_run(tmp_path, given, ["1e-5 + (x > 2)"], times=[0])
    (axes,) = drawn(tmp_path, quantities=["temperature"])
    assert_allclose(axes.lines[0].get_ydata(), [np.nan, np.nan, 3, 3])


@pytest.mark.parametrize(
    ("model", "axes", "planes"),
    [
        ("transport", "a b c", "a,b a,c"),
        ("transport", "a b c d e", "a,b c,d a,e"),
        ("vlasov", "x vx vy", "x,vx vx,vy"),
        ("vlasov", "x y vx vy", "x,vx y,vy x,y vx,vy"),
        ("vlasov", "x y z vx vy vz", "x,vx y,vy z,vz x,y x,z vx,vy vx,vz"),
    ],
)
def test_the_default_planes_show_every_axis(tmp_path, model, axes, planes):
    domain, grid = box(**dict.fromkeys(axes.split(), (0, 1))), {"degree": 2, "level": 0}
    write_run(tmp_path, {"model": model, "domain": domain, "grid": grid}, ["1"], times=[0])
    (view,) = select(sgdg_mpi.load(tmp_path), Selection())
    assert " ".join(map(",".join, view.planes)) == planes


def test_each_element_is_a_dot_at_the_centre_of_its_support(tmp_path):
    space = Space.of(2, np.array([[0, 0], [1, 0], [3, 0], [6, 0], [0, 1], [0, 2]]))
    given = {"model": "transport", "domain": box(x=(0, 8), y=(-2, 2))}
    write_run(tmp_path, given | {"grid": {"degree": 2, "level": 3}}, ["1"], times=[0], space=space)
    (dots,) = element_figure(sgdg_mpi.load(tmp_path)).axes[0].collections
    found = sorted(np.column_stack([dots.get_offsets(), dots.get_array()]).tolist())
    assert found == [[4, -1, 2], [4, 0, 0], [4, 0, 1], [4, 0, 1], [5, 0, 3], [6, 0, 2]]


def test_the_plot_of_the_elements_shows_the_faces_of_the_patches(tmp_path):
    space = Space.of(2, np.array([[0, 0], [1, 0], [2, 0], [5, 0], [10, 0]]), (3, 1))
    grid = {"degree": 2, "level": 2, "patches": {"x": 3}}
    given = {"model": "transport", "domain": box(x=(0, 12), y=(-2, 2)), "grid": grid}
    write_run(tmp_path, given, ["1"], times=[0], space=space)
    axes = element_figure(sgdg_mpi.load(tmp_path)).axes[0]
    (dots,) = axes.collections
    found = sorted(np.column_stack([dots.get_offsets(), dots.get_array()]).tolist())
    assert_allclose(found, [[2, 0, 0], [6, 0, 0], [9, 0, 2], [10, 0, 0], [10, 0, 1]])
    assert_allclose([line.get_xdata()[0] for line in axes.lines], [4, 8])


def test_changes_are_relative_unless_there_is_nothing_to_divide_by():
    columns = {"time": T, "mass": -2 - T, "enstrophy": 4 - T, "momentum_x": 1 + T}
    assert curves(histories.conservation(columns)) == {
        "relative change in mass": [[0, -0.5, -1]],
        "relative change in enstrophy": [[0, -0.25, -0.5]],
        "change in momentum": [[0, 1, 2]],
    }
    sine = curves(histories.conservation(columns | {"mass": 2.0**-55 * (1 + T)}))
    assert sine["change in mass"] == [[0, 2.0**-55, 2.0**-54]]


def test_entropies_are_measured_from_the_equilibrium_of_the_same_mass():
    columns = {"time": T, "mass": 2 + 0 * T, "entropy_log": np.log(4) + T, "entropy_2": 4 + 3 * T}
    *_, log_gap, square_gap = curves(histories.entropy(columns)).values()
    assert_allclose([*log_gap, *square_gap], [T, 3 * T], atol=1e-15)


@pytest.mark.parametrize(
    ("extra", "names"),
    [
        ({}, []),
        ({"field_energy": 0 * T, "log_fourier_1": T - np.inf}, []),
        ({"field_energy": T, "log_fourier_1": T - np.inf}, ["field_energy", "fourier_modes"]),
        ({"entropy_log": T, "entropy_2": T, "dofs": T}, ["entropy", "coefficients"]),
    ],
)
def test_only_histories_with_something_to_show_are_drawn(extra, names):
    columns = {"time": T, "dofs": 0 * T + 9, "mass": T + 1, "enstrophy": T + 1} | extra
    assert [name for name, _ in histories.history_figures(columns)] == ["conservation", *names]


def test_a_signed_quantity_gets_a_diverging_map_whose_white_stays_at_zero(tmp_path):
    choice = Selection(["current_y"], ["ions"], points={"": 4})
    (view,) = select(sgdg_mpi.load(plasma_2d2v(tmp_path)), choice)
    for ranges in ({}, {"value": (-1, 3)}):
        panel = replace(Panel.of(view, choice, Style(ranges=ranges)), values=1 + np.eye(4))
        (image,) = panel_figure([panel], "").axes[0].images
        assert image.get_clim() == ranges.get("value", (-2, 2))
        assert min(image.to_rgba(0.0)) > 0.95


def test_overlaid_species_share_a_panel_within_the_chosen_range(tmp_path):
    choice, solution = Selection(["density"], cut={"y": 1}), sgdg_mpi.load(plasma_2d2v(tmp_path))
    panels = [Panel.of(v, choice, Style(ranges={"x": (1, 9)})) for v in select(solution, choice)]
    (axes,) = panel_figure(overlaid(panels), "").axes
    assert axes.get_xlim() == (1, 2)
    for line, (name, species) in zip(axes.lines, solution.species.items(), strict=True):
        assert line.get_label() == name
        assert_allclose(line.get_ydata(), species.density().evaluate(x=line.get_xdata(), y=1))


def test_a_wave_on_a_guide_field_fills_a_diverging_map():
    values = 0.5 + 1e-4 * np.outer([1, -1], [1, 0.5])
    panel = Panel("B", {"x": (0, 1), "t": (0, 1)}, values, False, is_signed=True)
    (image,) = panel_figure([panel], "").axes[0].images
    assert image.cmap.name == "RdBu_r"
    assert image.get_clim() == pytest.approx((0.4999, 0.5001), abs=1e-9)


def test_columns_are_overlaid_and_a_narrow_range_is_not_logarithmic():
    (axes,) = histories.chosen({"time": T, "a": 9 + T, "b": 9 - T}, "ab", True, True).axes
    assert [line.get_ydata()[-1] for line in axes.lines] == [11, 7]
    assert axes.get_yscale() == "linear"
