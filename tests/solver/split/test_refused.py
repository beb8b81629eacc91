"""What split steps cannot take is refused by name, before anything is written."""

import pytest
from small_runs import WAVE
from split_runs import MAXWELLIAN, MAXWELLIAN_2V, full, plasma, plasma_in, timed

import sgdg_mpi

PLASMA = plasma(MAXWELLIAN, 1, full(x=1, v=2))
WELL = plasma_in("x y vx vy", MAXWELLIAN_2V, 1, full(x=1), field="none", potential="cos(x/2)")


@pytest.mark.parametrize(
    ("problem", "terms", "message"),
    [
        (timed(WAVE, scheme="split"), [], "time.scheme: split is for model: vlasov"),
        (timed(PLASMA, scheme="strang"), [], "time.scheme: must be rk3, rk4, split or auto"),
        (timed(PLASMA, order=3), [], "time.order: must be 2 or 4"),
        (timed(PLASMA, scheme="rk4", order=4), [], "time.order: needs time.scheme: split"),
        (timed(PLASMA, cfl=0.1), [], "time.cfl: has no meaning for time.scheme: split"),
        (
            timed(plasma(0, 1, full(x=1), boundary="inflow", field="none", inflow=1), order=4),
            [],
            "time.order: split steps of order 4 go backwards in time, which an inflow",
        ),
        (WELL | {"flux": "upwind"}, [], "flux: time.scheme: split cannot upwind"),
        (PLASMA, [sgdg_mpi.Flow("v", "-v")], "split cannot take a Flow"),
    ],
)
def test_it_is_refused_by_name(tmp_path, problem, terms, message):
    with pytest.raises(sgdg_mpi.InputError, match=message):
        sgdg_mpi.run(problem, extra_terms=terms, output=tmp_path / "run")
    assert not (tmp_path / "run").exists()
