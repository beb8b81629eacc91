"""What to show of a snapshot: named quantities, cut or integrated down to a few axes."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

from sgdg_mpi.errors import InputError
from sgdg_mpi.formulas.hints import suggest
from sgdg_mpi.output.quantity import Function, Quantity
from sgdg_mpi.output.solution import Solution


@dataclass(frozen=True)
class Selection:
    """The user's choice of what to show.

    Without `quantities`, a cut or an integral is of the solution itself.
    """

    quantities: Sequence[str] = ()
    species: Sequence[str] = ()
    cut: Mapping[str, float] = field(default_factory=dict)
    integrate: Sequence[str] = ()
    points: Mapping[str, int] = field(default_factory=dict)  # "" stands for every axis

    @property
    def is_default(self) -> bool:
        """Whether no quantity, cut or integral is asked for."""
        return not (self.quantities or self.cut or self.integrate)

    def counts(self, axes: Iterable[str], default: int) -> dict[str, int]:
        """The number of points along each of `axes`."""
        return {axis: self.points.get(axis, self.points.get("", default)) for axis in axes}

    def fixes_points(self, axis: str) -> bool:
        """Whether the user has chosen the number of points along `axis`."""
        return axis in self.points or "" in self.points

    def stem(self, default: str) -> str:
        """A file name that tells this choice from others."""
        words = [*(self.quantities or [default]), *self.species]
        words += [f"{axis}={value:g}" for axis, value in self.cut.items()]
        words += [f"d{axis}" for axis in self.integrate]
        return re.sub(r"[^\w=.+-]", "-", "_".join(words))


@dataclass(frozen=True)
class View:
    """The quantity `key` of one species, after some cuts and integrals.

    `species` is empty for the field, and where there is only one. `positions` names the position
    axes of the whole problem.
    """

    name: str
    key: str
    species: str
    positions: tuple[str, ...]
    quantity: Quantity
    cut: Mapping[str, float] = field(default_factory=dict)
    integrated: tuple[str, ...] = ()

    def reduced(self, cut: Mapping[str, float], integrate: Sequence[str] = ()) -> View:
        """The view after those of the cuts and integrals whose axes it has."""
        cut = {axis: cut[axis] for axis in self.quantity.axes if axis in cut}
        over = tuple(axis for axis in self.quantity.axes if axis in integrate)
        try:
            quantity = self.quantity.cut(**cut)
        except ValueError as error:
            raise InputError(f"cannot cut {self.name}: {error}") from None
        if over:
            if not isinstance(quantity, Function):
                raise InputError(f"cannot integrate {self.name}, a ratio of moments: take a cut")
            quantity = quantity.moment(**dict.fromkeys(over, 0))
        return replace(
            self, quantity=quantity, cut={**self.cut, **cut}, integrated=self.integrated + over
        )

    def on(self, plane: Sequence[str], marginal: bool = False) -> View:
        """The view on the axes `plane`: the others are cut in the middle, or integrated out."""
        axes = self.quantity.axes
        middles = {axis: sum(axes[axis]) / 2 for axis in axes if axis not in plane}
        if not middles:
            return self
        view = self.reduced({}, list(middles)) if marginal else self.reduced(middles)
        return replace(view, name="_".join([self.name, *plane, *["marginal"] * marginal]))

    @property
    def planes(self) -> list[tuple[str, ...]]:
        """Sets of at most two axes that between them show every axis."""
        axes = list(self.quantity.axes)
        if len(axes) <= 2:
            return [tuple(axes)]
        positions = [axis for axis in axes if axis in self.positions]
        velocities = axes[len(positions) :]
        planes: list[tuple[str, ...]] = [
            (x, v) for x in positions for v in velocities if v in (f"v{x}", "v")
        ]
        for group in (positions, velocities):
            planes += zip(group[::2], group[1::2], strict=False)
            if len(group) > 2 and len(group) % 2:
                planes.append((group[0], group[-1]))
        shown = {axis for plane in planes for axis in plane}
        lone = [axis for axis in axes if axis not in shown]
        return planes + [(axes[0], axis if axis != axes[0] else axes[1]) for axis in lone]

    @property
    def description(self) -> str:
        words = [self.quantity.name]
        if self.cut:
            words.append("at " + ", ".join(f"{axis} = {x:g}" for axis, x in self.cut.items()))
        if self.integrated:
            words.append("integrated over " + ", ".join(self.integrated))
        return " ".join(words)


def solution_key(solution: Solution) -> str:
    """The name of the unknown: f or u."""
    return "f" if solution._problem.model == "vlasov" else "u"


def moment_keys(solution: Solution) -> list[str]:
    """The keys of the moments and fields that are shown by default."""
    usual = ["density", "temperature", *["potential"] * bool(solution._problem.electrodes)]
    keys = [*solution._problem.species_quantities, *solution._problem.field_quantities]
    return [key for key in keys if key in usual or key.startswith(("current_", "E_", "B_"))]


def is_signed(key: str) -> bool:
    """Whether a quantity may as well be negative as positive."""
    return key.startswith(("delta_f", "current_", "heat_flux_", "E_", "B_", "potential"))


def quantity_of(solution: Solution, key: str) -> Quantity:
    """One of a problem's `field_quantities`, or of the chosen species' `species_quantities`."""
    methods = {"f": "cut", "u": "cut", "delta_f": "perturbation"}
    methods |= {"E": "electric_field", "B": "magnetic_field"}
    name, _, direction = key.rpartition("_") if key.endswith(("_x", "_y", "_z")) else (key, "", "")
    quantity: Quantity = getattr(solution, methods.get(name, name))(*direction)
    return quantity


def select(solution: Solution, selection: Selection) -> list[View]:
    """The views that `selection` asks for. Raises `InputError` if it cannot be met."""
    catalogue, fields = solution._problem.species_quantities, solution._problem.field_quantities
    keys = list(dict.fromkeys(selection.quantities)) or [solution_key(solution)]
    require(keys, [*catalogue, *fields], "this run has no quantity")
    require(selection.species, solution.species, "this run has no species")
    require(filter(None, selection.points), solution.axes, "this run has no axis")
    positions = tuple(solution.axes)[: solution._problem.positions]

    views = []
    for key in keys:
        if key in fields:
            views.append(View(key, key, "", positions, quantity_of(solution, key)))
            continue
        for name, species in solution.species.items():
            if not selection.species or name in selection.species:
                quantity, label = quantity_of(species, key), name * (len(solution.species) > 1)
                views.append(View(quantity.name, key, label, positions, quantity))

    axes = dict.fromkeys(axis for view in views for axis in view.quantity.axes)
    require([*selection.cut, *selection.integrate], axes, f"{', '.join(keys)} has no axis")
    if both := [axis for axis in selection.cut if axis in selection.integrate]:
        raise InputError(f"{both[0]} can be cut or integrated out, but not both")
    views = [view.reduced(selection.cut, selection.integrate) for view in views]
    for view in views:
        if not view.quantity.axes:
            raise InputError(f"{view.description} is a single number: leave at least one axis")
    return views


def require(names: Iterable[str], known: Iterable[str], refusal: str) -> None:
    """Raise an `InputError` that starts with `refusal` for any name that is not known."""
    known = list(known)
    for name in names:
        if name not in known:
            raise InputError(f'{refusal} "{name}"{suggest(name, known)}: it has {", ".join(known)}')
