"""What the kernels that walk through a history have in common."""

from typing import Any

import numpy as np

from hpcdamage.loads.history import History
from hpcdamage.numerics import Array
from hpcdamage.numerics.compiler import inlined
from hpcdamage.numerics.lanes import Lanes, load, maximum, splat


@inlined
def segment_lanes(values: Array, segment: int, start: int) -> Lanes:
    """A segment's value for each specimen, whether they share a history or each has its own."""
    if values.shape[1] == 1:
        return splat(values[segment, 0])
    return load(values[segment], start)


@inlined
def after(clock: Lanes, wait: Lanes) -> Lanes:
    """clock + wait, kept past the clock so that rounding cannot change a failure's phase."""
    return maximum(clock + wait, clock * (1.0 + 2.0**-51))


def walk(
    follow: Any,
    options: Array,
    theta: Array,
    normals: Array,
    history: History,
    times: Array | None = None,
) -> Array:
    """Calls a model's `follow` kernel, for failure times or for the damage at `times`."""
    watched = np.zeros(0)
    if times is not None:
        history, watched = history.cut_at(times)
    normals = np.ascontiguousarray(normals, dtype=float)
    damage, failure = np.empty((len(watched), normals.shape[1])), np.empty(normals.shape[1])
    theta, watched = np.array(theta, dtype=float), watched.astype(float)
    follow(options, theta, normals, *history.tables(), watched, damage, failure)
    return failure if times is None else damage


def by_life(lives: History, count: int) -> tuple[Array, Array]:
    """Durations and stresses of step loads, with one row a life."""
    duration, stress, _ = lives.tables()
    shape = (count, len(duration))
    return np.broadcast_to(duration.T, shape).copy(), np.broadcast_to(stress.T, shape).copy()
