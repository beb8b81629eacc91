"""What to show of a snapshot: named quantities, cut or integrated down to a few axes.

`select` takes a loaded `Solution` and the user's `Selection`, and returns one `View` for each
quantity and species. The packages `plot` and `export` then sample those views.

To *cut* an axis is to hold it at one coordinate.
"""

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
    """The user's choice of what to plot or export.

    Attributes:
        quantities: The keys of the quantities, such as `density`. If there are none, the cuts and
            integrals apply to the solution itself.
        species: The names of the species. With none, all are shown.
        cut: The coordinate of each axis to hold fixed.
        integrate: The axes to integrate out.
        points: The number of points along some axes. The name "" stands for every other axis.
    """

    quantities: Sequence[str] = ()
    species: Sequence[str] = ()
    cut: Mapping[str, float] = field(default_factory=dict)
    integrate: Sequence[str] = ()
    points: Mapping[str, int] = field(default_factory=dict)

    @property
    def is_default(self) -> bool:
        """Whether no quantity, cut or integral is asked for."""
        return not (self.quantities or self.cut or self.integrate)

    def counts(self, axes: Iterable[str], default: int) -> dict[str, int]:
        """Return the number of points along each of `axes`: the user's choice, or `default`."""
        return {axis: self.points.get(axis, self.points.get("", default)) for axis in axes}

    def fixes_points(self, axis: str) -> bool:
        """Return whether the user has chosen the number of points along `axis`."""
        return axis in self.points or "" in self.points

    def stem(self, default: str) -> str:
        """Return the stem of a file name that tells this choice from others, such as `f_y=0_dvy`.

        `default` takes the place of the quantities if none is chosen.
        """
        words = [*(self.quantities or [default]), *self.species]
        words += [f"{axis}={value:g}" for axis, value in self.cut.items()]
        words += [f"d{axis}" for axis in self.integrate]
        return re.sub(r"[^\w=.+-]", "-", "_".join(words))


@dataclass(frozen=True)
class View:
    """One quantity of one species, after some cuts and integrals.

    Attributes:
        name: The name in files and warnings, such as `density_ions` or `f_x_vx`.
        key: The name that `--quantity` takes, such as `density`.
        species: The name of the species. It is empty for a field, or if there is only one species.
        positions: The names of the position axes of the whole problem.
        quantity: The function of the axes that are left.
        cut: The coordinate of each axis that has been held fixed.
        integrated: The axes that have been integrated out.
        is_gravity: Whether this is a field of gravity, whose symbol is g.
    """

    name: str
    key: str
    species: str
    positions: tuple[str, ...]
    quantity: Quantity
    cut: Mapping[str, float] = field(default_factory=dict)
    integrated: tuple[str, ...] = ()
    is_gravity: bool = False

    def reduced(self, cut: Mapping[str, float], integrate: Sequence[str] = ()) -> View:
        """Return the view after more cuts and integrals. Axes that the view lacks are ignored."""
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
        """Return the view on the axes of `plane` alone.

        The other axes are cut in the middle, or with `marginal` integrated out.
        """
        axes = self.quantity.axes
        middles = {axis: sum(axes[axis]) / 2 for axis in axes if axis not in plane}
        if not middles:
            return self
        view = self.reduced({}, list(middles)) if marginal else self.reduced(middles)
        words = [self.name, *plane]
        if marginal:
            words.append("marginal")
        return replace(view, name="_".join(words))

    @property
    def planes(self) -> list[tuple[str, ...]]:
        """Sets of at most two axes that between them show every axis.

        The phase planes, such as (x, vx), come first. Pairs of positions and pairs of velocities
        follow, and then a plane for each axis that is still not shown.
        """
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
        """The view in words, such as `f at y = 0 integrated over vy`."""
        words = [self.quantity.name]
        if self.cut:
            words.append("at " + ", ".join(f"{axis} = {x:g}" for axis, x in self.cut.items()))
        if self.integrated:
            words.append("integrated over " + ", ".join(self.integrated))
        return " ".join(words)


def solution_key(solution: Solution) -> str:
    """Return the name of the unknown: f for Vlasov, and u for transport."""
    return "f" if solution._problem.velocities else "u"


def moment_keys(solution: Solution) -> list[str]:
    """Return the keys of the moments and fields that are shown by default."""
    usual = ["density", "temperature"]
    problem = solution._problem
    if problem.electrodes or problem.field_kind.is_gravity or not problem.velocities:
        usual.append("potential")
    keys = [*problem.species_quantities, *problem.field_quantities]
    return [key for key in keys if key in usual or key.startswith(("current_", "E_", "B_"))]


def is_signed(key: str) -> bool:
    """Return whether a quantity takes either sign by its nature, as a current does."""
    return key.startswith(("delta_f", "current_", "heat_flux_", "E_", "B_", "potential"))


def quantity_of(solution: Solution, key: str) -> Quantity:
    """Return the quantity `key`, one of a problem's `field_quantities` or `species_quantities`."""
    # Any other quantity has a method of its own name. A cut of no axes is the whole function.
    methods = {
        "f": "cut",
        "u": "cut",
        "delta_f": "perturbation",
        "E": "electric_field",
        "B": "magnetic_field",
    }
    name = key
    arguments = []
    if key.startswith("E_"):  # in transport, an axis may have any name
        name, _, direction = key.partition("_")
        arguments.append(direction)
    elif key.endswith(("_x", "_y", "_z")):
        name, _, direction = key.rpartition("_")
        arguments.append(direction)
    quantity: Quantity = getattr(solution, methods.get(name, name))(*arguments)
    return quantity


def select(solution: Solution, selection: Selection) -> list[View]:
    """Return the views that `selection` asks for, or raise `InputError` if it cannot be met."""
    species_keys = solution._problem.species_quantities
    field_keys = solution._problem.field_quantities
    keys = list(dict.fromkeys(selection.quantities)) or [solution_key(solution)]
    require(keys, [*species_keys, *field_keys], "this run has no quantity")
    require(selection.species, solution.species, "this run has no species")
    require(filter(None, selection.points), solution.axes, "this run has no axis")
    positions = tuple(solution.axes)[: solution._problem.positions]

    views = []
    for key in keys:
        if key in field_keys:
            view = View(key, key, "", positions, quantity_of(solution, key))
            views.append(replace(view, is_gravity=solution._problem.field_kind.is_gravity))
            continue
        for name, species in solution.species.items():
            if not selection.species or name in selection.species:
                quantity = quantity_of(species, key)
                label = name if len(solution.species) > 1 else ""
                views.append(View(quantity.name, key, label, positions, quantity))

    axes = dict.fromkeys(axis for view in views for axis in view.quantity.axes)
    require([*selection.cut, *selection.integrate], axes, f"{', '.join(keys)} has no axis")
    both = [axis for axis in selection.cut if axis in selection.integrate]
    if both:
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
