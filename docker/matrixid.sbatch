#!/bin/bash
# Run matrixid under Slurm, over as many time slots as it takes:
#   sbatch docker/matrixid.sbatch problem.toml out [more options of `matrixid run`]
#SBATCH --job-name=matrixid
#SBATCH --ntasks=32
#SBATCH --time=04:00:00
#SBATCH --requeue
#SBATCH --open-mode=append
# Warn this script ten minutes before the limit. Leave time for one iteration and a checkpoint.
#SBATCH --signal=B:USR1@600

problem=${1:?Give the problem file} out=${2:?Give the output folder}
shift 2

# For Apptainer:  LAUNCHER="srun --mpi=pmi2 apptainer exec matrixid.sif"
${LAUNCHER:-srun} matrixid run "$problem" --out "$out" --resume "$@" &
launcher=$!

# matrixid writes a checkpoint on SIGTERM. Sent to srun itself, it would kill the ranks outright,
# so it goes through scancel, which signals the job's steps and not this script.
trap 'warned=yes; scancel --signal=TERM "$SLURM_JOB_ID"' USR1

wait $launcher
status=$?
if [[ ${warned:-} ]]; then
    wait $launcher  # the signal cut the first wait short
    status=$?
    # 0 and 3 are finished runs. The count ends a job that never gets anywhere.
    if ((status != 0 && status != 3 && ${SLURM_RESTART_COUNT:-0} < 20)); then
        scontrol requeue "$SLURM_JOB_ID"
    fi
fi
exit $status
