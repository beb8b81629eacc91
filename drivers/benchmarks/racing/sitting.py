"""The solvers of a case run by turns, and the records of what they did."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping
from dataclasses import asdict, dataclass
from functools import partial
from pathlib import Path
from statistics import median
from typing import Any, TypeVar

from drivers.benchmarks.racing.problems import Case, Sections
from drivers.benchmarks.racing.reference import Reference
from drivers.benchmarks.racing.runners import THIS_TREE, Run, run_fourier, run_product

Record = dict[str, Any]
Key = TypeVar("Key", bound=Hashable)


@dataclass(frozen=True)
class Sitting:
    """The rules of one sitting. The checkout `against` runs all that uses rk3."""

    references: Path
    against: Path = THIS_TREE
    repeats: int = 1
    slow: float = 30.0

    def race(self, case: Case) -> Record:
        """The released settings, split steps and the Fourier solver, and the verdict."""
        reference = Reference(case.plasma, self.references)
        records = self.by_turns(
            {
                "split": partial(run_product, case, case.ours, reference),
                "released": partial(run_product, case, case.released, reference, self.against),
                "fourier": partial(run_fourier, case, case.fourier, reference),
            }
        )
        return records | verdict(records["released"], records["split"], case.target)

    def rematch(self, case: Case, earlier: Path) -> Record:
        """Split steps here and in the checkout `earlier`, and the verdict."""
        assert case.rematch is not None
        reference = Reference(case.plasma, self.references)
        records = self.by_turns(
            {
                "split": partial(run_product, case, case.rematch.ours, reference),
                "earlier": partial(run_product, case, case.rematch.earlier, reference, earlier),
            }
        )
        return records | verdict(records["earlier"], records["split"], case.rematch.target)

    def curves(self, case: Case) -> dict[str, list[Record]]:
        """Each solver's records along its ladder."""
        assert case.ladders is not None
        reference, ladders = Reference(case.plasma, self.references), case.ladders
        solvers: dict[str, tuple[list[Any], Callable[..., Run]]] = {
            "split": (ladders.split, run_product),
            "rk3": (ladders.rk3, partial(run_product, checkout=self.against)),
            "fourier": (ladders.fourier, run_fourier),
        }
        runners = {
            (rung, name): partial(run, case, settings, reference)
            for name, (ladder, run) in solvers.items()
            for rung, settings in enumerate(ladder)
        }
        curves: dict[str, list[Record]] = {name: [] for name in solvers}
        for (_, name), record in self.by_turns(dict(sorted(runners.items()))).items():
            curves[name].append(record)
        return curves

    def trial(self, case: Case, sections: Sections) -> Record:
        """This tree alone, with other settings than the case's."""
        reference = Reference(case.plasma, self.references)
        return self.by_turns({"trial": partial(run_product, case, sections, reference)})["trial"]

    def by_turns(self, runners: Mapping[Key, Callable[[], Run]]) -> dict[Key, Record]:
        """Each runner's figures, with the median of its seconds and all their `samples`.

        They take turns, so that a slow spell of the machine falls on all alike. One whose first
        run takes over `slow` seconds is not repeated.
        """
        runs: dict[Key, list[Run]] = {key: [] for key in runners}
        for _ in range(self.repeats):
            for key, runner in runners.items():
                if not runs[key] or runs[key][0].seconds <= self.slow:
                    runs[key].append(runner())
        return {key: _record(repeated) for key, repeated in runs.items()}


def _record(runs: list[Run]) -> Record:
    samples = [run.seconds for run in runs]
    return asdict(runs[0]) | {"seconds": median(samples), "samples": samples}


def verdict(released: Record, split: Record, target: float | None) -> Record:
    """How many times as fast split steps are. A target is met only if their error is no larger."""
    ratio = released["seconds"] / split["seconds"]
    met = None if target is None else ratio >= target and split["error"] <= released["error"]
    return {"ratio": ratio, "target": target, "met": met}
