"""Finds the changes to an input that would make a resumed run meaningless.

The runner calls `incompatible_keys` with the problem `stored` in a snapshot and the `new` one, and
refuses to resume if any key is returned. Keys are dotted, as in "grid.level".

Each problem is reduced to the settings that define its solution, and these are compared by meaning:
numbers to round-off, formulas by their text or their expression trees, and Python functions by
their *fingerprints*. A fingerprint is a few weighted means of the function's values, and the stored
input keeps it in a *note*, a line of text that stands for the function (see `callables`).

A problem's `resolved` is its input as plain data, with the defaults filled in. It supplies the text
of each formula, the constants, and whether the input has a section `species`. The `given` of a
species' collisions is "tau" or "rate", whichever key the input used.

An absent setting compares as None. The default kind of collisions, `relaxation`, is recorded as
None too. So adding or removing such collisions does not report `collisions.kind`, a key that the
user may never have written.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

from sgdg_mpi.config.callables import Absent, read_note
from sgdg_mpi.config.formula_reader import fingerprint
from sgdg_mpi.config.problem import FIELD_SECTIONS, Axis, Problem, entry, ranges_of
from sgdg_mpi.config.vocabulary import Vocabulary
from sgdg_mpi.errors import InputError
from sgdg_mpi.formulas.formula import Formula
from sgdg_mpi.formulas.tokens import words


@dataclass(frozen=True)
class _WrittenFormula:
    """A formula together with the way in which the input wrote it."""

    formula: Formula
    text: Any  # the text, the number, or the note of a Python function
    constants: dict[str, float]  # the constants that the text names, itself or through profiles
    axes: tuple[Axis, ...] = ()  # the box over which a Python function is fingerprinted
    profiles: dict[str, _WrittenFormula] = field(default_factory=dict)  # named in the same way

    @classmethod
    def of(
        cls, problem: Problem, formula: Formula, text: Any, axes: tuple[Axis, ...] = ()
    ) -> _WrittenFormula:
        """Return a formula of the problem, with the constants and the profiles that it uses."""
        texts = problem.resolved.get("profiles", {})
        names = words(text)
        while more := words([texts[name] for name in names & texts.keys()]) - names:
            names |= more
        constants = problem.resolved.get("constants", {})
        box = problem.species[0].axes
        profiles = {n: cls(problem.profiles[n], texts[n], {}, box) for n in names & texts.keys()}
        return cls(formula, text, {n: constants[n] for n in names & {*constants}}, axes, profiles)


def incompatible_keys(stored: Problem, new: Problem) -> list[str]:
    """Return the dotted keys that define the solution and differ in meaning, not just in spelling.

    The changed constants that those keys use come first. The caller must check for itself
    whether the new `time.end` lies before the snapshot.
    """
    old = _defining_settings(stored)
    now = _defining_settings(new)
    # If one of these differs, the other keys cannot be compared.
    for key in ("model", "domain", "species"):
        if old[key] != now[key]:
            return [key]
    changed = [key for key in old | now if not _same(old.get(key), now.get(key))]
    respelt = _respelt_rates(stored, new)
    changed = [key for key in changed if key not in respelt]
    if "grid.level" in changed:  # the caps default to the level, so they would only repeat it
        changed = [key for key in changed if not key.startswith("grid.max_level.")]
    if not _same_terms(stored, new):
        changed.append("extra_terms")
    constants = {name for key in changed for name in _changed_constants(old.get(key), now.get(key))}
    return [*(f"constants.{name}" for name in sorted(constants)), *changed]


def changed_initial_field(stored: Problem, new: Problem) -> list[str]:
    """Return the keys of the new `initial_field` that differ in meaning from the stored ones."""
    old = _defining_settings(stored)
    now = _defining_settings(new)
    keys = (f"initial_field.{name}" for name in new.initial_field)
    return [key for key in keys if not _same(old.get(key), now.get(key))]


def _respelt_rates(stored: Problem, new: Problem) -> set[str]:
    """Return the keys of collisions that only changed from `tau` to an equal `rate`, or back."""
    keys = set()
    for before, after in zip(stored.species, new.species, strict=True):
        old, now = before.collisions, after.collisions
        if not (old and now) or old.given == now.given:
            continue
        if old.rate.number is not None:
            is_same = _same(old.rate.number, now.rate.number)
        else:
            is_same = _unprotected(old.rate) == _unprotected(now.rate) or _unprotected(
                old.tau
            ) == _unprotected(now.tau)
        if is_same:
            own = f"species.{after.name}.collisions" if "species" in new.resolved else "collisions"
            for section in (own, old.key, now.key):
                keys |= {f"{section}.tau", f"{section}.rate"}
    return keys


def _changed_constants(first: Any, second: Any) -> list[str]:
    """Return the constants that both formulas name, and whose value differs between them."""
    if not (isinstance(first, _WrittenFormula) and isinstance(second, _WrittenFormula)):
        return []
    return [
        name
        for name, old in first.constants.items()
        if not _same(old, second.constants.get(name, old))
    ]


def _same(first: Any, second: Any) -> bool:
    """Return whether two values of one setting mean the same."""
    if isinstance(first, float) and isinstance(second, float):
        return math.isclose(first, second, rel_tol=1e-14)  # exp() differs between processors
    if isinstance(first, tuple) and isinstance(second, tuple):
        return all(map(_same, first, second))
    if not (isinstance(first, _WrittenFormula) and isinstance(second, _WrittenFormula)):
        return bool(first == second)
    if read_note(first.text) or read_note(second.text):
        return _same_function(first, second)
    alike = (
        first.text == second.text
        and not _changed_constants(first, second)
        and all(_same(first.profiles.get(name), now) for name, now in second.profiles.items())
        and first.profiles.keys() == second.profiles.keys()
    )
    return alike or _unprotected(first.formula) == _unprotected(second.formula)


def _same_function(stored: _WrittenFormula, new: _WrittenFormula) -> bool:
    """Return whether two Python functions agree over the time span of the stored run.

    If the new run has another end, its function is fingerprinted again up to the stored end.
    """
    old, now = read_note(stored.text), read_note(new.text)
    if not (old and now and old.names == now.names):
        return False
    if old.fingerprint is None or now.fingerprint is None:
        # A snapshot of release 1.0.0 has only `legacy_mean`, one weighted mean over 0 <= t <= 1.
        return math.isclose(old.legacy_mean, now.legacy_mean, rel_tol=1e-10)
    if old.fingerprint.end == now.fingerprint.end or isinstance(new.formula.value, Absent):
        return old.fingerprint.matches(now.fingerprint)
    try:
        return old.fingerprint.matches(
            fingerprint(new.formula, ranges_of(new.axes), old.fingerprint.end)
        )
    except Exception:  # the stored function was defined at these points, so this one differs
        return False


def _same_terms(stored: Problem, new: Problem) -> bool:
    """Return whether a script added the same terms to both equations, in any order.

    The answer is also true if either problem has no record of its extra terms.
    """
    if stored.extra_terms is None or new.extra_terms is None:
        return True
    unmatched = [_parse_term(new, term) for term in new.extra_terms]
    for term in stored.extra_terms:
        match = next((each for each in unmatched if _same(_parse_term(stored, term), each)), None)
        if match is None:
            return False
        unmatched.remove(match)
    return not unmatched


def _parse_term(problem: Problem, term: tuple[str, ...]) -> tuple[str, _WrittenFormula | str]:
    """Return an extra term's label (its name and axis), and its formula or unparsable text."""
    label = " ".join(term[:-1])
    text = "".join(term[-1:])
    vocabulary = Vocabulary.of(problem)
    taken = {*vocabulary.constants, *vocabulary.profiles}
    variables = sorted({"t", "charge", "mass", *vocabulary.axes} - taken)
    try:  # the species' masses are compared elsewhere, so any mass serves a Maxwellian here
        formula = vocabulary.parse(text, variables, masses=[1.0], may_observe=True)
    except InputError:
        return label, text
    return label, _WrittenFormula.of(problem, formula, text)


