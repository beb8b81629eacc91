"""Finds the changes to an input that would make a resumed run meaningless."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from sgdg_mpi.config.callables import Absent, read_note
from sgdg_mpi.config.formula_reader import fingerprint
from sgdg_mpi.config.names import words
from sgdg_mpi.config.problem import FIELD_SECTIONS, Axis, Problem, entry, ranges_of
from sgdg_mpi.errors import InputError
from sgdg_mpi.formulas.formula import Formula
from sgdg_mpi.formulas.parser import parse


@dataclass(frozen=True)
class _Written:
    formula: Formula
    text: Any
    constants: dict[str, float]  # those that the text names
    axes: tuple[Axis, ...] = ()


def incompatible_keys(stored: Problem, new: Problem) -> list[str]:
    """The dotted keys that define the solution and differ in meaning, not just in spelling.

    Whether the new `time.end` lies before the snapshot is for the caller to see.
    """
    old, now = _defining(stored), _defining(new)
    for key in ("model", "domain", "species"):
        if old[key] != now[key]:
            return [key]
    changed = [key for key in old | now if not _same(old.get(key), now.get(key))]
    respelt = _respelt_rates(stored, new)
    changed = [key for key in changed if key not in respelt]
    if "grid.level" in changed:
        changed = [key for key in changed if not key.startswith("grid.max_level.")]
    if not _same_terms(stored, new):
        changed.append("extra_terms")
    moved = {name for key in changed for name in _moved(old.get(key), now.get(key))}
    return [*(f"constants.{name}" for name in sorted(moved)), *changed]


def changed_initial_field(stored: Problem, new: Problem) -> list[str]:
    """The keys of the new `initial_field` that differ in meaning from the stored one's."""
    old, now = _defining(stored), _defining(new)
    keys = (f"initial_field.{name}" for name in new.initial_field)
    return [key for key in keys if not _same(old.get(key), now.get(key))]


def _respelt_rates(stored: Problem, new: Problem) -> set[str]:
    """The keys of the collisions that have one rate, given once as `tau` and once as `rate`."""
    keys = set()
    for before, after in zip(stored.species, new.species, strict=True):
        old, now = before.collisions, after.collisions
        if not (old and now) or old.given == now.given:
            continue
        if old.rate.number is not None:
            is_same = _same(old.rate.number, now.rate.number)
        else:
            is_same = _bare(old.rate) == _bare(now.rate) or _bare(old.tau) == _bare(now.tau)
        if is_same:
            own = f"species.{after.name}.collisions" if "species" in new.resolved else "collisions"
            for section in (own, old.key, now.key):
                keys |= {f"{section}.tau", f"{section}.rate"}
    return keys


def _moved(first: Any, second: Any) -> list[str]:
    """The constants that two formulas share, and whose value has changed."""
    if not (isinstance(first, _Written) and isinstance(second, _Written)):
        return []
    return [n for n, old in first.constants.items() if not _same(old, second.constants.get(n, old))]


def _same(first: Any, second: Any) -> bool:
    if isinstance(first, float) and isinstance(second, float):
        return math.isclose(first, second, rel_tol=1e-14)  # exp() differs between processors
    if isinstance(first, tuple) and isinstance(second, tuple):
        return all(map(_same, first, second))
    if not (isinstance(first, _Written) and isinstance(second, _Written)):
        return bool(first == second)
    if read_note(first.text) or read_note(second.text):
        return _same_function(first, second)
    alike = first.text == second.text and not _moved(first, second)
    return alike or _bare(first.formula) == _bare(second.formula)


def _same_function(stored: _Written, new: _Written) -> bool:
    """Whether two functions agree over the time of the stored run, whatever the new one's end."""
    old, now = read_note(stored.text), read_note(new.text)
    if not (old and now and old.names == now.names):
        return False
    if old.whole is None or now.whole is None:
        return math.isclose(old.first, now.first, rel_tol=1e-10)
    if old.whole.end == now.whole.end or isinstance(new.formula.value, Absent):
        return old.whole.matches(now.whole)
    try:
        return old.whole.matches(fingerprint(new.formula, ranges_of(new.axes), old.whole.end))
    except Exception:  # the stored one was defined there
        return False


