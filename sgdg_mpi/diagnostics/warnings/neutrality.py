"""Whether the charge in the box is the one that Gauss's law asks of it.

Unless some wall has a given potential, the net flux of E out of the box is given, or is 0. The
solver meets that in any case, by a uniform charge. That is meant only if there is neither a wall
nor a `background`.
"""

from __future__ import annotations

import numpy as np

from sgdg_mpi.approximation.projection.project import project
from sgdg_mpi.arrays import Floats
from sgdg_mpi.config.problem import volume
from sgdg_mpi.diagnostics.warnings.input_checks import Warnings
from sgdg_mpi.fields.walls import WalledPoisson
from sgdg_mpi.grid.regular import regular_space
from sgdg_mpi.parallel.subdomain import Subdomain
from sgdg_mpi.terms.equations import Equations

_TOLERATED = 1e-3  # of the charge of either sign: a velocity cut-off may leave so much
_TIMES = 61  # at which given fields are compared


class Neutrality:
    """Compares the two, as densities. `applies` says whether they can differ."""

    def __init__(self, equations: Equations) -> None:
        self._problem = problem = equations.problem
        self._field, self._has_sources, count = (
            equations.field,
            equations.has_sources,
            problem.positions,
        )
        is_given = problem.electrodes or problem.background is not None
        is_free = any(each.kind == "potential" for each in problem.electrodes.values())
        self.applies = bool(is_given) and not is_free
        self._charges = np.array([s.charge * volume(s.axes[count:]) for s in problem.species])
        self._of_walls = np.array(
            [
                (2 * side - 1) * problem.permittivity / problem.axes[k].length
                for k, side in problem.electrodes
            ]
        )
        self._fixed = self._gross = 0.0
        if self.applies and problem.background is not None:
            coarse = regular_space(problem.grid.degree, [4] * count, 4)
            with equations.comm.together():
                fixed = project(problem.background, problem.axes[:count], coarse)
            self._fixed, self._gross = float(fixed[0, 0]), float(np.linalg.norm(fixed))

    def check_start(self, subdomain: Subdomain, f: Floats) -> None:
        """Refuse an initial state, or fields on the walls, that break the law. Collective."""
        problem, field = self._problem, self._field
        inside, given = self._inside(subdomain, f), [(0.0, np.zeros(0))]
        if isinstance(field, WalledPoisson):
            times = np.linspace(0, problem.time.end, _TIMES).tolist()
            is_fixed = field.is_timed and not (self._has_sources or field.has_floating_walls)
            given = [(time, field.given_at(time)) for time in times[: None if is_fixed else 1]]
        for time, values in given:
            if subdomain.comm.max(self._differs(inside, values)):
                key, remedy = "background", "change it to make the box neutral, or leave it out"
                asked = "a periodic box can hold none"
                if problem.electrodes:
                    key = f"domain.{problem.axes[min(problem.electrodes)[0]].name}.electric"
                    remedy = "give some wall a potential, or balance the charge by a background"
                    asked = (
                        f"the walls' fields at t = {time:.3g} need {values @ self._of_walls:.4g}"
                    )
                cause = f"the mean charge density is {inside:.4g}, and by Gauss's law {asked}"
                raise problem.refuse(key, f"{cause}: {remedy}")

    def warnings(self, subdomain: Subdomain, f: Floats, time: float) -> Warnings:
        """Warn if the law no longer holds. Collective."""
        inside, field = self._inside(subdomain, f), self._field
        values = field.wall_values if isinstance(field, WalledPoisson) else np.zeros(0)
        if self._differs(inside, values):
            yield (
                "neutrality/Gauss",
                f"by t = {time:.3g} the mean charge density is {inside:.4g}, where Gauss's law "
                f"needs {values @ self._of_walls:.4g}, so a uniform charge makes up the rest: "
                "balance the sources, widen the velocity ranges, or give some wall a potential",
            )

    def _inside(self, subdomain: Subdomain, f: Floats) -> float:
        """The mean charge density."""
        charges = self._charges * subdomain.comm.sum(f[:, subdomain.elements == 0, 0].sum(axis=1))
        self._gross = max(self._gross, float(abs(charges).sum()))
        return float(charges.sum()) + self._fixed

    def _differs(self, inside: float, values: Floats) -> bool:
        self._gross = max(self._gross, float(abs(values) @ abs(self._of_walls)))
        return bool(abs(inside - values @ self._of_walls) > _TOLERATED * self._gross)
