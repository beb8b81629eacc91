"""Bounds on a formula over boxes, by vectorised interval arithmetic.

`enclose(formula, box)` returns a lower and an upper bound on the formula's values. Samples can miss
a narrow peak, but these bounds cannot. So the search for a formula's breakpoints and step limits
(its *timeline*) uses them to show that no jump, kink or brief pulse lies between two sampled times.
Diffusion uses them to bound its coefficient.

Each operation has a rule in `RULES`, which maps intervals that hold its operands to an interval
that holds its result. `enclose` applies the rules from the leaves of the tree to its root. A *box*
is an interval for each variable, and many boxes are handled at once.

Nothing is rounded outwards, so the bounds hold to round-off. They are sharp where each variable
occurs once, and otherwise too wide by an amount that shrinks with the box.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import lru_cache, reduce
from typing import Any, NamedTuple

import numpy as np

from sgdg_mpi.formulas.formula import Formula
from sgdg_mpi.formulas.functions import OPERATIONS, opaque

Box = Mapping[str, tuple[Any, Any]]  # the ends of each variable, as arrays that broadcast


class Interval(NamedTuple):
    """Bounds on those values of a formula that are not NaN, with one entry for each box.

    Attributes:
        lower: The lower bound, or NaN where the formula has no value but NaN.
        upper: The upper bound, likewise.
        undefined: Whether some values in the box may be NaN.
        moves: Whether the value at some point of the box may change with t.
    """

    lower: Any
    upper: Any
    undefined: Any = np.False_
    moves: Any = np.False_


Rule = Callable[..., Interval]

# The arguments for which a function is real.
DOMAINS = {
    **dict.fromkeys(("sqrt", "log", "log2", "log10"), (0.0, np.inf)),
    **dict.fromkeys(("asin", "acos", "atanh"), (-1.0, 1.0)),
    "log1p": (-1.0, np.inf),
    "acosh": (1.0, np.inf),
}


def _hull(*values: Any) -> Interval:
    """Return the smallest interval that contains the values, ignoring NaN."""
    return Interval(reduce(np.fmin, values), reduce(np.fmax, values))


def _contains(a: Interval, value: float) -> Any:
    return (a.lower <= value) & (value <= a.upper)


def _override(a: Interval, where: Any, lower: Any = -np.inf, upper: Any = np.inf) -> Interval:
    """Return `a` with its ends replaced by `lower` and `upper` in the boxes that `where` marks."""
    return Interval(np.where(where, lower, a.lower), np.where(where, upper, a.upper), a.undefined)


def _monotone(name: str) -> Rule:
    """Return the rule of a function that is monotone on its domain: evaluate it at both ends."""
    function = OPERATIONS[name]
    if name not in DOMAINS:
        return lambda a: _hull(function(a.lower), function(a.upper))
    least, most = DOMAINS[name]

    def rule(a: Interval) -> Interval:
        ends = function(np.maximum(a.lower, least)), function(np.minimum(a.upper, most))
        return Interval(np.minimum(*ends), np.maximum(*ends), (a.lower < least) | (a.upper > most))

    return rule


def _abs(a: Interval) -> Interval:
    return Interval(np.maximum(np.maximum(a.lower, -a.upper), 0), np.maximum(-a.lower, a.upper))


def _even(name: str) -> Rule:
    """Return the rule of an even function that is monotone in |a|."""
    rule = _monotone(name)
    return lambda a: rule(_abs(a))


def _meets_lattice(a: Interval, phase: float, period: float) -> Any:
    """Return whether `a` contains phase + n * period for some integer n."""
    return np.floor((a.upper - phase) / period) >= np.ceil((a.lower - phase) / period)


def _sinusoid(name: str, crest: float) -> Rule:
    """Return the rule of sin or cos, which is 1 at `crest` and -1 at `crest` + pi."""
    at_ends = _monotone(name)

    def rule(a: Interval) -> Interval:
        hull = at_ends(a)
        return Interval(
            np.where(_meets_lattice(a, crest + np.pi, 2 * np.pi), -1.0, hull.lower),
            np.where(_meets_lattice(a, crest, 2 * np.pi), 1.0, hull.upper),
        )

    return rule


def _add(a: Interval, b: Interval) -> Interval:
    lower, upper = a.lower + b.lower, a.upper + b.upper
    return _override(Interval(lower, upper), np.isnan(lower) != np.isnan(upper))  # inf - inf


def _multiply(a: Interval, b: Interval) -> Interval:
    if a is b:  # a square, which is never negative
        size = _abs(a)
        return Interval(size.lower**2, size.upper**2)
    hull = _hull(a.lower * b.lower, a.lower * b.upper, a.upper * b.lower, a.upper * b.upper)
    if not np.isnan(hull.lower).any():
        return hull
    # Where neither operand is NaN, all four corners were 0 * inf, which counts as 0.
    zero_times_inf = np.isnan(hull.lower) & (a.lower <= a.upper) & (b.lower <= b.upper)
    return _override(hull, zero_times_inf, 0, 0)


def _divide(a: Interval, b: Interval) -> Interval:
    """Bound a / b. Where b contains 0 the bounds are (-inf, inf), unless b starts at +0."""
    hull = _hull(a.lower / b.lower, a.lower / b.upper, a.upper / b.lower, a.upper / b.upper)
    pole = _contains(b, 0)
    if not pole.any():
        return hull
    from_above = (b.lower == 0) & ~np.signbit(b.lower) & (b.upper > 0)
    return _override(hull, pole & ~from_above)._replace(undefined=pole & _contains(a, 0))


def _power(a: Interval, b: Interval) -> Interval:
    """Bound a^b, from its values at the corners of the rectangle of bases and exponents."""

    def corners(base: Interval) -> Interval:
        return _hull(*(np.power(x, y) for x in base[:2] for y in b[:2]))

    of_modulus = corners(_abs(a))
    has_fixed_exponent = np.ndim(b.lower) == 0 and b.lower == b.upper
    if has_fixed_exponent:
        if b.lower % 2 == 0:
            return of_modulus
        if b.lower % 2 == 1:
            return _override(corners(a), (b.lower < 0) & _contains(a, 0))
    # A negative base has real powers at integer exponents only, and they take either sign.
    negative = a.lower < 0
    real = corners(Interval(np.maximum(a.lower, 0), np.where(a.upper < 0, np.nan, a.upper)))
    takes_either_sign = negative & _meets_lattice(b, 0, 1)
    result = _override(real, takes_either_sign, -of_modulus.upper, of_modulus.upper)
    is_point = (a.lower == a.upper) & (b.lower == b.upper)
    result = _override(result, is_point, *corners(a)[:2])
    return result._replace(undefined=negative)


def _mod(a: Interval, b: Interval) -> Interval:
    """Bound mod(a, b). It spans all of 0 to b if floor(a / b) may change within the box."""
    turns = _divide(a, b)
    turn = np.floor(turns.lower)
    ends = _hull(*(np.mod(x, y) for x in a[:2] for y in b[:2]))
    # At an integer quotient the division may have rounded up to the next turn.
    wraps = (turn != np.floor(turns.upper)) | ((turn == turns.lower) & (turn != 0))
    result = _override(ends, wraps, np.minimum(b.lower, 0), np.maximum(b.upper, 0))
    return result._replace(undefined=_contains(b, 0))


def _atan2(a: Interval, b: Interval) -> Interval:
    """Bound atan2(a, b). It spans -pi to pi if the box meets the branch cut a = 0, b <= 0."""
    corners = _hull(*(np.arctan2(y, x) for y in a[:2] for x in b[:2]))
    return _override(corners, _contains(a, 0) & (b.lower <= 0), -np.pi, np.pi)


def _besselj(order: Interval, a: Interval) -> Interval:
    """Bound J_n(a) by the mean value theorem: J_n(middle) +- radius * max |J_n'|."""
    middle = OPERATIONS["besselj"](order.lower, (a.lower + a.upper) / 2)
    # From J' = (J[n - 1] - J[n + 1]) / 2 and |J| <= 1, which needs an integer or positive order.
    is_integer = order.lower % 1 == 0
    radius = (a.upper - a.lower) / 2
    result = Interval(np.fmax(middle - radius, -1), np.fmin(middle + radius, 1))
    steep = ~is_integer & (order.lower < 1)
    radius = radius * _besselj_slope_bound(order, a)
    result = _override(result, steep, middle - radius, middle + radius)
    return _override(result, steep & (a.lower <= 0))._replace(undefined=~is_integer & (a.lower < 0))