def _same_terms(stored: Problem, new: Problem) -> bool:
    """Whether the extra terms are the same, in any order. Without a record they may be."""
    if stored.extra_terms is None or new.extra_terms is None:
        return True
    unmatched = [_term(new, term) for term in new.extra_terms]
    for term in stored.extra_terms:
        match = next((each for each in unmatched if _same(_term(stored, term), each)), None)
        if match is None:
            return False
        unmatched.remove(match)
    return not unmatched


def _term(problem: Problem, term: tuple[str, ...]) -> tuple[str, _Written | str]:
    """A term's name and axis, and its formula."""
    label, text = " ".join(term[:-1]), "".join(term[-1:])
    constants = problem.resolved.get("constants", {})
    variables = {"t", "charge", "mass", *(axis.name for axis in problem.axes)} - {*constants}
    try:
        formula = parse(text, variables, constants)
    except InputError:
        return label, text
    return label, _Written(formula, text, {n: constants[n] for n in words(text) & {*constants}})


def _bare(formula: Formula) -> Formula:
    """The formula without the marks of `protect`, which depend on the end time."""
    return formula.rebuild(lambda node: node.operands[0] if node.operation == "whole" else node)


def _defining(problem: Problem) -> dict[str, Any]:
    grid = problem.grid
    facts: dict[str, Any] = {
        "model": problem.model,
        "domain": [axis.name for axis in problem.axes],
        "species": [species.name for species in problem.species],
        "field": problem.field,
        "flux": problem.flux,
        "normalize": problem.normalize,
        "neutralize_current": problem.neutralize_current,
        "permittivity": problem.permittivity,
        "light_speed": problem.light_speed,
        "time.reverse_at": problem.time.reverse_at,
        "grid.degree": grid.degree,
        "grid.level": grid.level,
        "grid.kind": grid.kind,
        "grid.adapt.tolerance": grid.adapt and grid.adapt.tolerance,
    }
    for axis, level in zip(problem.axes, grid.max_levels, strict=True):
        facts[f"grid.max_level.{axis.name}"] = level
    facts |= _of_axes("", problem.axes)
    for electrode in problem.electrodes.values():
        facts[electrode.key.rpartition(".")[0]] = electrode.kind
    facts["background"] = problem.background and "given"  # even 0 differs from the default
    for species in problem.species:
        prefix = f"species.{species.name}." * ("species" in problem.resolved)
        facts |= _of_axes(prefix, [axis for axis in species.axes if axis not in problem.axes])
        facts |= {f"{prefix}charge": species.charge, f"{prefix}mass": species.mass}
        if rule := species.collisions:
            kind = None if rule.kind == "relaxation" else rule.kind
            values = {"kind": kind, rule.given: rule.as_given.number, "theta": rule.theta}
            facts |= {f"{prefix}collisions.{name}": value for name, value in values.items()}
    constants = problem.resolved.get("constants", {})
    for key, formula in problem.formulas.items():
        if key != "exact" and formula.number != 0:
            text = entry(problem.resolved, key.split("."))
            axes = _axes_of(problem, key)
            used = {n: constants[n] for n in words(text) & {*constants}}
            facts[key] = _Written(formula, text, used, axes)
    return facts


def _axes_of(problem: Problem, key: str) -> tuple[Axis, ...]:
    """The axes on which the formula at this dotted key was read."""
    if key.startswith("domain."):
        return problem.axes if key.split(".")[2] == "boundary" else ()
    is_of_collisions = key.endswith(("collisions.tau", "collisions.rate"))
    if is_of_collisions or key.startswith(("potential", "background", *FIELD_SECTIONS)):
        return problem.axes[: problem.positions]
    own = [s for s in problem.species if key.startswith(f"species.{s.name}.")]
    return (own or problem.species)[0].axes


def _of_axes(prefix: str, axes: Iterable[Axis]) -> dict[str, Any]:
    return {
        f"{prefix}domain.{axis.name}.{name}": value
        for axis in axes
        for name, value in (("range", (axis.lower, axis.upper)), ("boundary", axis.boundary))
    }
