"""Parses the formulas of an input, and tests each at sample points of its domain.

`assemble.read_formulas` passes each number, text or Python function to `FormulaReader.read`, and
gets a `Formula` back. The test finds values that are NaN, infinite or of the wrong sign before the
run starts, and records them as *faults*: mistakes in the input.

A snapshot cannot store a Python function. So the reader also makes a *note* of each function: a
line of text with its *fingerprint*, a few weighted means of its values (see `callables`).
"""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np

from sgdg_mpi.config.callables import Absent, Fingerprint, Note, from_callable, read_note
from sgdg_mpi.config.faults import Faults, Key
from sgdg_mpi.config.names import in_order_of_use
from sgdg_mpi.config.problem import SIDES
from sgdg_mpi.config.schema import Axis
from sgdg_mpi.config.vocabulary import Vocabulary
from sgdg_mpi.errors import InputError
from sgdg_mpi.formulas.dependence import by_dependence
from sgdg_mpi.formulas.formula import Formula
from sgdg_mpi.formulas.hints import shorten
from sgdg_mpi.formulas.linear import linear_parts
from sgdg_mpi.formulas.sampling import MOST_VARIABLES, Points, finite, sample
from sgdg_mpi.formulas.separate import protect

SAMPLES = 2048  # points at which a formula is tested
_FINGERPRINT_POINTS = 1 << 16  # points in the fingerprint of a Python function
_AT_THE_START = ("initial", "initial_field", "background")  # keys whose formulas are taken at t = 0

# The values that a formula may take. "time" is for a collision time: above 0, and perhaps infinite.
Allowed = Literal["finite", "not negative", "positive", "time"]


