#!/bin/bash
# Runs one input under Slurm. When time runs out it writes a snapshot and requeues itself.
#
#   sbatch --nodes=16 --ntasks-per-node=64 --time=02:00:00 slurm_run.sh box_2d2v.yaml
#
# Options such as --set KEY=VALUE and --output DIR may follow the input. With the word scan or
# converge before the input, the job runs that command:
#
#   sbatch --ntasks=64 slurm_run.sh scan landau.yaml --vary constants.k=0.2:0.8:64 --fit
#
# Submit it with your MPI module loaded and your Python environment active. It also reads:
#   SGDG_MPI_LAUNCHER   what starts the ranks, such as "srun --mpi=pmi2" or mpirun (default: srun)
#   SGDG_MPI_PYTHON     the interpreter (default: python)
#   SGDG_MPI_REQUEUES   how often the job may requeue itself (default: 50)
#
# No size is set below, since an --ntasks here would win over your --nodes and --ntasks-per-node.
#
#SBATCH --job-name=sgdg-mpi
#SBATCH --time=01:00:00
#SBATCH --requeue
#SBATCH --open-mode=append
#SBATCH --signal=B:USR1@60

set -euo pipefail
: "${1:?name an input file, as in: sbatch slurm_run.sh box_2d2v.yaml}"
job=${SLURM_JOB_ID:?submit this script with sbatch}
[[ -z ${SLURM_ARRAY_JOB_ID:-} ]] || job=${SLURM_ARRAY_JOB_ID}_$SLURM_ARRAY_TASK_ID
restarts=${SLURM_RESTART_COUNT:-0}
read -ra launcher <<<"${SGDG_MPI_LAUNCHER:-srun}"

# Intel's mpirun is a shell script, which dies of a signal that its mpiexec would pass on.
if found=$(command -v "${launcher[0]}") && grep -Iqs I_MPI_MPIRUN= "$found"; then
  found=$(dirname "$(readlink -f "$found")")/mpiexec
  [[ ! -x $found ]] || launcher[0]=$found
  if [[ -n ${SLURM_JOBID:-} && -z ${I_MPI_HYDRA_BOOTSTRAP_EXEC:-} ]]; then
    export I_MPI_HYDRA_BOOTSTRAP=${I_MPI_HYDRA_BOOTSTRAP:-slurm} # as that script does
  fi
fi

# SLURM_NTASKS may be unset without --ntasks. The list by node reads like 128(x7),64.
tasks=0
IFS=, read -ra groups <<<"${SLURM_NTASKS:-${SLURM_TASKS_PER_NODE:-1}}"
for group in "${groups[@]}"; do
  [[ $group =~ ^([0-9]+)(\(x([0-9]+)\))?$ ]]
  tasks=$((tasks + BASH_REMATCH[1] * ${BASH_REMATCH[3]:-1}))
done

# The run times its own steps and snapshots, and stops before its wall limit. Slurm's signal, which
# comes 60 to 120 s before the end, is the fallback.
command=()
if [[ $1 == scan || $1 == converge ]]; then
  command=("$1")
  shift
fi
options=("$@")
clock='^(([0-9]+)-)?(([0-9]+):)?([0-9]+):([0-9]+)$'
if [[ $(squeue --noheader --jobs="$job" --format=%L) =~ $clock ]]; then
  hours=$((10#${BASH_REMATCH[2]:-0} * 24 + 10#${BASH_REMATCH[4]:-0}))
  left=$(((hours * 60 + 10#${BASH_REMATCH[5]}) * 60 + 10#${BASH_REMATCH[6]}))
  options=(--set "time.wall_limit=$((left > 240 ? left - 120 : left / 2 + 1))" "$@")
fi

# The last --resume wins, so a snapshot that the user names holds for the first launch only. A scan
# or a study goes on by itself.
if ((${#command[@]})); then
  options=("${command[@]}" "${options[@]}")
elif ((restarts)) || [[ ! " $* " =~ \ --resume[\ =] ]]; then
  options+=(--resume)
fi

# Bash runs a trap only while it waits, so the ranks go in the background.
"${launcher[@]}" -n "$tasks" "${SGDG_MPI_PYTHON:-python}" -m sgdg_mpi "${options[@]}" &
ranks=$!
cancelled=0
trap 'interrupted=1; kill -USR1 "$ranks" 2>/dev/null || true' USR1
trap 'interrupted=1; cancelled=1; kill -USR1 "$ranks" 2>/dev/null || true' TERM
interrupted=1
while ((interrupted)); do
  interrupted=0 status=0
  wait "$ranks" || status=$?
done

# After SIGTERM it is for Slurm to requeue a job that it preempted, and to let a cancelled one end.
if ((status == 75 && !cancelled)); then
  if ((restarts < ${SGDG_MPI_REQUEUES:-50})); then
    echo "requeueing job $job"
    scontrol requeue "$job" && exit
  fi
  echo "job $job is not requeued: submit it again to go on" >&2
fi
exit "$status"
