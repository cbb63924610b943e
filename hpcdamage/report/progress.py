"""A run's progress, as a bar or as lines for a batch log."""

import time
from typing import Any

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn

from hpcdamage.report.terminal import harmless, say

_SECONDS_BETWEEN_LINES = 30.0


def duration(seconds: float) -> str:
    if seconds < 100:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 6000 else f"{seconds / 3600:,.1f} h"


def describe_progress(status: dict[str, Any]) -> str:
    progress = status["progress"]
    words = [" ".join(filter(None, [status["task"], progress["phase"], progress.get("stage")]))]
    words.append(f"{progress['done'] / progress['total']:.0%}")
    if "acceptance" in progress:
        words.append(f"acceptance {progress['acceptance']:.1%}")
    if "swap_rates" in progress:
        words.append(
            f"lowest swap rate {min(progress['swap_rates']):.2f}, "
            f"{progress['round_trips']} round trips"
        )
    left = progress.get("job_seconds_left")
    return ", ".join(words) + ("" if left is None else f"; about {duration(left)} left in all")


class ProgressDisplay:
    """A listener for a run's status: a bar, or else a timestamped line now and then."""

    def __init__(self, bar: bool) -> None:
        self._last_line = time.monotonic()
        self._bar: Progress | None = None
        if bar:
            text, left = (
                TextColumn(f"{{task.{key}}}", markup=False)
                for key in ("description", "fields[left]")
            )
            console = Console(force_terminal=True)
            self._bar = Progress(
                text, BarColumn(), TaskProgressColumn(), left, console=console, transient=True
            )
            self._task = self._bar.add_task("", total=None, left="")

    def _line(self, text: str) -> None:
        self._last_line = time.monotonic()
        if self._bar:
            self._bar.console.print(harmless(text), soft_wrap=True)
        else:
            say(f"{time.strftime('%Y-%m-%d %H:%M:%S')} {text}")

    def __call__(self, event: str, status: dict[str, Any]) -> None:
        if event == "say":
            self._line(status["message"])
        elif event == "begin":
            done = f"; {len(status['finished'])} already done" * bool(status["finished"])
            self._line(
                f"{len(status['tasks'])} tasks on {status['ranks']} "
                f"rank{'s' * (status['ranks'] > 1)}{done}"
            )
        elif event == "start" and self._bar:
            self._bar.start()
            self._bar.update(
                self._task, description=harmless(status["task"]).plain, completed=0, left=""
            )
        elif event == "start":
            self._line(f"{status['task']} {'resumed' if status['resumed'] else 'started'}")
        elif event == "finish":
            self._line(f"{status['task']} finished in {duration(time.time() - status['started'])}")
        elif event == "progress" and self._bar:
            own = status["progress"]
            left = f"about {duration(own['job_seconds_left'])} left in all"
            name = harmless(
                f"{status['task']} {own.get('stage') or own['phase'].rpartition(', ')[2]}"
            ).plain
            self._bar.update(
                self._task, description=name, completed=own["done"], total=own["total"], left=left
            )
        elif event == "progress" and time.monotonic() - self._last_line > _SECONDS_BETWEEN_LINES:
            self._line(describe_progress(status))
        elif event == "end" and self._bar:
            self._bar.stop()
