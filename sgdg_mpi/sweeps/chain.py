"""Turns a sum of Kronecker products into a chain of sweeps between state vectors.

Two factors cannot be two plain sweeps, since the intermediate result would leave the space. So a
multiplication is split: the half that maps to coarser levels goes first, and the half that maps to
finer levels goes last. Every intermediate element is then an ancestor of a source or of a target
element, and the result is the exact Galerkin operator on any set that holds its parents.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

from sgdg_mpi.sweeps.factors import Factor, Sweep
from sgdg_mpi.sweeps.staging import Blend

Scale = float | Callable[[float], float]  # a number, or a function of time

SOURCE, TARGET = 0, 1  # all further vectors are temporary


@dataclass(frozen=True)
class Kronecker:
    """`scale` times a product of factors, by axis. All but one must be multiplications."""

    factors: Mapping[int, Factor]
    scale: Scale = 1.0


@dataclass(frozen=True)
class SweepStep:
    """One step of a chain: it adds `scale` times an action on `sources` to `target`.

    A vector's first step overwrites it. A sweep skips the fibres that have level 0 along any of the
    axes `refined`.

    A `Blend` acts on the results of its `feeds`, which are trace sweeps of its sources that fill no
    vector, and on its further sources as they stand. Its first result is added to `target`, and
    the others overwrite the next sources.
    """

    action: Sweep | Blend
    sources: tuple[int, ...]
    target: int
    axis: int = 0
    scale: Scale = 1.0
    refined: tuple[int, ...] = ()
    feeds: tuple[SweepStep, ...] = ()
    slab: tuple[int, ...] = ()  # on whose tiles it goes with its neighbours, if its term has none

    @property
    def written(self) -> tuple[int, ...]:
        """The vectors that this step may change."""
        return self.target, *self.sources[1:]

    @property
    def sweeps(self) -> tuple[SweepStep, ...]:
        """The steps that are sweeps: this one, or its feeds."""
        return self.feeds or (self,)

    def renamed(self, names: Mapping[int, int]) -> SweepStep:
        """This step on other vectors."""
        return replace(
            self,
            sources=tuple(names[vector] for vector in self.sources),
            target=names[self.target],
            feeds=tuple(feed.renamed(names) for feed in self.feeds),
        )


@dataclass
class Chain:
    """The steps that add an operator on `SOURCE` to `TARGET`, and `diagonal` times `SOURCE`."""

    steps: list[SweepStep] = field(default_factory=list)
    diagonal: list[Scale] = field(default_factory=list)
    vectors: int = 2

    def temporary(self) -> int:
        """The number of a new temporary vector."""
        self.vectors += 1
        return self.vectors - 1

    def add(self, product: Kronecker) -> None:
        """Append the steps of one product."""
        if product.factors:
            self.apply(product.factors, SOURCE, TARGET, product.scale)
        else:
            self.diagonal.append(product.scale)

    def apply(
        self, factors: Mapping[int, Factor], source: int, target: int, scale: Scale = 1.0,
        refined: tuple[int, ...] = (),
    ) -> None:  # fmt: skip
        """Append the steps of a product between any two vectors. Only `TARGET` takes a scale."""
        (axis, factor), *others = sorted(factors.items(), key=lambda f: f[1][0].kernel == "trace")
        if not others:
            for sweep in factor:
                read = source
                if sweep.then:
                    read = self.temporary()
                    self.steps.append(SweepStep(sweep, (source,), read, axis, 1.0, refined))
                self.steps.append(
                    SweepStep(sweep.then or sweep, (read,), target, axis, scale, refined)
                )
            return
        (ascend, descend), rest = factor, dict(others)
        early, late = self.temporary(), self.temporary()
        self.steps.append(SweepStep(ascend, (source,), early, axis, 1.0, refined))
        self.apply(rest, early, target, scale, refined)
        self.apply(rest, source, late, 1.0, refined)
        self.steps.append(SweepStep(descend, (late,), target, axis, scale, refined))
