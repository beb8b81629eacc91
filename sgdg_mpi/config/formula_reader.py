"""Reads the formulas of an input, and tries each at points of its box."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from sgdg_mpi.config.callables import Absent, Fingerprint, Note, from_callable, read_note
from sgdg_mpi.config.faults import Faults, Key
from sgdg_mpi.config.problem import SIDES
from sgdg_mpi.config.schema import Axis
from sgdg_mpi.config.values import Scope
from sgdg_mpi.errors import InputError
from sgdg_mpi.formulas.formula import Formula
from sgdg_mpi.formulas.hints import shorten
from sgdg_mpi.formulas.parser import Parser
from sgdg_mpi.formulas.sampling import MOST_VARIABLES, Points, finite, sample
from sgdg_mpi.formulas.separate import protect

SAMPLES = 2048
_FINGERPRINTED = 1 << 16  # points
_AT_THE_START = ("initial", "initial_field", "background")  # in which t is 0

# The values that a formula may take. Only a `time` may be infinite.
Allowed = Literal["finite", "not negative", "time"]


@dataclass
class FormulaReader:
    """Turns the values of an input into formulas, and adds what is wrong with them to `faults`.

    For `stored` text a function may be absent, and no value is refused.
    """

    constants: Scope
    end: float | None
    faults: Faults
    stored: bool
    notes: dict[Key, str] = field(default_factory=dict)

    def read(
        self, key: Key, value: Any, axes: Mapping[str, Axis], is_steady: bool = False,
        allowed: Allowed = "finite",
    ) -> Formula | None:  # fmt: skip
        """A formula of these axes and, unless it `is_steady`, of t.

        It is None if there is none or it is at fault.
        """
        if value is None:
            return None
        try:
            formula = self.build(key, value, [*axes, *["t"] * (not is_steady)])
            return (
                formula
                if isinstance(formula.value, Absent)
                else self.try_out(key, formula, axes, callable(value), allowed)
            )
        except InputError as error:
            self.faults.add(key, str(error))
        except Exception as error:
            if not callable(value):
                raise
            cause = shorten(f"{type(error).__name__}: {error}", 200)
            hint = "it must take NumPy arrays and return real values of their shape"
            self.faults.add(key, f"the function raised {cause} ({hint})")
        return None

    def build(self, key: Key, value: Any, variables: list[str]) -> Formula:
        """The formula of a number, a text or a callable, not yet tried at any point."""
        if callable(value):
            return from_callable(value, variables)
        if not isinstance(value, str):
            return Formula.constant(value)
        if noted := read_note(value):
            if not self.stored:
                raise InputError("was a Python function: run its script, or write a formula here")
            return Formula.of(Absent(".".join(key)), noted.names)
        scope = {**self.constants, **{name: Formula.variable(name) for name in variables}}
        return Parser(value, scope).read()

    def try_out(
        self, key: Key, formula: Formula, axes: Mapping[str, Axis], noted: bool, allowed: Allowed
    ) -> Formula | None:
        """The formula, checked at points of its box and passed through `protect`.

        If it is `noted`, as a callable is, its fingerprints go into `notes`.
        """
        ranges = {name: axis.range for name, axis in axes.items() if axis and axis.range}
        known = {*ranges, *["t"] * (self.end is not None)}
        if not formula.names <= known or len(axes) >= MOST_VARIABLES:
            return None  # a range or a constant is at fault, and has been reported
        name = key[2] if key[0] == "species" else key[0]
        is_at_start = name in _AT_THE_START
        if noted:
            end = 0.0 if is_at_start else self.end or 0.0
            prints = _first_mean(formula, ranges), fingerprint(formula, ranges, end)
            self.notes[key] = str(Note(tuple(sorted(formula.names)), *prints))
        points = sample(ranges | {"t": (0, self.end or 0)}, SAMPLES)
        points["t"][::16] = self.end or 0
        if is_at_start:
            formula = formula.substitute(t=0)
        elif key != ("exact",):
            points["t"][1::16] = 0
        if name == "inflow":
            _move_to_faces(points, axes)
        elif name == "domain" and key[2] == "boundary" and key[1] in ranges:
            points[key[1]][:] = ranges[key[1]][SIDES.index(key[3])]
        if not self.stored:
            _check_values(formula, points, allowed)
        return protect(formula, points)


def _move_to_faces(points: Points, axes: Mapping[str, Axis]) -> None:
    """Puts each point on one of the inflow boundaries, the only place where `inflow` is used."""
    faces = [
        (name, end)
        for name in points
        if name in axes
        for end, boundary in zip(axes[name].range, axes[name].ends, strict=True)
        if boundary == "inflow"
    ]
    for index, (name, end) in enumerate(faces):
        points[name][index * SAMPLES // len(faces) : (index + 1) * SAMPLES // len(faces)] = end


def _check_values(formula: Formula, points: Points, allowed: Allowed) -> None:
    values = np.broadcast_to(formula(**points), SAMPLES)
    is_valid = np.isfinite(values)
    if allowed == "not negative":
        is_valid &= values >= 0
    elif allowed == "time":  # 1 / -0.0 is -inf, and stands for a rate of 0 too
        is_valid = (values > 0) | np.isinf(values)
    for index in np.flatnonzero(~is_valid)[:1]:
        where = ", ".join(f"{n} = {points[n][index]:.6g}" for n in points if n in formula.names)
        cause = "is not a number (NaN)" if np.isnan(values[index]) else "is infinite"
        if np.isfinite(values[index]):
            bound = "above 0" if allowed == "time" else "at least 0"
            cause = f"must be {bound}, not {values[index]:.3g}"
        raise InputError(f"{cause} at {where}" if where else cause)


def fingerprint(formula: Formula, ranges: Mapping[str, Sequence[float]], end: float) -> Fingerprint:
    """The numbers by which a resumed run tells that a function has changed."""
    values = finite(formula, **sample({**ranges, "t": (0, end)}, _FINGERPRINTED))
    weights = np.linspace(0.1, 1, _FINGERPRINTED) / _FINGERPRINTED
    terms = values * weights
    return Fingerprint(float(terms.sum()), float(abs(terms).sum()), end)


def _first_mean(formula: Formula, ranges: Mapping[str, Sequence[float]]) -> float:
    """A weighted mean of the function over the times from 0 to 1.

    It is the only fingerprint in the snapshots of release 1.0.0, so it must not change.
    """
    try:
        values = finite(formula, **sample({**ranges, "t": (0, 1)}, SAMPLES))
    except Exception:  # a function need not be defined beyond the end
        values = finite(formula, **sample({**ranges, "t": (0, 0)}, SAMPLES))
    return float(np.sum(values / SAMPLES * np.linspace(0.1, 1, SAMPLES)))
