"""How far a likelihood's integral is from its limit, and how many points the chains need."""

import math
from typing import NamedTuple

import numpy as np

from hpcdamage.cluster import stops
from hpcdamage.cluster.context import Context
from hpcdamage.cluster.shards import map_shards
from hpcdamage.inference.space import parameters_at
from hpcdamage.inference.tempering.setup import Target
from hpcdamage.numerics import Array
from hpcdamage.numerics.streams import derive_key

# An error of this standard deviation costs 40% of the draws when they are reweighted, which is
# about what twice the points would cost.
_CHAINS_TOLERANCE = 0.7
_SHARDS, _LARGEST_GAP = 16, 50.0


class Check(NamedTuple):
    draws: int
    finer: int


QUICK, THOROUGH = Check(48, 4), Check(64, 8)


def integration_gaps(
    context: Context, target: Target, z: Array, points: int, check: Check
) -> Array:
    """How a finer integral moves the log-likelihood, at evenly spaced rows of z."""
    assert target.integral
    integral, count = target.integral, min(check.draws, len(z))
    chosen = z[((np.arange(count) + 0.5) * len(z) / count).astype(int)]
    thetas, shards = parameters_at(target.space.tables(), chosen)[0], min(_SHARDS, count)

    def compute(shard: int) -> Array:
        fine = integral.routine(check.finer * points, derive_key(integral.key, "finer", shard))
        coarse, gaps = integral.routine(points, integral.key), []
        for theta in thetas[shard::shards]:
            stops.check()
            gaps.append(fine(theta) - coarse(theta))
        return np.array(gaps)

    gaps = np.concatenate(map_shards(context.within(f"{points} points"), compute, shards))
    return np.clip(np.nan_to_num(gaps), -_LARGEST_GAP, _LARGEST_GAP)


def enough_points(
    context: Context, target: Target, z: Array, points: int, beta: float = 1.0
) -> int:
    """Doubles the points until chains at this beta, among these states, can do with them."""
    most = target.integral.most if target.integral else -math.inf
    while points < most:
        if beta * integration_gaps(context, target, z, points, QUICK).std() <= _CHAINS_TOLERANCE:
            break
        points = int(min(2 * points, most))
    return points
