"""What a piece of work needs from the run: ranks, a place in the checkpoint, and an audience."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

from hpcdamage.cluster import stops
from hpcdamage.cluster.checkpoint import Checkpoint
from hpcdamage.cluster.crew import Crew
from hpcdamage.cluster.world import World

T = TypeVar("T")


class Watcher:
    """Hears about progress, on rank 0. This one ignores it."""

    def progress(self, phase: str, done: float, total: float, **details: object) -> None:
        pass

    def say(self, message: str) -> None:
        pass


@dataclass(frozen=True)
class Context:
    """The default is one rank, with nothing saved or shown."""

    crew: Crew = field(default_factory=lambda: Crew(World()))
    checkpoint: Checkpoint = field(default_factory=Checkpoint)
    watcher: Watcher = field(default_factory=Watcher)
    path: tuple[str, ...] = ()

    def within(self, name: str) -> "Context":
        return replace(self, path=(*self.path, name))

    @property
    def state(self) -> dict[str, Any]:
        """Arrays and JSON values. It must be consistent whenever a stop can be raised."""
        return self.checkpoint.state.setdefault("/".join(self.path), {})

    @property
    def log(self) -> list[Any]:
        return self.checkpoint.logs.setdefault("/".join(self.path), [])

    def remember(self, name: str, compute: Callable[["Context"], T]) -> T:
        """Computes a small value once, however often the run is resumed."""
        if name not in self.state:
            self.state[name] = compute(self.within(name))
        return self.state[name]

    def pause(self, done: float, total: float, **details: object) -> None:
        """Marks a point from which the work can resume."""
        self.watcher.progress(", ".join(self.path), done, total, **details)
        if self.checkpoint.due:
            self.checkpoint.save()
        stops.check()
