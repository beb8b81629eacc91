"""Splits a formula, exactly, into a sum of products of functions of few variables."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from functools import lru_cache

import numpy as np

from sgdg_mpi.arrays import Floats
from sgdg_mpi.formulas.formula import Formula, apply, combine
from sgdg_mpi.formulas.functions import COMPARISONS
from sgdg_mpi.formulas.products import Product, connected, merge, multiply, product, unscale

MAX_PRODUCTS = 256
_MAX_POWER = 8  # of a sum that is multiplied out
_MAX_EXPONENT = 300.0  # of a constant that is taken out of exp()
_MAX_CANCELLATION = 1e4  # the size of the products over the size of their sum


def separate(formula: Formula) -> list[Product]:
    """Products that add up to the formula, in the same order on every rank. Zero gives none.

    The time `t` counts as one more variable. What cannot be split stays one factor.
    """
    return list(_split(formula))


def protect(formula: Formula, points: Mapping[str, Floats]) -> Formula:
    """Marks as whole each part whose split overflows or cancels at these points.

    Only the box tells: exp(x - y) splits well near the origin, and not at all near x = y = 1000.
    """

    def splits_well(node: Formula) -> bool:
        if len(node.names) < 2 or (terms := separate(node)) == _whole(node):
            return True
        whole = node(**points)
        finite = np.isfinite(whole)
        total, size = np.zeros_like(whole), np.zeros_like(whole)
        with np.errstate(all="ignore"):
            for term in terms:
                values = term.formula(**points)
                total += values
                size += abs(values)
            scale = abs(whole[finite]).max(initial=0)
            error = abs(total - whole)[finite].max(initial=0)
            return bool(error <= 1e-9 * scale and (size[finite] <= _MAX_CANCELLATION * scale).all())

    if splits_well(formula):
        return formula
    return formula.rebuild(lambda node: node if splits_well(node) else apply("whole", node))


def _whole(formula: Formula) -> list[Product]:
    term = product(1.0, [formula])
    return [term] if term.coefficient else []


@lru_cache(maxsize=1024)
def _split(formula: Formula) -> tuple[Product, ...]:
    terms = _by_rule(formula) if len(formula.names) > 1 else None
    if terms is None or len(terms) > MAX_PRODUCTS:
        terms = _whole(formula)
    elif len(terms) == 1 and [factor.names for factor in terms[0].factors] == [formula.names]:
        terms = _whole(formula)  # nothing was gained, so keep the user's own arithmetic
    return tuple(terms)


def _by_rule(formula: Formula) -> list[Product] | None:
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
            return _wave(formula.operation, angle)
        case "where", (condition, a, b):
            return merge([*_masked(a, condition), *_masked(b, apply("==", condition, 0))])
    return None


def _summands(formula: Formula, scale: float = 1.0) -> Iterator[tuple[float, Formula]]:
    """The terms of a sum, with numbers multiplied in. A term of one variable is not opened."""
    number, rest = unscale(formula)
    if len(rest.names) > 1 and rest.operation in ("+", "-"):
        yield from _summands(rest.operands[0], scale * number)
        yield from _summands(
            rest.operands[1], scale * (number if rest.operation == "+" else -number)
        )
    else:
        yield scale * number, rest


def _multiplicands(formula: Formula) -> Iterator[Formula]:
    if len(formula.names) > 1 and formula.operation in ("*", "/"):
        a, b = formula.operands
        yield from _multiplicands(a)
        yield from _multiplicands(b) if formula.operation == "*" else [b**-1]
    else:
        yield formula


def _product(parts: list[Formula]) -> list[Product]:
    terms = [Product(1.0, ())]
    for part in parts:
        others = _split(part)
        too_many = len(terms) * len(others) > MAX_PRODUCTS
        terms = multiply(terms, _whole(part) if too_many else others)
    return terms


def _power(base: Formula, exponent: float) -> list[Product] | None:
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
    number, factors = terms[0].coefficient, terms[0].factors
    if exponent.is_integer():
        return [product(1.0, [part**exponent for part in (Formula.constant(number), *factors)])]
    # A root splits off only factors that are never negative; the others stay under one root.
    safe = [Formula.constant(abs(number)), *filter(_never_negative, factors)]
    signed = Product(math.copysign(1, number), tuple(f for f in factors if f not in safe))
    return [product(1.0, [part**exponent for part in (*safe, signed.formula)])]


def _never_negative(formula: Formula) -> bool:
    if formula.number is not None:
        return formula.number >= 0
    if formula.operation == "pow":
        base, exponent = formula.operands
        return (exponent.number or 1) % 2 == 0 or _never_negative(base)
    if formula.operation in ("+", "*", "/"):
        return all(map(_never_negative, formula.operands))
    return formula.operation in ("exp", "abs", "sqrt", "cosh", "sech", "hypot", *COMPARISONS)


def _independent_sums(formula: Formula) -> tuple[float, list[Formula]]:
    """A constant, and parts that share no variable, which add up to the formula."""
    parts = [number * part for number, part in _summands(formula)]
    constant = sum(float(part()) for part in parts if not part.names)
    return constant, [combine("+", group) for group in connected(p for p in parts if p.names)]


def _exponential(exponent: Formula) -> list[Product] | None:
    # Powers are not multiplied out here: the parts of -(x - t)^2 would overflow on their own.
    constant, parts = _independent_sums(exponent)
    if not abs(constant) <= _MAX_EXPONENT:
        return None
    return [product(math.exp(constant), [apply("exp", part) for part in parts])]


def _wave(function: str, angle: Formula) -> list[Product] | None:
    """The addition theorems, applied once for each independent part of the angle."""
    phase, parts = _independent_sums(angle)
    if len(parts) < 2 or 2 ** (len(parts) - 1) > MAX_PRODUCTS:
        return None

    def times(terms: list[Product], sign: float, factor: Formula) -> list[Product]:
        return [Product(sign * term.coefficient, (*term.factors, factor)) for term in terms]

    sine, cosine = ([Product(1.0, (apply(name, parts[0] + phase),))] for name in ("sin", "cos"))
    for part in parts[1:]:
        s, c = apply("sin", part), apply("cos", part)
        sine, cosine = (
            times(sine, 1, c) + times(cosine, 1, s),
            times(cosine, 1, c) + times(sine, -1, s),
        )
    return sine if function == "sin" else cosine


def _masked(formula: Formula, condition: Formula) -> Iterator[Product]:
    """The products of `where(condition, formula, 0)`.

    A factor that shares a variable with the condition stays under it, since it may be NaN outside.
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
