"""The integrals that a run reports, over the physical box."""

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
from sgdg_mpi.parallel.subdomain import Subdomain


def enstrophy(problem: Problem, subdomain: Subdomain, f: Floats) -> float:
    """The integral of f^2, summed over the species. Collective."""
    parts = (volume(s.axes) * np.vdot(g, g) for s, g in zip(problem.species, f, strict=True))
    return float(subdomain.comm.sum(sum(parts)))


def diagnostics(
    problem: Problem, subdomain: Subdomain, f: Floats, field: FieldModel, time: float
) -> dict[str, float]:
    """The columns of a row of diagnostics, the same on every rank. Collective."""
    each = [
        integrals(problem, s, subdomain, g, time) for s, g in zip(problem.species, f, strict=True)
    ]
    totals: Counter[str] = Counter()
    for moments in each:
        totals.update(moments)
    row: dict[str, float] = {
        "mass": totals.pop("mass"),
        "enstrophy": enstrophy(problem, subdomain, f),
    }
    if problem.model != "vlasov":
        return row
    of_field = field.diagnostics(f)
    row |= {**totals, **of_field.energies}
    row["total_energy"] = sum(value for name, value in row.items() if name.endswith("_energy"))
    row |= of_field.others
    colliding = [
        (s, g, s.collisions) for s, g in zip(problem.species, f, strict=True) if s.collisions
    ]
    if bathed := [(s, g) for s, g, rule in colliding if rule.kind == "relaxation"]:
        both = np.sum([entropies(problem, s, subdomain, g, time) for s, g in bathed], axis=0)
        row["entropy_log"], row["entropy_2"] = both.tolist()
    if local := [(s, g) for s, g, rule in colliding if rule.kind != "relaxation"]:
        row["entropy"] = sum(boltzmann_entropy(s, subdomain, g) for s, g in local)
    if len(each) > 1:
        for name in ("mass", "kinetic_energy"):
            row |= {f"{name}_{s.name}": m[name] for s, m in zip(problem.species, each, strict=True)}
    return row


def integrals(
    problem: Problem, species: Species, subdomain: Subdomain, f: Floats, time: float
) -> dict[str, float]:
    """The mass, momenta and energies of one species. Collective."""
    degree, positions, lines = subdomain.space.degree, problem.positions, marginals(subdomain, f)

    def moment(index: int, power: int) -> float:
        axis = species.axes[index]
        weights = moment_weights(
            degree, subdomain.space.finest[index], axis.lower, axis.upper, power
        )
        return float(np.vdot(weights, lines[index])) * volume(species.axes) / axis.length

    moments = {"mass": float(lines[0][0, 0]) * volume(species.axes)}
    velocities = range(positions, len(species.axes))
    for name, index in zip("xyz", velocities, strict=False):
        moments[f"momentum_{name}"] = species.mass * moment(index, 1)
    moments["kinetic_energy"] = species.mass / 2 * sum(moment(index, 2) for index in velocities)
    if problem.potential is not None:
        integrate, axes = Moments(subdomain, positions), species.axes[:positions]
        weights = velocity_weights(degree, species.axes[positions:])[:1]
        own = integrate.position_grid.space.part(integrate.position_grid.produced)
        with subdomain.comm.together():
            potential = project(problem.potential, axes, own, time=time)
        mean = float(subdomain.comm.sum(np.vdot(potential, integrate.own(f[None], [weights]))))
        moments["potential_energy"] = species.charge * volume(axes) * mean
    return moments
