"""Finds the breakpoints (or *switches*) of a formula: the instants when it jumps or kinks in t.

`timeline.survey` calls `find_switches`, so that a run can end a step on each breakpoint. Here a
*cell* is an interval of time, a *node* is a subexpression, and a `box` maps each variable, t
included, to its (lower, upper) range.

This is event location on the tree. Each operation that is not smooth has a *guard*: an integer
state that changes at a breakpoint, and a continuous *event function* that decides the state. For
abs(a), the event function is a and the state is a < 0. A change counts only while a *gate* of the
operation is open: that is, while the factors and conditions above it are not 0 (see `gates.py`).

Interval bounds discard the cells of time in which the state cannot change. The other cells are
split until the event function is monotone in each. Bisection then finds the instant to round-off.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from sgdg_mpi.arrays import Floats, Mask
from sgdg_mpi.formulas.bounds import DOMAINS, Box, enclose
from sgdg_mpi.formulas.derivative import differentiate
from sgdg_mpi.formulas.formula import Formula, apply
from sgdg_mpi.formulas.functions import FLAT
from sgdg_mpi.formulas.gates import Gate, calls, factors, gates

MAX_SWITCHES = 100_000

_TIME_RTOL = 1e-14  # breakpoints this close, relative to their time, count as one
_MOST_CELLS = 4 * MAX_SWITCHES  # the search gives up with more undecided cells than this


class TooManySwitches(ValueError):
    """A formula has more than `MAX_SWITCHES` breakpoints, too many for a run to land on."""

    def __init__(self) -> None:
        super().__init__(
            f"the formula jumps or kinks more than the limit of {MAX_SWITCHES:,} times before the "
            "end of the run, and a step must land on each: smooth it, or shorten the run"
        )


class _Guard(NamedTuple):
    """The test for the breakpoints of one operation."""

    state: Formula  # an integer, which changes at a breakpoint
    event_function: Formula  # the continuous function that decides the state
    gate: Gate = frozenset()  # further conditions, without which a change does not count


def distinct(times: Floats) -> Floats:
    """Return the breakpoints sorted and without near duplicates, or raise if too many."""
    times = np.sort(times)
    times = times[np.diff(times, prepend=-1.0) > _TIME_RTOL * times]
    if len(times) > MAX_SWITCHES:
        raise TooManySwitches
    return times


def stretches(switches: Floats, end: float, inset: float) -> tuple[Floats, Floats]:
    """Return the starts and stops of the intervals into which breakpoints divide [0, end].

    An end that lies at a breakpoint is moved inwards by `inset`, relative to its time.
    """
    starts = np.append(0, switches * (1 + inset))
    stops = np.append(switches * (1 - inset), end)
    return starts[starts < stops], stops[starts < stops]


def skewed(fractions: Floats) -> Floats:
    """Move fractions of [0, 1] slightly off round numbers, keeping 0 and 1.

    A kink exactly on the edge between two cells would show in neither cell.
    """
    return fractions + np.pi / 300 * fractions * (1 - fractions)


def split(starts: Floats, stops: Floats, pieces: int) -> tuple[Floats, Floats]:
    """Split each cell into nearly equal pieces, and return their starts and stops."""
    edges = starts[:, None] + (stops - starts)[:, None] * skewed(np.linspace(0, 1, pieces + 1))
    edges[:, -1] = stops
    return edges[:, :-1].ravel(), edges[:, 1:].ravel()


def bisect(
    starts: Floats, stops: Floats, is_past: Callable[[Floats, Floats, Floats], Mask]
) -> tuple[Floats, Floats]:
    """Narrow each cell to two adjacent floats by bisection, and return the starts and stops.

    `is_past(starts, middles, stops)` must return, for each cell, whether the event lies in the
    first half. No time may be negative.
    """
    # Positive floats are ordered as their bit patterns are, so 63 halvings reach even 0.
    low, high = starts.view(np.int64), stops.view(np.int64)
    for _ in range(int((high - low).max(initial=0)).bit_length()):
        middle = low + (high - low) // 2
        past = is_past(low.view(np.float64), middle.view(np.float64), high.view(np.float64))
        low, high = np.where(past, low, middle), np.where(past, middle, high)
    return low.view(np.float64), high.view(np.float64)


def find_switches(formula: Formula, box: Box) -> tuple[Floats, float]:
    """Return the breakpoints within `box["t"]`, and the first time the search gave up, or inf."""
    node_gates = gates(formula)
    # A subexpression is visible if its breakpoints are breakpoints of the formula too. In
    # abs(t - 5) < 1, abs is not visible: its kink at t = 5 bounds the cells that are searched for
    # the comparison, but the formula itself jumps only at t = 4 and t = 6.
    visible = {formula}
    for node in node_gates:
        if node in visible and not (node.operation in FLAT and _is_searchable(node)):
            hides_condition = node.operation == "where" and _is_searchable(node.operands[0])
            visible.update(node.operands[1:] if hides_condition else node.operands)
    roots: dict[Formula, Floats] = {}  # by subexpression, the breakpoints of its own operation
    unresolved = np.inf
    # Operands come first, so an event function is smooth between the breakpoints found so far.
    for node in reversed(node_gates):
        for guard in _time_guards(node):
            inner = [roots[each] for each in guard.event_function.nodes() if each in roots]
            cuts = distinct(np.concatenate([[], *inner]))
            guard_gates = [gate | guard.gate for gate in node_gates[node]]
            found, gave_up = _search(guard, guard_gates, cuts, box)
            roots[node] = distinct(np.append(roots.get(node, []), found))
            unresolved = min(unresolved, gave_up)
    return distinct(np.concatenate([[], *(roots[n] for n in roots if n in visible)])), unresolved


def _is_searchable(formula: Formula) -> bool:
    """Return whether the formula depends on t alone, and calls no Python function."""
    return formula.names == {"t"} and not calls(formula)


def _time_guards(node: Formula) -> Iterator[_Guard]:
    """Yield the guards of `node` that depend on t alone, and so hold for the whole box."""
    for guard in _all_guards(node):
        if _is_searchable(guard.event_function):
            yield guard
        elif guard.state.operation not in ("floor", "ceil"):
            # As in sin(t) cos(x) > 0, a factor of t alone switches the whole box at once.
            yield from (
                _negative_guard(f) for f in factors(guard.event_function) if _is_searchable(f)
            )


def _negative_guard(event_function: Formula, *gate: Formula) -> _Guard:
    """Return the guard whose state is event_function < 0."""
    return _Guard(apply("<", event_function, 0), event_function, frozenset(gate))


def _step_guard(operation: str, event_function: Formula) -> _Guard:
    """Return the guard whose state is the `operation` (sign or floor) of the event function."""
    return _Guard(apply(operation, event_function), event_function)


def _all_guards(node: Formula) -> list[_Guard]:
    """Return the guards of the operation at `node`. A smooth operation has none."""
    match node.operation, node.operands:
        case "<" | "<=", (a, b):
            return [_Guard(node, -b if a.number == 0 else a - b)]
        case "==" | "!=", (a, b):
            return [_step_guard("sign", a - b)]
        case "sign" | "heaviside" | "where", (a, *_):
            return [_step_guard("sign", a)]
        case "/", (_, b):
            # The solver never evaluates at a breakpoint, so it avoids the 0 / 0 of sin(t) / t.
            bases = [f.operands[0] if f.operation == "pow" else f for f in factors(b)]
            return [_step_guard("sign", base) for base in bases]
        case "floor" | "ceil", (a,):
            return [_Guard(node, a)]
        case "abs" | "cbrt", (a,):
            return [_negative_guard(a)]
        case "min" | "max", (a, b):
            return [_negative_guard(b if a.number == 0 else a - b)]
        case "mod", (a, b):
            return [_step_guard("floor", a / b)]
        case "tan", (a,):
            return [_step_guard("floor", a / np.pi + 0.5)]
        case "atan2", (a, b):
            return [_negative_guard(a, apply("<=", b, 0)), _negative_guard(b, apply("==", a, 0))]
        case "pow", (a, b) if b.number is None or b.number < 0 or b.number % 1:
            return [_step_guard("sign", a) if (b.number or 0) < 0 else _negative_guard(a)]
        case operation, (a,) if operation in DOMAINS:
            least, most = DOMAINS[operation]
            guards = [_negative_guard(a - least)]
            if most < np.inf:
                guards.append(_negative_guard(most - a))
            return guards
    return []


def _is_open(node_gates: list[Gate], box: Box, starts: Floats, stops: Floats) -> Mask:
    """Return, for each cell of time, whether the bounds allow any of the gates to be open."""
    cells = {**box, "t": (starts, stops)}
    result = np.zeros(len(starts), dtype=bool)
    for gate in node_gates:
        passes = np.ones_like(result)
        for factor in gate:
            bounds = enclose(factor, cells)
            passes &= (bounds.lower != 0) | (bounds.upper != 0)
        result |= passes
    return result


def _search(guard: _Guard, node_gates: list[Gate], cuts: Floats, box: Box) -> tuple[Floats, float]:
    """Return the times at which the guard's state changes while some gate may be open.

    The event function must be smooth between the times in `cuts`. The second result is the first
    time at which the search gave up, or inf.
    """
    end = box["t"][1]
    slope = differentiate(guard.event_function, "t")
    # The largest change of state at one breakpoint: a sign goes from -1 to 1.
    largest_single_change = 1 if guard.state.operation in ("floor", "ceil") else 2

    def state(times: Floats) -> Floats:
        values = guard.state(t=times)
        return np.where(np.isnan(values), 0.5, values)  # NaN is a state that equals itself

    # Collect brackets: cells that hold at most one breakpoint. Each of `cuts` gets a narrow one.
    brackets = [(cuts * (1 - 3 * _TIME_RTOL), np.minimum(cuts * (1 + 3 * _TIME_RTOL), end))]
    starts, stops = stretches(cuts, end, inset=3 * _TIME_RTOL)
    unresolved = np.inf
    count = 0  # the cells that are done, and across which the state changes
    while len(starts):
        bounds = enclose(guard.state, {"t": (starts, stops)})
        may_change = bounds.lower < bounds.upper
        keep = may_change & _is_open(node_gates, box, starts, stops)
        starts, stops = starts[keep], stops[keep]
        slope_bounds = enclose(slope, {"t": (starts, stops)})
        with np.errstate(invalid="ignore"):
            change = abs(state(stops) - state(starts))
        is_monotone = (slope_bounds.lower >= 0) | (slope_bounds.upper <= 0)
        is_too_short_to_split = stops - starts <= _TIME_RTOL * stops + 1e-30 * end
        done = (is_monotone & (change <= largest_single_change)) | is_too_short_to_split
        if count + np.count_nonzero(change) > MAX_SWITCHES:
            raise TooManySwitches
        if np.count_nonzero(~done) > _MOST_CELLS:
            unresolved = starts[~done].min()
            done[:] = True
        brackets.append((starts[done], stops[done]))
        count += int(np.count_nonzero(change[done]))
        pieces = 8 if np.count_nonzero(~done) < 4096 else 2
        starts, stops = split(starts[~done], stops[~done], pieces)

    # Bisect the brackets across which the state changes.
    starts, stops = map(np.concatenate, zip(*brackets, strict=True))
    changes = state(starts) != state(stops)
    starts, stops = starts[changes], stops[changes]
    before = state(starts)
    starts, stops = bisect(starts, stops, lambda _, middle, __: state(middle) != before)
    # Of the two adjacent floats take the later, unless the event function is 0 at the earlier.
    times = np.where(guard.event_function(t=starts) == 0, starts, stops)
    times[times < 1e-30 * end] = 0
    times[times > end * (1 - _TIME_RTOL)] = end
    just_before = times * (1 - 3 * _TIME_RTOL)
    just_after = np.minimum(times * (1 + 3 * _TIME_RTOL) + 1e-30 * end, end)
    return times[_is_open(node_gates, box, just_before, just_after)], unresolved
