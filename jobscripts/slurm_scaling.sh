#!/bin/bash
# A scaling study in one Slurm job: runs an input on 1, 2, 4, ... ranks, up to all that the job has.
# Submit it from the top of the checkout. Further options go to drivers/strong_scaling.py.
#
#   sbatch --nodes=4 --ntasks=256 jobscripts/slurm_scaling.sh inputs/box_3d3v.yaml --steps 5
#   sbatch --nodes=16 --ntasks=1024 jobscripts/slurm_scaling.sh inputs/box_2d2v.yaml --steps 50 \
#     --weak --set constants.n=1
#
# SGDG_MPI_LAUNCHER and SGDG_MPI_PYTHON are as in slurm_run.sh. If time runs out, submit it again:
# the finished runs are kept.
#
# No size is set below, since an --ntasks here would win over your --nodes and --ntasks-per-node.
#
#SBATCH --job-name=sgdg-mpi-scaling
#SBATCH --time=01:00:00
#SBATCH --exclusive

set -euo pipefail
input=${1:?name an input file, as in: sbatch jobscripts/slurm_scaling.sh inputs/box_2d2v.yaml}

# SLURM_NTASKS may be unset without --ntasks. The list by node reads like 128(x7),64.
most=0
IFS=, read -ra groups <<<"${SLURM_NTASKS:-${SLURM_TASKS_PER_NODE:?submit this script with sbatch}}"
for group in "${groups[@]}"; do
  [[ $group =~ ^([0-9]+)(\(x([0-9]+)\))?$ ]]
  most=$((most + BASH_REMATCH[1] * ${BASH_REMATCH[3]:-1}))
done

counts=()
for ((ranks = 1; ranks < most; ranks *= 2)); do
  counts+=("$ranks")
done

# Without Pack, srun would spread a few ranks over all the job's nodes.
exec "${SGDG_MPI_PYTHON:-python}" drivers/strong_scaling.py run "$input" \
  --ranks "${counts[@]}" "$most" \
  --launcher "${SGDG_MPI_LAUNCHER:-srun --distribution=block,Pack}" "${@:2}"