def _unprotected(formula: Formula) -> Formula:
    """Return the formula without its "whole" nodes, which do not change its value.

    The input reader calls `formulas.separate.protect`, which wraps a subexpression in such a node
    if splitting it into products would overflow or cancel. Which subexpressions are wrapped depends
    on the end time, which a resumed run may change.
    """
    return formula.rebuild(lambda node: node.operands[0] if node.operation == "whole" else node)


def _defining_settings(problem: Problem) -> dict[str, Any]:
    """Return every setting that defines the solution, by its dotted key."""
    grid = problem.grid
    is_gravity = problem.field_kind.is_gravity
    settings: dict[str, Any] = {
        "model": problem.model,
        "domain": [axis.name for axis in problem.axes],
        "species": [species.name for species in problem.species],
        "field": problem.field,
        "flux": problem.flux,
        "normalize": problem.normalize,
        "neutralize_current": problem.neutralize_current,
        "gravitational_constant" if is_gravity else "permittivity": problem.permittivity,
        "screening": problem.screening,
        "light_speed": problem.light_speed,
        "time.reverse_at": problem.time.reverse_at,
        "grid.degree": grid.degree,
        "grid.level": grid.level,
        "grid.kind": grid.kind,
        "grid.adapt.tolerance": grid.adapt and grid.adapt.tolerance,
    }
    for axis, level in zip(problem.axes, grid.max_levels, strict=True):
        settings[f"grid.max_level.{axis.name}"] = level
    for axis, count in zip(problem.axes, grid.patches, strict=True):
        settings[f"grid.patches.{axis.name}"] = count
    settings |= _axis_settings("", problem.axes)
    for electrode in problem.electrodes.values():
        settings[electrode.key.rpartition(".")[0]] = electrode.kind
    settings["background"] = problem.background and "given"  # even 0 differs from the default
    if electrons := problem.electrons:
        settings["boltzmann_electrons.temperature"] = electrons.temperature
        settings["boltzmann_electrons.charge"] = electrons.charge
        settings["boltzmann_electrons.linear"] = electrons.is_linear
    for (name, component), formula in problem.mobility.items():
        written = _WrittenFormula.of(
            problem, formula, problem.resolved["velocity"][name], problem.axes
        )
        settings[f"velocity.{name} (its factor of E_{component})"] = written
    for species in problem.species:
        prefix = f"species.{species.name}." if "species" in problem.resolved else ""
        settings |= _axis_settings(
            prefix, [axis for axis in species.axes if axis not in problem.axes]
        )
        settings[f"{prefix}charge"] = None if is_gravity else species.charge
        settings[f"{prefix}mass"] = species.mass
        if collisions := species.collisions:
            kind = None if collisions.kind == "relaxation" else collisions.kind
            values = {
                "kind": kind,
                collisions.given: collisions.as_given.number,
                "theta": collisions.theta,
            }
            settings |= {f"{prefix}collisions.{name}": value for name, value in values.items()}
    for pair in problem.pairs:
        for side in pair.given:
            settings[f"{side.key}.kind"] = side.kind
            settings[f"{side.key}.{side.given}"] = side.as_given.number
    for key, formula in problem.formulas.items():
        if key != "exact" and formula.number != 0:
            text = entry(problem.resolved, key.split("."))
            settings[key] = _WrittenFormula.of(problem, formula, text, _axes_of(problem, key))
    return settings


def _axes_of(problem: Problem, key: str) -> tuple[Axis, ...]:
    """Return the axes on which the formula at this dotted key was read."""
    if key.startswith("domain."):
        return problem.axes if key.split(".")[2] == "boundary" else ()
    is_of_collisions = key.endswith(("collisions.tau", "collisions.rate"))
    is_of_collisions |= key.split(".")[2:3] == ["collides_with"]
    if is_of_collisions or key.startswith(
        ("potential", "background", "boltzmann", *FIELD_SECTIONS)
    ):
        return problem.axes[: problem.positions]
    own = [s for s in problem.species if key.startswith(f"species.{s.name}.")]
    return (own or problem.species)[0].axes


def _axis_settings(prefix: str, axes: Iterable[Axis]) -> dict[str, Any]:
    """Return the range and the boundary of each axis, by dotted keys that start with `prefix`."""
    return {
        f"{prefix}domain.{axis.name}.{name}": value
        for axis in axes
        for name, value in (("range", (axis.lower, axis.upper)), ("boundary", axis.boundary))
    }
