"""Warns when a grid loses too much of a signal: of f, of its perturbation or of the field.

At each check, `Monitor` passes the signals' norms to `LostSignal.record`, and then asks for
`LostSignal.warnings`. The history goes into snapshots, so that a resumed run warns alike.

A grid loses a signal in two ways. It *misses* the elements that it lacks, which
`diagnostics.resolution` estimates. And its fluxes *damp* what is barely resolved, which adds up
over time. For upwind DG of degree k on cells of width h, at the speed c,

    d |u|^2 / dt = -c (sum of the squared jumps) = -4 (2k + 3) (c / h) |missed|^2.

Both losses are compared with the largest norm that the signal has had. `docs/validation/trust.md`
has the trials by which the bounds were chosen.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from sgdg_mpi.arrays import Floats, Mask
from sgdg_mpi.diagnostics.resolution import SignalNorms
from sgdg_mpi.diagnostics.warnings.advice import axes_at_fault, finer_grid, lower_tolerance
from sgdg_mpi.diagnostics.warnings.input_checks import Warnings
from sgdg_mpi.diagnostics.warnings.smoothing import SMOOTHING, is_smoothed
from sgdg_mpi.formulas.hints import listed
from sgdg_mpi.terms.equations import Equations


class _Bounds(NamedTuple):
    """The fractions of a signal's norm that may be `missed`, and of its squared norm `damped`."""

    missed: float
    damped: float


# Each pair is for the solution and its perturbation. A transported u is itself the result. The
# results of a gas (Vlasov with no field) are moments, in which much of the error cancels. In a
# plasma, most of what is damped is filaments that no longer act on the field, and the field is
# judged too.
_OF_TRANSPORT = _Bounds(0.02, 0.03), _Bounds(0.04, 0.06)
_OF_GAS = _Bounds(0.06, 0.15), _Bounds(0.12, 0.15)
_OF_PLASMA = _Bounds(0.06, 0.15), _Bounds(0.14, 0.4)
# Boltzmann electrons shield the long waves, so the field shows the errors of the short ones more.
_OF_IONS = _Bounds(0.06, 0.15), _Bounds(0.10, 0.4)
_OF_FIELD = _Bounds(0.04, 0.15)
# The fraction of a signal's norm that an adaptive grid may leave out is _TOLERANCES * tolerance,
# clipped to [_LEAST_LEFT_OUT, _MOST_LEFT_OUT].
_TOLERANCES = 40.0
_LEAST_LEFT_OUT = 0.04
_MOST_LEFT_OUT = 0.12

_TYPICAL_SPEED_RATIO = 1 / 6  # typical speed / largest speed, as for a cut-off at 6 sigma
# The most cells that count as crossed between two checks. A split step projects only once, however
# far it shifts.
_MOST_CELLS = 4.0
_GROWTH_FACTOR = 1.5  # a signal counts as growing when its squared norm rises by this factor
_SETTLING_FACTOR = 1.5  # a signal that last grew at time t is judged from this factor times t on
_NAME = "lost_signal"  # the history's name in a snapshot


class Elapsed(NamedTuple):
    """What has passed between two checks.

    Attributes:
        duration: The time between the checks.
        forgetting_factor: By species, the fraction of older errors that has neither flowed out nor
            decayed in that time. It is 1 unless sources or inflows feed the solution.
    """

    duration: float
    forgetting_factor: Floats


