"""Diffusion with a coefficient that jumps, or falls to 0."""

import numpy as np
import pytest
from reference import finite_volumes, galerkin
from slab_runs import plate, slab
from split_runs import adaptive, full, plasma, run, timed

import sgdg_mpi
from sgdg_mpi.basis.mesh import from_local
from sgdg_mpi.config import read_problem
from sgdg_mpi.formulas.parser import parse
from sgdg_mpi.grid.space import Space
from sgdg_mpi.parallel.subdomain import Subdomain
from sgdg_mpi.sweeps.workspace import Workspace
from sgdg_mpi.terms.equations import Equations

LAYER = "where(0.4 < x < 0.45, 0.01, 1)"
FED = ["inflow", "zero"]


def function_of(text):
    formula = parse(text, ["x", "t"], {})
    return lambda x, t: formula(x=x, t=t) + 0 * x


def warnings_of(problem):
    return [each for term in Equations(read_problem(problem)).all_terms for each in term.warnings]


def test_nothing_crosses_an_end_where_the_coefficient_is_zero(tmp_path):
    problem = slab("zero", 1, 6, initial="1 + mu", exact="1 + mu*exp(-2*t)")
    problem["domain"] = {"mu": {"range": [-1, 1], "boundary": "zero"}}
    result = sgdg_mpi.run(problem | {"diffusion": {"mu": "1 - mu^2"}}, output=tmp_path)
    assert result.diagnostics["mass"][-1] == pytest.approx(2, rel=1e-12)
    assert result.summary["l2_error"] < 1e-7


@pytest.mark.parametrize(
    "coefficient", ["sin(pi*x) * (1 + y*t)", "(x*(1 - x))^2", "x*(1 - x)/(1 + x*y)"]
)
def test_nor_does_an_inflow_on_a_sparse_grid(tmp_path, coefficient):
    keys = {"initial": "(1 + x)*y^5", "inflow": 3, "output": {"integrals": {"layer": "y^5"}}}
    rows = run(plate("inflow", "zero", 0.1, diffusion={"x": coefficient}, **keys), tmp_path)
    for column in ("mass", "layer"):
        assert np.ptp(rows.diagnostics[column]) < 1e-12


@pytest.mark.slow
@pytest.mark.parametrize(
    "coefficient",
    [
        "abs(x - 0.5)",
        "(x - 0.5)^2",
        "where(x < 0.5, 0, 1)",
        "where(x <= 0.5, 1, 0)",
        "where(x <= 0.5, 0.5 - x, 1)",
        "where(0.25 <= x <= 0.5, 0, 1 + t)",
    ],
)
def test_nothing_crosses_a_face_where_the_coefficient_is_zero(tmp_path, coefficient):
    keys = {"initial": "(x > 0.5) + x", "output": {"integrals": {"left": "x < 0.5"}}}
    problem = slab("reflecting", 0.3, diffusion={"x": coefficient}, **keys)
    assert np.ptp(run(problem, tmp_path).diagnostics["left"]) < 1e-6
    assert warnings_of(problem) == []


