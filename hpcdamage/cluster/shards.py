"""Fixed, numbered pieces of work that any rank can compute, combined in their own order."""

import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any, TypeVar

from hpcdamage.cluster import stops
from hpcdamage.cluster.context import Context
from hpcdamage.cluster.world import World
from hpcdamage.errors import Stopped
from hpcdamage.numerics import Array

T = TypeVar("T")
_WAVE_SECONDS = 2.0
_LONGEST_WAVE = 32  # shards a rank, which bounds the memory of results that wait to be summed


class _Worker:
    def __init__(self, world: World, compute: Callable[[int], object]) -> None:
        self.world, self.compute = world, compute

    def wave(self, first: int, end: int) -> dict[int, object]:
        done = {}
        with suppress(Stopped):
            for shard in range(first + self.world.rank, end, self.world.size):
                stops.check()
                done[shard] = self.compute(shard)
        return done


def _waves(context: Context, compute: Callable[[int], T], first: int, count: int) -> Iterator[T]:
    """The clock sets how many shards go out at once, which cannot change any of them."""
    if first >= count:
        return
    crew, each = context.crew, 1
    crew.install("shards", lambda world: _Worker(world, compute))
    seconds = min(_WAVE_SECONDS, context.checkpoint.interval)
    while first < count:
        began, end = time.monotonic(), min(count, first + each * crew.size)
        done = {k: v for part in crew.call("shards", "wave", first, end) for k, v in part.items()}
        pace = seconds / max(time.monotonic() - began, 1e-6)
        each = int(max(1, min(each * pace, 8 * each, _LONGEST_WAVE)))
        while first in done:
            yield done[first]
            first += 1
        context.pause(first, count)


def map_shards(context: Context, compute: Callable[[int], T], count: int) -> list[T]:
    """compute(0), ..., compute(count - 1), which give arrays and JSON values."""
    results = context.log
    for result in _waves(context, compute, len(results), count):
        results.append(result)
    return results[:count]


def map_unsaved(context: Context, compute: Callable[[int], T], count: int) -> list[T]:
    """For work too brief, or results too large, to be worth a place in the checkpoint."""
    return list(_waves(Context(context.crew), compute, 0, count))


def sum_shards(
    context: Context, compute: Callable[[int], dict[str, Array]], count: int
) -> dict[str, Any]:
    """The sums of the first `count` shards, or of more if more are already done."""
    state = context.state
    for result in _waves(context, compute, state.get("shards", 0), count):
        state.update({name: state.get(name, 0) + value for name, value in result.items()})
        state["shards"] = state.get("shards", 0) + 1
    return dict(state)