class LostSignal:
    """Follows what the grid loses of each signal through a run. Nothing here communicates.

    The signals are in the order of `Resolution.signals`: species, perturbations, the field. A
    `row` is the index of a signal in that order.
    """

    def __init__(self, equations: Equations) -> None:
        self._equations = equations
        self._problem = problem = equations.problem
        self._species_count = count = len(problem.species)
        names = [species.name for species in problem.species]
        self._names = [*names, *(f"the perturbation of {name}" for name in names)]
        self._subjects = [*names, *names]
        kinetic = _OF_PLASMA if problem.field_components else _OF_GAS
        kinetic = _OF_IONS if problem.electrons else kinetic
        of_solution, of_perturbation = kinetic if problem.velocities else _OF_TRANSPORT
        bounds = [of_solution] * count + [of_perturbation] * count
        if problem.field_components:
            self._names.append("the field")
            self._subjects.append("the field")
            bounds.append(_OF_FIELD)
        self._most_missed, self._most_damped = np.array(bounds).T
        self._is_smoothed = is_smoothed(problem)
        shape = len(bounds), len(problem.axes)
        # Filaments in velocity soon hold most of any perturbation, long before they change its
        # field. `diagnostics.warnings.recurrence` warns when they do, so they do not count here.
        self._is_counted = np.ones(shape, dtype=bool)
        if problem.field_components:
            self._is_counted[count : 2 * count, problem.positions :] = False
        # "missed" and "damped" are squared norms, with the shape (2, signals, axes). Index 0 is the
        # whole loss, and index 1 is its part beyond the finest allowed levels.
        self._history = {
            "time": np.zeros(1),  # of the last check
            "size": np.zeros(len(bounds)),  # the largest squared norm so far
            "fall": np.zeros(count),  # each species' largest squared norm minus its present one
            "last_growth": np.zeros((2, len(bounds))),  # when a signal last grew, and its size then
            "missed": np.zeros((2, *shape)),  # the largest so far
            "damped": np.zeros((2, *shape)),  # the sum so far
            "since": np.full(len(bounds), np.inf),  # when each signal went over its bounds
        }

    def store(self) -> dict[str, Floats]:
        """Return the history, as one flat array for a snapshot."""
        return {_NAME: np.concatenate([*self._history.values()], axis=None)}

    def restore(self, memory: Mapping[str, Floats]) -> None:
        """Read the history back from a snapshot. If the snapshot has none, it begins anew."""
        if _NAME in memory:
            ends = np.cumsum([values.size for values in self._history.values()])
            stored = np.split(memory[_NAME], ends[:-1])
            for values, flat in zip(self._history.values(), stored, strict=True):
                values[:] = flat.reshape(values.shape)

    @property
    def is_new(self) -> bool:
        """Whether no state has been recorded yet."""
        return not self._history["size"].any()

    def largest_norm(self, species: int) -> float:
        """Return the largest norm that a species has had, on the unit box."""
        return float(np.sqrt(self._history["size"][species]))

    def record(self, signals: SignalNorms, time: float) -> Elapsed:
        """Add the state at `time` to the history, and return what has passed since the last."""
        history = self._history
        duration = 0.0 if self.is_new else time - float(history["time"][0])
        history["time"][0] = time
        np.fmax(history["size"], signals.size, out=history["size"])
        history["fall"][:] = (history["size"] - signals.size)[: self._species_count]
        growth_times, sizes_at_growth = history["last_growth"]  # views into the history
        has_grown = signals.size > _GROWTH_FACTOR * sizes_at_growth
        growth_times[has_grown] = time
        sizes_at_growth[has_grown] = signals.size[has_grown]

        # Keep the largest missed norm so far, or the latest if diffusion wipes out earlier errors.
        missed = np.stack([signals.missed, signals.capped]) * self._is_counted
        is_larger = missed[0].sum(axis=1) > history["missed"][0].sum(axis=1)
        is_replaced = is_larger | self._is_smoothed
        history["missed"][:, is_replaced] = missed[:, is_replaced]

        # Add the damping since the last check, by the formula in the module's docstring.
        crossing_rates, renewal_rates = self._rates(time - duration, time)
        # Both are (cells crossed) * |missed|^2 by signal and axis, where cells crossed = c dt / h.
        crossed = crossing_rates * duration * signals.missed_over_h
        most_crossed = _MOST_CELLS * self._speed_ratios() * signals.missed
        damped = np.minimum(crossed, most_crossed)
        damped *= 4 * (2 * self._problem.grid.degree + 3)
        damped_beyond_finest = damped * signals.capped / (signals.missed + 1e-300)
        forgetting_factor = np.exp(-renewal_rates * duration)
        history["damped"] *= forgetting_factor[:, None]
        history["damped"] += [damped, damped_beyond_finest]

        is_over = np.maximum(*self._excesses()) > 1
        history["since"][:] = np.where(is_over, np.minimum(history["since"], time), np.inf)
        return Elapsed(duration, forgetting_factor[: self._species_count])

    def _speed_ratios(self) -> Floats:
        """Return typical speed / largest speed for each signal, with the shape (signals, 1)."""
        typical = np.ones((len(self._names), 1))
        if self._problem.velocities:
            typical[: 2 * self._species_count] = _TYPICAL_SPEED_RATIO
        return typical

    def _rates(self, since: float, until: float) -> tuple[Floats, Floats]:
        """Return the rates at which the signals cross the box and are renewed, over an interval.

        Returns:
            The typical speed divided by the axis's length, with the shape (signals, axes), and the
            rate of renewal, with the shape (signals,). A solution that sources or inflows feed is
            renewed as it flows out or decays, and its old errors go with it.
        """
        problem = self._problem
        positions = problem.positions
        crossings = np.zeros(self._is_counted.shape)
        renewal = np.zeros(len(crossings))
        for s, species in enumerate(problem.species):
            limits = [term.limits(since, until) for term in self._equations.terms[s]]
            rows = [s, self._species_count + s]  # of the species and of its perturbation
            for k, axis in enumerate(species.axes):
                is_position = k < positions
                speed = sum(each.speeds.get(k, 0.0) for each in limits)
                if is_position and problem.velocities:  # particles stream at up to the largest |v|
                    speed = max(speed, species.axes[positions + k].reach)
                crossings[rows, k] = speed / axis.length
                has_open_end = not {*axis.ends} <= {"periodic", "reflecting", "closed"}
                if is_position and has_open_end:
                    renewal[rows] += speed / axis.length
            decay_rate = sum(each.decay for each in limits)
            renewal[rows] = renewal[rows] * self._speed_ratios()[s] + decay_rate
        if problem.field_kind.is_electromagnetic:  # the last signal is the field
            light_crossings = [problem.light_speed / x.length for x in problem.axes[:positions]]
            crossings[-1, :positions] = light_crossings
        return crossings * self._speed_ratios(), renewal * self._equations.is_fed

    def _excesses(self) -> tuple[Floats, Floats]:
        """Return each signal's missed and damped norms, each divided by its bound.

        Both arrays have the shape (signals,), and an entry above 1 calls for a warning.
        """
        history = self._history
        missed = history["missed"][0].sum(axis=1) / history["size"]
        damped = history["damped"][0].sum(axis=1)
        # If nothing raises the norm, no more can have been damped than the norm has fallen.
        if not self._equations.may_raise_norm:
            of_species = slice(2 * self._species_count)
            damped[of_species] = np.minimum(damped[of_species], np.tile(history["fall"], 2))
        damped /= history["size"]
        return np.sqrt(missed) / self._most_missed, np.sqrt(damped / self._most_damped)

    def warnings(self, signals: SignalNorms, time: float, is_last: bool) -> Warnings:
        """Yield the warnings that the history calls for. Its latest state has these `signals`.

        A signal that is still growing is judged only if `is_last`, since a perturbation that
        starts from 0 is rough at first, and harmlessly so.
        """
        history = self._history
        earliest = SMOOTHING * self._problem.time.end if self._is_smoothed else 0.0
        settled_at = _SETTLING_FACTOR * history["last_growth"][0]
        is_due = is_last | (time >= np.maximum(settled_at, earliest))
        for row in np.flatnonzero(is_due & np.isfinite(history["since"])).tolist():
            yield f"resolution/{self._subjects[row]}", self._message(row)
        if self._problem.grid.adapt:
            yield from self._left_out(signals, time, is_due)

    def _message(self, row: int) -> str:
        """Return the warning for the signal `row`, on the loss that is further over its bound."""
        problem = self._problem
        history = self._history
        name = self._names[row]
        of_missed, of_damped = (float(excess[row]) for excess in self._excesses())
        if of_missed >= of_damped:
            squares = history["missed"][:, row]
            seen = f"the grid misses about {of_missed * self._most_missed[row]:.0%} of {name}"
        else:
            squares = history["damped"][:, row]
            # The summed relative loss D leaves exp(-D) of the squared norm.
            share = -np.expm1(-self._most_damped[row] * of_damped**2)
            seen = f"the grid has damped about {share:.0%} of the squared norm of {name}"
        along = listed(problem.axes[k].name for k in axes_at_fault(np.sqrt(squares[0])))
        levels = 1 if max(of_missed, of_damped) < 2 else 2
        return (
            f"{seen}, so from t = {history['since'][row]:.3g} on it is poorly resolved along "
            f"{along}: {finer_grid(problem, squares[0], squares[1], levels)}; "
            "sgdg-mpi converge tells how long a result holds"
        )

    def _left_out(self, signals: SignalNorms, time: float, is_due: Mask) -> Warnings:
        """Warn when the elements that are each below the tolerance add up to far more."""
        assert self._problem.grid.adapt
        tolerance = self._problem.grid.adapt.tolerance
        allowed = min(max(_TOLERANCES * tolerance, _LEAST_LEFT_OUT), _MOST_LEFT_OUT)
        left_out = np.maximum(signals.missed - signals.capped, 0).sum(axis=1)
        # A signal that has all but died out is judged as if a quarter of its norm were left.
        shares = np.sqrt(left_out / np.maximum(signals.size, self._history["size"] / 16))
        for row in np.flatnonzero(is_due & (shares > allowed)).tolist():
            yield (
                "tolerance/left out",
                f"by t = {time:.3g} the elements that the adaptive grid leaves out add up to about "
                f"{shares[row]:.0%} of {self._names[row]}, so it is poorly resolved: "
                f"{lower_tolerance(self._problem)}",
            )
