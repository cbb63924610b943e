#!/bin/bash
# sbatch slurm/requeue.sbatch JOB.toml [options of `hpcdamage run`]
# Runs in one-hour pieces until it is done, at most 11 times. Never pass --fresh.
#SBATCH --job-name=hpcdamage
#SBATCH --ntasks=32
#SBATCH --time=1:00:00
#SBATCH --signal=USR1@180
#SBATCH --requeue
#SBATCH --open-mode=append

srun --mpi=pmi2 hpcdamage run "$@"
status=$?

# 75 means stopped with a checkpoint. A cancelled job is no longer RUNNING.
state=$(squeue --noheader --jobs "$SLURM_JOB_ID" --format %T)
if [ $status -eq 75 ] && [ "$state" = RUNNING ] && [ "${SLURM_RESTART_COUNT:-0}" -lt 10 ]; then
    scontrol requeue "$SLURM_JOB_ID"
fi
exit $status
