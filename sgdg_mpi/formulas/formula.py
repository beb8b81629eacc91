"""A formula: an immutable expression tree that evaluates on NumPy arrays.

`parser.parse` makes a `Formula` from the text of an input, and a call evaluates it:

    wave = parse("sin(x - t)", ["x", "t"])
    wave(x=np.linspace(0, 1, 5), t=0.0)  # an array of shape (5,)

Build formulas with Python's operators, `apply` or `combine`. These fold constants and put the
operands of + and * in a fixed order, so that a + b and b + a are the same tree on every rank.

A tree, unlike a Python function, can also be analysed: differentiated, bounded, split into products
of 1D functions, and searched for jumps in t.

A *node* is a subexpression: a constant, a variable, or an operation with its operands.
"""

from __future__ import annotations

import zlib
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sgdg_mpi.arrays import Floats
from sgdg_mpi.formulas.functions import (
    OPERATIONS,
    Function,
    Instruction,
    execute,
    integer_power,
    opaque,
)


@dataclass(frozen=True, eq=False, repr=False)
class Formula:
    """A real function of named variables. Two formulas are equal when their trees are.

    Attributes:
        operation: A key of `OPERATIONS`, or else "constant", "variable" or "call" (of a Python
            function). The operation "whole" is the identity, and marks what `separate` must not
            split.
        operands: The arguments of the operation.
        value: The number of a constant, the name of a variable, or the callable of a call.
    """

    operation: str
    operands: tuple[Formula, ...] = ()
    value: Any = None

    def __post_init__(self) -> None:
        # Filling the caches from the leaves up keeps these properties from recursing.
        _ = self.names, self.depth, self.digest

    @staticmethod
    def constant(value: float) -> Formula:
        return Formula("constant", value=float(value) + 0.0)  # adding 0.0 turns -0.0 into 0.0

    @staticmethod
    def variable(name: str) -> Formula:
        return Formula("variable", value=name)

    @staticmethod
    def of(function: Function, names: Iterable[str]) -> Formula:
        """Return the formula that calls a vectorised `function` with the variables `names`."""
        return Formula("call", tuple(map(Formula.variable, names)), function)

    @cached_property
    def names(self) -> frozenset[str]:
        """The free variables."""
        if self.operation == "variable":
            return frozenset({self.value})
        return frozenset().union(*(operand.names for operand in self.operands))

    @cached_property
    def depth(self) -> int:
        """The number of nodes on the longest path from the root to a leaf."""
        return 1 + max((operand.depth for operand in self.operands), default=0)

    @cached_property
    def digest(self) -> int:
        """A hash that is the same in every process, so that all ranks sort formulas alike."""
        label = self.operation if self.operation == "call" else f"{self.operation}{self.value}"
        return hash((zlib.crc32(label.encode()), *(operand.digest for operand in self.operands)))

    @property
    def number(self) -> float | None:
        """The value if this formula is a constant, and otherwise None."""
        return float(self.value) if self.operation == "constant" else None

    @property
    def functions(self) -> list[Function]:
        """The Python callables that the formula calls."""
        return [node.value for node in self.nodes() if node.operation == "call"]

    def __call__(self, /, **arrays: ArrayLike) -> Floats:
        """Return the values as a new array, with the broadcast shape of the formula's variables.

        Arrays for variables that are not in `names` are ignored.
        """
        constants, inputs, instructions = self._program
        slots = constants.copy()
        large = False
        for name, slot in inputs:
            slots[slot] = array = np.asarray(arrays[name], dtype=np.float64)
            large = large or array.size > 64
        execute(instructions, slots, recycle=large)
        return np.asarray(slots[-1]) if instructions else np.array(slots[-1])

    def nodes(self) -> list[Formula]:
        """Return each distinct subexpression once, after its operands. The root is last."""
        done: dict[Formula, None] = {}
        stack = [self]
        while stack:
            waiting = [operand for operand in stack[-1].operands if operand not in done]
            if waiting:
                stack.extend(reversed(waiting))
            else:
                done[stack.pop()] = None
        return list(done)

    def rebuild(self, change: Callable[[Formula], Formula]) -> Formula:
        """Return the tree with `change` applied to each subexpression, from the leaves up."""
        new: dict[Formula, Formula] = {}
        for node in self.nodes():
            operands = [new[operand] for operand in node.operands]
            same = all(a is b for a, b in zip(operands, node.operands, strict=True))
            new[node] = change(node if same else apply(node.operation, *operands, value=node.value))
        return new[self]

    def substitute(self, /, **values: float | Formula) -> Formula:
        """Return the formula with variables replaced, all at once, by numbers or formulas."""
        if self.names.isdisjoint(values):
            return self
        table = {name: _as_formula(value) for name, value in values.items()}
        return self.rebuild(
            lambda node: table.get(node.value, node) if node.operation == "variable" else node
        )

    @cached_property
    def _program(self) -> tuple[list[Any], list[tuple[str, int]], list[Instruction]]:
        """The tree compiled for `execute`, with a slot (a list entry) for each distinct node.

        Returns:
            The first content of the slots (a constant's number, and otherwise None), the (name,
                slot) of each variable, and the instructions.
        """
        nodes = self.nodes()
        slot = {node: index for index, node in enumerate(nodes)}
        last_use = {operand: node for node in nodes for operand in node.operands}
        instructions = []
        for node in nodes:
            if node.operands or node.operation == "call":
                function, operands = node._function()
                # Only intermediate results may be overwritten, never the caller's arrays.
                spent = {slot[a] for a in operands if a.operands and last_use[a] is node}
                sources = tuple(slot[a] for a in operands)
                instructions.append(Instruction(function, sources, slot[node], tuple(spent)))
        inputs = [(node.value, slot[node]) for node in nodes if node.operation == "variable"]
        return [node.number for node in nodes], inputs, instructions

    def _function(self) -> tuple[Function, tuple[Formula, ...]]:
        """Return the NumPy function that evaluates this node, and the operands that it takes."""
        if self.operation == "call":
            return opaque(self.value), self.operands
        if self.operation == "pow" and self.operands[1].number in range(2, 17):
            return partial(integer_power, exponent=int(self.operands[1].value)), self.operands[:1]
        return OPERATIONS[self.operation], self.operands

    def __hash__(self) -> int:
        return self.digest

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Formula):
            return False
        # Subexpressions are shared, so plain recursion could take exponential time.
        waiting = [(self, other)]
        seen = set()
        while waiting:
            a, b = waiting.pop()
            if a is not b and (id(a), id(b)) not in seen:
                if (a.digest, a.operation, a.value) != (b.digest, b.operation, b.value):
                    return False
                seen.add((id(a), id(b)))
                waiting += zip(a.operands, b.operands, strict=True)
        return True

    def __reduce__(self) -> tuple[Any, ...]:
        return Formula, (self.operation, self.operands, self.value)

    def __str__(self) -> str:
        parts = [str(operand) for operand in self.operands]
        if self.operation in ("constant", "variable"):
            return str(self.value)
        if not self.operation.isidentifier():
            return f"({parts[0]} {self.operation} {parts[1]})"
        names = {"negative": "-", "whole": "", "call": getattr(self.value, "__name__", "call")}
        return f"{names.get(self.operation, self.operation)}({', '.join(parts)})"

    def __repr__(self) -> str:
        return f"Formula({self})"

    def __add__(self, other: float | Formula) -> Formula:
        return apply("+", self, other)

    def __radd__(self, other: float) -> Formula:
        return apply("+", other, self)

    def __sub__(self, other: float | Formula) -> Formula:
        return apply("-", self, other)

    def __rsub__(self, other: float) -> Formula:
        return apply("-", other, self)

    def __mul__(self, other: float | Formula) -> Formula:
        return apply("*", self, other)

    def __rmul__(self, other: float) -> Formula:
        return apply("*", other, self)

    def __truediv__(self, other: float | Formula) -> Formula:
        return apply("/", self, other)

    def __rtruediv__(self, other: float) -> Formula:
        return apply("/", other, self)

    def __pow__(self, other: float | Formula) -> Formula:
        return apply("pow", self, other)

    def __neg__(self) -> Formula:
        return apply("negative", self)

    def __abs__(self) -> Formula:
        return apply("abs", self)


