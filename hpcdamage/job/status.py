"""status.json: where a run has got to, replaced whole so that any reader can look at any time."""

import json
import time
from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any

from hpcdamage.cluster import archive, lock
from hpcdamage.cluster.context import ProgressListener
from hpcdamage.errors import InputError
from hpcdamage.job.folder import Folder
from hpcdamage.job.sharing import Sharing

_SECONDS_BETWEEN_WRITES = 2.0  # often enough to watch, and light on a network file system
_TRUSTED_SECONDS = 60.0  # of finished tasks, before their pace counts as much as the estimate
_FEW_RANKS = 4  # a laptop's, whose owner need not be told that some are idle


class Event(Enum):
    BEGIN = auto()  # of the run
    START = auto()  # of a task
    PROGRESS = auto()
    FINISH = auto()  # of a task
    END = auto()  # of the run
    REMARK = auto()
    DAMAGE = auto()  # a stored file was damaged or missing


Listener = Callable[[Event, dict[str, Any]], object]


@dataclass
class _Task(ProgressListener):
    file: "StatusFile"
    label: str
    ranks: int
    resumed: bool
    started: float
    share_done: float = 0.0  # of its estimate, as of `counted`; over 1 if it is late
    counted: float = 0.0
    phase: tuple[str, float] = ("", 0.0)
    phase_began: tuple[float, float] = (0.0, 0.0)
    phase_left: float | None = None

    def progress(self, phase: str, done: float, total: float, **details: object) -> None:
        if self.phase != (phase, total):
            self.phase, self.phase_began = (phase, total), (time.monotonic(), done)
        began, first = self.phase_began
        pace = (time.monotonic() - began) / (done - first) if done > first else None
        self.phase_left = None if pace is None else pace * (total - done)
        position = {"phase": phase, "done": done, "total": total, "seconds_left": self.phase_left}
        self.file.report(self, position | details)

    def say(self, message: str) -> None:
        self.file.say(message)


class StatusFile:
    """The listener hears each event, with the status after it.

    `running` lists every task in progress. `task` and `progress` are those of the latest event.
    """

    def __init__(
        self, folder: Folder | None, listener: Listener = lambda event, status: None
    ) -> None:
        self.folder, self.listener = folder, listener
        self.status: dict[str, Any] = {"finished": [], "running": {}}
        self._written = 0.0
        self._sharing = Sharing({}, {})
        self._tasks: dict[str, _Task] = {}
        self._spent = self._expected = _TRUSTED_SECONDS

    def _publish(self, event: Event, **changes: Any) -> None:
        self.status.update(changes, updated=time.time())
        overdue = time.monotonic() - self._written > _SECONDS_BETWEEN_WRITES
        if self.folder and "tasks" in self.status and (overdue or event != Event.PROGRESS):
            archive.write_atomically(self.folder.status, json.dumps(self.status, indent=1).encode())
            self._written = time.monotonic()
        self.listener(event, self.status)

    def begin(self, sharing: Sharing, finished: list[str], ranks: int) -> None:
        self.status["format_version"] = archive.FORMAT_VERSION
        self._sharing = sharing
        self._publish(
            Event.BEGIN, state="running", tasks=list(sharing.costs), finished=finished, ranks=ranks
        )
        if ranks > _FEW_RANKS and sharing.can_spare(ranks, ranks // 2):
            self.say(f"this job gains little from more than {sharing.useful_ranks(ranks)} ranks")

    def of(self, label: str) -> ProgressListener:
        return self._tasks[label]

    def start(self, label: str, ranks: int, resumed: bool) -> None:
        now = time.time()
        self._tasks[label] = _Task(self, label, ranks, resumed, now, counted=now)
        self.status["running"][label] = {"ranks": ranks, "started": now, "progress": None}
        self._publish(Event.START, task=label, resumed=resumed, started=now, progress=None)

    def _estimated_seconds(self, label: str, ranks: int) -> float:
        cost = self._sharing.costs.get(label)
        return max(cost.on(ranks) if cost else 0.0, 1e-3)

    def share_left(self, label: str) -> float:
        task, now = self._tasks[label], time.time()
        task.share_done += (now - task.counted) / self._estimated_seconds(label, task.ranks)
        task.counted = now
        return 1 - task.share_done * self._expected / self._spent

    def resize(self, label: str, ranks: int) -> None:
        self.share_left(label)
        self._tasks[label].ranks = self.status["running"][label]["ranks"] = ranks

    def _job_seconds_left(self) -> float:
        """The estimates, at the pace so far. A late task is taken to have a tenth still to do."""
        pace, ranks, rank_seconds = self._spent / self._expected, self.status.get("ranks", 1), 0.0
        for label, task in self._tasks.items():
            whole, elapsed = (
                pace * self._estimated_seconds(label, task.ranks),
                time.time() - task.started,
            )
            left = max(
                self.share_left(label) * whole,
                (task.phase_left or 0.0) + 0.1 * whole,
                0.1 * elapsed,
            )
            rank_seconds += left * task.ranks
        waiting = self._sharing.costs.keys() - {*self._tasks, *self.status["finished"]}
        return rank_seconds / ranks + pace * sum(
            self._estimated_seconds(label, ranks) for label in waiting
        )

    def report(self, task: _Task, progress: dict[str, Any]) -> None:
        progress["job_seconds_left"] = self._job_seconds_left()
        self.status["running"][task.label]["progress"] = progress
        self._publish(
            Event.PROGRESS,
            task=task.label,
            resumed=task.resumed,
            started=task.started,
            progress=progress,
        )

    def finish(self, label: str) -> None:
        self.share_left(label)
        task, whole = self._tasks.pop(label), self._estimated_seconds(label, 1)
        if not task.resumed:
            self._spent += task.share_done * whole
            self._expected += whole
        del self.status["running"][label]
        finished = [*self.status["finished"], label]
        self._publish(
            Event.FINISH, task=label, started=task.started, finished=finished, progress=None
        )

    def say(self, message: str) -> None:
        self.listener(Event.REMARK, {"message": message})

    def warn(self, message: str) -> None:
        self.listener(Event.DAMAGE, {"message": message})

    def end(self, state: str, reason: str = "") -> None:
        self._publish(Event.END, state=state, reason=reason)


def read_status(folder: Folder) -> dict[str, Any]:
    running = lock.holder(folder.root)
    try:
        status = json.loads(folder.status.read_bytes())
    except (OSError, ValueError):
        if not running:
            raise InputError(
                f"{folder.root} holds no run. Give the output folder of `hpcdamage run`."
            ) from None
        status = {"state": "running", "tasks": [], "finished": []}
    if status["state"] == "running" and not running:
        status |= {"state": "stopped", "reason": "it was killed"}
    return status
