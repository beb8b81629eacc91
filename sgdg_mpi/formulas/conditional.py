"""Splits a formula into products of functions of one variable each, given some other variables.

A Maxwellian with a local drift and temperature is no sum of products, but at each position it is.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from functools import cache
from itertools import combinations

from sgdg_mpi.formulas.formula import Formula, apply

# A factor for each free variable, by name, and under "" one of the given variables alone.
Factors = dict[str, Formula]

_MAX_GIVEN = 3
_MAX_TERMS = 64
_MAX_POWER = 8  # of a sum that is multiplied out
_ZERO, _ONE = Formula.constant(0), Formula.constant(1)


class _Coupled(Exception):
    """Free variables meet in a way that no rule undoes."""


def conditional_splits(
    formula: Formula, names: Sequence[str]
) -> Iterator[tuple[tuple[str, ...], list[Factors]]]:
    """Each choice of given variables that leaves two or more free, with the formula's products.

    The fewest given variables come first. A split may overflow or cancel, so try it in the box.
    """
    for count in range(1, min(_MAX_GIVEN, len(names) - 2) + 1):
        for given in combinations(names, count):
            try:
                terms = _products(formula, frozenset(names).difference(given))
            except _Coupled:
                continue
            yield given, terms


def _products(formula: Formula, free: frozenset[str]) -> list[Factors]:
    @cache
    def split(node: Formula) -> list[Factors]:
        own = node.names & free
        if len(own) < 2:
            return [{min(own, default=""): node}]
        match node.operation, node.operands:
            case "whole", (a,):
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
        if exponent % 2 == 0:  # a speed that is squared again
            match base.operation, base.operands:
                case "sqrt", (a,):
                    return split(a ** (exponent / 2))
                case "hypot", (a, b):
                    return split((a**2 + b**2) ** (exponent / 2))
                case "*" | "/", (a, b):
                    return split(apply(base.operation, a**exponent, b**exponent))
        terms = split(base)
        if len(terms) == 1:
            whole = exponent % 1 == 0  # under a root the signs cancel, or the formula is NaN
            return [{name: (f if whole else abs(f)) ** exponent for name, f in terms[0].items()}]
        if exponent not in range(2, _MAX_POWER + 1):
            raise _Coupled
        return _multiply(terms, split(base ** (exponent - 1)))

    def masked(node: Formula, condition: Formula) -> list[Factors]:
        """Every factor stays under the condition where it can, since it may be NaN outside."""
        mask, *others = split(condition)
        if others:
            raise _Coupled
        terms = split(node)
        for name, part in mask.items():
            terms = [
                term | {k: apply("where", part, term.get(k, _ONE), 0) for k in keys}
                for term in terms
                for keys in [[name] if name else ["", *term]]
            ]
        return terms

    return split(formula)


def _multiply(left: list[Factors], right: list[Factors]) -> list[Factors]:
    return _merge(
        [{k: a.get(k, _ONE) * b.get(k, _ONE) for k in a | b} for a in left for b in right]
    )


def _merge(terms: list[Factors]) -> list[Factors]:
    """The same sum, in which products with the same free factors have become one."""
    like: dict[frozenset[tuple[str, Formula]], Factors] = {}
    for term in terms:
        key = frozenset(item for item in term.items() if item[0])
        like[key] = term | {"": like.get(key, {}).get("", _ZERO) + term.get("", _ONE)}
    if len(like) > _MAX_TERMS:
        raise _Coupled
    return list(like.values())


def _exponential(exponent: list[Factors]) -> list[Factors]:
    sums: Factors = {}
    for term in exponent:
        name, *others = [name for name in term if name] or [""]
        if others:
            raise _Coupled
        part = term.get("", _ONE) * (term[name] if name else _ONE)
        sums[name] = sums.get(name, _ZERO) + part
    return [{name: apply("exp", part) for name, part in sums.items()}]
