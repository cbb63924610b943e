"""Stop requests: a signal to any rank, or a deadline. Long loops call `check`."""

import math
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING

from hpcdamage.errors import Stopped

if TYPE_CHECKING:
    from hpcdamage.cluster.world import World

_SIGNALS = (signal.SIGUSR1, signal.SIGTERM, signal.SIGINT)


@dataclass
class _Request:
    reason: str = ""
    deadline: float = math.inf
    world: "World | None" = None
    passed_on: bool = False


_request = _Request()


def _note_signal(number: int, frame: object) -> None:
    _request.reason = signal.Signals(number).name


def catch_signals() -> None:
    for number in _SIGNALS:
        signal.signal(number, _note_signal)


def set_deadline(deadline: float) -> None:
    """On rank 0, by the monotonic clock."""
    _request.deadline = deadline


def requested() -> str:
    """Why the run should stop, if it should. Rank 0 hears of any request and tells all ranks."""
    world = _request.world
    if not _request.reason:
        if time.monotonic() > _request.deadline:
            _request.reason = "the time limit"
        elif world and world.has_note():
            _request.reason = "a signal to another rank"
    if _request.reason and world and not _request.passed_on:
        _request.passed_on = True
        world.send_note()
    return _request.reason


def check() -> None:
    if reason := requested():
        raise Stopped(reason)


@contextmanager
def listening(world: "World") -> Iterator[None]:
    """Collective. Restores the caller's own signal handlers afterwards."""
    in_main_thread = threading.current_thread() is threading.main_thread()
    previous = {number: signal.getsignal(number) for number in _SIGNALS if in_main_thread}
    if in_main_thread:
        catch_signals()
    _request.world, _request.passed_on = world, False
    world.while_waiting = requested
    try:
        yield
    finally:
        _request.world = None
        world.clear_notes()
        _request.reason, _request.deadline = "", math.inf
        for number, handler in previous.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
