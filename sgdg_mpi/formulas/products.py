"""The algebra of sums of products whose factors share no variable.

A sum is a list of `Product`. For example, 2 sin(x) cos(y) is [Product(2, (sin(x), cos(y)))].
Here a factor may have several variables. `separate` builds its results with these operations.
The form matters because the basis is a tensor product: a product is projected, or multiplied by,
one factor at a time.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from sgdg_mpi.formulas.formula import Formula, combine

_ONE = Formula.constant(1)


@dataclass(frozen=True)
class Product:
    """A number times factors whose sets of variables are non-empty and pairwise disjoint."""

    coefficient: float
    factors: tuple[Formula, ...]

    @property
    def formula(self) -> Formula:
        """The product as one formula."""
        return self.coefficient * combine("*", [_ONE, *self.factors])


def connected(formulas: Iterable[Formula]) -> list[list[Formula]]:
    """Group the formulas that are linked by shared variables, directly or through others.

    The groups are sorted by the names of their variables.
    """
    groups: dict[frozenset[str], list[Formula]] = {}
    for formula in formulas:
        linked = [names for names in groups if names & formula.names]
        members = [member for names in linked for member in groups.pop(names)]
        groups[formula.names.union(*linked)] = [*members, formula]
    return [groups[names] for names in sorted(groups, key=sorted)]


def unscale(formula: Formula) -> tuple[float, Formula]:
    """Return (c, g) with formula = c * g, so that `2*x` and `-x` are seen to be alike."""
    if not formula.names:
        return float(formula()), _ONE
    match formula.operation, formula.operands:
        case "negative", (a,):
            number, rest = unscale(a)
            return -number, rest
        case "*", (a, b):
            (left, a), (right, b) = unscale(a), unscale(b)
            return left * right, a * b
        case "/", (a, b) if b.number:
            number, rest = unscale(a)
            return number / b.number, rest
    return 1.0, formula


def product(coefficient: float, factors: Iterable[Formula]) -> Product:
    """Return the `Product` of any factors. Factors that share a variable are joined into one."""
    varying = []
    for factor in factors:
        number, rest = unscale(factor)
        coefficient *= number
        if rest.names:
            varying.append(rest)
    return Product(coefficient, tuple(combine("*", group) for group in connected(varying)))


def multiply(left: Sequence[Product], right: Sequence[Product]) -> list[Product]:
    """Return the product of two sums, multiplied out."""
    return merge(
        product(a.coefficient * b.coefficient, a.factors + b.factors) for a in left for b in right
    )


def merge(products: Iterable[Product]) -> list[Product]:
    """Return the same sum in fewer products, by a(x) c(y) + b(x) c(y) = (a + b)(x) c(y)."""
    coefficients: dict[tuple[Formula, ...], float] = defaultdict(float)
    for term in products:
        coefficients[term.factors] += term.coefficient
    terms = [Product(number, factors) for factors, number in coefficients.items() if number]
    count = len(terms)
    for names in sorted({f.names for term in terms for f in term.factors}, key=sorted):
        terms = _merge_along(terms, names)
    return merge(terms) if len(terms) < count else terms


def _merge_along(terms: list[Product], names: frozenset[str]) -> list[Product]:
    """Add up the factors of `names` in the products that agree in all their other factors."""
    groups: dict[tuple[bool, tuple[Formula, ...]], list[Product]] = defaultdict(list)
    for term in terms:
        others = tuple(factor for factor in term.factors if factor.names != names)
        # A product with no factor of `names` has the factor 1. That 1 is added to a factor of one
        # variable, but is kept apart from a factor of several, which must be treated numerically.
        joins = len(others) < len(term.factors) or (
            len(names) == 1 and all(names.isdisjoint(factor.names) for factor in others)
        )
        groups[joins, others].append(term)
    merged = []
    for (joins, others), group in groups.items():
        if len(group) == 1 or not joins:
            merged += group
            continue
        parts = [
            term.coefficient * next((f for f in term.factors if f.names == names), _ONE)
            for term in group
        ]
        merged.append(product(1.0, [combine("+", parts), *others]))
    return merged
