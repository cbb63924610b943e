#!/bin/bash
# From the top of the checkout: sbatch slurm/paper-2019-abc.sbatch
#SBATCH --ntasks=8
#SBATCH --time=0:45:00

srun --mpi=pmi2 hpcdamage run jobs/paper-2019-abc.toml --max-time 42m "$@"
