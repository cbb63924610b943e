"""A validated job, and its tasks."""

from dataclasses import dataclass, field
from typing import Any

from hpcdamage.experiment.specimens import Experiment
from hpcdamage.job.document import Reading
from hpcdamage.job.identity import Identity


@dataclass(frozen=True)
class Task:
    kind: str
    name: str
    plan: Any
    needs: tuple[str, ...] = ()  # labels
    experiment: Experiment | None = None  # a fit's groups, which are empty if it needs a simulation
    identity: Identity = field(default_factory=dict)

    @property
    def label(self) -> str:
        return f"{self.kind}.{self.name}"


@dataclass(frozen=True)
class Job:
    title: str
    seed: int
    simulated_data: bool
    experiment: Experiment
    tasks: dict[str, Task]
    reading: Reading
    text: str = ""
    overrides: tuple[str, ...] = ()
