"""What the environment says about how this process was started. Imports nothing heavy."""

import os
from typing import NamedTuple

THREAD_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
    "NUMBA_NUM_THREADS",
)
# An mpiexec inside an allocation also sees SLURM's variables, so SLURM comes last.
_LAUNCHERS = (
    ("Open MPI's mpirun", "OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE"),
    ("a PMI launcher (MPICH's mpiexec, or srun --mpi=pmi2)", "PMI_RANK", "PMI_SIZE"),
    ("srun", "SLURM_PROCID", "SLURM_STEP_NUM_TASKS"),
)


class Launcher(NamedTuple):
    name: str
    rank: int
    size: int  # 0 where the launcher does not say


def find_launcher() -> Launcher | None:
    for name, rank, size in _LAUNCHERS:
        if os.environ.get(rank, "").isdigit() and os.environ.get(size, "").isdigit():
            return Launcher(name, int(os.environ[rank]), int(os.environ[size]))
    for rank in ("PMIX_RANK", "PMI_RANK", "PMI_ID"):
        if os.environ.get(rank, "").isdigit():
            return Launcher("a PMI or PMIx launcher", int(os.environ[rank]), 0)
    return None


def is_first_process() -> bool:
    launcher = find_launcher()
    return launcher is None or launcher.rank == 0


def limit_threads() -> None:
    """One thread a rank. This works only before NumPy is imported."""
    os.environ.update(dict.fromkeys(THREAD_VARIABLES, "1"))
