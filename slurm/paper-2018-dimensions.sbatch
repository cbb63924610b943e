#!/bin/bash
# From the top of the checkout: sbatch slurm/paper-2018-dimensions.sbatch
#SBATCH --ntasks=16
#SBATCH --time=0:45:00

srun --mpi=pmi2 hpcdamage run jobs/paper-2018-dimensions.toml --max-time 42m "$@"
