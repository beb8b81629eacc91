"""The sequences of streaming and kicks that make up a step of order 2 or 4."""

from __future__ import annotations

from typing import NamedTuple

from sgdg_mpi.solver.forcing_schedule import TimeInterval

# The first half of each symmetric sequence, starting with streaming, as shares of the step:
# Strang's, and SRKN6b of Blanes and Moan, J. Comput. Appl. Math. 142 (2002), 313.
_HALVES = {
    2: [0.5],
    4: [
        *(0.0829844064174052, 0.245298957184271, 0.396309801498368),
        *(0.604872665711080, -0.0390563049223486, 0.5 - 0.245298957184271 - 0.604872665711080),
    ],
}
KICKS = {2: 1, 4: 6}  # in a step of each order


class StreamSubstep(NamedTuple):
    """Free streaming, which alone advances the time. The step's last one completes the field.

    What flows in is that of the time in its `middle`, and the field that of its `end`.
    """

    duration: float
    middle: float
    end: float
    is_last: bool


class KickSubstep(NamedTuple):
    """All else, at a frozen `time`: a kick, whose own error must be of at least this `order`.

    The current, the sources, the collisions and a uniform B act for the time `before` it, and in
    the reverse order for the time `after` it. The kick lasts for the sum. That makes the step a
    composition of a first-order method and its adjoint, which keeps its order with any parts.
    """

    before: float
    after: float
    time: float
    order: int


def moves(
    order: int, now: float, dt: float, stretch: TimeInterval, kick_order: int
) -> list[StreamSubstep | KickSubstep]:
    """The moves of one step."""
    half = _HALVES[order]
    shares = [*half, 1 - 2 * sum(half[len(half) % 2 :: 2]), *half[::-1]]
    found: list[StreamSubstep | KickSubstep] = []
    elapsed = after = 0.0
    for stream, kick in zip(shares[::2], shares[1::2], strict=False):
        elapsed, before = elapsed + stream, stream - after
        after = kick - before
        found.append(move := streaming(now + elapsed * dt, stream * dt, stretch, False))
        found.append(KickSubstep(before * dt, after * dt, move.end, kick_order))
    return [*found, streaming(now + dt, shares[-1] * dt, stretch, True)]


def streaming(end: float, duration: float, stretch: TimeInterval, is_last: bool) -> StreamSubstep:
    """The streaming that lasts until `end`."""
    return StreamSubstep(duration, stretch.within(end - duration / 2), stretch.within(end), is_last)