@dataclass
class FormulaReader:
    """Turns the values of an input into formulas, and adds what is wrong with them to `faults`.

    Attributes:
        vocabulary: The input's constants, and the profiles that `read_profiles` has added.
        end: The end time of the run, or None if `time.end` is invalid.
        faults: Collects what is wrong.
        stored: Whether the input comes from a snapshot. A note may then stand for a Python
            function, and the sampled values are not checked.
        notes: The text of the `Note` of each Python function read so far, by its key.
    """

    vocabulary: Vocabulary
    end: float | None
    faults: Faults
    stored: bool
    notes: dict[Key, str] = field(default_factory=dict)

    def read_profiles(self, written: Mapping[str, Any], axes: Mapping[str, Axis]) -> None:
        """Add the profiles to the vocabulary. Their values are tested where they are used.

        An invalid profile stays a variable, so that its fault is reported only once.
        """
        profiles = {name: Formula.variable(name) for name in written}
        self.vocabulary = replace(self.vocabulary, profiles=profiles)
        for name in in_order_of_use("profiles", written, self.faults):
            key = "profiles", name
            value = written[name]
            if key in self.faults.broken:
                continue
            with self._collecting(key, value):
                formula = self._without_parsing(key, value, [*axes, "t"], may_observe=True)
                if formula and callable(value) and (ranges := self._ranges(formula, axes)):
                    self._take_note(key, formula, ranges, self.end or 0.0)
                profiles[name] = formula or self.vocabulary.parse_profile(value)

    def read(
        self,
        key: Key,
        value: Any,
        axes: Mapping[str, Axis],
        masses: Sequence[float] = (1.0,),
        is_steady: bool = False,
        allowed: Allowed = "finite",
        may_observe: bool = False,
    ) -> Formula | None:
        """Return `value` as a formula of `axes` and, unless it `is_steady`, of t.

        `masses` are those of the species to which the formula applies, and `may_observe` says that
        it may use the solution. The result is None if there is no value, or if it is invalid.
        """
        if value is None:
            return None
        variables = list(axes) if is_steady else [*axes, "t"]
        with self._collecting(key, value):
            formula = self._without_parsing(key, value, variables, may_observe)
            formula = formula or self.vocabulary.parse(value, variables, masses, may_observe)
            if any(isinstance(function, Absent) for function in formula.functions):
                return formula
            return self.check(key, formula, axes, callable(value), allowed)
        return None

    def read_linear(
        self, key: Key, value: Any, axes: Mapping[str, Axis], unknowns: Sequence[str]
    ) -> dict[Key, Formula | None]:
        """Read a formula that may also be linear in the `unknowns`.

        The result has its value with the unknowns at 0 under `key`, and the factor of each unknown
        under `key` followed by the unknown's name. An axis, a constant or a profile keeps its name.
        """
        taken = {*axes, *self.vocabulary.constants, *self.vocabulary.profiles}
        free = [name for name in unknowns if name not in taken]
        if not (free and isinstance(value, str)) or read_note(value):
            return {key: self.read(key, value, axes)}
        with self._collecting(key, value):
            formula = self.vocabulary.parse(value, [*axes, "t", *free], masses=(1.0,))
            rest, factors = linear_parts(formula, free)
            parts = {key: rest} | {(*key, name): factor for name, factor in factors.items()}
            if any(isinstance(function, Absent) for function in formula.functions):
                return {**parts}
            return {k: self.check(key, part, axes, False, "finite") for k, part in parts.items()}
        return {}

    @contextmanager
    def _collecting(self, key: Key, value: Any) -> Iterator[None]:
        """Turn an error that the `value` at `key` causes within the block into a fault."""
        try:
            yield
        except InputError as error:
            self.faults.add(key, str(error))
        except Exception as error:
            if not callable(value):
                raise
            cause = shorten(f"{type(error).__name__}: {error}", 200)
            hint = "it must take NumPy arrays and return real values of their shape"
            self.faults.add(key, f"the function raised {cause} ({hint})")

    def _without_parsing(
        self, key: Key, value: Any, variables: list[str], may_observe: bool
    ) -> Formula | None:
        """Return the formula of a number, a callable or a note, or None for any other text."""
        if callable(value):
            return from_callable(
                value, variables, self.vocabulary.observables if may_observe else ()
            )
        if not isinstance(value, str):
            return Formula.constant(value)
        if note := read_note(value):
            if not self.stored:
                raise InputError("was a Python function: run its script, or write a formula here")
            return Formula.of(Absent(".".join(key)), note.names)
        return None

    def _ranges(self, formula: Formula, axes: Mapping[str, Axis]) -> dict[str, list[float]] | None:
        """Return the axes' ranges, or None if a fault elsewhere leaves the formula undefined."""
        ranges = {name: axis.range for name, axis in axes.items() if axis and axis.range}
        known = {*ranges, *self.vocabulary.observables}
        if self.end is not None:
            known.add("t")
        return ranges if formula.names <= known and len(axes) < MOST_VARIABLES else None

    def _take_note(
        self, key: Key, formula: Formula, ranges: Mapping[str, Sequence[float]], end: float
    ) -> None:
        """Record the note of a Python function, with its fingerprint up to the time `end`."""
        legacy_mean = _legacy_mean(_at_fixed_solution(formula, ranges), ranges)
        means = fingerprint(formula, ranges, end)
        self.notes[key] = str(Note(tuple(sorted(formula.names)), legacy_mean, means))

    def check(
        self,
        key: Key,
        formula: Formula,
        axes: Mapping[str, Axis],
        is_callable: bool,
        allowed: Allowed,
    ) -> Formula | None:
        """Test the formula at sample points, and raise an `InputError` if a value is not `allowed`.

        Returns the formula, or None if a fault elsewhere prevents the test. The solver later splits
        formulas into sums of products of 1D functions, so `protect` marks the subexpressions whose
        split would overflow or cancel. The note of a callable goes into `notes`.
        """
        ranges = self._ranges(formula, axes)
        if ranges is None:
            return None  # a range, a constant or a profile is invalid, and has been reported
        name = key[2] if key[0] == "species" else key[0]  # without a leading species.NAME
        is_at_start = name in _AT_THE_START
        if is_callable:
            self._take_note(key, formula, ranges, 0.0 if is_at_start else self.end or 0.0)
        points = sample(ranges | {"t": (0, self.end or 0)}, SAMPLES)
        # Some points lie exactly at the end time and, except for `exact`, some at t = 0.
        points["t"][::16] = self.end or 0
        if is_at_start:
            formula = formula.substitute(t=0)
        elif key != ("exact",):
            points["t"][1::16] = 0
        if name == "inflow":
            _move_to_faces(points, axes)
        elif name == "domain" and key[2] == "boundary" and key[1] in ranges:
            # The key is domain.AXIS.boundary.SIDE.NAME, a formula that is used at that end only.
            axis_name = key[1]
            side = SIDES.index(key[3])
            points[axis_name][:] = ranges[axis_name][side]
        observables = self.vocabulary.observables
        if not formula.names.isdisjoint(observables):  # whose values only the run can test
            given, dependent = by_dependence(formula, observables)
            return protect(given, points) + dependent
        if not self.stored:
            _check_values(formula, points, allowed)
        return protect(formula, points)


