#!/bin/bash
# From the top of the checkout: sbatch slurm/paper-2020-three-models.sbatch
#SBATCH --ntasks=32
#SBATCH --mem-per-cpu=1G
#SBATCH --time=0:45:00

srun --kill-on-bad-exit=0 --mpi=pmi2 hpcdamage run jobs/paper-2020-three-models.toml --max-time 42m "$@"
