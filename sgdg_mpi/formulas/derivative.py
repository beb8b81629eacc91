"""Symbolic derivatives of formulas, by the chain rule and a table of each function's derivative.

Working on the tree keeps the user's grouping, which `separate` depends on. Importing SymPy for the
table would add most of a second to the start of every rank. A Python callable has no tree, so its
derivative is a central finite difference.
"""

from __future__ import annotations

import math
from functools import cache

from sgdg_mpi.formulas.formula import Formula, apply, combine
from sgdg_mpi.formulas.functions import FLAT
from sgdg_mpi.formulas.parser import parse

_ZERO = Formula.constant(0)
# The derivative of f(a), or the two partial derivatives of f(a, b), separated by ";".
_RULES = {
    "sin": "cos(a)",
    "cos": "-sin(a)",
    "tan": "1 + tan(a)^2",
    "asin": "1 / sqrt(1 - a^2)",
    "acos": "-1 / sqrt(1 - a^2)",
    "atan": "1 / (1 + a^2)",
    "sinh": "cosh(a)",
    "cosh": "sinh(a)",
    "tanh": "sech(a)^2",
    "sech": "-sech(a) * tanh(a)",
    "asinh": "1 / sqrt(a^2 + 1)",
    "acosh": "1 / sqrt(a^2 - 1)",
    "atanh": "1 / (1 - a^2)",
    "exp": "exp(a)",
    "expm1": "exp(a)",
    "log": "1 / a",
    "log1p": "1 / (1 + a)",
    "log2": "1 / (a * log(2))",
    "log10": "1 / (a * log(10))",
    "sqrt": "0.5 / sqrt(a)",
    "cbrt": "1 / (3 * cbrt(a)^2)",
    "erf": "2 / sqrt(pi) * exp(-a^2)",
    "erfc": "-2 / sqrt(pi) * exp(-a^2)",
    "atan2": "b / (a^2 + b^2); -a / (a^2 + b^2)",
    "hypot": "a / hypot(a, b); b / hypot(a, b)",
}

# The sixth-order central difference is f'(x) = sum_n w_n (f(x + n h) - f(x - n h)) / h.
_WEIGHTS = {1: 3 / 4, 2: -3 / 20, 3: 1 / 60}
# h as a fraction of the variable's range. The error is then about 1e-12 for up to 16 waves in that
# range, and 4e-7 for 128.
_STEP = 2.0**-12


def differentiate(formula: Formula, name: str, length: float = 1.0) -> Formula:
    """Return the partial derivative of `formula` with respect to the variable `name`.

    A jump contributes nothing. `length` is the size of the variable's range, which scales the step
    of the finite difference of a callable.
    """
    step = _STEP * 2.0 ** round(math.log2(length))  # a power of 2 adds exactly
    slopes: dict[Formula, Formula] = {}
    for node in formula.nodes():
        inner = [slopes[operand] for operand in node.operands]
        slopes[node] = _chain(node, inner, step) if name in node.names else _ZERO
    return slopes[formula]


def undifferenced(formula: Formula) -> Formula:
    """Return the formula with each difference f(a) - f(b) of a callable replaced by f(a).

    The result varies in time as a finite-difference derivative does, but without the noise of the
    cancellation.
    """

    def first_call(node: Formula) -> Formula:
        match node.operation, node.operands:
            case "-", (a, b) if a.operation == b.operation == "call" and a.value is b.value:
                return a
        return node

    return formula.rebuild(first_call)


def _chain(node: Formula, slopes: list[Formula], step: float) -> Formula:
    """Return the derivative of `node`, given the derivatives `slopes` of its operands."""
    match node.operation, node.operands:
        case "variable", _:
            return Formula.constant(1)
        case operation, _ if operation in FLAT:  # piecewise constant
            return _ZERO
        case "+" | "-" | "negative" | "whole", _:
            return apply(node.operation, *slopes)
        case "*", (a, b):
            return slopes[0] * b + a * slopes[1]
        case "/", (_, b):
            return (slopes[0] - node * slopes[1]) / b
        case "pow", (a, b):
            return b * a ** (b - 1) * slopes[0] + (
                node * apply("log", a) * slopes[1] if b.names else _ZERO
            )
        case "abs", (a,):
            return apply("sign", a) * slopes[0]
        case "mod", (a, b):
            return slopes[0] - apply("floor", a / b) * slopes[1]
        case "min", (a, b):
            return apply("where", apply("<", a, b), *slopes)
        case "max", (a, b):
            return apply("where", apply("<", b, a), *slopes)
        case "where", (condition, _, _):
            return apply("where", condition, *slopes[1:])
    terms = [_partial(node, i, step) * slope for i, slope in enumerate(slopes) if slope != _ZERO]
    return combine("+", [_ZERO, *terms])


def _partial(node: Formula, index: int, step: float) -> Formula:
    """Return the partial derivative of `node` with respect to its operand number `index`."""
    if node.operation != "call":
        return _rule(node.operation, index).substitute(
            **dict(zip("ab", node.operands, strict=False))
        )

    def shifted(steps: int) -> Formula:
        operands = list(node.operands)
        operands[index] += steps * step
        return apply("call", *operands, value=node.value)

    return combine("+", [w / step * (shifted(n) - shifted(-n)) for n, w in _WEIGHTS.items()])


@cache
def _rule(function: str, index: int) -> Formula:
    """Return the derivative of `function(a)` or `function(a, b)` by its argument number `index`."""
    if function.startswith("bessel"):  # the grammar takes only constant orders
        # J_n' = (J_(n-1) - J_(n+1)) / 2, and I_n' = (I_(n-1) + I_(n+1)) / 2.
        sign = -1 if function == "besselj" else 1
        order, argument = map(Formula.variable, "ab")
        return (
            apply(function, order - 1, argument) + sign * apply(function, order + 1, argument)
        ) / 2
    return parse(_RULES[function].split(";")[index], "ab")
