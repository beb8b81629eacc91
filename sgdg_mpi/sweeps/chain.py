"""Turns a sum of Kronecker products into a chain of 1D sweeps, by the unidirectional principle.

Each term of an equation appends its products to a `Chain`. The chain only describes the sweeps, for
any grid: `sweeps.schedule` orders them, and `sweeps.operator` runs them.

On a sparse grid, a product A x B cannot be applied as two plain sweeps, since the intermediate
result would leave the space. So a multiplication is split as A = U + D. The `ascend` half U maps
each element to itself and to coarser levels, and the `descend` half D maps it to finer levels. Then

    (A x B) u = (I x B) (U x I) u + (D x I) (I x B) u,

and B is split in the same way if it has several factors. Every intermediate element that matters is
now an ancestor of a source or of a target element. So the result is the exact Galerkin operator on
any set of elements that holds their parents.

The third kind of sweep, `trace`, applies the face terms of a DG derivative. It cannot be split.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

from sgdg_mpi.sweeps.factors import Factor, Sweep
from sgdg_mpi.sweeps.staging import Blend

Scale = float | Callable[[float], float]  # a number, or a function of time

# The vectors of a chain are numbered. Those from 2 on are temporary.
SOURCE = 0
TARGET = 1


@dataclass(frozen=True)
class Kronecker:
    """`scale` times a Kronecker product of 1D `factors`, which are keyed by their axes.

    Any other axis has the identity. All factors but one must be multiplications.
    """

    factors: Mapping[int, Factor]
    scale: Scale = 1.0


@dataclass(frozen=True)
class SweepStep:
    """One step of a chain, which adds `scale` times an action on `sources` to `target`.

    The first step that writes a vector overwrites it.

    Attributes:
        action: A sweep of the one source, or a `Blend`: a kernel that combines several inputs
            within each element, as in `sweeps.field_product`. A blend acts on the results of its
            `feeds`, and directly on any sources that no feed reads. Its first result is added to
            `target`, and its other results overwrite `sources[1]`, `sources[2]` and so on.
        axis: The axis of a sweep.
        refined: A sweep skips the fibres that have level 0 along any of these axes.
        feeds: The trace sweeps of a blend's sources. Their results go to a buffer, not a vector.
        slab: The axes of the tiles that this step shares with its neighbours in the chain. It is
            used only if `slabs.by_slab` finds no slab for the step.
    """

    action: Sweep | Blend
    sources: tuple[int, ...]
    target: int
    axis: int = 0
    scale: Scale = 1.0
    refined: tuple[int, ...] = ()
    feeds: tuple[SweepStep, ...] = ()
    slab: tuple[int, ...] = ()

    @property
    def written(self) -> tuple[int, ...]:
        """The vectors that this step may change."""
        return self.target, *self.sources[1:]

    @property
    def sweeps(self) -> tuple[SweepStep, ...]:
        """The sweeps of this step: the feeds of a blend, and otherwise the step itself."""
        return self.feeds or (self,)

    def renamed(self, names: Mapping[int, int]) -> SweepStep:
        """Return this step with each vector v replaced by `names[v]`."""
        return replace(
            self,
            sources=tuple(names[vector] for vector in self.sources),
            target=names[self.target],
            feeds=tuple(feed.renamed(names) for feed in self.feeds),
        )


@dataclass
class Chain:
    """The steps that add an operator applied to `SOURCE` to `TARGET`.

    Attributes:
        steps: The steps, in an order in which they can run.
        diagonal: The operator's multiples of the identity, which need no sweep.
        vectors: The number of vectors in use, including `SOURCE` and `TARGET`.
    """

    steps: list[SweepStep] = field(default_factory=list)
    diagonal: list[Scale] = field(default_factory=list)
    vectors: int = 2

    def temporary(self) -> int:
        """Return the number of a new temporary vector."""
        self.vectors += 1
        return self.vectors - 1

    def add(self, product: Kronecker) -> None:
        """Add one Kronecker product to the operator."""
        if product.factors:
            self.apply(product.factors, SOURCE, TARGET, product.scale)
        else:
            self.diagonal.append(product.scale)

    def apply(
        self, factors: Mapping[int, Factor], source: int, target: int, scale: Scale = 1.0,
        refined: tuple[int, ...] = (),
    ) -> None:  # fmt: skip
        """Append the steps that add the product of `factors`, applied to `source`, to `target`.

        `factors` has the 1D operator of each axis, as a tuple of sweeps that are summed. That of a
        multiplication is (ascend, descend). `source` and `target` are numbers of vectors. The
        `scale` takes effect only if the target is `TARGET`. `refined` is as in `SweepStep`.
        """
        # A factor that starts with a trace sweep cannot be split, so it must be the innermost.
        ordered = sorted(factors.items(), key=lambda item: item[1][0].kernel == "trace")
        (axis, factor), *others = ordered
        if not others:
            for sweep in factor:
                last_sweep = sweep
                last_source = source
                if sweep.then:  # two sweeps in a row, with a temporary vector between them
                    last_sweep = sweep.then
                    last_source = self.temporary()
                    first_step = SweepStep(sweep, (source,), last_source, axis, refined=refined)
                    self.steps.append(first_step)
                last_step = SweepStep(last_sweep, (last_source,), target, axis, scale, refined)
                self.steps.append(last_step)
            return
        # The formula of the module's docstring, with A = `factor` and B = `rest`.
        ascend, descend = factor
        rest = dict(others)
        ascended = self.temporary()
        before_descent = self.temporary()
        # (I x B) (U x I) u
        self.steps.append(SweepStep(ascend, (source,), ascended, axis, refined=refined))
        self.apply(rest, ascended, target, scale, refined)
        # (D x I) (I x B) u
        self.apply(rest, source, before_descent, refined=refined)
        self.steps.append(SweepStep(descend, (before_descent,), target, axis, scale, refined))
