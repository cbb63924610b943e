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
_TRUSTED_SECONDS = 60.0  # of finished tasks, before their pace counts as much as the forecast
Listener = Callable[[str, dict[str, Any]], object]


class StatusFile(Watcher):
    """The listener hears each event's name, with the status after it."""

    def __init__(self, folder: Folder, listener: Listener = lambda event, status: None) -> None:
        self.folder, self.listener = folder, listener
        self.status: dict[str, Any] = {}
        self._written = 0.0
        self._phase_began = (0.0, 0.0)
        self._forecasts: dict[str, float] = {}
        self._spent = self._expected = _TRUSTED_SECONDS

    def _publish(self, event: str, **changes: Any) -> None:
        self.status.update(changes, updated=time.time())
        overdue = time.monotonic() - self._written > _SECONDS_BETWEEN_WRITES
        if "tasks" in self.status and (overdue or event != "progress"):
            archive.write_atomically(self.folder.status, json.dumps(self.status, indent=1).encode())
            self._written = time.monotonic()
        self.listener(event, self.status)

    def begin(self, forecasts: dict[str, float], finished: list[str], ranks: int) -> None:
        """`forecasts` has the seconds that each task should take on these ranks."""
        self.status["format_version"], self._forecasts = archive.FORMAT_VERSION, forecasts
        self._publish(
            "begin", state="running", tasks=list(forecasts), finished=finished, ranks=ranks
        )

    def start(self, label: str, resumed: bool) -> None:
        self._publish("start", task=label, resumed=resumed, started=time.time(), progress=None)

    def _job_seconds_left(self, in_phase: float) -> float:
        """The forecasts, at the pace so far. A task that is late still has a way to go."""
        status, pace = self.status, self._spent / self._expected
        elapsed, own = (
            time.time() - status["started"],
            pace * self._forecasts.get(status["task"], 0),
        )
        waiting = self._forecasts.keys() - {status["task"], *status["finished"]}
        later = pace * sum(self._forecasts[label] for label in waiting)
        return max(own - elapsed, in_phase + 0.1 * own, 0.1 * elapsed) + later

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
                "job_seconds_left": self._job_seconds_left(left or 0.0),
                **details,
            },
        )

    def finish(self, label: str) -> None:
        if not self.status["resumed"]:
            self._spent += time.time() - self.status["started"]
            self._expected += self._forecasts.get(label, 0.0)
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