def _as_formula(value: float | Formula) -> Formula:
    return value if isinstance(value, Formula) else Formula.constant(value)


def apply(operation: str, *arguments: float | Formula, value: Any = None) -> Formula:
    """Return the formula of an operation, simplified.

    Constants are folded, and identities such as a + 0 = a, a * 1 = a and a * 0 = 0 are applied.
    `value` is the callable, if the operation is "call".
    """
    operands = tuple(map(_as_formula, arguments))
    numbers = [operand.number for operand in operands]
    if None not in numbers:
        function = opaque(value) if operation == "call" else OPERATIONS[operation]
        with np.errstate(all="ignore"):
            return Formula.constant(function(*np.array(numbers)))
    match operation, *numbers:
        case ("*", 0, _) | ("*", _, 0) | ("/", 0, _):
            return Formula.constant(0)
        case ("+" | "-", _, 0) | ("*" | "/" | "pow", _, 1):
            return operands[0]
        case ("+", 0, _) | ("*", 1, _):
            return operands[1]
        case "pow", _, 0:
            return Formula.constant(1)
        case "where", float(condition), _, _:
            return operands[1 if condition else 2]
        case "negative", _ if operands[0].operation == "negative":
            return operands[0].operands[0]
    if operation in ("+", "*"):
        operands = tuple(sorted(operands, key=lambda a: (a.number is None, a.depth, a.digest)))
    return Formula(operation, operands, value)


def combine(operation: str, operands: Sequence[Formula]) -> Formula:
    """Join one or more operands by an associative operation, as a balanced tree."""
    if len(operands) == 1:
        return operands[0]
    half = (len(operands) + 1) // 2
    return apply(
        operation, combine(operation, operands[:half]), combine(operation, operands[half:])
    )
