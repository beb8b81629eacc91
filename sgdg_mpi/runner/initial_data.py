"""Initial data that a script gives as a loaded solution or as an `xarray.DataArray`.

`sgdg_mpi.run` reads its input through `read_with_data`. A *loaded* solution or quantity comes from
`sgdg_mpi.load`, and is a `Function` if it is a DG expansion. The data take one of two routes:

- A `Function` of all the species' axes keeps its coefficients. They reach the solver in a `Start`,
  and the solver projects them on the new grid.
- Any other data become a Python function, which evaluates the quantity or interpolates the array
  by a cubic spline. The solver projects this function like any formula.
"""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sgdg_mpi.approximation.projection.reprojection import Stored, StoredPatches
from sgdg_mpi.arrays import Floats
from sgdg_mpi.config.problem import Problem, Species
from sgdg_mpi.output.quantity import Function, Quantity
from sgdg_mpi.output.solution import Solution
from sgdg_mpi.runner.branching import misfits
from sgdg_mpi.solver.start import Start


def read_with_data(source: Any, read: Callable[[Any], Problem]) -> tuple[Problem, Start]:
    """Read an input in which an `initial` may be a loaded solution or an array.

    The reader knows only formulas and functions. So it first reads the input with 0 in place of
    the data, to learn the axes, and then again with a function in place of each piece of data.

    Args:
        source: The input, as a path or a dict.
        read: The function that turns an input into a `Problem`.

    Returns:
        The problem, and the stored states that replace some species' initial formulas.
    """
    data_by_species = {key: value for key, value in _initials(source).items() if _is_data(value)}
    if not data_by_species:
        return read(source), Start()
    draft = read(_with_initials(source, dict.fromkeys(data_by_species, 0)))
    states = {}
    functions = {}
    for name, data in data_by_species.items():
        species = next(s for s in draft.species if name in ("", s.name))
        try:
            if isinstance(data, Solution):
                data = _of_species(data, species.name)
            if isinstance(data, Function) and len(data.axes) == len(species.axes):
                states[species.name], functions[name] = _as_stored_state(draft, data)
            else:
                functions[name] = _as_function(draft, species, data)
        except ValueError as error:
            raise draft.refuse(f"species.{species.name}.initial", str(error)) from None
    return read(_with_initials(source, functions)), Start(states)


def _initials(source: Any) -> dict[str, Any]:
    """Return each `initial` of an input by its species' name, which is "" at the top level."""
    if not isinstance(source, Mapping):
        return {}
    species = source.get("species") if isinstance(source.get("species"), Mapping) else {}
    sections = {"": source, **species}  # type: ignore[dict-item]
    return {n: s.get("initial") for n, s in sections.items() if isinstance(s, Mapping)}


def _is_data(value: Any) -> bool:
    """Return whether `value` is a loaded quantity, or looks like an `xarray.DataArray`."""
    return isinstance(value, Quantity) or (hasattr(value, "dims") and hasattr(value, "coords"))


def _with_initials(source: Mapping[str, Any], initials: Mapping[str, Any]) -> dict[str, Any]:
    """Return a copy of the input with these `initials`, by species, in place of its own."""
    copy = dict(source)
    for name, value in initials.items():
        if name:
            copy["species"] = {**copy["species"], name: {**copy["species"][name], "initial": value}}
        else:
            copy["initial"] = value
    return copy


def _of_species(solution: Solution, name: str) -> Function:
    """Return the species `name`, or else the only one. A cut along no axis gives its `Function`."""
    return solution.species.get(name, solution).cut()


@dataclass(frozen=True)
class _NamedFunction:
    """A function whose signature has the parameters `names`, from which the reader learns its axes.

    A call passes its arguments on to `values`, as one list of arrays.
    """

    names: Sequence[str]
    values: Callable[[list[Floats]], Floats]

    @property
    def __signature__(self) -> inspect.Signature:
        kind = inspect.Parameter.POSITIONAL_ONLY
        return inspect.Signature([inspect.Parameter(name, kind) for name in self.names])

    def __call__(self, *arrays: Floats) -> Floats:
        return self.values([*map(np.asarray, arrays)])


def _as_stored_state(problem: Problem, function: Function) -> tuple[StoredPatches, _NamedFunction]:
    """Return the coefficients of `function` as a state, and a constant function to stand for it.

    The constant goes into the input as the species' `initial`. Its value is a fingerprint of the
    coefficients, so that inputs with different data differ.
    """
    for _, cause in misfits(problem, function._axes, "the given solution"):
        raise ValueError(f"does not fit the domain, which {cause}")
    coefficients = function._coefficients
    # The norm alone would not change if the elements were permuted, or their signs reversed.
    weighted_sum = np.cos(np.arange(len(coefficients))) @ coefficients[:, 0]
    fingerprint = np.linalg.norm(coefficients) + weighted_sum
    constant = _NamedFunction(
        [problem.axes[0].name], lambda points: np.full(points[0].shape, fingerprint)
    )
    whole = Stored(function._axes, function._space, coefficients.__getitem__)
    return StoredPatches.of(whole), constant


def _as_function(problem: Problem, species: Species, data: Any) -> _NamedFunction:
    """Return a function that interpolates an array, or evaluates a quantity of some of the axes."""
    axes = {axis.name: axis for axis in species.axes}
    names = [str(name) for name in (data.axes if isinstance(data, Quantity) else data.dims)]
    if not names or not {*names} <= {*axes}:
        raise ValueError(f"has the axes ({', '.join(names)}), and may have {', '.join(axes)}")
    if isinstance(data, Quantity):
        return _NamedFunction(
            names, lambda points: data.evaluate(**dict(zip(names, points, strict=True)))
        )
    if lacking := [name for name in names if name not in data.coords]:
        raise ValueError(f"has no coordinates for {lacking[0]}")
    data = data.sortby(names)
    if np.iscomplexobj(data) or not np.isfinite(data.values).all():
        raise ValueError("has values that are NaN, infinite or complex")
    positions = problem.axes[: problem.positions]
    # For each axis of the array: the axis, its coordinates, and whether it is a position.
    lines = [(axes[name], np.asarray(data[name], float), axes[name] in positions) for name in names]
    from sgdg_mpi.approximation.projection.splines import Spline  # which loads scipy.interpolate

    return _NamedFunction(names, Spline(lines, np.asarray(data, float)))
