"""Batch jobs for a study. Only numbers reach the directives, and all else is quoted."""

from __future__ import annotations

import shlex
from collections.abc import Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class Scheduler:
    submit: str
    launcher: str
    directives: str

    def script(self, ranks: int, per_node: int, minutes: int, runs: Sequence[list[str]]) -> str:
        """A job on whole nodes, since a neighbour would disturb the timings."""
        directives = self.directives.format(
            ranks=ranks,
            nodes=-(-ranks // per_node),
            per_node=min(ranks, per_node),
            clock=f"{minutes // 60:02d}:{minutes % 60:02d}:00",
        )
        # Schedulers read no directive after the first command, whatever a quoted line may hold.
        lines = ["#!/bin/bash", directives, "set -euo pipefail", *map(shlex.join, runs)]
        return "\n".join(lines) + "\n"


_SLURM = """\
#SBATCH --job-name=scaling-{ranks}
#SBATCH --nodes={nodes}
#SBATCH --ntasks={ranks}
#SBATCH --ntasks-per-node={per_node}
#SBATCH --time={clock}
#SBATCH --exclusive
"""

_PBS = """\
#PBS -N scaling-{ranks}
#PBS -l select={nodes}:ncpus={per_node}:mpiprocs={per_node}
#PBS -l place=scatter:excl
#PBS -l walltime={clock}
#PBS -j oe
#PBS -V
"""

SCHEDULERS = {
    "slurm": Scheduler("sbatch", "srun", _SLURM),
    "pbs": Scheduler("qsub", "mpiexec", _PBS),
}