def _move_to_faces(points: Points, axes: Mapping[str, Axis]) -> None:
    """Move each point, in place, onto one of the inflow boundaries, where `inflow` is used."""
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
    """Raise an `InputError` that names the first point whose value is not `allowed`."""
    values = np.broadcast_to(formula(**points), SAMPLES)
    is_valid = np.isfinite(values)
    if allowed == "not negative":
        is_valid &= values >= 0
    elif allowed == "positive":
        is_valid &= values > 0
    elif allowed == "time":  # 1 / -0.0 is -inf, and stands for a rate of 0 too
        is_valid = (values > 0) | np.isinf(values)
    if is_valid.all():
        return
    index = np.flatnonzero(~is_valid)[0]
    if np.isnan(values[index]):
        cause = "is not a number (NaN)"
    elif np.isinf(values[index]):
        cause = "is infinite"
    else:
        bound = "at least 0" if allowed == "not negative" else "above 0"
        cause = f"must be {bound}, not {values[index]:.3g}"
    where = ", ".join(f"{n} = {points[n][index]:.6g}" for n in points if n in formula.names)
    raise InputError(f"{cause} at {where}" if where else cause)


def fingerprint(formula: Formula, ranges: Mapping[str, Sequence[float]], end: float) -> Fingerprint:
    """Return the weighted means by which a resumed run tells that a function has changed.

    The sample points fill `ranges`, which has (lower, upper) by axis name, and the times [0, end].
    """
    formula = _at_fixed_solution(formula, ranges)
    values = finite(formula, **sample({**ranges, "t": (0, end)}, _FINGERPRINT_POINTS))
    weights = np.linspace(0.1, 1, _FINGERPRINT_POINTS) / _FINGERPRINT_POINTS
    terms = values * weights
    return Fingerprint(float(terms.sum()), float(abs(terms).sum()), end)


def _at_fixed_solution(formula: Formula, axes: Collection[str]) -> Formula:
    """Return the formula with a different number for each observable. These must never change."""
    observed = sorted(formula.names - {*axes, "t"})
    return formula.substitute(**{name: 0.7 + 0.1 * n for n, name in enumerate(observed)})


def _legacy_mean(formula: Formula, ranges: Mapping[str, Sequence[float]]) -> float:
    """Return a weighted mean of the function over the times from 0 to 1.

    This is the only fingerprint in the snapshots of release 1.0.0, so it must not change.
    """
    try:
        values = finite(formula, **sample({**ranges, "t": (0, 1)}, SAMPLES))
    except Exception:  # a function need not be defined beyond the end
        values = finite(formula, **sample({**ranges, "t": (0, 0)}, SAMPLES))
    return float(np.sum(values / SAMPLES * np.linspace(0.1, 1, SAMPLES)))
