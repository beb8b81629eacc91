"""Refuses an initial E or B that has a divergence, which Maxwell's equations would keep for ever.

`reader` calls `check_divergences` on the input's `initial_field`. Its E must be free of divergence
too, since the solver adds that E to the field that Gauss's law gives for the charge.

There are two tests of a field F, each of which returns the end of an error message, or None.
Symbolic derivatives at sample points find a smooth divergence. The Fourier modes F(k) find a
divergence that is concentrated in a jump, which the derivatives do not see.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from sgdg_mpi.config.faults import Faults
from sgdg_mpi.config.problem import Axis, Problem, ranges_of
from sgdg_mpi.formulas.derivative import differentiate
from sgdg_mpi.formulas.formula import Formula
from sgdg_mpi.formulas.sampling import finite, sample

_POINTS = 4096  # sample points for the derivatives
_LATTICE = {1: 4096, 2: 512, 3: 64}  # points along an axis of the FFT, by the number of axes
# The divergence that rounding and differencing may leave, relative to sum_i |dF_i/dx_i|.
_POINT_TOLERANCE = 1e-6
# The longitudinal part that a harmless jump may show on the lattice, relative to the norm of the
# field's non-constant modes.
_MODE_TOLERANCE = 0.05

_LAWS = {
    "E": "Gauss's law, since it is added to the field of the charge",
    "B": "div B = 0",
}


def check_divergences(problem: Problem, faults: Faults) -> None:
    """Add a fault if the E or the B of `initial_field` has a divergence."""
    axes = problem.axes[: problem.positions]
    for letter, law in _LAWS.items():
        names = [letter + axis.name for axis in axes]
        field = [problem.initial_field.get(name, Formula.constant(0)) for name in names]
        varying = [name for name, each in zip(names, field, strict=True) if each.names]
        if not varying:
            continue
        cause = _pointwise_fault(field, axes) or _fourier_fault(field, axes)
        if cause:
            terms = " + ".join(f"d{name}/d{name[1]}" for name in names)
            faults.add(("initial_field", varying[0]), f"breaks {law}: {terms} must be 0, {cause}")


def _pointwise_fault(field: Sequence[Formula], axes: Sequence[Axis]) -> str | None:
    """Return words that say where the divergence is largest, or None if it is 0 to round-off.

    Jumps contribute nothing here.
    """
    points = sample(ranges_of(axes), _POINTS)
    slopes = np.array(
        [
            np.broadcast_to(
                finite(differentiate(component, axis.name, axis.length), **points), _POINTS
            )
            for component, axis in zip(field, axes, strict=True)
        ]
    )
    magnitude = max(abs(finite(component, **points)).max() for component in field)
    noise = _POINT_TOLERANCE * abs(slopes).sum(axis=0).max() + 1e-11 * magnitude / min(
        a.length for a in axes
    )
    divergence = slopes.sum(axis=0)
    worst = abs(divergence).argmax()
    if abs(divergence[worst]) <= noise:
        return None
    where = ", ".join(f"{name} = {values[worst]:.4g}" for name, values in points.items())
    return f"and is {divergence[worst]:.3g} at {where}"


def _fourier_fault(field: Sequence[Formula], axes: Sequence[Axis]) -> str | None:
    """Return the cause if the longitudinal part k . F(k) / |k| is too large, or else None.

    F is sampled on a uniform lattice, and only the lowest quarter of the modes along each axis
    counts.
    """
    count = _LATTICE[len(axes)]
    unit = (np.arange(count) + 0.5) / count
    numbers = np.arange(-count // 8, count // 8 + 1)  # the mode numbers that are kept
    lattice = np.ix_(*(axis.lower + axis.length * unit for axis in axes))
    points = {axis.name: x for axis, x in zip(axes, lattice, strict=True)}
    long_modes = np.ix_(*[numbers] * len(axes))
    shape = [count] * len(axes)
    samples = (np.broadcast_to(finite(component, **points), shape) for component in field)
    modes = [np.fft.fftn(values)[long_modes] for values in samples]  # F(k), by component
    k = [n / axis.length for n, axis in zip(long_modes, axes, strict=True)]  # over 2 pi
    k_norm = np.sqrt(sum(each**2 for each in k))
    k_dot_modes = sum(k_i * mode_i for k_i, mode_i in zip(k, modes, strict=True))
    longitudinal = k_dot_modes / np.where(k_norm, k_norm, np.inf)  # 0 for k = 0
    # The norm of the modes with k != 0, plus a floor for the round-off of a uniform field.
    variation = np.linalg.norm(np.array(modes) * (k_norm > 0)) + 1e-12 * np.linalg.norm(modes)
    if np.linalg.norm(longitudinal) <= _MODE_TOLERANCE * variation:
        return None
    return "so the component across a jump, or across the ends of a periodic axis, must not change"
