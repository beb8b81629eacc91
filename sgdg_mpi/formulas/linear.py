"""Takes apart a formula that is linear in some of its variables, such as a drift in E."""

from __future__ import annotations

from collections.abc import Collection

from sgdg_mpi.errors import FormulaError
from sgdg_mpi.formulas.derivative import differentiate
from sgdg_mpi.formulas.formula import Formula
from sgdg_mpi.formulas.hints import listed


def linear_parts(formula: Formula, names: Collection[str]) -> tuple[Formula, dict[str, Formula]]:
    """Write a formula as a + sum_n b_n n over the variables n of `names`. Return a and the b_n.

    A variable that the formula lacks has no entry.

    Raises:
        FormulaError: If the formula is not written as a linear function of those variables.
    """
    for node in formula.nodes():
        varying = [k for k, each in enumerate(node.operands) if not each.names.isdisjoint(names)]
        if varying and not _is_linear(node.operation, varying):
            raise FormulaError(f"must be linear in {listed(sorted(node.names & {*names}))}")
    slopes = {name: differentiate(formula, name) for name in names if name in formula.names}
    zeros = dict.fromkeys(names, 0.0)
    return formula.substitute(**zeros), {n: each.substitute(**zeros) for n, each in slopes.items()}


def _is_linear(operation: str, varying: list[int]) -> bool:
    """Return whether an operation is linear in its operands with these indices, taken together."""
    match operation:
        case "+" | "-" | "negative":
            return True
        case "*":
            return len(varying) == 1
        case "/":
            return varying == [0]
        case "where":
            return 0 not in varying
    return False
