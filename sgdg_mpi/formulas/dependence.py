"""Tells the parts of a formula that use certain variables from the parts that do not.

The variables are those that stand for the solution. A part without them is *given*: it can be
projected, surveyed in time and refined for, like any other function of the input.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator

from sgdg_mpi.formulas.formula import Formula, combine

_ZERO = Formula.constant(0)
_ONE = Formula.constant(1)


def by_dependence(formula: Formula, names: Collection[str]) -> tuple[Formula, Formula]:
    """Return the sum of a formula's summands that lack all the `names`, and that of the others."""
    if formula.names.isdisjoint(names):
        return formula, _ZERO
    given = [_ZERO]
    dependent = [_ZERO]
    for summand in _summands(formula, names):
        (given if summand.names.isdisjoint(names) else dependent).append(summand)
    return combine("+", given), combine("+", dependent)


def _summands(formula: Formula, names: Collection[str]) -> list[Formula]:
    if formula.names.isdisjoint(names) or formula.operation not in ("+", "-", "negative"):
        return [formula]
    *first, last = (_summands(operand, names) for operand in formula.operands)
    signed = last if formula.operation == "+" else [-summand for summand in last]
    return [*(summand for summands in first for summand in summands), *signed]


def given_parts(formula: Formula, names: Collection[str]) -> Iterator[Formula]:
    """Yield each largest subexpression that has some variable, but none of the `names`."""
    if formula.names.isdisjoint(names):
        yield from [formula] if formula.names else []
        return
    dependent = (node for node in formula.nodes() if not node.names.isdisjoint(names))
    operands = (operand for node in dependent for operand in node.operands)
    yield from dict.fromkeys(
        each for each in operands if each.names and each.names.isdisjoint(names)
    )


def given_factors(formula: Formula, names: Collection[str]) -> tuple[Formula, dict[str, Formula]]:
    """Replace the given factor of each summand by a variable of its own.

    Returns the new formula, and the factors by their variables. No formula can spell those.
    """
    variables: dict[Formula, str] = {}
    summands = []
    for summand in _summands(formula, names):
        given = rest = _ONE
        for factor, is_divisor in _factors(summand, names, is_divisor=False):
            if factor.names.isdisjoint(names):
                given = given / factor if is_divisor else given * factor
            else:
                rest = rest / factor if is_divisor else rest * factor
        if given.names:
            given = Formula.variable(variables.setdefault(given, f"factor {len(variables) + 1}"))
        summands.append(given * rest)
    return combine("+", summands), {name: factor for factor, name in variables.items()}


def _factors(
    formula: Formula, names: Collection[str], is_divisor: bool
) -> Iterator[tuple[Formula, bool]]:
    """Yield each factor of a chain of products and quotients, and whether it divides."""
    if formula.names.isdisjoint(names) or formula.operation not in ("*", "/", "negative"):
        yield formula, is_divisor
        return
    *first, last = formula.operands
    yield from _factors(first[0] if first else -_ONE, names, is_divisor)
    yield from _factors(last, names, is_divisor != (formula.operation == "/"))