def _besselj_slope_bound(order: Interval, a: Interval) -> Any:
    """Bound |J'| at a fractional order by the modulus of the Hankel function."""
    import scipy.special

    # The modulus falls with the argument and rises with |order|.
    return abs(scipy.special.hankel1(abs(order.lower) + 1, a.lower))


def _besseli(order: Interval, a: Interval) -> Interval:
    """Bound I_n(a) by its values at the two ends and at the point nearest to 0."""
    function = OPERATIONS["besseli"]
    is_integer = order.lower % 1 == 0
    nearest = np.clip(0, a.lower, a.upper)
    hull = _hull(*(function(order.lower, x) for x in (a.lower, nearest, a.upper)))
    result = _override(hull, ~is_integer & (order.lower < 0) & (a.lower < a.upper))
    return result._replace(undefined=~is_integer & (a.lower < 0))


def _indicator(surely: Any, possibly: Any, a: Interval, b: Interval) -> Interval:
    """Bound the 0 or 1 of a comparison of `a` with `b`. A NaN operand makes it false.

    Args:
        surely: Where the comparison holds for all values of the operands.
        possibly: Where the comparison holds for some values.
    """
    return Interval(1.0 * (surely & ~(a.undefined | b.undefined)), 1.0 * possibly)


def _equal(a: Interval, b: Interval) -> Interval:
    surely = (a.lower == b.upper) & (a.upper == b.lower)
    return _indicator(surely, (a.lower <= b.upper) & (b.lower <= a.upper), a, b)