@pytest.mark.slow
@pytest.mark.parametrize(
    ("start", "stop", "ratio", "grid"),
    [
        (0.4, 0.45, 0.01, {"degree": 2, "level": 6}),
        (0.4, 0.45, 0.01, adaptive(1e-2, 9, 2)),
        (0.3101, 0.3112, 1e-3, {"degree": 2, "level": 4}),
        (0.123, 0.61, 30, {"degree": 2, "level": 3}),
    ],
)
@pytest.mark.exhaustive_cases("0.4-0.45-0.01-grid1")
def test_resistances_add_in_series(tmp_path, start, stop, ratio, grid):
    keys = {"diffusion": {"x": f"where({start} < x < {stop}, {ratio}, 1)"}, "inflow": 1}
    problem = slab(FED, 8, initial="1 - x", grid=grid, **keys)
    problem["output"] = {"diagnostics_every": 2}
    resistance = 1 + (stop - start) * (1 / ratio - 1)
    found = sgdg_mpi.load(run(problem, tmp_path)).evaluate(x=0.8)
    assert found == pytest.approx(0.2 / resistance, rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    "coefficient",
    [
        f"{LAYER} * 5*t",
        "where(0.4 < x < 0.45, 0.01 + t/20, 1)",
        "where(0.4 < x < 0.45, where(t < 0.1, 1, 0.003), 1 + x)",
        "1.01 + tanh(500*(x - 0.41))",
        "x + 0.01",
    ],
)
@pytest.mark.exhaustive_cases("where(0.4 < x < 0.45, 0.01 + t/20, 1)")
def test_a_transient_through_a_layer_is_that_of_fine_finite_volumes(tmp_path, coefficient):
    ends = finite_volumes.held(1), finite_volumes.held(0)
    x, right = finite_volumes.solve(lambda x: 1 - x, 0.2, function_of(coefficient), ends)
    problem = slab(FED, 0.2, initial="1 - x", inflow=1, diffusion={"x": coefficient})
    found = sgdg_mpi.load(run(problem, tmp_path)).evaluate(x=x)
    assert found[[200, 700]] == pytest.approx(right[[200, 700]], rel=5e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("coefficient", "inside", "outside"),
    [
        (f"{LAYER} * (1 + y)", lambda y: 0.01, lambda y: 1),
        ("where(0.4 < x < 0.45, 0.02, 1 + y)", lambda y: 0.02, lambda y: 1 + y),
        ("1 - 0.99*(0.4 < x < 0.45)*(y < 0.5)", lambda y: np.where(y < 0.5, 0.01, 1), lambda y: 1),
    ],
)
def test_so_they_do_along_each_line_of_a_sparse_grid(tmp_path, coefficient, inside, outside):
    keys = {"inflow": "2 + cos(2*pi*y)", "initial": "(1 - x)*(2 + cos(2*pi*y))"}
    result = run(plate(FED, "zero", 1.5, 5, diffusion={"x": coefficient}, **keys), tmp_path)
    y = np.linspace(0.03, 0.97, 12)
    right = (2 + np.cos(2 * np.pi * y)) * 0.2 / (0.95 + 0.05 * outside(y) / inside(y))
    assert sgdg_mpi.load(result).evaluate(x=0.8, y=y) == pytest.approx(right, abs=right.max() / 100)


@pytest.mark.parametrize("scheme", ["rk3", "split"])
def test_a_layer_in_velocity_holds_particles_back(tmp_path, scheme):
    ends = finite_volumes.closed, finite_volumes.closed
    unit, right = finite_volumes.solve(lambda x: 1 - x, 0.3, function_of(LAYER), ends)
    problem = plasma("1 - v", 0.3, full(2, x=0, v=5), 1000, field="none")
    problem["domain"]["v"] = {"range": [0, 1], "boundary": "reflecting"}
    problem["diffusion"] = {"v": LAYER.replace("x", "v")}
    found = sgdg_mpi.load(run(timed(problem, scheme=scheme), tmp_path)).evaluate(x=1, v=unit)
    assert found[[200, 700]] == pytest.approx(right[[200, 700]], rel=2e-3)


@pytest.mark.parametrize(
    ("coefficient", "slope"),
    [
        ("2 + sin(3*x)", "3*cos(3*x)"),
        ("x^2", "2*x"),
        ("(x - 0.3)^2", "2*x - 0.6"),
    ],
)
def test_a_smooth_solution_keeps_its_order(tmp_path, coefficient, slope):
    source = f"5*({slope})*sin(5*x) + 25*({coefficient})*cos(5*x)"
    keys = {"source": source, "diffusion": {"x": coefficient}}
    keys |= dict.fromkeys(["initial", "inflow", "exact"], "cos(5*x)")
    coarse, fine = (run(slab("inflow", 0.1, n, **keys), tmp_path).summary for n in (4, 6))
    assert np.log2(coarse["l2_error"] / fine["l2_error"]) / 2 > 2.7


