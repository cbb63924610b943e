"""status.json: where a run has got to, replaced whole so that any reader can look at any time."""

import json
import time
from collections.abc import Callable
from typing import Any

from hpcdamage.cluster import archive, lock
from hpcdamage.cluster.context import Watcher
from hpcdamage.errors import InputError
from hpcdamage.job.folder import Folder

_SECONDS_BETWEEN_WRITES = 2.0
Listener = Callable[[str, dict[str, Any]], object]


class StatusFile(Watcher):
    """The listener hears each event's name, with the status after it."""

    def __init__(self, folder: Folder, listener: Listener = lambda event, status: None) -> None:
        self.folder, self.listener = folder, listener
        self.status: dict[str, Any] = {}
        self._written = 0.0
        self._phase_began = (0.0, 0.0)

    def _publish(self, event: str, **changes: Any) -> None:
        self.status.update(changes, updated=time.time())
        overdue = time.monotonic() - self._written > _SECONDS_BETWEEN_WRITES
        if "tasks" in self.status and (overdue or event != "progress"):
            archive.write_atomically(self.folder.status, json.dumps(self.status, indent=1).encode())
            self._written = time.monotonic()
        self.listener(event, self.status)

    def begin(self, tasks: list[str], finished: list[str], ranks: int) -> None:
        self._publish(
            "begin", format_version=1, state="running", tasks=tasks, finished=finished, ranks=ranks
        )

    def start(self, label: str, resumed: bool) -> None:
        self._publish("start", task=label, resumed=resumed, started=time.time(), progress=None)

    def progress(self, phase: str, done: float, total: float, **details: object) -> None:
        previous = self.status.get("progress")
        if not previous or (previous["phase"], previous["total"]) != (phase, total):
            self._phase_began = time.monotonic(), done
        began, first = self._phase_began
        left = (
            (time.monotonic() - began) * (total - done) / (done - first) if done > first else None
        )
        self._publish(
            "progress",
            progress={
                "phase": phase,
                "done": done,
                "total": total,
                "seconds_left": left,
                **details,
            },
        )

    def finish(self, label: str) -> None:
        self._publish("finish", finished=[*self.status["finished"], label], progress=None)

    def say(self, message: str) -> None:
        self.listener("say", {"message": message})

    def end(self, state: str, reason: str = "") -> None:
        self._publish("end", state=state, reason=reason)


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
