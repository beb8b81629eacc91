#!/bin/bash
# A scaling study in one PBS job: runs an input on 1, 2, 4, ... ranks, up to all that the job has.
# Submit it from the top of the checkout.
#
#   qsub -l select=4:ncpus=64:mpiprocs=64 -v INPUT=inputs/box_3d3v.yaml,STEPS=5 \
#     jobscripts/pbs_scaling.sh
#
# STEPS cuts each run short. WEAK=1 grows the problem with the ranks, so give it an input sized
# for one rank. OUTPUT, SGDG_MPI_LAUNCHER and SGDG_MPI_PYTHON are as in pbs_run.sh. If time runs
# out, submit it again: finished runs are kept.
#
# No size is set below: give yours to qsub, with mpiprocs for the ranks of each chunk.
#
#PBS -N sgdg-scaling
#PBS -l place=scatter:excl
#PBS -l walltime=01:00:00
#PBS -j oe
#PBS -V

set -euo pipefail
cd -- "${PBS_O_WORKDIR:?submit this script with qsub}"
options=("${INPUT:?name an input file, as in: qsub -v INPUT=inputs/box_3d3v.yaml ...}")
[[ -z ${OUTPUT:-} ]] || options+=("--output=$OUTPUT")
[[ -z ${STEPS:-} ]] || options+=("--steps=$STEPS")
[[ ${WEAK:-0} == 0 ]] || options+=(--weak)
most=$(($(wc -l <"$PBS_NODEFILE")))

counts=()
for ((ranks = 1; ranks < most; ranks *= 2)); do
  counts+=("$ranks")
done

exec "${SGDG_MPI_PYTHON:-python}" drivers/strong_scaling.py run "${options[@]}" \
  --ranks "${counts[@]}" "$most" --launcher "${SGDG_MPI_LAUNCHER:-mpiexec}"
