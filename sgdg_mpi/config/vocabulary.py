"""The names that an input's formulas may use besides their variables.

These are the constants, the *profiles*, which are named formulas, the function `maxwellian`, and
the *observables*, which are quantities of the solution. A use of a profile or of `maxwellian` is
replaced by its expression tree. So the rest of the solver sees the formula as if it were written
out.

A Maxwellian depends on the mass of the species whose formula it stands in. A profile may serve
several species, so the mass is a variable of the profile's tree, which `Vocabulary.parse` replaces.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

from sgdg_mpi.config.observables import KEYS, spelt
from sgdg_mpi.config.problem import Problem
from sgdg_mpi.errors import FormulaError
from sgdg_mpi.formulas.formula import Formula, apply, combine
from sgdg_mpi.formulas.hints import listed
from sgdg_mpi.formulas.parser import Parser
from sgdg_mpi.formulas.tokens import MAX_LENGTH, words

_MASS = "the species' mass"  # the name of that variable, which no formula can spell


@dataclass(frozen=True)
class Vocabulary:
    """The constants and the profiles of an input, and the axes that profiles may depend on.

    Attributes:
        axes: The names of all the axes.
        velocities: The names of the velocity axes, of which transport has none.
        observables: The names of the observables, of which transport has none either.
    """

    constants: Mapping[str, Formula]
    profiles: Mapping[str, Formula]
    axes: Sequence[str]
    velocities: Sequence[str]
    observables: Collection[str] = ()

    @classmethod
    def of(cls, problem: Problem, **defaults: float) -> Vocabulary:
        """Return a problem's vocabulary, with some more constants unless it has those names."""
        numbers = defaults | problem.resolved.get("constants", {})
        constants = {name: Formula.constant(value) for name, value in numbers.items()}
        axes = [axis.name for axis in problem.axes]
        velocities = axes[problem.positions :]
        return cls(constants, problem.profiles, axes, velocities, spelt(problem.observables))

    def parse(
        self, text: str, variables: Sequence[str], masses: Iterable[float],
        may_observe: bool = False,
    ) -> Formula:  # fmt: skip
        """Return the formula of `variables` that `text` spells, or raise a `FormulaError`.

        `masses` are those of the species to which the formula applies. `may_observe` says
        whether the formula may use the observables too.
        """
        formula = self._parse(text, variables)
        if not may_observe and (observed := sorted(formula.names & {*self.observables})):
            raise FormulaError(f"uses the solution's {listed(observed)}, which only {KEYS} may")
        forbidden = formula.names & {*self.axes, "t"} - {*variables}
        if forbidden:
            used = sorted(words(text) & self.profiles.keys())
            culprits = (name for name in used if self.profiles[name].names & forbidden)
            raise FormulaError(
                f'"{next(culprits, "maxwellian")}" depends on {listed(sorted(forbidden))}, and '
                f"this key may depend only on {listed(variables)}"
            )
        if _MASS not in formula.names:
            return formula
        mass, *others = set(masses)
        if others:
            raise FormulaError(
                "maxwellian needs one species' mass, and this formula serves species of several "
                "masses: give each species its own formula, or write the Gaussian out"
            )
        return formula.substitute(**{_MASS: mass})

    def parse_profile(self, text: str) -> Formula:
        """Return the tree of a profile, in which a Maxwellian's mass is still a variable."""
        return self._parse(text, [*self.axes, "t"])

    def _parse(self, text: str, variables: Sequence[str]) -> Formula:
        scope = {**self.constants, **self.profiles}
        scope |= {name: Formula.variable(name) for name in variables}
        scope |= {name: Formula.variable(name) for name in self._observed(text, scope)}
        formula = Parser(text, scope, {"maxwellian": partial(_maxwellian, self.velocities)}).read()
        if self.profiles and _written_size(formula) > MAX_LENGTH:
            raise FormulaError(
                f"with its profiles written out, the formula passes the limit of {MAX_LENGTH:,} "
                "characters"
            )
        return formula

    def _observed(self, text: str, scope: Collection[str]) -> set[str]:
        """Return the observables that `text` names, and for a misspelt one all that begin alike.

        A message for an unknown name suggests or lists the names in the parser's scope.
        """
        unknown = words(text) - {*scope}
        if not self.velocities and (moments := sorted(unknown & {"density", "temperature"})):
            raise FormulaError(f'"{moments[0]}" is unknown: only model: vlasov has such moments')
        misspelt = tuple(word[:4] for word in unknown - {*self.observables} if len(word) > 4)
        return {name for name in self.observables if name in unknown or name.startswith(misspelt)}


def _maxwellian(velocities: Sequence[str], arguments: Sequence[Formula]) -> Formula:
    """Return n (2 pi theta)^(-d/2) exp(-|v - u|^2 / (2 theta)), where theta = T / m.

    The `arguments` are n, T and any of the drifts u, and d is the number of `velocities`.
    """
    if not velocities:
        raise FormulaError("maxwellian needs velocity axes, which only model: vlasov has")
    if not 2 <= len(arguments) <= 5:
        raise FormulaError("write maxwellian(n, T), or with drifts maxwellian(n, T, ux, uy, uz)")
    density, temperature, *drifts = arguments
    for direction, drift in list(zip("xyz", drifts, strict=False))[len(velocities) :]:
        if drift.number != 0:
            raise FormulaError(f"maxwellian has a drift along v{direction}, which is not an axis")
    if temperature.number is not None and not temperature.number > 0:
        raise FormulaError(f"maxwellian needs a temperature above 0, not {temperature.number:g}")
    drifts += [Formula.constant(0)] * len(velocities)
    squares = [(Formula.variable(v) - u) ** 2 for v, u in zip(velocities, drifts, strict=False)]
    variance = temperature / Formula.variable(_MASS)
    # The root makes a negative temperature NaN, which the reader refuses, in any dimension.
    norm = apply("sqrt", 2 * math.pi * variance) ** len(velocities)
    return density * apply("exp", -combine("+", squares) / (2 * variance)) / norm


def _written_size(formula: Formula) -> int:
    """Return the number of nodes of a tree, with a repeated subexpression counted at each use."""
    sizes: dict[Formula, int] = {}
    for node in formula.nodes():
        sizes[node] = 1 + sum(sizes[operand] for operand in node.operands)
    return sizes[formula]
