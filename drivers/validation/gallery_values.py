"""What the gallery says of each of its 1D1V and 1D2V cases, measured in a finished run."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

import sgdg_mpi
from drivers.validation.collisional import EULER
from drivers.validation.trust import ridge_error
from drivers.validation.wave_fits import exponentials, standing, travelling
from sgdg_mpi.output.strips import read_strips
from sgdg_mpi.output.views import Selection

# A value's name, what the run gives, and the right value. None stands for that of the tuned input.
Values = Iterator[tuple[str, float, float | None]]


@dataclass(frozen=True)
class Case:
    """A shipped input, the `settings` with which it is run, and how its values are measured."""

    input: str
    measure: Callable[[sgdg_mpi.Result], Values]
    settings: Sequence[str] = ()


def wave(
    fit: Callable[[sgdg_mpi.Result, float], complex], since: float, right: complex
) -> Callable[[sgdg_mpi.Result], Values]:
    """Return the measure of a wave whose frequency + i rate is `right`."""

    def measure(result: sgdg_mpi.Result) -> Values:
        found = fit(result, since)
        yield "rate", found.imag, right.imag
        if right.real:
            yield "frequency", found.real, right.real

    return measure


def frequencies(directory: Path, quantity: str) -> np.ndarray:
    """Return the frequencies in the longest wave of a recorded field, the strongest first."""
    (strip,) = read_strips(directory / "fields.h5", Selection([quantity]), (0, math.inf))
    mode = np.fft.fft(strip.values, axis=0)[1]
    return np.real([omega for omega, _ in exponentials(mode, strip.times[1] - strip.times[0])])


def regrowth(result: sgdg_mpi.Result) -> Values:
    yield "rate", sgdg_mpi.fit(result, 20, 40).rate, 0.0815


def saturation(result: sgdg_mpi.Result) -> Values:
    yield "largest field energy", result.diagnostics["field_energy"].max(), None


def bohm_gross(result: sgdg_mpi.Result) -> Values:
    yield "1 + error of the ridge", 1 + ridge_error(result.directory), 1


def echo(result: sgdg_mpi.Result) -> Values:
    rows = result.diagnostics
    yield "peak", rows["field_energy"][rows["time"] > 55].max(), 7.031e-10


def driven(result: sgdg_mpi.Result) -> Values:
    rows = result.diagnostics
    rise = rows["total_energy"][-1] - rows["total_energy"][0]
    yield "rise of the energy over the work", rise / rows["external_work"][-1], 1
    yield "work", rows["external_work"][-1], None


def bernstein(result: sgdg_mpi.Result) -> Values:
    found = frequencies(result.directory, "E_x")[:12]
    for band, right in enumerate((0.6888, 1.2105, 1.5830), start=1):
        yield f"frequency {band}", found[abs(found - right).argmin()], right


def weibel(result: sgdg_mpi.Result) -> Values:
    yield "rate", sgdg_mpi.fit(result).rate, 0.02784


def light(result: sgdg_mpi.Result) -> Values:
    yield "frequency", frequencies(result.directory, "E_y")[0], math.sqrt(2)


def isotropy(result: sgdg_mpi.Result) -> Values:
    first, last = (sgdg_mpi.load(result, time) for time in (0, 3))
    gaps = [
        f.temperature("x").evaluate(x=0.5) - f.temperature("y").evaluate(x=0.5)
        for f in (first, last)
    ]
    yield "rate", math.log(gaps[1] / gaps[0]) / 3, -2


def plateaus(result: sgdg_mpi.Result) -> Values:
    f = sgdg_mpi.load(result)
    left, right, speed, _, shock, tail = EULER["sod"]
    for side, density, ends in ("left", left, (tail, speed)), ("right", right, (speed, shock)):
        x = 0.5 + f.time * np.interp(np.linspace(1 / 3, 2 / 3, 300), (0, 1), ends)
        values = f.density().evaluate(x=x)
        yield f"worst density on the {side}", values[abs(values - density).argmax()], density


def light_sheath(result: sgdg_mpi.Result) -> Values:
    yield "potential", float(sgdg_mpi.load(result).potential().evaluate(x=0)), 1.295


def sheath(result: sgdg_mpi.Result) -> Values:
    yield "mean voltage", result.diagnostics["voltage_x"].mean(), None
    yield "loss of protons", result.diagnostics["boundary_loss_protons"][-1], None


def last_energies(result: sgdg_mpi.Result) -> Values:
    for name in "field_energy", "kinetic_energy":
        yield f"last {name}", result.diagnostics[name][-1], None


def diode(result: sgdg_mpi.Result) -> Values:
    current = result.diagnostics["particle_flux_x_upper"][-10:].mean()
    yield "current over Child's", current / (4 * math.sqrt(2) / 9), 1.3506


def one_temperature(result: sgdg_mpi.Result) -> Values:
    rows = result.diagnostics
    for name, right in ("T_electrons", 1.539581), ("T_protons", 0.9604189):
        yield f"{name} at t = 1000", np.interp(1000, rows["time"], rows[name]), right


def steady_flux(result: sgdg_mpi.Result) -> Values:
    yield "last flux of ions", result.diagnostics["particle_flux_x_upper_ions"][-1], None


def hobbs_wesson(result: sgdg_mpi.Result) -> Values:
    yield "drop", -result.diagnostics["voltage_x"][-20:].mean(), 2.146


def ionised(result: sgdg_mpi.Result) -> Values:
    yield "last mass of ions", result.diagnostics["mass_ions"][-1], None


LIGHTER_IONS = (
    *("constants.m=100", "species.protons.domain.v.range=[-1, 1]"),
    *("domain.x.range=[0, 32]", "time.end=20"),
)
CASES = {
    "landau_linear": Case("landau_linear", wave(standing, 6, 1.41566 - 0.15336j)),
    "landau_strong": Case("landau_strong", regrowth),
    "two_stream_adaptive": Case("two_stream_adaptive", saturation),
    "two_stream_linear": Case("two_stream_linear", wave(travelling, 26, 0.22584j)),
    "bump_on_tail": Case("bump_on_tail", wave(travelling, 20, 1.0012 + 0.1981j)),
    "ion_acoustic": Case("ion_acoustic", wave(standing, 70, 0.11048 - 0.010835j)),
    "langmuir_waves": Case("langmuir_waves", bohm_gross),
    "echo": Case("echo", echo),
    "driven_wave": Case("driven_wave", driven),
    "bernstein": Case("bernstein", bernstein, ["output.fields_every=0.25", "output.fields=E_x"]),
    "weibel_anisotropic": Case("weibel_anisotropic", weibel),
    "light_wave": Case("light_wave", light, ["output.fields_every=0.1"]),
    "landau_collisional": Case(
        "landau_collisional", wave(standing, 30, 1.33106 - 0.031612j), ["time.end=60"]
    ),
    "two_beams": Case("two_beams", isotropy),
    "sod": Case("sod", plateaus),
    "sheath": Case("sheath", sheath),
    "light_sheath": Case("sheath", light_sheath, LIGHTER_IONS),
    "equilibration": Case("equilibration", one_temperature),
    "recycling": Case("recycling", steady_flux),
    "secondary_emission": Case("secondary_emission", hobbs_wesson),
    "ionisation_front": Case("ionisation_front", ionised),
    "diode": Case("diode", diode),
    "boltzmann_wave": Case("boltzmann_wave", wave(standing, 15, 0.548034 - 0.016219j)),
    "expansion": Case("expansion", last_energies),
    "jeans": Case("jeans", last_energies),
}
