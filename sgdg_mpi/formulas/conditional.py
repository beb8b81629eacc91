"""Conditional separation: products of 1D functions once some variables are held fixed.

With *given* (fixed) variables g and *free* variables v_1 ... v_n, the formula is written exactly as

    sum_k c_k(g) * f_k1(v_1, g) * ... * f_kn(v_n, g).

For example, a Maxwellian with a local drift and temperature is no sum of products of 1D functions,
but at each position it is a product over the velocities. `approximation.projection.conditional`
calls `conditional_splits` to project such formulas. Each velocity is then integrated on its own, so
the number of samples grows with the sum of the velocities' points, and not with their product.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from functools import cache
from itertools import combinations

from sgdg_mpi.formulas.formula import Formula, apply

# One product: a factor for each free variable, under that variable's name. The key "" holds the
# factor that depends on the given variables alone. A missing factor is 1. With x given,
# x exp(-(vx - x)^2 - vy^2) is {"": x, "vx": exp(-(vx - x)^2), "vy": exp(-vy^2)}.
Factors = dict[str, Formula]

_MAX_GIVEN = 3  # the most variables that are held fixed
_MAX_TERMS = 64  # the most products in a sum
_MAX_POWER = 8  # the highest power of a sum that is multiplied out
_ZERO = Formula.constant(0)
_ONE = Formula.constant(1)


class _Coupled(Exception):
    """Raised when free variables are coupled in a way that no rule can separate."""


def conditional_splits(
    formula: Formula, names: Sequence[str]
) -> Iterator[tuple[tuple[str, ...], list[Factors]]]:
    """Yield (given variables, products) for each choice that separates the formula.

    At least two of `names` stay free, and choices with fewer given variables come first. The
    products may overflow or cancel, so the caller should test them at points of the box.
    """
    for count in range(1, min(_MAX_GIVEN, len(names) - 2) + 1):
        for given in combinations(names, count):
            try:
                terms = _products(formula, frozenset(names).difference(given))
            except _Coupled:
                continue
            yield given, terms


def _products(formula: Formula, free: frozenset[str]) -> list[Factors]:
    """Return products that sum to `formula` and separate `free`, or raise `_Coupled`."""

    @cache
    def split(node: Formula) -> list[Factors]:
        free_here = node.names & free
        if len(free_here) < 2:
            return [{min(free_here, default=""): node}]
        match node.operation, node.operands:
            case "whole", (a,):  # the identity, which only marks a subexpression for `separate`
                return split(a)
            case "negative", (a,):
                return _multiply([{"": -_ONE}], split(a))
            case "+", (a, b):
                return _merge(split(a) + split(b))
            case "-", (a, b):
                return _merge(split(a) + split(-b))
            case "*", (a, b) if a == b:
                return power(a, 2)
            case "*", (a, b):
                return _multiply(split(a), split(b))
            case "/", (a, b):
                return _multiply(split(a), power(b, -1))
            case "sqrt", (a,):
                return power(a, 0.5)
            case "pow", (a, b) if b.number is not None:
                return power(a, b.number)
            case "pow", (a, b) if (a.number or 0) > 0:
                return _exponential(split(math.log(a.value) * b))
            case "exp", (a,):
                return _exponential(split(a))
            case "abs", (a,) if len(terms := split(a)) == 1:
                return [{name: abs(factor) for name, factor in terms[0].items()}]
            case "where", (condition, a, b):
                otherwise = [] if b.number == 0 else masked(b, apply("==", condition, 0))
                return _merge(masked(a, condition) + otherwise)
        raise _Coupled

    def power(base: Formula, exponent: float) -> list[Factors]:
        """Return the products of base^exponent."""
        if exponent % 2 == 0:  # an even power undoes a root, as in sqrt(vx^2 + vy^2)^2
            match base.operation, base.operands:
                case "sqrt", (a,):
                    return split(a ** (exponent / 2))
                case "hypot", (a, b):
                    return split((a**2 + b**2) ** (exponent / 2))
                case "*" | "/", (a, b):
                    return split(apply(base.operation, a**exponent, b**exponent))
        terms = split(base)
        if len(terms) == 1:
            # Under a root the factors' signs cancel, or else the formula is NaN.
            is_integer = exponent % 1 == 0
            return [
                {name: (f if is_integer else abs(f)) ** exponent for name, f in terms[0].items()}
            ]
        if exponent not in range(2, _MAX_POWER + 1):
            raise _Coupled
        return _multiply(terms, split(base ** (exponent - 1)))

    def masked(node: Formula, condition: Formula) -> list[Factors]:
        """Return the products of where(condition, node, 0).

        A factor g may be NaN where the condition fails, and 0 * NaN is NaN. So g becomes
        where(condition, g, 0) if that couples no free variables.
        """
        mask, *others = split(condition)
        if others:
            raise _Coupled
        terms = split(node)
        for name, part in mask.items():
            terms = [_mask_term(term, name, part) for term in terms]
        return terms

    return split(formula)


def _mask_term(term: Factors, name: str, condition: Formula) -> Factors:
    """Return `term` with its factor of the free variable `name` set to 0 outside `condition`.

    If `name` is "", the condition depends on given variables only, and masks every factor.
    """
    keys = [name] if name else ["", *term]
    return term | {key: apply("where", condition, term.get(key, _ONE), 0) for key in keys}


def _multiply(left: list[Factors], right: list[Factors]) -> list[Factors]:
    """Return the product of two sums, multiplied out."""
    return _merge(
        [{k: a.get(k, _ONE) * b.get(k, _ONE) for k in a | b} for a in left for b in right]
    )


def _merge(terms: list[Factors]) -> list[Factors]:
    """Return the same sum, with products that have the same free factors added together."""
    like: dict[frozenset[tuple[str, Formula]], Factors] = {}
    for term in terms:
        key = frozenset(item for item in term.items() if item[0])
        coefficient = like.get(key, {}).get("", _ZERO) + term.get("", _ONE)
        like[key] = term | {"": coefficient}
    if len(like) > _MAX_TERMS:
        raise _Coupled
    return list(like.values())


def _exponential(exponent: list[Factors]) -> list[Factors]:
    """Return exp(a + b) as exp(a) exp(b). No term may have more than one free variable."""
    sums: Factors = {}
    for term in exponent:
        name, *others = [name for name in term if name] or [""]
        if others:
            raise _Coupled
        part = term.get("", _ONE) * (term[name] if name else _ONE)
        sums[name] = sums.get(name, _ZERO) + part
    return [{name: apply("exp", part) for name, part in sums.items()}]
