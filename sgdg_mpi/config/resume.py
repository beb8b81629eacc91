"""Which changes to an input would make a resumed run meaningless."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from sgdg_mpi.config.callables import read_note, same_function
from sgdg_mpi.config.formula import Formula
from sgdg_mpi.config.names import words
from sgdg_mpi.config.problem import Axis, Problem


@dataclass(frozen=True)
class _Written:
    formula: Formula
    text: Any
    constants: dict[str, float]  # those that the text names


def incompatible_keys(stored: Problem, new: Problem) -> list[str]:
    """The dotted keys that define the solution and differ in meaning, not just in spelling.

    Whether the new `time.end` lies before the snapshot is for the caller to see.
    """
    old, now = _defining(stored), _defining(new)
    for key in ("model", "domain", "species"):
        if old[key] != now[key]:
            return [key]
    changed = [key for key in old | now if not _same(old.get(key), now.get(key))]
    if "grid.level" in changed:
        changed = [key for key in changed if not key.startswith("grid.max_level.")]
    moved = {name for key in changed for name in _moved(old.get(key), now.get(key))}
    return [*(f"constants.{name}" for name in sorted(moved)), *changed]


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
        return same_function(first.text, second.text)
    alike = first.text == second.text and not _moved(first, second)
    return alike or _bare(first.formula) == _bare(second.formula)


def _bare(formula: Formula) -> Formula:
    """Without the marks of `protect`, which depend on the end time."""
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
        "time.reverse_at": problem.time.reverse_at,
        "grid.degree": grid.degree,
        "grid.level": grid.level,
        "grid.kind": grid.kind,
        "grid.adapt.tolerance": grid.adapt and grid.adapt.tolerance,
    }
    for axis, level in zip(problem.axes, grid.max_levels, strict=True):
        facts[f"grid.max_level.{axis.name}"] = level
    formulas = {name: getattr(problem, name) for name in ("source", "inflow", "potential")}
    for section in ("velocity", "external_field"):
        formulas |= {f"{section}.{n}": formula for n, formula in getattr(problem, section).items()}
    facts |= _of_axes("", problem.axes)
    for species in problem.species:
        prefix = f"species.{species.name}." * ("species" in problem.resolved)
        facts |= _of_axes(prefix, [axis for axis in species.axes if axis not in problem.axes])
        facts |= {f"{prefix}charge": species.charge, f"{prefix}mass": species.mass}
        for name, value in vars(species.collisions).items() if species.collisions else ():
            facts[f"{prefix}collisions.{name}"] = value
        formulas[f"{prefix}initial"] = species.initial
    constants = problem.resolved.get("constants", {})
    for key, formula in formulas.items():
        if formula is not None and formula.number != 0:
            text: Any = problem.resolved
            for name in key.split("."):
                text = text[name]
            facts[key] = _Written(
                formula, text, {n: constants[n] for n in words(text) & {*constants}}
            )
    return facts


def _of_axes(prefix: str, axes: Iterable[Axis]) -> dict[str, Any]:
    return {
        f"{prefix}domain.{axis.name}.{name}": value
        for axis in axes
        for name, value in (("range", (axis.lower, axis.upper)), ("boundary", axis.boundary))
    }
