"""The sequences of streaming and kicks that make up a step of order 2 or 4."""

from __future__ import annotations

from typing import NamedTuple

from sgdg_mpi.solver.forcing_schedule import TimeInterval

# The first half of each symmetric sequence, starting with streaming, as fractions of the step:
# Strang's, and SRKN6b of Blanes and Moan, J. Comput. Appl. Math. 142 (2002), 313.
_HALVES = {
    2: [0.5],
    4: [
        *(0.0829844064174052, 0.245298957184271, 0.396309801498368),
        *(0.604872665711080, -0.0390563049223486, 0.5 - 0.245298957184271 - 0.604872665711080),
    ],
}
KICKS = {2: 1, 4: 6}  # the number of kicks in a step of each order


class StreamSubstep(NamedTuple):
    """Free streaming, the only substep that advances the time.

    Attributes:
        duration: How long the particles stream. It is negative in some substeps of order 4.
        middle: The time at which the inflow is evaluated.
        end: The time at which the values on the walls are evaluated.
        is_last: Whether the substep ends the step, and so must solve for the field.
    """

    duration: float
    middle: float
    end: float
    is_last: bool


class KickSubstep(NamedTuple):
    """All terms but streaming, at a frozen `time`. The kick's own error has at least this `order`.

    The current, the sources, the collisions and a uniform B act for the time `before`. The kick
    then lasts for `before` + `after`, and the other terms act in reverse order for the time
    `after`. So the step is a composition of a first-order method with its adjoint, and keeps its
    order however many terms there are.
    """

    before: float
    after: float
    time: float
    order: int


def substeps(
    order: int, now: float, dt: float, interval: TimeInterval, kick_order: int
) -> list[StreamSubstep | KickSubstep]:
    """Return the substeps from `now` to `now` + `dt`: stream, kick, stream, ..., stream.

    Args:
        order: The order of accuracy of the splitting, 2 or 4.
        interval: Keeps the times at which formulas are evaluated on this side of any breakpoint.
        kick_order: The least order of accuracy of a kick that is taken by Runge-Kutta stages.
    """
    half = _HALVES[order]
    # The middle fraction makes those of its own kind, streaming or kicks, add up to 1.
    shares = [*half, 1 - 2 * sum(half[len(half) % 2 :: 2]), *half[::-1]]
    found: list[StreamSubstep | KickSubstep] = []
    elapsed = after = 0.0
    for stream, kick in zip(shares[::2], shares[1::2], strict=False):
        elapsed += stream
        before = stream - after
        after = kick - before
        substep = streaming(now + elapsed * dt, stream * dt, interval, is_last=False)
        found.append(substep)
        found.append(KickSubstep(before * dt, after * dt, substep.end, kick_order))
    return [*found, streaming(now + dt, shares[-1] * dt, interval, is_last=True)]


def streaming(end: float, duration: float, interval: TimeInterval, is_last: bool) -> StreamSubstep:
    """Return the streaming that lasts until `end`."""
    return StreamSubstep(
        duration, interval.within(end - duration / 2), interval.within(end), is_last
    )
