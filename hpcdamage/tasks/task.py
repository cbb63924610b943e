"""A planned task, what it is given while it is planned and run, and how its result is shown."""

import hashlib
import math
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, fields, is_dataclass
from functools import cached_property
from typing import Any, Generic, NamedTuple, TypeVar
from urllib.parse import quote

from hpcdamage.display.blocks import Part, Placed
from hpcdamage.display.figures import Picture
from hpcdamage.errors import InputError
from hpcdamage.experiment.specimen_names import Lines
from hpcdamage.experiment.specimens import Experiment
from hpcdamage.numerics.streams import derive_key
from hpcdamage.numerics.units import Units
from hpcdamage.schema.reading import Reading
from hpcdamage.tasks.identity import Identified, Identity, identity_of
from hpcdamage.trees import Tree

P = TypeVar("P")
R = TypeVar("R")
SECONDS_A_FIGURE = 0.5  # to draw one, for estimates of cost
_MAX_NAME_BYTES = 150  # a file's name may have 255, with its kind and ending


def _escaped(name: str) -> str:
    return re.sub(r"[^\w .,+=()-]", lambda match: quote(match[0], safe=""), name)


def check_name(name: str) -> None:
    if not name or len(_escaped(name).encode()) > _MAX_NAME_BYTES:
        raise InputError("a task needs a name, of at most 50 characters")


def file_stem(label: str) -> str:
    """Safe as a file name on any system, and different for different labels."""
    kind, name = label.split(".", 1)
    if len(_escaped(name).encode()) > _MAX_NAME_BYTES:  # a part's, which has several names in it
        name = hashlib.sha256(name.encode()).hexdigest()[:32]
    return f"{kind}-{_escaped(name)}"


def _tasks_in(value: Any) -> Iterator["Task[Any, Any]"]:
    if isinstance(value, Task):
        yield value
    elif isinstance(value, tuple | list | dict):
        for part in value.values() if isinstance(value, dict) else value:
            yield from _tasks_in(part)
    elif is_dataclass(value):
        yield from _tasks_in([getattr(value, attribute.name) for attribute in fields(value)])


@dataclass(frozen=True, eq=False)
class Task(Identified, Generic[P, R]):
    """The plan is all that a task can read. It holds the tasks whose results it needs.

    A *part* is a task that another has planned for itself, such as a refit. It is run, stored and
    resumed like any task, but only its owner shows its result.
    """

    kind: str
    name: str
    seed: int
    plan: P
    revision: int = 1  # of its method
    owner: str = ""  # for a part, the label of the task that planned it
    case: str = ""  # which tells it from the owner's other parts of this kind and name
    stream: str = ""  # names its random numbers in place of its label, so that parts can share them

    @property
    def label(self) -> str:
        label = f"{self.kind}.{self.name}"
        return f"{label} ({self.owner}, {self.case})" if self.owner else label

    @property
    def key(self) -> int:
        """The key from which all of the task's random numbers derive."""
        return derive_key(self.seed, self.stream or self.label)

    @cached_property
    def needs(self) -> tuple["Task[Any, Any]", ...]:
        return tuple(dict.fromkeys(_tasks_in(self.plan)))

    @cached_property
    def identity(self) -> Identity:
        header = {"task": self.label, "seed": str(self.seed), "revision": str(self.revision)}
        return header | identity_of(self.plan, "plan")


@dataclass(frozen=True)
class PlanningContext:
    """The job, as a task sees it while it is planned."""

    name: str
    reading: Reading
    experiment: Experiment
    tables: Mapping[str, Mapping[str, Tree]]  # by kind and name, as the job wrote them
    task: Callable[[str, str], Task[Any, Any]]  # plans another, by kind and name
    part: Callable[[str, str, str, Any], Task[Any, Any]]  # from its kind, name, case and plan


class Inputs:
    """The results of the tasks that a plan holds, and that theirs hold; and of no others."""

    def __init__(self, task: Task[Any, Any], result_of: Callable[[str], Any]) -> None:
        self._results = {need: result_of(need.label) for need in task.needs}
        for need in task.needs:
            self._results |= Inputs(need, result_of)._results

    def __getitem__(self, need: Task[Any, R]) -> R:
        return self._results[need]


class Kernel(NamedTuple):
    """Code that a task will need, which any rank can compile ahead of it."""

    seconds: float  # to compile, roughly
    compile: Callable[[], object]


class CostEstimate(NamedTuple):
    """A task's likely time in core-seconds, with the drawing of its figures."""

    shared: float = 0.0  # in shards
    serial: float = 0.0
    shards: float = math.inf  # the most that there are at one time
    method: str = ""
    chained: float = 0.0  # in chains, whose steps follow one another
    chains: int = 1

    def on(self, ranks: int) -> float:
        """The seconds that the task takes on so many ranks."""
        in_turn = math.ceil(self.chains / ranks) / self.chains
        return self.serial + self.shared / min(ranks, self.shards) + self.chained * in_turn


@dataclass(frozen=True)
class TaskView(Generic[R]):
    """A finished task, with its result in the job's units."""

    name: str
    stem: str  # of its files
    result: R
    units: Units
    simulated: bool
    warnings: list[str]  # with those inherited from the tasks that it needs
    lines: Lines = field(default_factory=dict)  # of the specimens, in the data files

    def placed(self, part: Part, pictures: Iterable[Picture]) -> Iterator[Placed]:
        for picture in pictures:
            yield part, picture._replace(name=f"{self.stem}.{picture.name}")
