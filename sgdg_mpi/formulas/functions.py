"""The operations of a formula as NumPy functions, and the loop that evaluates a formula.

The parser looks up the names that a user may call in `FUNCTIONS`. A `Formula` compiles its tree to
a list of `Instruction`, with the functions of `OPERATIONS`, and runs that list by `execute`.
Unlike a walk of the tree, the list computes a repeated subexpression once, and frees or reuses each
intermediate array after its last use.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

Function = Callable[..., Any]


def _special(name: str) -> Function:
    """Return a function of `scipy.special`, which is imported only when first called."""

    def function(*arguments: Any) -> Any:
        import scipy.special

        return getattr(scipy.special, name)(*arguments)

    return function


def _indicator(comparison: Function) -> Function:
    """Return a version of the comparison that gives 1.0 for true and 0.0 for false."""
    return lambda a, b: comparison(a, b).astype(np.float64)


def integer_power(base: Any, exponent: int) -> Any:
    """Return base^exponent for an exponent of 2 or more, by repeated squaring.

    This is many times faster than `np.power`.
    """
    result = np.square(base if exponent < 4 else integer_power(base, exponent // 2))
    if exponent % 2:
        result *= base
    return result


# What users may call, by name: the function and its number of arguments.
FUNCTIONS: dict[str, tuple[Function, int]] = {
    **{
        name: (getattr(np, name), 1)
        for name in (
            *("sin", "cos", "tan", "sinh", "cosh", "tanh", "exp", "expm1", "log", "log1p"),
            *("log2", "log10", "sqrt", "cbrt", "abs", "sign", "floor", "ceil"),
        )
    },
    **{
        f"a{name}": (getattr(np, f"arc{name}"), 1)
        for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")
    },
    "sech": (lambda a: 1 / np.cosh(a), 1),
    "heaviside": (lambda a: np.heaviside(a, 0.5), 1),
    "erf": (_special("erf"), 1),
    "erfc": (_special("erfc"), 1),
    "besselj": (_special("jv"), 2),
    "besseli": (_special("iv"), 2),
    "atan2": (np.arctan2, 2),
    "hypot": (np.hypot, 2),
    "mod": (np.mod, 2),
    "pow": (np.power, 2),
    "min": (np.minimum, 2),
    "max": (np.maximum, 2),
    "where": (lambda condition, a, b: np.where(condition != 0, a, b), 3),
}

COMPARISONS: dict[str, Function] = {
    "<": _indicator(np.less),
    "<=": _indicator(np.less_equal),
    "==": _indicator(np.equal),
    "!=": _indicator(np.not_equal),
}

# The piecewise constant operations, whose derivative is 0 between their jumps.
FLAT = frozenset({"sign", "floor", "ceil", "heaviside", *COMPARISONS})

OPERATIONS: dict[str, Function] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "negative": np.negative,
    "whole": np.positive,  # the identity; `separate` does not look inside it
    **COMPARISONS,
    **{name: function for name, (function, _) in FUNCTIONS.items()},
}


def opaque(function: Function) -> Function:
    """Wrap a user's callable so that it is safe inside a formula.

    The callable gets read-only arguments. Its result is copied to a new real array of the
    arguments' broadcast shape, which later instructions may overwrite.
    """

    def call(*arguments: Any) -> Any:
        views = [np.asarray(argument).view() for argument in arguments]
        for view in views:
            view.flags.writeable = False
        result = np.empty(np.broadcast_shapes(*(view.shape for view in views)))
        np.copyto(result, function(*views), casting="same_kind")
        return result

    return call


class Instruction(NamedTuple):
    """One operation of a formula's evaluation: `slots[target] = function(*slots[sources])`.

    A *slot* is an entry of the list that holds the value of each subexpression. No later
    instruction reads the `spent` slots, so their arrays can be freed or reused.
    """

    function: Function
    sources: tuple[int, ...]
    target: int
    spent: tuple[int, ...]


def execute(instructions: Sequence[Instruction], slots: list[Any], recycle: bool) -> None:
    """Run the instructions on `slots`, in place.

    With `recycle`, a result overwrites a spent array of the same shape, which saves an allocation.
    """
    with np.errstate(all="ignore"):
        for function, sources, target, spent in instructions:
            arguments = [slots[source] for source in sources]
            spare = []
            if recycle and spent and isinstance(function, np.ufunc):
                shape = np.broadcast(*arguments).shape
                spare = [slots[slot] for slot in spent if shape and slots[slot].shape == shape]
            slots[target] = function(*arguments, out=spare[0]) if spare else function(*arguments)
            for slot in spent:
                slots[slot] = None
