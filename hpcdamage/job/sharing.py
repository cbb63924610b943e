"""How tasks share the ranks, and how long a job then takes. The numbers never hang on it."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Protocol

_WORTH_A_RANK = 0.002  # the share of a task's time that more ranks must save, for each of them
_NEAR_THE_BEST = 1.1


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

    @cached_property
    def _urgency(self) -> dict[str, float]:
        """The work along the longest line of tasks that starts at each."""
        found: dict[str, float] = {}
        for label in reversed(list(self.costs)):
            later = (own for other, own in found.items() if label in self.needs[other])
            found[label] = self.costs[label].on(1) + max(later, default=0.0)
        return found

    def ready(self, begun: Mapping[str, object], done: Mapping[str, object]) -> list[str]:
        """The most urgent first. A need that is not among the tasks was done before."""
        waiting = (label for label in self.costs if label not in begun and label not in done)
        found = [
            k
            for k in waiting
            if all(need in done or need not in self.costs for need in self.needs[k])
        ]
        return sorted(found, key=lambda label: -self._urgency[label])

    def _next_size(self, label: str, ranks: int, most: int) -> int | None:
        cost = self.costs[label]
        gains = (
            r
            for r in range(ranks + 1, most + 1)
            if cost.on(r) < cost.on(ranks) * (1 - _WORTH_A_RANK * (r - ranks))
        )
        return next(gains, None)

    def deal(self, free: int, ready: list[str], running: Mapping[str, Running]) -> dict[str, int]:
        """The ranks to add: one for each ready task, and the rest to whichever would end last."""
        tasks = {label: Running(1, 1.0) for label in ready[:free]}
        free, tasks = free - len(tasks), tasks | dict(running)
        hungry = set(tasks)
        while free and hungry:
            label = max(
                sorted(hungry), key=lambda k: tasks[k].share_left * self.costs[k].on(tasks[k].ranks)
            )
            if size := self._next_size(label, tasks[label].ranks, tasks[label].ranks + free):
                free, tasks[label] = (
                    free - size + tasks[label].ranks,
                    tasks[label]._replace(ranks=size),
                )
            else:
                hungry.remove(label)
        added = {
            k: own.ranks - (running[k].ranks if k in running else 0) for k, own in tasks.items()
        }
        return {label: count for label, count in added.items() if count}

    def projected(self, ranks: int) -> dict[str, Slot]:
        clock, running, done = 0.0, dict[str, Running](), dict[str, Slot]()
        starts: dict[str, tuple[int, float]] = {}
        while len(done) < len(self.costs):
            free = ranks - sum(own.ranks for own in running.values())
            for label, count in self.deal(free, self.ready(running, done), running).items():
                starts.setdefault(label, (count, clock))
                had, left = running.get(label, Running(0, 1.0))
                running[label] = Running(had + count, left)
            whole = {
                label: max(self.costs[label].on(own.ranks), 1e-9) for label, own in running.items()
            }
            first = min(running, key=lambda label: running[label].share_left * whole[label])
            step = running[first].share_left * whole[first]
            clock += step
            done[first] = Slot(starts[first][0], running.pop(first).ranks, starts[first][1], clock)
            running = {
                k: own._replace(share_left=own.share_left - step / whole[k])
                for k, own in running.items()
            }
        return done

    def seconds(self, ranks: int) -> float:
        return max((slot.end for slot in self.projected(ranks).values()), default=0.0)

    def useful_ranks(self, most: int = 1024) -> int:
        """The fewest, of some round numbers, that come within a tenth of the shortest time."""
        counts = sorted({min(m * 2**k, most) for k in range(11) for m in (1, 3)})
        best = self.seconds(most)
        return next(count for count in counts if self.seconds(count) <= _NEAR_THE_BEST * best)
