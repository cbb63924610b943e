"""What a computation needs from the run: workers, a checkpoint, and a progress listener."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

from hpcdamage.cluster import stops
from hpcdamage.cluster.checkpoint import Checkpoint
from hpcdamage.cluster.communicator import Communicator
from hpcdamage.cluster.workers import WorkerGroup
from hpcdamage.trees import from_tree, row_major

T = TypeVar("T")


class ProgressListener:
    """Receives progress reports on the rank that leads the work. This base class ignores them."""

    def progress(self, phase: str, done: float, total: float, **details: object) -> None:
        pass

    def say(self, message: str) -> None:
        pass


@dataclass(frozen=True)
class Context:
    """The default is one rank, with nothing saved or shown.

    `path` names this computation's state and log in the checkpoint, so it is part of the format.
    """

    workers: WorkerGroup = field(default_factory=lambda: WorkerGroup(Communicator()))
    checkpoint: Checkpoint = field(default_factory=Checkpoint)
    listener: ProgressListener = field(default_factory=ProgressListener)
    path: tuple[str, ...] = ()

    def within(self, name: str) -> "Context":
        return replace(self, path=(*self.path, name))

    def keep(self, state: T) -> T:
        """Makes this the state that checkpoints save. It must be consistent at any pause."""
        self.checkpoint.state["/".join(self.path)] = state
        return state

    def kept(self, kind: type[T]) -> T | None:
        """The state that `keep` was given, in this run or an earlier one."""
        state: Any = self.checkpoint.state.get("/".join(self.path))
        if isinstance(state, dict):  # as a checkpoint stored it
            return self.keep(from_tree(kind, state)) if state else None
        return state

    @property
    def log(self) -> list[Any]:
        """A list that checkpoints save. Entries may only be appended."""
        return self.checkpoint.logs.setdefault("/".join(self.path), [])

    def remember(self, name: str, compute: Callable[["Context"], T]) -> T:
        """Computes an array or JSON value once, however often the run is resumed."""
        context = self.within(name)
        if not context.log:
            context.log.append(row_major(compute(context.within("work"))))
        return context.log[0]

    def pause(self, done: float, total: float, **details: object) -> None:
        """Reports progress, saves if that is due, and raises Stopped if a stop was requested."""
        self.listener.progress(", ".join(self.path), done, total, **details)
        if self.checkpoint.due:
            self.checkpoint.save()
        stops.check()