def _unequal(a: Interval, b: Interval) -> Interval:
    equal = _equal(a, b)
    return Interval(1 - equal.upper, 1 - equal.lower)


def _where(condition: Interval, a: Interval, b: Interval) -> Interval:
    """Bound where(condition, a, b) by the hull of the branches that may be taken."""
    truth = _unequal(condition, Interval(np.float64(0), np.float64(0)))
    may_take_a = truth.upper == 1
    may_take_b = truth.lower == 0
    lower = np.fmin(np.where(may_take_a, a.lower, np.nan), np.where(may_take_b, b.lower, np.nan))
    upper = np.fmax(np.where(may_take_a, a.upper, np.nan), np.where(may_take_b, b.upper, np.nan))
    undefined = (may_take_a & a.undefined) | (may_take_b & b.undefined)
    branch_moves = (may_take_a & a.moves) | (may_take_b & b.moves)
    choice_moves = may_take_a & may_take_b & condition.moves
    return Interval(lower, upper, undefined, branch_moves | choice_moves)


def _increasing(name: str) -> Rule:
    """Return the rule of a function that never decreases in either of its two arguments."""
    function = OPERATIONS[name]
    return lambda a, b: Interval(function(a.lower, b.lower), function(a.upper, b.upper))


# These operations give a number even where an operand is NaN.
_NAN_MASKING_RULES: dict[str, Rule] = {
    "<": lambda a, b: _indicator(a.upper < b.lower, a.lower < b.upper, a, b),
    "<=": lambda a, b: _indicator(a.upper <= b.lower, a.lower <= b.upper, a, b),
    "==": _equal,
    "!=": _unequal,
    "where": _where,
}

