"""How tasks share the ranks, and how long a job then takes. No result depends on it."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Protocol

_WORTH_A_RANK = 0.002  # the share of a task's time that more ranks must save, for each of them
_NEAR_THE_BEST = 1.1  # ranks that save less than a tenth more are called wasted
_MANY_RANKS = 16  # one of fewer is always worth having


class Costed(Protocol):
    def on(self, ranks: int) -> float: ...


class Running(NamedTuple):
    ranks: int
    share_left: float


class Slot(NamedTuple):
    """A task's place in a projected run."""

    first_ranks: int
    last_ranks: int
    start: float
    end: float


@dataclass(frozen=True)
class Sharing:
    costs: Mapping[str, Costed]  # in an order in which the tasks can run
    needs: Mapping[str, tuple[str, ...]]
    serial_seconds: float = 0.0  # before and after all tasks

    @cached_property
    def _urgency(self) -> dict[str, float]:
        """For each task, the work on the critical path that starts with it."""
        urgency: dict[str, float] = {}
        for label in reversed(list(self.costs)):
            later = (work for other, work in urgency.items() if label in self.needs[other])
            urgency[label] = self.costs[label].on(1) + max(later, default=0.0)
        return urgency

    def ready(self, begun: Mapping[str, object], done: Mapping[str, object]) -> list[str]:
        """The tasks that can start, the most urgent first. A need with no cost was done before."""
        waiting = (label for label in self.costs if label not in begun and label not in done)
        ready = [
            label
            for label in waiting
            if all(need in done or need not in self.costs for need in self.needs[label])
        ]
        return sorted(ready, key=lambda label: -self._urgency[label])

    def _next_size(self, label: str, ranks: int, most: int) -> int | None:
        """The smallest larger team that is worth its ranks."""
        cost = self.costs[label]
        for size in range(ranks + 1, most + 1):
            if cost.on(size) < cost.on(ranks) * (1 - _WORTH_A_RANK * (size - ranks)):
                return size
        return None

    def _seconds_left(self, label: str, task: Running) -> float:
        return task.share_left * self.costs[label].on(task.ranks)

    def deal(self, free: int, ready: list[str], running: Mapping[str, Running]) -> dict[str, int]:
        """The ranks to add: one for each ready task, and the rest to whichever would end last."""
        tasks = {label: Running(ranks=1, share_left=1.0) for label in ready[:free]}
        free -= len(tasks)
        tasks |= running
        can_grow = set(tasks)
        while free and can_grow:
            last = max(sorted(can_grow), key=lambda label: self._seconds_left(label, tasks[label]))
            ranks = tasks[last].ranks
            if size := self._next_size(last, ranks, ranks + free):
                free -= size - ranks
                tasks[last] = tasks[last]._replace(ranks=size)
            else:
                can_grow.remove(last)
        added = {
            label: task.ranks - (running[label].ranks if label in running else 0)
            for label, task in tasks.items()
        }
        return {label: count for label, count in added.items() if count}

    def projected(self, ranks: int) -> dict[str, Slot]:
        """Plays the job through, from the end of one task to the end of the next."""
        clock = 0.0
        running: dict[str, Running] = {}
        done: dict[str, Slot] = {}
        starts: dict[str, tuple[int, float]] = {}
        while len(done) < len(self.costs):
            free = ranks - sum(task.ranks for task in running.values())
            for label, count in self.deal(free, self.ready(running, done), running).items():
                starts.setdefault(label, (count, clock))
                had, left = running.get(label, Running(ranks=0, share_left=1.0))
                running[label] = Running(had + count, left)
            whole = {
                label: max(self.costs[label].on(task.ranks), 1e-9)
                for label, task in running.items()
            }
            first = min(running, key=lambda label: running[label].share_left * whole[label])
            step = running[first].share_left * whole[first]
            clock += step
            first_ranks, start = starts[first]
            done[first] = Slot(first_ranks, running.pop(first).ranks, start, end=clock)
            running = {
                label: task._replace(share_left=task.share_left - step / whole[label])
                for label, task in running.items()
            }
        return done

    def seconds(self, ranks: int) -> float:
        ends = (slot.end for slot in self.projected(ranks).values())
        return self.serial_seconds + max(ends, default=0.0)

    def can_spare(self, ranks: int, spared: int) -> bool:
        return self.seconds(ranks - spared) <= _NEAR_THE_BEST * self.seconds(ranks)

    def needs_rank_0(self, ranks: int) -> bool:
        """Whether rank 0 should compute too, though its other duties then delay its team."""
        return ranks < _MANY_RANKS or not self.can_spare(ranks, 1)

    def useful_ranks(self, most: int = 1024) -> int:
        """The fewest, of some round numbers, that come within a tenth of the shortest time."""
        counts = sorted({min(m * 2**k, most) for k in range(11) for m in (1, 3)})
        best = self.seconds(most)
        return next(count for count in counts if self.seconds(count) <= _NEAR_THE_BEST * best)
