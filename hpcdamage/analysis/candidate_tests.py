"""The holds among which a plan chooses, and what each posterior draw expects of them."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from hpcdamage.cluster import stops
from hpcdamage.cluster.context import Context
from hpcdamage.cluster.shards import map_unsaved
from hpcdamage.errors import InputError
from hpcdamage.loads.profile import Outcome, Profile
from hpcdamage.models import DamageModel
from hpcdamage.numerics import Array
from hpcdamage.numerics.streams import derive_key, normals, sobol_normals
from hpcdamage.numerics.units import round_significant

# The default holds run from a share of the median strength at which almost nothing breaks, to a
# percentile of strength at which the test is almost a ramp.
HOLDS = 16
_LOWEST_HOLD = 0.3
_HIGHEST_HOLD_PERCENTILE = 90
DURATION_SHARES = (0.001, 0.01, 0.03, 0.1, 0.3, 1.0)  # of the longest
# Failure times are grouped at these quantiles within each phase. That loses a few percent of what
# they tell. They are closest among the first failures, on which reliability rests.
_EDGE_QUANTILES = (0.02, 0.07, 0.15, 0.27, 0.4, 0.55, 0.7, 0.82, 0.93)
_PILOT_DRAWS = 100
_PILOT_PIECES = 100
PIECES = 4096  # simulated for each draw and load; the same quasi-random ones for all
_DRAWS_PER_SHARD = 16


class Draw(NamedTuple):
    model: DamageModel
    theta: Array

    def failure_times(self, z: Array, test: Profile) -> Array:
        stops.check()
        return self.model.failure_times(self.theta, z, self.model.readable(test.history()))


@dataclass(frozen=True)
class Candidate:
    test: Profile
    edges: Array  # the ends of the intervals of time into which its failures are grouped
    chances: Array  # of failing in each, and last of failing after them all; by (draw, interval)

    def broken_share(self, phase: Outcome) -> Array:
        """By draw, the share of the pieces that break in the ramp, or in the hold."""
        return self.chances[:, :-1] @ (self.test.outcome_at(self.edges) == phase)


def _pilot(draws: list[Draw], key: int) -> list[tuple[Draw, Array]]:
    chosen = draws[:: math.ceil(len(draws) / _PILOT_DRAWS)]
    return [
        (draw, normals(derive_key(key, index), draw.model.effects, _PILOT_PIECES))
        for index, draw in enumerate(chosen)
    ]


def default_tests(draws: list[Draw], longest: float, reload: bool, key: int) -> list[Profile]:
    """A grid of holds and durations."""
    rate = draws[0].model.standard_rate
    strengths = np.concatenate(
        [draw.model.strengths(draw.theta, z) for draw, z in _pilot(draws, key)]
    )
    median, high = np.percentile(strengths[np.isfinite(strengths)], [50, _HIGHEST_HOLD_PERCENTILE])
    holds = np.linspace(_LOWEST_HOLD * median, min(high, 2 * median), HOLDS)
    step = 10 ** math.floor(math.log10((holds[1] - holds[0]) / 2))
    tests = [
        Profile(rate, round_significant(hold), round_significant(share * longest), reload)
        for hold in (step * np.round(holds / step)).tolist()
        for share in DURATION_SHARES
        if holds[-1] / rate < share * longest / 2
    ]
    if not tests:
        raise InputError("max_duration is hardly longer than a ramp. Check its unit.")
    return tests


def _edges(test: Profile, times: Array) -> Array:
    phases = test.outcome_at(times)
    edges = [test.ramp_end, test.duration]
    for phase in (Outcome.RAMP, Outcome.HOLD, Outcome.RELOAD):
        if len(in_phase := times[phases == phase]):
            edges += np.quantile(in_phase, _EDGE_QUANTILES).tolist()
    return np.unique(edges)


def candidates_of(
    context: Context, draws: list[Draw], tests: list[Profile], key: int
) -> list[Candidate]:
    # With no reload, a short test is the start of a long one, so they share their simulation.
    longest = max(test.duration for test in tests)
    loads = [test if test.reload else replace(test, duration=longest) for test in tests]
    pilot = _pilot(draws, key)
    pilot_times = {
        load: np.concatenate([draw.failure_times(z, load) for draw, z in pilot])
        for load in dict.fromkeys(loads)
    }
    edges = [_edges(test, pilot_times[load]) for test, load in zip(tests, loads)]

    def compute(shard: int) -> list[Array]:
        block = draws[shard * _DRAWS_PER_SHARD :][:_DRAWS_PER_SHARD]
        broken = [np.empty((len(block), len(of_test)), np.int16) for of_test in edges]
        for row, draw in enumerate(block):
            z = sobol_normals(key, draw.model.effects, PIECES)
            times = {load: np.sort(draw.failure_times(z, load)) for load in dict.fromkeys(loads)}
            for by_draw, load, of_test in zip(broken, loads, edges):
                by_draw[row] = np.searchsorted(times[load], of_test, side="right")
        return broken

    by_shard = map_unsaved(context, compute, math.ceil(len(draws) / _DRAWS_PER_SHARD))
    # Multiples of 1 / PIECES are exact in single precision, which halves what each rank is sent.
    return [
        Candidate(
            test,
            of_test,
            np.diff(np.vstack(broken), prepend=0, append=PIECES).astype(np.float32) / PIECES,
        )
        for test, of_test, broken in zip(tests, edges, zip(*by_shard))
    ]
