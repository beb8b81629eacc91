"""Splits a formula into parts, each of which is resolved in time relative to its own magnitude.

`parts` returns the formulas whose step limits `timeline.survey` finds. `gates` tells
`switches.find_switches` when a jump in a subexpression cannot affect the formula.

A small pulse on a large background is lost in the total, but not among the terms. So the terms and
the arguments of functions are examined separately.

Each part keeps its *gate*: the factors and conditions above it in the tree, which say where it
matters. In where(t < 1, x * sin(t), 0), the gate of sin(t) is {t < 1, x}. A gate is *open* where
none of its factors is 0. A *node* is a subexpression, and one that occurs several times has a gate
for each path from the root.
"""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from sgdg_mpi.formulas.bounds import Box, enclose
from sgdg_mpi.formulas.derivative import differentiate
from sgdg_mpi.formulas.formula import Formula, apply, combine
from sgdg_mpi.formulas.functions import COMPARISONS, FLAT

Gate = frozenset[Formula]  # factors; the gate is open where none of them is 0

_LINEAR = ("+", "-", "negative", "whole")
# The most gates that are kept for one node. A shared node can have exponentially many paths.
_MOST_GATES = 4
# A sum of up to this many terms is a part too, besides its terms, in case the terms cancel.
_MOST_TERMS = 16


def product(factors: Iterable[Formula]) -> Formula:
    """Return the product of the factors, in an order that is the same in every process."""
    return combine("*", [Formula.constant(1), *sorted(factors, key=lambda f: f.digest)])


def calls(formula: Formula) -> list[Formula]:
    """Return the nodes of `formula` that call a Python function of t."""
    return [node for node in formula.nodes() if node.operation == "call" and "t" in node.names]


def factors(formula: Formula) -> list[Formula]:
    """Return formulas whose product is `formula` or its negative."""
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
    """Return the distinct terms of a sum, without their signs."""
    if formula.operation not in _LINEAR:
        return [formula]
    return list(dict.fromkeys(term for operand in formula.operands for term in terms(operand)))


def _conditions(condition: Formula) -> list[Formula]:
    """Return indicators (0 or 1) whose product is 1 exactly where `condition` is not 0."""
    return [f if f.operation in COMPARISONS else apply("!=", f, 0) for f in factors(condition)]


def _operand_gate(node: Formula, index: int) -> list[Formula]:
    """Return the factors that say where operand number `index` affects `node`."""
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
    """Return the gates of each node that depends on t, with parents before their operands.

    A node affects the formula only where at least one of its gates is open.
    """
    found: dict[Formula, list[Gate]] = {formula: [frozenset()]}
    nodes = [node for node in reversed(formula.nodes()) if "t" in node.names]
    for node in nodes:
        node_gates = list(dict.fromkeys(found[node]))
        if len(node_gates) > _MOST_GATES or frozenset() in node_gates:
            # The factors common to all gates make one gate that is open wherever any of them is.
            node_gates = [frozenset.intersection(*node_gates)]
        found[node] = node_gates
        for index, operand in enumerate(node.operands):
            if "t" in operand.names:
                extra = [factor for factor in _operand_gate(node, index) if factor.names]
                found.setdefault(operand, []).extend(gate.union(extra) for gate in node_gates)
    return {node: found[node] for node in nodes}


def parts(formula: Formula, box: Box) -> list[Formula]:
    """Return the parts that may limit the time step.

    These are the formula itself, its terms and the arguments of its functions, each times its gate,
    and one call of each Python function of t. `box` gives the ranges of the variables.
    """
    bounded: dict[Formula, bool] = {}

    def is_bounded(node: Formula) -> bool:
        if node not in bounded:
            bounded[node] = bool(np.isfinite(enclose(node, box)[:2]).all())
        return bounded[node]

    summands = terms(formula)
    include_sum = len(summands) <= _MOST_TERMS or not all(map(is_bounded, summands))
    found = [factors(formula)] if include_sum else []  # each part, as a list of its factors
    value_nodes = {formula}  # the nodes that count by their value, and not just in a condition
    candidates: set[Formula] = set()  # the nodes that are candidates for a part
    # Parents come first, so each node has been classified by the time that it is visited.
    for node, node_gates in gates(formula).items():
        if node not in value_nodes or node.operation in FLAT:
            continue
        operands = node.operands[1:] if node.operation == "where" else node.operands
        value_nodes.update(operands)
        if node.operation in ("*", "/"):
            # Singular terms may cancel, as in (1 - cos(t)) / t^2, so only what is bounded counts.
            candidates.update(() if is_bounded(node) else operands)
        elif node.operation != "pow" or node.operands[1].number is None:
            candidates.update(a for a in operands if a.operation not in ("+", "-"))
        if node in candidates and not _is_at_most_quadratic(node) and is_bounded(node):
            found += [factors(node) + [f for f in gate if is_bounded(f)] for gate in node_gates]
    # Keep one call of each callable: its finite-difference derivative alone makes six calls.
    representatives = {id(call.value): call for call in calls(formula)}
    found += [[call] for call in representatives.values()]
    distinct_parts = dict.fromkeys(map(_time_dependent_product, found))
    return [part for part in distinct_parts if _varies(part)]


def _is_at_most_quadratic(node: Formula) -> bool:
    """Return whether `node` is a polynomial in t of degree 2 or less, with no time scale."""
    degree: dict[Formula, float] = {}
    for each in node.nodes():
        operand_degrees = [degree[operand] for operand in each.operands]
        if "t" not in each.names or each.operation == "variable":
            degree[each] = "t" in each.names
        elif each.operation in _LINEAR or (each.operation == "/" and not operand_degrees[1]):
            degree[each] = max(operand_degrees)
        elif each.operation == "pow" and each.operands[1].number == 2:
            degree[each] = 2 * operand_degrees[0]
        else:
            degree[each] = sum(operand_degrees) if each.operation == "*" else np.inf
    return degree[node] <= 2


def _time_dependent_product(group: list[Formula]) -> Formula:
    """Return the product of `group`, without the steady factors that only scale the product.

    A factor is *steady* if it does not depend on t. Such a factor is kept only if it shares a
    variable with a factor that does.
    """
    names = frozenset().union(*(factor.names for factor in group if "t" in factor.names))
    return product(factor for factor in group if factor.names & names)


def _varies(part: Formula) -> bool:
    """Return whether `part` may change with t between its breakpoints."""
    if "t" not in part.names:
        return False
    # A subexpression of both t and another variable may be a moving jump, as in heaviside(x - t).
    fronts = any("t" in node.names and len(node.names) > 1 for node in part.nodes())
    return fronts or bool(calls(part)) or differentiate(part, "t").number != 0
