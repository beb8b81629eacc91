"""Finds the *switches* of a formula from its tree: the instants at which it jumps or kinks in t.

Each operation that can switch has a guard. Bounds on the guard discard the stretches of time that
hold no switch, until it is monotone on the rest, and bisection does what remains.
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

_SAME = 1e-14  # switches this close, relative to their time, are one
_MOST_CELLS = 4 * MAX_SWITCHES


class TooManySwitches(ValueError):
    """A formula switches more often than a run can land on."""

    def __init__(self) -> None:
        super().__init__(
            f"the formula jumps or kinks more than the limit of {MAX_SWITCHES:,} times before the "
            "end of the run, and a step must land on each: smooth it, or shorten the run"
        )


class _Guard(NamedTuple):
    state: Formula  # a whole number, which changes at a switch
    level: Formula  # the continuous function that decides the state
    gate: Gate = frozenset()


def distinct(times: Floats) -> Floats:
    """The switches in order, each once."""
    times = np.sort(times)
    times = times[np.diff(times, prepend=-1.0) > _SAME * times]
    if len(times) > MAX_SWITCHES:
        raise TooManySwitches
    return times


def stretches(switches: Floats, end: float, inset: float) -> tuple[Floats, Floats]:
    """The starts and stops of the stretches between switches, moved in by a relative `inset`."""
    starts, stops = np.append(0, switches * (1 + inset)), np.append(switches * (1 - inset), end)
    return starts[starts < stops], stops[starts < stops]


def skewed(fractions: Floats) -> Floats:
    """Fractions moved off round numbers, since a kink on the edge of a cell shows in neither."""
    return fractions + np.pi / 300 * fractions * (1 - fractions)


def split(starts: Floats, stops: Floats, pieces: int) -> tuple[Floats, Floats]:
    """Splits each cell into nearly equal pieces, and returns their starts and stops."""
    edges = starts[:, None] + (stops - starts)[:, None] * skewed(np.linspace(0, 1, pieces + 1))
    edges[:, -1] = stops
    return edges[:, :-1].ravel(), edges[:, 1:].ravel()


def bisect(
    starts: Floats, stops: Floats, is_past: Callable[[Floats, Floats, Floats], Mask]
) -> tuple[Floats, Floats]:
    """Narrows cells to adjacent floats; `is_past(start, middle, stop)` picks the first half."""
    # The bits of positive floats are ordered as they are, so 63 halvings reach even 0.
    low, high = starts.view(np.int64), stops.view(np.int64)
    for _ in range(int((high - low).max(initial=0)).bit_length()):
        middle = low + (high - low) // 2
        past = is_past(low.view(np.float64), middle.view(np.float64), high.view(np.float64))
        low, high = np.where(past, low, middle), np.where(past, middle, high)
    return low.view(np.float64), high.view(np.float64)


def find_switches(formula: Formula, box: Box) -> tuple[Floats, float]:
    """The switches within `box["t"]`, and the first time at which the search gave up, or inf."""
    ways = gates(formula)
    # In abs(t - 5) < 1, the kink divides the search but is no switch of the formula.
    shown = {formula}
    for node in ways:
        if node in shown and not (node.operation in FLAT and _is_searchable(node)):
            hidden = node.operation == "where" and _is_searchable(node.operands[0])
            shown.update(node.operands[hidden:])
    roots: dict[Formula, Floats] = {}
    unresolved = np.inf
    for node in reversed(ways):
        for guard in _guards(node):
            inner = [roots[each] for each in guard.level.nodes() if each in roots]
            cuts = distinct(np.concatenate([[], *inner]))
            found, gave_up = _search(guard, [way | guard.gate for way in ways[node]], cuts, box)
            roots[node] = distinct(np.append(roots.get(node, []), found))
            unresolved = min(unresolved, gave_up)
    return distinct(np.concatenate([[], *(roots[n] for n in roots if n in shown)])), unresolved


def _is_searchable(formula: Formula) -> bool:
    return formula.names == {"t"} and not calls(formula)


def _guards(node: Formula) -> Iterator[_Guard]:
    for guard in _all_guards(node):
        if _is_searchable(guard.level):
            yield guard
        elif guard.state.operation not in ("floor", "ceil"):
            # As in sin(t) cos(x) > 0, a factor of t alone switches the whole box at once.
            yield from (_below(f) for f in factors(guard.level) if _is_searchable(f))


def _below(level: Formula, *gate: Formula) -> _Guard:
    return _Guard(apply("<", level, 0), level, frozenset(gate))


def _state(operation: str, level: Formula) -> _Guard:
    return _Guard(apply(operation, level), level)


def _all_guards(node: Formula) -> list[_Guard]:
    match node.operation, node.operands:
        case "<" | "<=", (a, b):
            return [_Guard(node, -b if a.number == 0 else a - b)]
        case "==" | "!=", (a, b):
            return [_state("sign", a - b)]
        case "sign" | "heaviside" | "where", (a, *_):
            return [_state("sign", a)]
        case "/", (_, b):
            # The solver never evaluates at a switch, so it never meets the 0 / 0 of sin(t) / t.
            bases = [f.operands[0] if f.operation == "pow" else f for f in factors(b)]
            return [_state("sign", base) for base in bases]
        case "floor" | "ceil", (a,):
            return [_Guard(node, a)]
        case "abs" | "cbrt", (a,):
            return [_below(a)]
        case "min" | "max", (a, b):
            return [_below(b if a.number == 0 else a - b)]
        case "mod", (a, b):
            return [_state("floor", a / b)]
        case "tan", (a,):
            return [_state("floor", a / np.pi + 0.5)]
        case "atan2", (a, b):
            return [_below(a, apply("<=", b, 0)), _below(b, apply("==", a, 0))]
        case "pow", (a, b) if b.number is None or b.number < 0 or b.number % 1:
            return [_state("sign", a) if (b.number or 0) < 0 else _below(a)]
        case operation, (a,) if operation in DOMAINS:
            least, most = DOMAINS[operation]
            return [_below(a - least), *([_below(most - a)] if most < np.inf else [])]
    return []


def _is_open(ways: list[Gate], box: Box, starts: Floats, stops: Floats) -> Mask:
    """Whether some gate may be other than zero in each cell."""
    cells = {**box, "t": (starts, stops)}
    result = np.zeros(len(starts), dtype=bool)
    for way in ways:
        passes = np.ones_like(result)
        for factor in way:
            bounds = enclose(factor, cells)
            passes &= (bounds.lower != 0) | (bounds.upper != 0)
        result |= passes
    return result


def _search(guard: _Guard, ways: list[Gate], cuts: Floats, box: Box) -> tuple[Floats, float]:
    """The times at which the state changes, given `cuts` between which the level is smooth."""
    end = box["t"][1]
    slope = differentiate(guard.level, "t")
    most_levels = 1 if guard.state.operation in ("floor", "ceil") else 2

    def state(times: Floats) -> Floats:
        values = guard.state(t=times)
        return np.where(np.isnan(values), 0.5, values)

    brackets = [(cuts * (1 - 3 * _SAME), np.minimum(cuts * (1 + 3 * _SAME), end))]
    starts, stops = stretches(cuts, end, 3 * _SAME)
    unresolved, count = np.inf, 0
    while len(starts):
        bounds = enclose(guard.state, {"t": (starts, stops)})
        keep = (bounds.lower < bounds.upper) & _is_open(ways, box, starts, stops)
        starts, stops = starts[keep], stops[keep]
        bounds = enclose(slope, {"t": (starts, stops)})
        with np.errstate(invalid="ignore"):
            change = abs(state(stops) - state(starts))
        done = ((bounds.lower >= 0) | (bounds.upper <= 0)) & (change <= most_levels)
        done |= stops - starts <= _SAME * stops + 1e-30 * end
        if count + np.count_nonzero(change) > MAX_SWITCHES:
            raise TooManySwitches
        if np.count_nonzero(~done) > _MOST_CELLS:
            unresolved = starts[~done].min()
            done[:] = True
        brackets.append((starts[done], stops[done]))
        count += int(np.count_nonzero(change[done]))
        pieces = 8 if np.count_nonzero(~done) < 4096 else 2
        starts, stops = split(starts[~done], stops[~done], pieces)

    starts, stops = map(np.concatenate, zip(*brackets, strict=True))
    changes = state(starts) != state(stops)
    starts, stops = starts[changes], stops[changes]
    before = state(starts)
    starts, stops = bisect(starts, stops, lambda _, middle, __: state(middle) != before)
    times = np.where(guard.level(t=starts) == 0, starts, stops)
    times[times < 1e-30 * end] = 0
    times[times > end * (1 - _SAME)] = end
    near = times * (1 - 3 * _SAME), np.minimum(times * (1 + 3 * _SAME) + 1e-30 * end, end)
    return times[_is_open(ways, box, *near)], unresolved
