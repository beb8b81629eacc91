#!/bin/bash
# Runs one input under PBS Professional or OpenPBS. When time runs out it writes a snapshot and
# exits with status 75. The same qsub then goes on from there.
#
#   qsub -l select=16:ncpus=64:mpiprocs=64 -l walltime=02:00:00 -v INPUT=box_3d3v.yaml pbs_run.sh
#
# Submit it with your MPI module loaded and your Python environment active. It also reads:
#   OUTPUT              the run's directory (default: the input's own)
#   SGDG_MPI_COMMAND    scan or converge with its options, in place of a single run. Export it,
#                       since -v would split it at its commas
#   SGDG_MPI_LAUNCHER   what starts the ranks (default: mpiexec)
#   SGDG_MPI_PYTHON     the interpreter (default: python)
#
# No size is set below: give yours to qsub, with mpiprocs for the ranks of each chunk.
#
#PBS -N sgdg-mpi
#PBS -l walltime=01:00:00
#PBS -j oe
#PBS -r y
#PBS -V

set -euo pipefail
cd -- "${PBS_O_WORKDIR:?submit this script with qsub}"
options=("${INPUT:?name an input file, as in: qsub -v INPUT=box_3d3v.yaml pbs_run.sh}")
if [[ -n ${SGDG_MPI_COMMAND:-} ]]; then # which goes on by itself
  read -ra words <<<"$SGDG_MPI_COMMAND"
  options=("${words[0]}" "${options[@]}" "${words[@]:1}")
else
  options+=(--resume)
fi
[[ -z ${OUTPUT:-} ]] || options+=("--output=$OUTPUT")
read -ra launcher <<<"${SGDG_MPI_LAUNCHER:-mpiexec}"

# Intel's mpirun is a shell script, which dies of a signal that its mpiexec would pass on.
if found=$(command -v "${launcher[0]}") && grep -Iqs I_MPI_MPIRUN= "$found"; then
  found=$(dirname "$(readlink -f "$found")")/mpiexec
  [[ ! -x $found ]] || launcher[0]=$found
fi

clock='Resource_List\.walltime = ([0-9]+):([0-9]+):([0-9]+)'
if [[ $(qstat -f "$PBS_JOBID") =~ $clock ]]; then
  limit=$(((10#${BASH_REMATCH[1]} * 60 + 10#${BASH_REMATCH[2]}) * 60 + 10#${BASH_REMATCH[3]}))
  options+=(--set "time.wall_limit=$((limit > 240 ? limit - 120 : limit / 2 + 1))")
else
  echo "warning: qstat gave no walltime, so set time.wall_limit in the input" >&2
fi

ranks=$(($(wc -l <"$PBS_NODEFILE")))
exec "${launcher[@]}" -n "$ranks" "${SGDG_MPI_PYTHON:-python}" -m sgdg_mpi "${options[@]}"
