"""The sequences of streams and kicks that make up a step of order 2 or 4."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

from sgdg_mpi.solver.forcing_schedule import TimeInterval


def _symmetric(*half: float) -> tuple[float, ...]:
    """Return the symmetric sequence of two alternating kinds of fractions that starts with `half`.

    The middle fraction makes those of its own kind add up to 1.
    """
    return *half, 1 - 2 * sum(half[len(half) % 2 :: 2]), *half[::-1]


# A *splitting* lists its substeps' durations, as fractions of the step. Streams and kicks
# alternate, from a stream, which may have no duration.
Splitting = tuple[float, ...]

STRANG = _symmetric(0.5)
# SRKN6b of Blanes and Moan, J. Comput. Appl. Math. 142 (2002), 313, has order 4. Its error is small
# if its seven outer fractions go to the part that the other part carries along: to the kicks.
_HALF = (
    *(0.0829844064174052, 0.245298957184271, 0.396309801498368),
    *(0.604872665711080, -0.0390563049223486, 0.5 - 0.245298957184271 - 0.604872665711080),
)
SRKN6B = _symmetric(0.0, *_HALF)
# The same with streams and kicks exchanged. That gives the seven fractions to whatever acts between
# the two, such as a source, which is carried along by the kicks.
EXCHANGED = _symmetric(*_HALF)


class StreamSubstep(NamedTuple):
    """Free streaming, the only substep that advances the time.

    Attributes:
        duration: How long the particles stream. It is negative in some substeps of order 4.
        middle: The time at which the inflow is evaluated.
        end: The time at which the values on the walls are evaluated.
        is_mirrored: Whether the substep is in the second half of the symmetric sequence.
        is_last: Whether the substep ends the step, and so must solve for the field.
    """

    duration: float
    middle: float
    end: float
    is_mirrored: bool = False
    is_last: bool = False


class KickSubstep(NamedTuple):
    """All terms but streaming, at a frozen `time`. The kick's own error has at least this `order`.

    The current, the sources, the collisions and a uniform B act for the time `before`. The kick
    then lasts for `before` + `after`, and the other terms act in reverse order for the time
    `after`. So the step is a composition of a first-order method with its adjoint, and keeps its
    order however many terms there are. `is_last` is as in `StreamSubstep`.
    """

    before: float
    after: float
    time: float
    order: int
    is_last: bool = False


class WallSubstep(NamedTuple):
    """The end of a step whose formulas use the values at a wall. `time` is the step's middle.

    The other substeps have taken those values from the start of the step. This one adds what the
    formulas give more for the means over the step, which are known only now. So the step is of
    order 2, and a wall gives back exactly what the streams have brought to it.
    """

    duration: float
    time: float
    end: float
    is_last: bool = True


Substep = StreamSubstep | KickSubstep | WallSubstep


def substeps(
    splitting: Splitting, repeats: int, now: float, dt: float, interval: TimeInterval,
    kick_order: Callable[[float], int],
) -> list[Substep]:  # fmt: skip
    """Return the substeps from `now` to `now` + `dt`, in which streams and kicks alternate.

    Args:
        repeats: How often the splitting is taken within `dt`. The last stream of each then joins
            the first of the next.
        interval: Keeps the times at which formulas are evaluated on this side of any breakpoint.
        kick_order: Maps a kick's duration to the least order of accuracy of its Runge-Kutta stages.
    """
    outer, *inner, _ = (fraction / repeats for fraction in splitting)
    fractions = [outer, *([*inner, 2 * outer] * repeats)[:-1], outer]
    found: list[Substep] = []
    elapsed = after = 0.0
    for index, fraction in enumerate(fractions):
        if index % 2:
            before = fractions[index - 1] - after
            after = fraction - before
            time = interval.within(now + elapsed * dt)
            found.append(KickSubstep(before * dt, after * dt, time, kick_order(fraction * dt)))
        elif fraction:
            # The sum of the fractions may miss 1 by round-off.
            elapsed = elapsed + fraction if any(fractions[index + 2 :: 2]) else 1.0
            stream = streaming(now + elapsed * dt, fraction * dt, interval)
            found.append(stream._replace(is_mirrored=2 * index > len(fractions)))
    return [*found[:-1], found[-1]._replace(is_last=True)]


def streaming(end: float, duration: float, interval: TimeInterval) -> StreamSubstep:
    """Return the streaming that lasts until `end`."""
    return StreamSubstep(duration, interval.within(end - duration / 2), interval.within(end))
