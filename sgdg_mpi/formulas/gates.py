"""Splits a formula into the parts that are each resolved in time relative to their own size.

A small pulse on a large background is lost in the total, but not among the terms. Each term keeps
its gate: the factors and conditions above it in the tree, which say where it matters.
"""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from sgdg_mpi.formulas.bounds import Box, enclose
from sgdg_mpi.formulas.derivative import differentiate
from sgdg_mpi.formulas.formula import Formula, apply, combine
from sgdg_mpi.formulas.functions import COMPARISONS, FLAT

Gate = frozenset[Formula]

_LINEAR = ("+", "-", "negative", "whole")
_MOST_GATES = 4  # of a shared node; the paths to it can be exponentially many
_MOST_TERMS = 16  # of a sum that is also followed as a whole, in case its terms cancel


def product(factors: Iterable[Formula]) -> Formula:
    """The product, in an order that is the same in every process."""
    return combine("*", [Formula.constant(1), *sorted(factors, key=lambda f: f.digest)])


def calls(formula: Formula) -> list[Formula]:
    """The nodes of `formula` that call an opaque function of t."""
    return [node for node in formula.nodes() if node.operation == "call" and "t" in node.names]


def factors(formula: Formula) -> list[Formula]:
    """Formulas whose product is `formula` or its negative."""
    match formula.operation, formula.operands:
        case "*", (a, b) if a != b:
            return factors(a) + factors(b)
        case "!=", (a, b) if b.number == 0 and a.operation == "*":
            return _conditions(a)
        case "/", (a, b) if a.number != 1:
            return [*factors(a), 1 / b]
        case "negative" | "whole", (a,):
            return factors(a)
        case "where", (condition, a, b) if b.number == 0:
            return _conditions(condition) + factors(a)
    return [formula]


def terms(formula: Formula) -> list[Formula]:
    """The distinct terms of a sum, without their signs."""
    if formula.operation not in _LINEAR:
        return [formula]
    return list(dict.fromkeys(term for operand in formula.operands for term in terms(operand)))


def _conditions(condition: Formula) -> list[Formula]:
    return [f if f.operation in COMPARISONS else apply("!=", f, 0) for f in factors(condition)]


def _passage(node: Formula, index: int) -> list[Formula]:
    """The factors by which an operand counts in its node."""
    match node.operation, index:
        case "*", _:
            return factors(node.operands[1 - index])
        case "/", 0:
            return [1 / node.operands[1]]
        case "/", 1:
            return factors(node.operands[0])
        case "where", 1:
            return _conditions(node.operands[0])
        case "where", 2:
            return [apply("==", node.operands[0], 0)]
        case "min" | "max", _ if node.names == {"t"}:
            pair = node.operands[index], node.operands[1 - index]
            return [apply("<=", *(pair if node.operation == "min" else pair[::-1]))]
    return []


def gates(formula: Formula) -> dict[Formula, list[Gate]]:
    """The gates of each node that depends on t, parents first.

    A node counts only where one of its gates is not zero.
    """
    found: dict[Formula, list[Gate]] = {formula: [frozenset()]}
    nodes = [node for node in reversed(formula.nodes()) if "t" in node.names]
    for node in nodes:
        ways = list(dict.fromkeys(found[node]))
        if len(ways) > _MOST_GATES or frozenset() in ways:
            ways = [frozenset.intersection(*ways)]
        found[node] = ways
        for index, operand in enumerate(node.operands):
            if "t" in operand.names:
                passage = [factor for factor in _passage(node, index) if factor.names]
                found.setdefault(operand, []).extend(way.union(passage) for way in ways)
    return {node: found[node] for node in nodes}


def parts(formula: Formula, box: Box) -> list[Formula]:
    """The parts that may limit the step: the formula, and each term and argument times its gate."""
    bounded: dict[Formula, bool] = {}

    def is_bounded(node: Formula) -> bool:
        if node not in bounded:
            bounded[node] = bool(np.isfinite(enclose(node, box)[:2]).all())
        return bounded[node]

    summands = terms(formula)
    whole = len(summands) <= _MOST_TERMS or not all(map(is_bounded, summands))
    found = [factors(formula)] if whole else []
    live, chosen = {formula}, set[Formula]()
    for node, ways in gates(formula).items():
        if node not in live or node.operation in FLAT:
            continue
        operands = node.operands[node.operation == "where" :]
        live.update(operands)
        if node.operation in ("*", "/"):
            # Singular terms may cancel, as in (1 - cos(t)) / t^2, so only what is bounded counts.
            chosen.update(() if is_bounded(node) else operands)
        elif node.operation != "pow" or node.operands[1].number is None:
            chosen.update(a for a in operands if a.operation not in ("+", "-"))
        if node in chosen and not _is_polynomial(node) and is_bounded(node):
            found += [factors(node) + [f for f in way if is_bounded(f)] for way in ways]
    # One call stands for all those of a callable, of which a derivative makes six.
    found += [[call] for call in {id(call.value): call for call in calls(formula)}.values()]
    return [part for part in dict.fromkeys(map(_timed, found)) if _varies(part)]


def _is_polynomial(node: Formula) -> bool:
    """Whether it is at most quadratic in t, and so has no time scale of its own."""
    degree: dict[Formula, float] = {}
    for each in node.nodes():
        inner = [degree[operand] for operand in each.operands]
        if "t" not in each.names or each.operation == "variable":
            degree[each] = "t" in each.names
        elif each.operation in _LINEAR or (each.operation == "/" and not inner[1]):
            degree[each] = max(inner)
        elif each.operation == "pow" and each.operands[1].number == 2:
            degree[each] = 2 * inner[0]
        else:
            degree[each] = sum(inner) if each.operation == "*" else np.inf
    return degree[node] <= 2


def _timed(group: list[Formula]) -> Formula:
    """The product, without the steady factors that only scale it."""
    names = frozenset().union(*(factor.names for factor in group if "t" in factor.names))
    return product(factor for factor in group if factor.names & names)


def _varies(part: Formula) -> bool:
    """Whether it changes between its switches."""
    if "t" not in part.names:
        return False
    fronts = any("t" in node.names and len(node.names) > 1 for node in part.nodes())
    return fronts or bool(calls(part)) or differentiate(part, "t").number != 0
