"""The integrals that a run reports, over the physical box: mass, momenta, energies and so on.

The solver calls `diagnostics` for each row of diagnostics.csv. The basis is orthonormal on the unit
box, so a dot product of coefficients is a mean, and the box's volume turns it into an integral.
"""

from __future__ import annotations

from collections import Counter

import numpy as np

from sgdg_mpi.approximation.functionals.contraction import moment_weights
from sgdg_mpi.approximation.functionals.moments import Moments, marginals, velocity_weights
from sgdg_mpi.approximation.projection.project import project
from sgdg_mpi.arrays import Floats
from sgdg_mpi.config.problem import Problem, Species, volume
from sgdg_mpi.diagnostics.entropy import boltzmann_entropy, entropies
from sgdg_mpi.fields.model import FieldModel
from sgdg_mpi.models.vlasov import kinetic_energy
from sgdg_mpi.parallel.subdomain import Subdomain


def enstrophy(problem: Problem, subdomain: Subdomain, f: Floats) -> float:
    """Return the integral of f^2, summed over the species. Collective."""
    parts = (volume(s.axes) * np.vdot(g, g) for s, g in zip(problem.species, f, strict=True))
    return float(subdomain.comm.sum(sum(parts)))


def diagnostics(
    problem: Problem, subdomain: Subdomain, f: Floats, field: FieldModel, time: float
) -> dict[str, float]:
    """Return the integrals in a row of diagnostics, by column, the same on all ranks. Collective.

    `f` is this rank's part of the state, of shape (species, elements, coefficients).
    """
    by_species = [
        integrals(problem, s, subdomain, g, time) for s, g in zip(problem.species, f, strict=True)
    ]
    totals: Counter[str] = Counter()
    for moments in by_species:
        totals.update(moments)
    row: dict[str, float] = {
        "mass": totals.pop("mass"),
        "enstrophy": enstrophy(problem, subdomain, f),
    }
    if not (problem.velocities or problem.field_kind.exists):
        return row
    field_columns = field.diagnostics(f)
    row |= {**totals, **field_columns.energies}
    row["total_energy"] = sum(value for name, value in row.items() if name.endswith("_energy"))
    row |= field_columns.others
    kinds = [{each.kind for each in problem.collisions_of(s)} for s in problem.species]
    colliding = [*zip(problem.species, f, kinds, strict=True)]
    with_bath = [(s, g) for s, g, own in colliding if "relaxation" in own]
    if with_bath:
        both = np.sum([entropies(problem, s, subdomain, g, time) for s, g in with_bath], axis=0)
        row["entropy_log"], row["entropy_2"] = both.tolist()
    self_colliding = [(s, g) for s, g, own in colliding if own - {"relaxation"}]
    if self_colliding:
        row["entropy"] = sum(boltzmann_entropy(s, subdomain, g) for s, g in self_colliding)
    if len(by_species) > 1:
        for name in ("mass", "kinetic_energy"):
            for species, moments in zip(problem.species, by_species, strict=True):
                row[f"{name}_{species.name}"] = moments[name]
    return row


def integrals(
    problem: Problem, species: Species, subdomain: Subdomain, f: Floats, time: float
) -> dict[str, float]:
    """Return the mass, momenta and energies of one species, by name. Collective.

    `f` has this rank's coefficients of that species, with the shape (elements, p^d). The names are
    `mass`, which is the integral of f, and, where they apply, `momentum_x` to `momentum_z`,
    `kinetic_energy` and `potential_energy`. The last is the energy in the given potential at
    `time`.
    """
    degree = subdomain.space.degree
    positions = problem.positions
    marginal_by_axis = marginals(subdomain, f)  # the mean of f over all other axes

    def moment(index: int, power: int) -> float:
        """Return the integral of f times this power of the velocity on the axis `index`."""
        axis = species.axes[index]
        weights = moment_weights(
            degree, subdomain.space.finest[index], axis.lower, axis.upper, power
        )
        return float(np.vdot(weights, marginal_by_axis[index])) * volume(species.axes) / axis.length

    patches = subdomain.space.patches[0]
    mean_of_f = float(marginal_by_axis[0][:patches, 0].sum()) / patches**0.5
    moments = {"mass": mean_of_f * volume(species.axes)}
    velocities = range(positions, len(species.axes))
    for name, index in zip("xyz", velocities, strict=False):
        moments[f"momentum_{name}"] = species.mass * moment(index, power=1)
    if velocities:
        squares = [moment(index, power=2) for index in velocities]
        moments["kinetic_energy"] = kinetic_energy(species, squares)
    if problem.potential is not None:
        integrate = Moments(subdomain, positions)
        axes = species.axes[:positions]
        weights = velocity_weights(degree, species.axes[positions:])[:1]  # of the density
        # Each rank sums over the position elements that it *produces*: those whose element at
        # level 0 in velocity it owns.
        produced = integrate.position_grid.space.part(integrate.position_grid.produced)
        with subdomain.comm.together():
            potential = project(problem.potential, axes, produced, time=time)
        mean = float(subdomain.comm.sum(np.vdot(potential, integrate.produced(f[None], [weights]))))
        moments["potential_energy"] = species.charge * volume(axes) * mean
    return moments
