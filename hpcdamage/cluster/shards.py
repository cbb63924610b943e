"""Shards: fixed, numbered pieces of work that any rank can compute, combined in numerical order.

They are scattered in waves. A wave ends after a set time, and what a slower rank has left undone
goes into the next. Timing decides only where and when a shard is computed, never its result.
"""

import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, fields
from functools import partial
from typing import Any, Self, TypeVar

import cloudpickle
from greenlet import getcurrent, greenlet

from hpcdamage.cluster import stops
from hpcdamage.cluster.context import Context
from hpcdamage.cluster.workers import WorkerGroup
from hpcdamage.errors import Stopped
from hpcdamage.trees import from_tree, row_major

K = TypeVar("K")
T = TypeVar("T")
# A wave lasts this fraction of its expected time, so that no rank is likely to run out of shards.
# Checkpoints and new ranks wait for its end, and each end leaves some ranks idle: hence the bounds.
_WAVE_FRACTION = 0.8
_MIN_WAVE_SECONDS = 0.25
_MAX_WAVE_SECONDS = 2.0
# Results wait on the leader until all earlier ones have come. These bounds on a wave trade its
# memory against the number of waves.
_MAX_WAVE_BYTES = 12_000_000
_MIN_SHARDS_PER_RANK = 4
_MAX_SHARDS_PER_RANK = 64


@dataclass
class _Queue:
    """The shards from `first` up to `count` of one computation."""

    compute: Callable[[int], Any]
    first: int
    count: int
    done: dict[int, Any] = field(default_factory=dict)
    shard_seconds: float = 0.0
    result_bytes: int = _MAX_WAVE_BYTES // _MAX_SHARDS_PER_RANK  # a guess, until one is seen

    def next_shards(self, ranks: int, queues: int) -> list[int]:
        size = max(_MAX_WAVE_BYTES // self.result_bytes, _MIN_SHARDS_PER_RANK * ranks) // queues + 1
        window = range(self.first, self.count)[: min(size, _MAX_SHARDS_PER_RANK * ranks)]
        return [shard for shard in window if shard not in self.done]


def _compute_share(
    workers: WorkerGroup, shards: list[tuple[Callable[[int], Any], int]], seconds: float
) -> dict[int, tuple[Any, float]]:
    """By position, the results and times of as many of this rank's shards as it can start."""
    done = {}
    began = now = time.monotonic()
    with suppress(Stopped):
        for position in range(workers.communicator.rank, len(shards), workers.size):
            stops.check()
            compute, shard = shards[position]
            done[position] = row_major(compute(shard)), time.monotonic() - now
            if (now := time.monotonic()) > began + seconds:
                break
    return done


class _Branch(greenlet):
    """One of the computations of `side_by_side`. It hands its queues over, and waits for a wave."""

    workers: WorkerGroup


def _wave(context: Context, queues: list[_Queue]) -> None:
    workers, branch = context.workers, getcurrent()
    if isinstance(branch, _Branch) and branch.parent is not None and branch.workers is workers:
        branch.parent.switch(queues)
        return
    shards = [
        (queue, shard) for queue in queues for shard in queue.next_shards(workers.size, len(queues))
    ]
    expected = sum(queue.shard_seconds for queue, _ in shards) / workers.size
    seconds = max(_WAVE_FRACTION * expected, _MIN_WAVE_SECONDS)
    seconds = min(seconds, _MAX_WAVE_SECONDS, context.checkpoint.interval)
    work = [(queue.compute, shard) for queue, shard in shards]
    for done in workers.everywhere(_compute_share, work, seconds):
        for position, (result, shard_seconds) in done.items():
            queue, shard = shards[position]
            if not queue.shard_seconds:
                queue.result_bytes = len(cloudpickle.dumps(result))
            queue.done[shard], queue.shard_seconds = result, shard_seconds


def side_by_side(context: Context, computations: Mapping[K, Callable[[], T]]) -> dict[K, T]:
    """Calls each computation, with the shards of all of them in the same waves.

    Their serial parts take turns, as coroutines. Each must keep to its own part of the checkpoint.
    """
    results: dict[K, T] = {}

    def run(name: K) -> list[_Queue]:
        results[name] = computations[name]()
        return []

    branches = [_Branch(partial(run, name)) for name in computations]
    for branch in branches:
        branch.workers = context.workers
    while queues := [queue for branch in branches if not branch.dead for queue in branch.switch()]:
        _wave(context, queues)
    return {name: results[name] for name in computations}


def _waves(context: Context, compute: Callable[[int], T], first: int, count: int) -> Iterator[T]:
    """Yields compute(first), ..., compute(count - 1)."""
    queue = _Queue(compute, first, count)
    while queue.first < count:
        _wave(context, [queue])
        while queue.first in queue.done:
            yield queue.done.pop(queue.first)
            queue.first += 1
        context.pause(queue.first, count)


def map_shards(
    context: Context, compute: Callable[[int], T], count: int, kind: Any = None
) -> list[T]:
    """Returns compute(0), ..., compute(count - 1), and logs them in the checkpoint.

    They must be arrays and JSON values, unless `kind` gives the type to restore them as.
    """
    results = context.log
    if kind and results:
        results[:] = [from_tree(kind, result) for result in results]
    for result in _waves(context, compute, len(results), count):
        results.append(result)
    return results[:count]


def map_unsaved(context: Context, compute: Callable[[int], T], count: int) -> list[T]:
    """As `map_shards`, for work too brief, or results too large, to be worth checkpointing."""
    return list(_waves(Context(context.workers), compute, 0, count))


@dataclass(frozen=True)
class Sum:
    """A base for results that are added field by field. A single shard sets `shards` to 1."""

    shards: int

    @classmethod
    def of_shard(cls, shard: int, result: Any) -> Self:
        """A shard may send less than its term of the sum, and leave the leader to complete it."""
        return result

    def __add__(self, other: Self) -> Self:
        return type(self)(*(getattr(self, f.name) + getattr(other, f.name) for f in fields(self)))


S = TypeVar("S", bound=Sum)


def sum_shards(context: Context, compute: Callable[[int], Any], count: int, kind: type[S]) -> S:
    """The sum of the first `count` shards, or of more if more are already done."""
    total = context.kept(kind)
    for result in _waves(context, compute, total.shards if total else 0, count):
        term = kind.of_shard(total.shards if total else 0, result)
        total = context.keep(total + term if total else term)
    assert total
    return total
