"""Splits a formula of phase space into products that can be formed at each point in position.

All variables but the velocities count as *parameters* here: the positions, t and the quantities of
the solution. Their values change from point to point and from stage to stage. A `LocalProduct` is

    a(parameters) b(v) l_1(v_1, parameters) ... l_V(v_V, parameters).

A reaction or a diffusion must have no *lines* l_i, and is then a multiplication by a(x) and by a
fixed b(v). A source may have lines, as a Maxwellian of the local temperature does.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from sgdg_mpi.errors import FormulaError
from sgdg_mpi.formulas.derivative import differentiate
from sgdg_mpi.formulas.formula import Formula, apply, combine
from sgdg_mpi.formulas.hints import listed
from sgdg_mpi.formulas.linear import linear_parts
from sgdg_mpi.formulas.separate import separate

MAX_PRODUCTS = 32
_MAX_POWER = 6  # the highest power of a sum that is multiplied out
_ONE = Formula.constant(1)


class Gaussian(NamedTuple):
    """The function n (2 pi theta)^(-V/2) exp(-|v - u|^2 / (2 theta)), by formulas of parameters."""

    drifts: list[Formula]
    variance: Formula
    density: Formula


@dataclass(frozen=True)
class LocalProduct:
    """The product of an `amplitude` a, a `shape` b and some `mixed` factors.

    A mixed factor has both velocities and parameters.
    """

    amplitude: Formula = _ONE
    shape: Formula = _ONE
    mixed: tuple[Formula, ...] = ()

    def __mul__(self, other: LocalProduct) -> LocalProduct:
        amplitude = self.amplitude * other.amplitude
        return LocalProduct(amplitude, self.shape * other.shape, self.mixed + other.mixed)

    @property
    def formula(self) -> Formula:
        """The product as one formula."""
        return combine("*", [self.amplitude, self.shape, *self.mixed])

    def lines(self, velocities: Sequence[str]) -> list[Formula]:
        """Return one factor for each velocity, whose product is the shape times the mixed factors.

        Raises:
            FormulaError: If there are no such factors.
        """
        factors = list(self.mixed)
        if len(self.shape.names) < 2 or len(products := separate(self.shape)) != 1:
            factors.append(self.shape)
        else:
            factors += [Formula.constant(products[0].coefficient), *products[0].factors]
        lines = [_ONE] * len(velocities)
        for factor in factors:
            own = [i for i, name in enumerate(velocities) if name in factor.names] or [0]
            if len(own) > 1:
                names = listed(velocities[i] for i in own)
                raise FormulaError(f"joins {names} in one factor, beside the solution")
            lines[own[0]] *= factor
        return lines

    def gaussian(self, velocities: Sequence[str]) -> Gaussian | None:
        """Return the product as an isotropic Gaussian, if its tree shows that it is one."""
        if self.shape.number is None or any(each.operation != "exp" for each in self.mixed):
            return None
        exponents = [factor.operands[0] for factor in self.mixed]
        density = self.amplitude * self.shape
        drifts = []
        variances = set()
        for name in velocities:
            own = [each for each in exponents if name in each.names]
            if not own or not all(_is_quadratic(each, name) for each in own):
                return None
            # An exponent q has the slope q' = (u - v) / theta.
            exponent = combine("+", own)
            at_rest, slopes = linear_parts(differentiate(exponent, name), [name])
            if name not in slopes:
                return None
            variance = -1 / slopes[name]
            drift = at_rest * variance
            peak = apply("exp", exponent.substitute(**{name: drift}))
            density *= peak * apply("sqrt", 2 * math.pi * variance)
            drifts.append(drift)
            variances.add(variance)
        return Gaussian(drifts, variances.pop(), density) if len(variances) == 1 else None


def local_products(formula: Formula, velocities: Collection[str]) -> list[LocalProduct]:
    """Return products that add up to the formula. No two differ in their amplitudes alone."""
    amplitudes: dict[tuple[Formula, tuple[Formula, ...]], Formula] = {}
    for each in _split(formula, frozenset(velocities)):
        key = each.shape, each.mixed
        amplitudes[key] = amplitudes.get(key, 0.0) + each.amplitude
    return [LocalProduct(amplitude, *key) for key, amplitude in amplitudes.items()]


def _split(node: Formula, velocities: frozenset[str]) -> list[LocalProduct]:
    if node.names.isdisjoint(velocities):
        return [LocalProduct(amplitude=node)]
    if node.names <= velocities:
        return [LocalProduct(shape=node)]
    found = _by_identity(node, velocities)
    return found if found and len(found) <= MAX_PRODUCTS else [LocalProduct(mixed=(node,))]


def _by_identity(node: Formula, velocities: frozenset[str]) -> list[LocalProduct] | None:
    """Split a node that has velocities and parameters, or return None if no identity applies."""
    minus = LocalProduct(amplitude=-_ONE)
    match node.operation, node.operands:
        case "whole", (a,):
            return _split(a, velocities)
        case "negative", (a,):
            return [minus * each for each in _split(a, velocities)]
        case "+", (a, b):
            return _split(a, velocities) + _split(b, velocities)
        case "-", (a, b):
            return _split(a, velocities) + _split(-b, velocities)
        case "*", (a, b):
            return _multiplied(_split(a, velocities), _split(b, velocities))
        case "/", (a, b):
            return _multiplied(_split(a, velocities), [_reciprocal(b, velocities)])
        case "pow", (a, b) if b.number in range(2, _MAX_POWER + 1):
            return _multiplied(_split(a, velocities), _split(a ** (b.value - 1), velocities))
        case "exp", (a,):
            return [_exponential(a, velocities)]
        case "where", (condition, a, b):
            otherwise = apply("==", condition, 0)
            return [*_masked(a, condition, velocities), *_masked(b, otherwise, velocities)]
    return None


def _multiplied(left: Sequence[LocalProduct], right: Sequence[LocalProduct]) -> list[LocalProduct]:
    return [a * b for a in left for b in right]


def _reciprocal(node: Formula, velocities: frozenset[str]) -> LocalProduct:
    first, *others = _split(node, velocities)
    if others or first.mixed:
        return LocalProduct(mixed=(1 / node,))
    return LocalProduct(1 / first.amplitude, 1 / first.shape)


def _masked(node: Formula, condition: Formula, velocities: frozenset[str]) -> list[LocalProduct]:
    """Return the products of where(condition, node, 0). The node may be NaN where that gives 0."""
    found = []
    for each in _split(node, velocities) if node.number != 0 else ():
        if condition.names.isdisjoint(velocities):
            amplitude = apply("where", condition, each.amplitude, 0)
            found.append(LocalProduct(amplitude, each.shape, each.mixed))
        elif condition.names <= velocities:
            shape = apply("where", condition, each.shape, 0)
            found.append(LocalProduct(each.amplitude, shape, each.mixed))
        else:
            found.append(each * LocalProduct(mixed=(apply("!=", condition, 0),)))
    return found


def _exponential(exponent: Formula, velocities: frozenset[str]) -> LocalProduct:
    """Split exp(a + b) into exp(a) exp(b), with one factor for each set of velocities."""
    sums: dict[frozenset[str], Formula] = {}
    for summand in _summands(exponent, velocities):
        own = summand.names & velocities
        sums[own] = sums.get(own, 0.0) + summand
    product = LocalProduct()
    for own, total in sums.items():
        factor = apply("exp", total)
        if not own:
            product *= LocalProduct(amplitude=factor)
        else:
            product *= LocalProduct(mixed=(factor,))
    return product


def _summands(node: Formula, velocities: frozenset[str]) -> list[Formula]:
    """Return summands with as few velocities each as the distributive law gives.

    Powers are not multiplied out, since the parts of (v - u)^2 / theta could overflow.
    """
    if len(node.names & velocities) > 1:
        match node.operation, node.operands:
            case "whole", (a,):
                return _summands(a, velocities)
            case "negative", (a,):
                return [-each for each in _summands(a, velocities)]
            case "+", (a, b):
                return _summands(a, velocities) + _summands(b, velocities)
            case "-", (a, b):
                return _summands(a, velocities) + _summands(-b, velocities)
            case "*", (a, b) if a.names.isdisjoint(velocities):
                return [a * each for each in _summands(b, velocities)]
            case ("*" | "/") as operation, (a, b) if b.names.isdisjoint(velocities):
                return [apply(operation, each, b) for each in _summands(a, velocities)]
    return [node]


def _is_quadratic(node: Formula, name: str) -> bool:
    return _degree(node, name) <= 2


def _degree(node: Formula, name: str) -> float:
    """Return the degree of a tree as a polynomial in one variable, or infinity if it is none."""
    if name not in node.names:
        return 0
    degrees = [_degree(operand, name) for operand in node.operands]
    match node.operation:
        case "variable":
            return 1
        case "+" | "-" | "negative":
            return max(degrees)
        case "*":
            return sum(degrees)
        case "/" if not degrees[1]:
            return degrees[0]
        case "pow" if node.operands[1].number == 2:
            return 2 * degrees[0]
    return math.inf
