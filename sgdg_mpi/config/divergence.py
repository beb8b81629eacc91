"""Refuses an initial field that has sources, which Maxwell's equations would keep for ever."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from sgdg_mpi.config.faults import Faults
from sgdg_mpi.config.problem import Axis, Problem, ranges_of
from sgdg_mpi.formulas.derivative import differentiate
from sgdg_mpi.formulas.formula import Formula
from sgdg_mpi.formulas.sampling import finite, sample

_POINTS = 4096  # at which the derivatives are compared
_SMOOTH = 1e-6  # of the derivatives' moduli: what rounding and differencing may leave of their sum
_LATTICE = {1: 4096, 2: 512, 3: 64}  # points along an axis, by the number of axes
_ROUGH = 0.05  # of the field's variation: what the lattice may make of a jump that is harmless

_LAWS = {
    "E": "Gauss's law, since it is added to the field of the charge",
    "B": "div B = 0",
}


def check_divergences(problem: Problem, faults: Faults) -> None:
    """Adds a fault if the given E or B has a divergence."""
    axes = problem.axes[: problem.positions]
    for letter, law in _LAWS.items():
        names = [letter + axis.name for axis in axes]
        field = [problem.initial_field.get(name, Formula.constant(0)) for name in names]
        varying = [name for name, each in zip(names, field, strict=True) if each.names]
        if varying and (cause := _at_points(field, axes) or _at_jumps(field, axes)):
            terms = " + ".join(f"d{name}/d{name[1]}" for name in names)
            faults.add(("initial_field", varying[0]), f"breaks {law}: {terms} must be 0, {cause}")


def _at_points(field: Sequence[Formula], axes: Sequence[Axis]) -> str | None:
    """Where the divergence is not 0, with jumps taken as flat."""
    points = sample(ranges_of(axes), _POINTS)
    slopes = np.array(
        [
            np.broadcast_to(finite(differentiate(each, axis.name, axis.length), **points), _POINTS)
            for each, axis in zip(field, axes, strict=True)
        ]
    )
    size = max(abs(finite(each, **points)).max() for each in field)
    noise = _SMOOTH * abs(slopes).sum(axis=0).max() + 1e-11 * size / min(a.length for a in axes)
    divergence = slopes.sum(axis=0)
    worst = abs(divergence).argmax()
    if abs(divergence[worst]) <= noise:
        return None
    where = ", ".join(f"{name} = {values[worst]:.4g}" for name, values in points.items())
    return f"and is {divergence[worst]:.3g} at {where}"


def _at_jumps(field: Sequence[Formula], axes: Sequence[Axis]) -> str | None:
    """Whether the longer Fourier modes have a divergence, as they do if it hides in a jump."""
    count = _LATTICE[len(axes)]
    unit, numbers = (np.arange(count) + 0.5) / count, np.arange(-count // 8, count // 8 + 1)
    lattice = np.ix_(*(axis.lower + axis.length * unit for axis in axes))
    points = {axis.name: x for axis, x in zip(axes, lattice, strict=True)}
    kept = np.ix_(*[numbers] * len(axes))
    modes = [
        np.fft.fftn(np.broadcast_to(finite(each, **points), [count] * len(axes)))[kept]
        for each in field
    ]
    k = [n / axis.length for n, axis in zip(kept, axes, strict=True)]
    length = np.sqrt(sum(each**2 for each in k))
    along = sum(a * b for a, b in zip(k, modes, strict=True)) / np.where(length, length, np.inf)
    whole = np.linalg.norm(np.array(modes) * (length > 0)) + 1e-12 * np.linalg.norm(modes)
    if np.linalg.norm(along) <= _ROUGH * whole:
        return None
    return "so the component across a jump, or across the ends of a periodic axis, must not change"