@pytest.mark.parametrize(
    ("coefficient", "message"),
    [
        ("where(0.4 < x < 0.45, 0, 1)", "is 0 on a stretch of x that ends inside a cell"),
        ("max(0, x - 0.3)", "is 0 on a stretch of x that ends inside a cell"),
        ("sqrt(x)", "is 0 at the lower end, so nothing diffuses through that end"),
    ],
)
def test_a_zero_that_the_grid_cannot_place_is_warned_of(tmp_path, coefficient, message):
    problem = slab("zero", 1e-3, initial="sin(pi*x)", diffusion={"x": coefficient})
    with pytest.warns(sgdg_mpi.TrustWarning) as caught:
        sgdg_mpi.run(problem, output=tmp_path)
    assert any(f"diffusion.x {message}" in str(each.message) for each in caught)


@pytest.mark.parametrize("coefficient", [LAYER, "x^4", "exp(-900*x^2)", "x*(1 - x)", "x^2 + y^2"])
def test_other_coefficients_are_not(coefficient):
    assert warnings_of(plate("zero", "zero", 1, initial=1, diffusion={"x": coefficient})) == []


@pytest.mark.parametrize("patches", [(1, 1), (3, 2)])
@pytest.mark.parametrize(
    ("boundary", "coefficient"),
    [
        ("zero", f"{LAYER} * (1 + 99*(y < 0.3))"),
        ("periodic", "where(x > 0.75, 0, abs(x - 0.3))"),
        (["reflecting", "zero"], "1 - (0.25 < x < 0.51)*(y < 0.7)"),
        ({"transfer": "3e3*y"}, "where(0.4 < x < 0.45, 1e-3 + y/100, 1)"),
    ],
)
def test_on_any_grid_the_operator_is_symmetric_and_within_its_bound(boundary, coefficient, patches):
    problem = plate(boundary, "zero", 1, initial=1, diffusion={"x": coefficient})
    problem["grid"]["patches"] = dict(zip("xy", patches, strict=True))
    (term,) = Equations(read_problem(problem)).stiff_terms
    for seed in range(3 if patches == (1, 1) else 1):
        rng = np.random.default_rng(seed)
        nodes = [
            from_local(
                np.array(patch), galerkin.random_elements(rng, 2, 4, 12 // patches[1]), patches
            )
            for patch in np.ndindex(patches)
        ]
        space = Space.of(2, np.vstack(nodes), patches)
        matrix = matrix_of(term, space) / term.parts[0].fastest_rate()
        assert abs(matrix - matrix.T).max() < 1e-8
        rates = -np.linalg.eigvalsh(matrix)
        assert -1e-9 < rates.min() < rates.max() < 1


def matrix_of(term, space):
    workspace = Workspace(Subdomain.alone(space), 2, term.schedules)
    term.set_cells(space)
    columns = []
    for unit in np.eye(space.dofs):
        workspace.vectors[0].flat = unit
        workspace.apply(0, 0, 1)
        columns.append(workspace.vectors[1].flatten())
    return np.array(columns)


@pytest.mark.slow
@pytest.mark.parametrize("degree", [1, 3])
@pytest.mark.parametrize("coefficient", [3, "2 + sin(7*x)", "where(0.1 < x < 0.95, 1, 30)"])
@pytest.mark.parametrize(
    "boundary",
    ["zero", "periodic", {"influx": 1}, ["reflecting", "zero"], ["zero", {"transfer": 0.01}]],
)
def test_no_mode_is_slower_than_the_bound_that_shortens_the_series(boundary, coefficient, degree):
    for level, patches in [(0, 1), (1, 1), (4, 1), (0, 3), (2, 5)]:
        keys = {"initial": 1, "diffusion": {"x": coefficient}}
        grid = {"degree": degree, "level": level, "patches": {"x": patches}}
        problem = slab(boundary, 1, **keys) | {"grid": grid}
        (term,) = Equations(read_problem(problem)).stiff_terms
        (part,) = term.parts
        space = Space.of(degree, np.arange(patches << level)[:, None], [patches])
        rates = np.linalg.eigvalsh(-matrix_of(term, space))[int(part.keeps_mean) :]
        assert 0 < part.slowest_rate(0, 1) <= rates.min()
