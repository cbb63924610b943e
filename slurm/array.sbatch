#!/bin/bash
# sbatch slurm/array.sbatch JOB.toml
# The same job under ten seeds, each with an output folder of its own.
#SBATCH --job-name=hpcdamage
#SBATCH --array=1-10
#SBATCH --ntasks=8
#SBATCH --mem-per-cpu=1G
#SBATCH --time=1:00:00

srun --kill-on-bad-exit=0 --mpi=pmi2 hpcdamage run "$@" --max-time 57m \
    --set "seed=$SLURM_ARRAY_TASK_ID" -o "results/seed-$SLURM_ARRAY_TASK_ID"
