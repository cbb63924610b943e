"""Back from a failure on a ramp to that ramp's start at zero, by interpolation.

The result depends on one number, the level 3 log stress - log W - log 2 rate. So one walk, with a
level in each lane, serves every ramp and reload of a likelihood.
"""

import math
from typing import NamedTuple

import numpy as np

from hpcdamage.models.nielsen.law import Law, log_pace
from hpcdamage.models.nielsen.ramps import ramp
from hpcdamage.numerics import Array
from hpcdamage.numerics.compiler import inlined, subroutine
from hpcdamage.numerics.elementary import log
from hpcdamage.numerics.lanes import WIDTH, Lanes, any_lane, fma, lane_sum, load, splat

_angles = np.pi * (np.arange(WIDTH) + 0.5) / WIDTH
_NODES = np.cos(_angles)
_TO_SERIES = np.cos(np.arange(WIDTH)[:, None] * _angles) * 2 / WIDTH
_TO_SERIES[0] /= 2
_HALF_RANGE = 3.0  # of the levels, in units of p + 1, on which scale the result is smooth


class LastRamp(NamedTuple):
    middle: float
    half_range: float
    series: Array  # of the log of the rise in log strength, and of the log rate


@subroutine
def tabulated(law: Law, power: float, middle: float) -> LastRamp:
    half_range, series, zero = _HALF_RANGE * (power + 1.0), np.empty((2, WIDTH)), splat(0.0)
    log_w = -fma(half_range, load(_NODES.copy(), 0), middle)
    own = ramp(law, log_w, zero, 1.0, -1.0, 0.5, -1.0)
    log_rise, log_rate = log(own.log_strength), log_pace(law, log_w, zero, zero) + own.log_gain
    for term in range(WIDTH):
        weights = load(_TO_SERIES[term].copy(), 0)
        series[0, term], series[1, term] = (
            lane_sum(weights * log_rise),
            lane_sum(weights * log_rate),
        )
    return LastRamp(middle, half_range, series)


@inlined
def untabulated() -> LastRamp:
    return LastRamp(math.inf, 1.0, np.empty((2, WIDTH)))


@inlined
def looked_up(
    table: LastRamp, log_w: Lanes, stress: float, rate: float
) -> tuple[bool, Lanes, Lanes]:
    """Whether the table reaches so far; and if so, its two functions."""
    twice = (3.0 * math.log(stress) - math.log(2.0 * rate) - table.middle - log_w) * (
        2.0 / table.half_range
    )
    rise = rise_before = pace = pace_before = splat(0.0)
    if any_lane(~(abs(twice) <= 2.0)):
        return False, rise, pace
    for term in range(WIDTH - 1, 0, -1):
        rise, rise_before = fma(twice, rise, table.series[0, term] - rise_before), rise
        pace, pace_before = fma(twice, pace, table.series[1, term] - pace_before), pace
    rise = fma(0.5 * twice, rise, table.series[0, 0] - rise_before)
    pace = fma(0.5 * twice, pace, table.series[1, 0] - pace_before)
    return True, rise, pace + math.log(2.0 * rate / stress)
