#!/bin/bash
# sbatch slurm/many-nodes.sbatch JOB.toml [options of `hpcdamage run`]
# One tempered chain a rank: give the fit chains x temperatures = 120.
#SBATCH --job-name=hpcdamage
#SBATCH --nodes=4
#SBATCH --ntasks-per-node=30
#SBATCH --mem-per-cpu=1G
#SBATCH --time=1:00:00

# The job, its output and the kernel cache (~/.cache) must be on a shared file system.
srun --mpi=pmi2 hpcdamage doctor || exit
srun --kill-on-bad-exit=0 --mpi=pmi2 hpcdamage run "$@" --max-time 55m
