"""Splits a formula, exactly, into a sum of products of functions of few variables.

The result is sum_k c_k * f_k1 * f_k2 * ..., where the factors of one product share no variable. It
comes from identities applied to the tree: the distributive law, (a b)^p = a^p b^p, exp(a + b) =
exp(a) exp(b), and the addition theorems of sin and cos. A subexpression that no identity splits
stays *whole*, as one factor of several variables.

The projection and the terms of the equations call `separate`, so as to treat each factor on its own
axes. A product of 1D factors needs only 1D quadratures to project, and only sweeps to multiply by.
The input reader first calls `protect`, which rules out splits that would lose accuracy.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from functools import lru_cache

import numpy as np

from sgdg_mpi.arrays import Floats
from sgdg_mpi.formulas.formula import Formula, apply, combine
from sgdg_mpi.formulas.functions import COMPARISONS
from sgdg_mpi.formulas.products import Product, connected, merge, multiply, product, unscale

MAX_PRODUCTS = 256  # a subexpression that needs more products stays whole
_MAX_POWER = 8  # the highest power of a sum that is multiplied out
_MAX_EXPONENT = 300.0  # the largest |c| for which exp(c + a) becomes exp(c) exp(a)
_MAX_CANCELLATION = 1e4  # the largest sum of |products|, relative to max |formula|


def separate(formula: Formula) -> list[Product]:
    """Return products that add up to the formula, in the same order on every rank.

    The time `t` counts as one more variable. What cannot be split stays one factor. The formula 0
    gives an empty list.
    """
    return list(_split(formula))


def protect(formula: Formula, points: Mapping[str, Floats]) -> Formula:
    """Mark as "whole" each subexpression whose split overflows or cancels at these points.

    `separate` does not look inside a marked subexpression. The need for a mark depends on the box:
    exp(x - y) splits well near the origin, and not at all near x = y = 1000.

    `points` maps each variable to its coordinates. The marked formula has the same values.
    """

    def splits_well(node: Formula) -> bool:
        if len(node.names) < 2:
            return True
        terms = separate(node)
        if terms == _unsplit(node):
            return True
        exact = node(**points)
        finite = np.isfinite(exact)
        total = np.zeros_like(exact)
        sum_abs = np.zeros_like(exact)
        with np.errstate(all="ignore"):
            for term in terms:
                values = term.formula(**points)
                total += values
                sum_abs += abs(values)
            scale = abs(exact[finite]).max(initial=0)
            error = abs(total - exact)[finite].max(initial=0)
            adds_up = error <= 1e-9 * scale
            return bool(adds_up and (sum_abs[finite] <= _MAX_CANCELLATION * scale).all())

    if splits_well(formula):
        return formula
    return formula.rebuild(lambda node: node if splits_well(node) else apply("whole", node))


def _unsplit(formula: Formula) -> list[Product]:
    """Return the formula as a single product, or no product if it is 0."""
    term = product(1.0, [formula])
    return [term] if term.coefficient else []


@lru_cache(maxsize=1024)
def _split(formula: Formula) -> tuple[Product, ...]:
    """Return the products of the formula, which stays whole if splitting gains nothing."""
    terms = _split_by_identity(formula) if len(formula.names) > 1 else None
    if terms is None or len(terms) > MAX_PRODUCTS:
        terms = _unsplit(formula)
    elif len(terms) == 1 and [factor.names for factor in terms[0].factors] == [formula.names]:
        terms = _unsplit(formula)  # nothing was gained, so keep the user's own arithmetic
    return tuple(terms)


def _split_by_identity(formula: Formula) -> list[Product] | None:
    """Split by the identity for the operation at the root, or return None if none applies."""
    match formula.operation, formula.operands:
        case "+" | "-" | "negative", _:
            return merge(
                Product(number * term.coefficient, term.factors)
                for number, part in _summands(formula)
                for term in _split(part)
            )
        case "*" | "/", _:
            return _product(list(_multiplicands(formula)))
        case "pow", (base, exponent) if exponent.number is not None:
            return _power(base, exponent.number)
        case "pow", (base, exponent) if (base.number or 0) > 0:
            return _exponential(math.log(base.value) * exponent)
        case "sqrt", (base,):
            return _power(base, 0.5)
        case "abs", (inner,) if len(terms := _split(inner)) == 1:
            return [product(abs(terms[0].coefficient), map(abs, terms[0].factors))]
        case "exp", (exponent,):
            return _exponential(exponent)
        case "sin" | "cos", (angle,):
            return _sinusoid(formula.operation, angle)
        case "where", (condition, a, b):
            return merge([*_masked(a, condition), *_masked(b, apply("==", condition, 0))])
    return None


def _summands(formula: Formula, scale: float = 1.0) -> Iterator[tuple[float, Formula]]:
    """Yield (coefficient, term) for each term of a sum. A sum in one variable stays whole."""
    number, rest = unscale(formula)
    if len(rest.names) > 1 and rest.operation in ("+", "-"):
        left, right = rest.operands
        right_number = number if rest.operation == "+" else -number
        yield from _summands(left, scale * number)
        yield from _summands(right, scale * right_number)
    else:
        yield scale * number, rest


def _multiplicands(formula: Formula) -> Iterator[Formula]:
    """Yield the factors of a product, with a divisor b as b^-1."""
    if len(formula.names) > 1 and formula.operation in ("*", "/"):
        a, b = formula.operands
        yield from _multiplicands(a)
        yield from _multiplicands(b) if formula.operation == "*" else [b**-1]
    else:
        yield formula


def _product(parts: list[Formula]) -> list[Product]:
    """Multiply out the splits of the parts. Past `MAX_PRODUCTS`, a part stays whole."""
    terms = [Product(1.0, ())]
    for part in parts:
        others = _split(part)
        too_many = len(terms) * len(others) > MAX_PRODUCTS
        terms = multiply(terms, _unsplit(part) if too_many else others)
    return terms


def _power(base: Formula, exponent: float) -> list[Product] | None:
    """Return the products of base^exponent, or None if it cannot be split."""
    terms = _split(base)
    if len(terms) != 1:
        if exponent not in range(2, _MAX_POWER + 1):
            return None
        result = list(terms)
        for _ in range(int(exponent) - 1):
            if len(result) * len(terms) > 4 * MAX_PRODUCTS:
                return None
            result = multiply(result, terms)
        return result
    number = terms[0].coefficient
    factors = terms[0].factors
    if exponent.is_integer():
        return [product(1.0, [part**exponent for part in (Formula.constant(number), *factors)])]
    # A root splits off only factors that are never negative; the others stay under one root.
    safe = [Formula.constant(abs(number)), *filter(_never_negative, factors)]
    signed = Product(math.copysign(1, number), tuple(f for f in factors if f not in safe))
    return [product(1.0, [part**exponent for part in (*safe, signed.formula)])]


def _never_negative(formula: Formula) -> bool:
    """Return whether the form of the tree alone shows that the formula is never below 0."""
    if formula.number is not None:
        return formula.number >= 0
    if formula.operation == "pow":
        base, exponent = formula.operands
        return (exponent.number or 1) % 2 == 0 or _never_negative(base)
    if formula.operation in ("+", "*", "/"):
        return all(map(_never_negative, formula.operands))
    return formula.operation in ("exp", "abs", "sqrt", "cosh", "sech", "hypot", *COMPARISONS)


def _independent_sums(formula: Formula) -> tuple[float, list[Formula]]:
    """Return a constant, and parts that share no variable, which add up to the formula."""
    parts = [number * part for number, part in _summands(formula)]
    constant = sum(float(part()) for part in parts if not part.names)
    return constant, [combine("+", group) for group in connected(p for p in parts if p.names)]


def _exponential(exponent: Formula) -> list[Product] | None:
    """Split exp(c + a + b) into exp(c) exp(a) exp(b), or return None if |c| is too large."""
    # Powers are not multiplied out here: the parts of -(x - t)^2 would overflow on their own.
    constant, parts = _independent_sums(exponent)
    if not abs(constant) <= _MAX_EXPONENT:
        return None
    return [product(math.exp(constant), [apply("exp", part) for part in parts])]


def _sinusoid(function: str, angle: Formula) -> list[Product] | None:
    """Split sin or cos of a sum of n independent parts into 2^(n - 1) products, or return None.

    Each part b is added to the angle a by sin(a + b) = sin a cos b + cos a sin b and cos(a + b) =
    cos a cos b - sin a sin b.
    """
    phase, parts = _independent_sums(angle)
    if len(parts) < 2 or 2 ** (len(parts) - 1) > MAX_PRODUCTS:
        return None

    def times(terms: list[Product], sign: float, factor: Formula) -> list[Product]:
        return [Product(sign * term.coefficient, (*term.factors, factor)) for term in terms]

    sine, cosine = ([Product(1.0, (apply(name, parts[0] + phase),))] for name in ("sin", "cos"))
    for part in parts[1:]:
        sin_part, cos_part = apply("sin", part), apply("cos", part)
        sine, cosine = (
            times(sine, 1, cos_part) + times(cosine, 1, sin_part),
            times(cosine, 1, cos_part) + times(sine, -1, sin_part),
        )
    return sine if function == "sin" else cosine


def _masked(formula: Formula, condition: Formula) -> Iterator[Product]:
    """Yield the products of `where(condition, formula, 0)`.

    A factor g that shares a variable with the condition becomes where(condition, g, 0). It is not
    multiplied by 0, because g may be NaN where the condition fails.
    """
    split = _split(condition)
    conditions = split[0].factors if len(split) == 1 and split[0].factors else (condition,)
    for term in _split(formula):
        for part in conditions:
            inside = tuple(factor for factor in term.factors if factor.names & part.names)
            outside = [factor for factor in term.factors if factor not in inside]
            masked = apply("where", part, Product(1.0, inside).formula, 0)
            term = product(term.coefficient, [masked, *outside])
        yield term
