"""The race's Fourier solvers, against linear theory, exact solutions and their own finer steps."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import argrelmax

from drivers.benchmarks.racing import cases
from drivers.benchmarks.racing.fourier import SplitFourier
from drivers.validation.dispersion import Population, dominant_root, weibel_rate

X, V = (0, 4 * np.pi), (-8, 8)


def maxwellian(v):
    return np.exp(-(v**2) / 2) / np.sqrt(2 * np.pi)


def wave(amplitude, points=(16, 64)):
    return SplitFourier(
        [X, V], points, lambda x, v: (1 + amplitude * np.cos(x / 2)) * maxwellian(v)
    )


def advanced(solver, *arguments):
    solver.advance(*arguments)
    return solver.f


@pytest.mark.parametrize("order", [2, 4])
def test_a_small_wave_is_damped_as_linear_theory_says(order):
    every = 0.05
    energies = wave(1e-4, (4, 128)).field_energies(every, 600, order=order)
    peaks = argrelmax(energies)[0][2:]  # by then the other roots have died away
    rate = np.polyfit(every * peaks, np.log(energies[peaks]) / 2, 1)[0]
    frequency = np.pi / np.polyfit(np.arange(len(peaks)), every * peaks, 1)[0]
    root = dominant_root(0.5, [Population()])
    assert (frequency, rate) == pytest.approx((root.real, root.imag), rel=2e-3)


@pytest.mark.parametrize("order", [2, 4])
def test_the_error_falls_with_the_order_of_the_splitting(order):
    def after(steps, order):
        return advanced(wave(0.3, (15, 63)), 2, steps, order)

    coarse, fine = (np.linalg.norm(after(n, order) - after(64, 4)) for n in (8, 16))
    assert np.log2(coarse / fine) == pytest.approx(order, abs=0.1)


@pytest.mark.parametrize("order", [2, 4])
def test_merging_the_streams_of_two_steps_changes_nothing(order):
    stepwise = wave(0.3, (15, 64))  # an even count has a last wave that cannot be shifted
    stepwise.field_energies(0.5, 4, order=order)
    assert stepwise.f == pytest.approx(advanced(wave(0.3, (15, 64)), 2, 4, order), abs=1e-14)


def test_the_field_of_an_oblique_wave_obeys_gauss():
    def initial(x, y, vx, vy):
        return (1 + 0.1 * np.cos(x / 2 - y)) * maxwellian(vx) * maxwellian(vy)

    solver = SplitFourier([X, X, V, V], (6, 7, 32, 30), initial)
    x, y, _, _ = solver.grid
    for component, k in zip(solver.field(), (0.5, -1), strict=True):
        assert component == pytest.approx(0.1 * k / 1.25 * np.sin(x / 2 - y), abs=1e-13)
    assert solver.field_energy() == pytest.approx(0.1**2 / 1.25 * (4 * np.pi) ** 2 / 4)


@pytest.mark.parametrize("along", [0, 1])
def test_a_wave_along_either_of_two_positions_is_that_of_one(along):
    def initial(x, y, vx, vy):
        return (1 + 0.3 * np.cos((x, y)[along] / 2)) * maxwellian(vx) * maxwellian(vy)

    plane, line = SplitFourier([X, X, V, V], (7, 7, 33, 33), initial), wave(0.3, (7, 33))
    expected = 4 * np.pi * line.field_energies(0.5, 4)
    assert plane.field_energies(0.5, 4) == pytest.approx(expected, rel=1e-10)


def test_f_is_interpolated_between_its_points():
    x, v = np.linspace(0, 12, 5), np.linspace(-3, 4, 9)
    expected = np.outer(1 + 0.3 * np.cos(x / 2), maxwellian(v))
    assert wave(0.3).evaluate(x, v) == pytest.approx(expected, abs=1e-12)


def test_the_maxwell_solver_has_the_weibel_rate_of_linear_theory_and_keeps_its_energy():
    plasma = cases.weibel("", 1, 0.2, None)
    solver = replace(plasma, light=replace(plasma.light, fields={"Bz": "1e-6*sin(0.2*x)"})).fourier(
        (3, 64, 48)
    )
    _, vx, vy = solver.grid
    amplitudes, totals = [], []
    for _ in range(5):
        solver.advance(20, 15, 4)
        amplitudes.append(solver.energies()[1] ** 0.5)
        kinetic = np.mean(solver.f * (vx**2 + vy**2)) / 2 * 10 * np.pi * 2.4**2
        totals.append(kinetic + sum(solver.energies()))
    rate = np.log(amplitudes[-1] / amplitudes[-2]) / 20
    assert rate == pytest.approx(weibel_rate(0.2, 0.005, 0.095), rel=2e-3)
    assert np.ptp(totals) < 0.01 * solver.energies()[1]
