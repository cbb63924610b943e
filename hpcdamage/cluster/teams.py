"""Several pieces of work at once, each with a team of ranks and its own communicator.

Rank 0's main thread is the office: it hands out work and writes every file. Every rank, with a
second thread on rank 0, is a worker that leads a team, serves in one, or waits. Ranks that come
free are offered to a leader, which takes them in between two steps.
"""

import threading
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from hpcdamage.cluster.checkpoint import Checkpoint
from hpcdamage.cluster.context import Context, Watcher
from hpcdamage.cluster.crew import Crew, end_all_ranks, portable
from hpcdamage.cluster.memory import release_memory
from hpcdamage.cluster.world import Box, World
from hpcdamage.errors import InputError, RunError, Stopped

_LONGEST_NAP, _SECONDS_BETWEEN_REPORTS = 0.02, 0.2


class Assignment(NamedTuple):
    name: str
    work: Callable[[Context], Any]
    checkpoint: Checkpoint
    helpers: list[int]


class _Offer(NamedTuple):
    name: str
    ranks: list[int]


class _Call(NamedTuple):
    ranks: list[int]
    number: int


class Progress(NamedTuple):
    name: str
    phase: str
    done: float
    total: float
    details: dict[str, object]


class Remark(NamedTuple):
    text: str


class Writing(NamedTuple):
    path: Path
    content: bytes
    keep_as: Path | None


class Ending(NamedTuple):
    name: str
    result: Any = None
    error: BaseException | None = None


def _next_letter(world: World, box: Box) -> Any:
    began = time.monotonic()
    while not (arrival := world.collect(box)):
        time.sleep(min(2e-4 + (time.monotonic() - began) / 16, _LONGEST_NAP))
    return arrival[1]


class _Reporter(Watcher):
    def __init__(self, world: World, name: str) -> None:
        self._world, self._name, self._last = world, name, 0.0

    def progress(self, phase: str, done: float, total: float, **details: object) -> None:
        if time.monotonic() - self._last > _SECONDS_BETWEEN_REPORTS:
            self._last = time.monotonic()
            self._world.post(0, Box.OFFICE, Progress(self._name, phase, done, total, details))

    def say(self, message: str) -> None:
        self._world.post(0, Box.OFFICE, Remark(message))


class _Team(Crew):
    """As its leader sees it."""

    def __init__(self, everyone: World, assignment: Assignment) -> None:
        super().__init__(World())
        self._everyone, self._name = everyone, assignment.name
        self._members, self._offered = [everyone.rank], list(assignment.helpers)

    def regroup(self) -> None:
        while arrival := self._everyone.collect(Box.WORKER):
            self._offered += arrival[1].ranks if arrival[1].name == self._name else []
        if not self._offered:
            return
        self.release()
        self._members, self._offered = self._members + self._offered, []
        call = _Call(self._members, self._everyone.rank)
        for rank in self._members[1:]:
            self._everyone.post(rank, Box.WORKER, call)
        self.world, self.residents = self._everyone.team(*call), {}

    def release(self) -> None:
        self.world.broadcast((None, None))
        self.world.disband()


def _lead(world: World, assignment: Assignment) -> None:
    team, checkpoint = _Team(world, assignment), assignment.checkpoint
    checkpoint.adopt(lambda *file: world.post(0, Box.OFFICE, Writing(*file), wait=True))
    try:
        context = Context(team, checkpoint, _Reporter(world, assignment.name))
        ending = Ending(assignment.name, assignment.work(context))
    except Exception as error:
        if not isinstance(error, InputError | RunError | Stopped):
            traceback.print_exception(error)  # whose frames cannot be sent
        ending = Ending(assignment.name, error=portable(error))
    team.release()
    world.post(0, Box.OFFICE, ending, wait=True)


def _work(crew: Crew) -> None:
    try:
        while letter := _next_letter(crew.world, Box.WORKER):
            if isinstance(letter, Assignment):
                _lead(crew.world, letter)
            elif isinstance(letter, _Call):
                team = crew.world.team(*letter)
                Crew(team).serve()
                team.disband()
            letter = None  # which may hold a checkpoint and other tasks' results
            release_memory()
    except BaseException as error:
        end_all_ranks(crew.world, error)


class Office:
    def __init__(self, world: World) -> None:
        self._world, self.free = world, list(range(world.size))
        self.teams: dict[str, list[int]] = {}

    def _take(self, count: int) -> list[int]:
        taken, self.free = self.free[:count], self.free[count:]
        return taken

    def start(
        self, name: str, work: Callable[[Context], Any], checkpoint: Checkpoint, ranks: int
    ) -> None:
        leader, *helpers = self.teams[name] = self._take(ranks)
        self._world.post(leader, Box.WORKER, Assignment(name, work, checkpoint, helpers), wait=True)

    def reinforce(self, name: str, ranks: int) -> None:
        offer = _Offer(name, self._take(ranks))
        self.teams[name] += offer.ranks
        self._world.post(self.teams[name][0], Box.WORKER, offer)

    def next_event(self) -> Progress | Remark | Writing | Ending:
        event = _next_letter(self._world, Box.OFFICE)
        if isinstance(event, Ending):
            self.free = sorted(self.free + self.teams.pop(event.name))
        return event


@contextmanager
def open_office(crew: Crew) -> Iterator[Office]:
    """On rank 0. All work must have ended before it closes."""
    world, office = crew.world, Office(crew.world)
    world.broadcast((_work, ()))
    own_worker = threading.Thread(target=_work, args=(crew,), daemon=True)
    own_worker.start()
    try:
        yield office
    except BaseException as error:
        if office.teams:
            end_all_ranks(world, error)
        raise
    finally:
        for rank in range(world.size):
            world.post(rank, Box.WORKER, None)
        own_worker.join()
        world.gather(None)
