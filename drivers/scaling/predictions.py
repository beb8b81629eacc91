"""The predicted part of a study, which is kept apart from what was measured."""

from __future__ import annotations

import csv
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from functools import lru_cache
from pathlib import Path

import numpy as np
from scaling.results import Row

from sgdg_mpi.config import read_problem
from sgdg_mpi.errors import InputError
from sgdg_mpi.parallel.mpi.launch import one_thread
from sgdg_mpi.planning.forecast import Forecaster
from sgdg_mpi.planning.network import Network
from sgdg_mpi.planning.outline import Outline
from sgdg_mpi.runner.memory import machine_memory, memory_estimate

FILE = "predicted.csv"
PRINTED = {
    "ranks": ".0f",
    "dofs": ",.0f",
    "seconds": "#.3g",
    "speed_up": ".1f",
    "efficiency": ".0%",
    "compute_efficiency": ".0%",
    "communication_share": ".0%",
}


def predict(source: Path, settings: Mapping[int, Sequence[str]], network: Network) -> list[Row]:
    """A row for each rank count, with the `settings` of its runs. Speed-ups are over one rank."""

    @lru_cache(1)  # a strong study has one problem
    def prepared(words: tuple[str, ...]) -> tuple[Outline, Forecaster]:
        outline = Outline(read_problem(source, words), solves_field=True)
        return outline, Forecaster(outline, network)

    rows = []
    for ranks, words in settings.items():
        if ranks > 1 and memory_estimate(read_problem(source, words), ranks) > machine_memory():
            raise InputError(f"one rank of {ranks} does not fit on this machine: leave {ranks} out")
        with one_thread():
            outline, forecaster = prepared(tuple(words))
            found = forecaster.forecast(ranks)
        losses = dict.fromkeys(["imbalance", "latency", "bandwidth"], 0.0) | found.losses
        talking = losses["latency"] + losses["bandwidth"]
        row = {
            "ranks": ranks,
            "dofs": outline.grid.dofs * len(outline.problem.species),
            "seconds": found.seconds,
            "speed_up": ranks * found.efficiency,
            "efficiency": found.efficiency,
            "compute_efficiency": found.compute_efficiency,
            "communication_share": talking,
            "imbalance": (1 - talking) / (1 - talking - losses["imbalance"]),
            "lockstep_seconds": found.lockstep_seconds,
        }
        rows.append(row | asdict(network))
    return rows


def read(directory: Path) -> list[Row]:
    """The rows that a study has, if any."""
    if not (directory / FILE).exists():
        return []
    try:
        with (directory / FILE).open(newline="") as file:
            rows = [{k: float(value) for k, value in row.items()} for row in csv.DictReader(file)]
        return [{name: row[name] for name in (*PRINTED, "imbalance", *row)} for row in rows]
    except (KeyError, TypeError, ValueError):
        raise InputError(f"{directory / FILE} is damaged: predict again, or delete it") from None


def relative_to(rows: Sequence[Row], ranks: float) -> list[Row]:
    """The rows from `ranks` on, with speed-ups and efficiencies over that count's prediction."""
    known = {1.0: 1.0} | {row["ranks"]: row["efficiency"] for row in rows}
    base = float(np.interp(np.log(ranks), np.log([*known]), [*known.values()]))
    scales = {"speed_up": base * ranks, "efficiency": base, "compute_efficiency": base}
    return [
        row | {name: row[name] / scale for name, scale in scales.items()}
        for row in rows
        if row["ranks"] >= ranks
    ]
