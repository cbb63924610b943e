#!/bin/bash
# sbatch slurm/one-node.sbatch JOB.toml [options of `hpcdamage run`]
#SBATCH --job-name=hpcdamage
#SBATCH --nodes=1
#SBATCH --ntasks=32
#SBATCH --mem-per-cpu=1G
#SBATCH --time=1:00:00

# --mpi=pmi2 suits MPICH; Open MPI needs --mpi=pmix.
srun --kill-on-bad-exit=0 --mpi=pmi2 hpcdamage run "$@" --max-time 57m
