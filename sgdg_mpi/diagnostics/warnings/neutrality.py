"""Checks that the net charge in the box agrees with Gauss's law.

The law requires (mean charge density) = epsilon * sum over the walls of n E / L, where n = +-1 is
the outward normal, E is the wall's field and L is the length of its axis. `Monitor` calls
`check_start`, which refuses an input that breaks the law, and later `warnings`.

Unless some wall has a given potential, the net flux of E out of the box is given, or is 0. The
field solver meets that flux in any case, by adding a uniform charge. The user intends that charge
only if the problem has neither a wall nor a `background`.
"""

from __future__ import annotations

import numpy as np

from sgdg_mpi.approximation.projection.project import project
from sgdg_mpi.arrays import Floats
from sgdg_mpi.config.problem import volume
from sgdg_mpi.diagnostics.warnings.input_checks import Warnings
from sgdg_mpi.grid.regular import regular_space
from sgdg_mpi.parallel.subdomain import Subdomain
from sgdg_mpi.terms.equations import Equations

# The net charge may be off by this fraction of the gross charge, in which all signs count as plus.
# That allows for the tails of f that the ends of the velocity axes cut off.
_CHARGE_TOLERANCE = 1e-3
_TIMES = 61  # the number of times at which the walls' given fields are checked


class Neutrality:
    """Compares the mean charge density in the box with the one that the walls' fields need.

    Attributes:
        applies: Whether the two can differ by mistake, so that the checks are worth making.
    """

    def __init__(self, equations: Equations) -> None:
        self._problem = problem = equations.problem
        self._walls = equations.field.walls
        self._has_sources = equations.has_sources
        count = problem.positions
        is_given = problem.electrodes or problem.background is not None
        has_given_potential = any(each.kind == "potential" for each in problem.electrodes.values())
        self.applies = bool(is_given) and not (has_given_potential or problem.is_shielded)
        self._noun = "mass" if problem.field_kind.is_gravity else "charge"
        self._charges = np.array([s.charge * volume(s.axes[count:]) for s in problem.species])
        # The mean charge density that a unit field on each wall needs: epsilon n / length.
        self._of_walls = np.array(
            [
                (2 * side - 1) * problem.permittivity / problem.axes[k].length
                for k, side in problem.electrodes
            ]
        )
        self._background = 0.0  # the background's mean charge density
        # The largest gross charge density so far, which is the scale of the tolerance.
        self._gross_charge = 0.0
        if self.applies and problem.background is not None:
            coarse = regular_space(problem.grid.degree, max_levels=[4] * count, level_sum=4)
            with equations.comm.together():
                fixed = project(problem.background, problem.axes[:count], coarse)
            self._background = float(fixed[0, 0])
            self._gross_charge = float(np.linalg.norm(fixed))

    def check_start(self, subdomain: Subdomain, f: Floats) -> None:
        """Refuse an initial state, or fields on the walls, that break Gauss's law. Collective."""
        problem = self._problem
        walls = self._walls
        inside = self._mean_charge(subdomain, f)
        given = [(0.0, np.zeros(0))]
        if walls.exist:
            times = np.linspace(0, problem.time.end, _TIMES).tolist()
            # Later fields can be checked now only against a charge that stays as it is.
            checks_later = walls.is_timed and not (self._has_sources or walls.has_floating)
            if not checks_later:
                times = times[:1]
            given = [(time, walls.given_at(time)) for time in times]
        for time, values in given:
            if not subdomain.comm.max(self._differs(inside, values)):
                continue
            if problem.electrodes:
                key = f"domain.{problem.axes[min(problem.electrodes)[0]].name}.electric"
                remedy = f"give some wall a potential, or balance the {self._noun} by a background"
                asked = f"the walls' fields at t = {time:.3g} need {values @ self._of_walls:.4g}"
            else:
                key = "background"
                remedy = "change it to make the box neutral, or leave it out"
                asked = "a periodic box can hold none"
            cause = f"the mean {self._noun} density is {inside:.4g}, and by Gauss's law {asked}"
            raise problem.refuse(key, f"{cause}: {remedy}")

    def warnings(self, subdomain: Subdomain, f: Floats, time: float) -> Warnings:
        """Warn if Gauss's law no longer holds. Collective."""
        inside = self._mean_charge(subdomain, f)
        values = self._walls.values
        if self._differs(inside, values):
            yield (
                "neutrality/Gauss",
                f"by t = {time:.3g} the mean {self._noun} density is {inside:.4g}, where Gauss's "
                f"law needs {values @ self._of_walls:.4g}, so a uniform {self._noun} makes up the "
                "rest: balance the sources, widen the velocity ranges, or give some wall a "
                "potential",
            )

    def _mean_charge(self, subdomain: Subdomain, f: Floats) -> float:
        """Return the mean charge density, with the background. Collective."""
        charges = self._charges * subdomain.comm.sum(subdomain.part.mean(f))
        self._gross_charge = max(self._gross_charge, float(abs(charges).sum()))
        return float(charges.sum()) + self._background

    def _differs(self, inside: float, values: Floats) -> bool:
        """Return whether the mean charge density `inside` conflicts with the walls' fields.

        `values` has the field on each wall, in the order of `problem.electrodes`.
        """
        self._gross_charge = max(self._gross_charge, float(abs(values) @ abs(self._of_walls)))
        return bool(abs(inside - values @ self._of_walls) > _CHARGE_TOLERANCE * self._gross_charge)