# The operation "whole" is the identity. It marks a subexpression that `separate` must not split.
RULES: dict[str, Rule] = {
    **{
        name: _monotone(name)
        for name in (
            *("negative", "whole", "sinh", "tanh", "exp", "expm1", "cbrt", "sign", "floor"),
            *("ceil", "heaviside", "atan", "asinh", "erf", "erfc", *DOMAINS),
        )
    },
    **_NAN_MASKING_RULES,
    "+": _add,
    "-": lambda a, b: _add(a, Interval(-b.upper, -b.lower)),
    "*": _multiply,
    "/": _divide,
    "pow": _power,
    "abs": _abs,
    "cosh": _even("cosh"),
    "sech": _even("sech"),
    "sin": _sinusoid("sin", np.pi / 2),
    "cos": _sinusoid("cos", 0),
    "tan": lambda a: _override(_monotone("tan")(a), _meets_lattice(a, np.pi / 2, np.pi)),
    "min": _increasing("min"),
    "max": _increasing("max"),
    "hypot": lambda a, b: _increasing("hypot")(_abs(a), _abs(b)),
    "mod": _mod,
    "atan2": _atan2,
    "besselj": _besselj,
    "besseli": _besseli,
}


def _call(node: Formula, operands: list[Interval]) -> Interval:
    """Bound a Python callable, of which nothing is known unless every box is a single point."""
    if all(np.size(a.lower) and np.array_equal(a.lower, a.upper) for a in operands):
        values = opaque(node.value)(*(a.lower for a in operands))
        return Interval(values, values)
    return Interval(np.float64(-np.inf), np.float64(np.inf))


@lru_cache(maxsize=64)
def _program(formula: Formula) -> list[tuple[Formula, list[int], list[int]]]:
    """Return the formula's nodes in order of evaluation. A node is a subexpression.

    A node's *slot* is its index in this list. Each entry holds the node, the slots of its operands,
    and the slots that no later node reads.
    """
    nodes = formula.nodes()
    slot = {node: index for index, node in enumerate(nodes)}
    last_reader = {operand: node for node in nodes for operand in node.operands}
    return [
        (
            node,
            [slot[a] for a in node.operands],
            [slot[a] for a in node.operands if last_reader[a] is node],
        )
        for node in nodes
    ]


def enclose(formula: Formula, box: Box) -> Interval:
    """Return bounds on `formula` over each box, as arrays that broadcast to the boxes' shape.

    `box` maps each variable to (lower ends, upper ends), with one array entry for each box.
    """
    slots: list[Any] = []
    with np.errstate(all="ignore"):
        for node, sources, spent in _program(formula):
            slots.append(_enclose_node(node, [slots[source] for source in sources], box))
            for source in spent:
                slots[source] = None
    result: Interval = slots[-1]
    return result


def _enclose_node(node: Formula, operands: list[Interval], box: Box) -> Interval:
    """Bound one node from the bounds on its operands, and pass on their flags."""
    operation = node.operation
    if operation == "constant":
        return Interval(np.float64(node.value), np.float64(node.value))
    if operation == "variable":
        start, stop = (np.asarray(end, dtype=np.float64) for end in box[node.value])
        return Interval(start, stop, moves=np.bool_(node.value == "t"))
    result = _call(node, operands) if operation == "call" else RULES[operation](*operands)
    lower, upper, undefined, moves = result
    # The tests against np.False_ skip the array operations while a flag still has its default.
    for operand in operands:
        if operation not in _NAN_MASKING_RULES and operand.undefined is not np.False_:
            undefined = undefined | operand.undefined
        if operation != "where" and operand.moves is not np.False_:
            moves = moves | operand.moves
    if moves is not np.False_:
        moves = moves & (lower < upper)
    return Interval(lower, upper, undefined, moves)
