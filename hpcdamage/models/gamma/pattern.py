"""The gamma process's likelihood under any pattern of load.

The time spent at each level does not depend on the parameters. It is worked out once, for two
moments around each point, between which eta is linear.
"""

import math

import numpy as np

from hpcdamage.loads.history import History
from hpcdamage.loads.profile import Profile
from hpcdamage.models.gamma.likelihood import LEAST_XI, from_shapes
from hpcdamage.models.gamma.shape import (
    REACHED,
    SETTLING,
    Shape,
    first_level,
    growth,
    read_options,
    read_shape,
    shifted,
)
from hpcdamage.models.observations import (
    FIRST_MODEL_PART,
    Observations,
    covariate_shifts,
    profile_at,
    profile_count,
    rule_out,
)
from hpcdamage.models.patterns import Places, one_pass, places_of
from hpcdamage.numerics import Array
from hpcdamage.numerics.compiler import inlined
from hpcdamage.numerics.lanes import WIDTH, lane_numbers, lane_sum, load, splat, where
from hpcdamage.numerics.routines import CompiledRoutine, Pointer, part, table

_OPTIONS, _LOG_EXPOSURES, _SPANS, _ETA = range(FIRST_MODEL_PART, FIRST_MODEL_PART + 4)
_HALF_SPAN = 1e-4  # of the time under a constant load so far


def _exposures(stress: Array, slope: Array, hours: Array, step: float, levels: int) -> Array:
    """The time that the first `hours` of each segment (rows) spend at or above each level."""
    stress, slope, hours = (own[:, None] for own in (stress, slope, hours))
    heights = step * np.arange(levels)
    with np.errstate(divide="ignore", invalid="ignore"):
        crossing = np.maximum((heights - stress) / slope, 0.0)
        time = np.where(slope > 0, hours - crossing, np.minimum(crossing, hours))
        time = np.where(time > 1e-9 * np.minimum(step / np.abs(slope), hours), time, 0.0)
    return np.where(slope == 0, hours * (heights <= stress * REACHED), time)


def _moments(load: History, places: Places, step: float) -> tuple[Array, Array]:
    """Hours into each point's segment: the crossings of the levels on either side, on a ramp."""
    segment, hours, slope = places.segment.astype(int), places.hours, places.slope
    before = np.where(segment > 0, segment - 1, len(load.slope) - 2)
    after_ramp = (load.slope[before] > 0) & ((segment > 0) | (places.cycles > 0))
    with np.errstate(divide="ignore", invalid="ignore"):
        settling = np.where(after_ramp, SETTLING * step / load.slope[before], 0.0)
        passed = np.ceil(np.sign(slope) * (places.stress + slope * hours) / step / REACHED)
        crossings = (np.array([passed - 1, passed]) * np.sign(slope) * step - places.stress) / slope
    near = np.maximum(hours * (1 + _HALF_SPAN * np.array([[-1], [1]])), settling)
    steady = np.where(hours < settling, settling * np.array([[0], [1]]), near)
    ends = np.clip(np.where(slope == 0, steady, crossings), 0.0, load.duration[segment])
    return ends[0], ends[1]


def _tables(profile: Profile, times: Array, step: float, levels: int) -> tuple[Array, Array]:
    load, places = one_pass(profile), places_of(profile, times)
    whole = _exposures(load.stress[:-1], load.slope[:-1], load.duration[:-1], step, levels)
    sums = np.cumsum(np.vstack([np.zeros(levels), whole]), axis=0)
    before = places.cycles[:, None] * sums[-1] + sums[places.segment.astype(int)]
    early, late = _moments(load, places, step)
    both = [
        before + _exposures(places.stress, places.slope, h, step, levels) for h in (early, late)
    ]
    with np.errstate(divide="ignore"):
        span = np.maximum(late - early, 1e-300)
        return np.log(np.stack(both, axis=1)), np.column_stack([places.hours - early, span])


def exposure_parts(observations: Observations, step: float, levels: int) -> list[Array]:
    tables = (
        _tables(profile, observations.times[span], step, levels)
        for profile, span in observations.profiles
    )
    return [*map(np.concatenate, zip(*tables)), np.zeros((2, len(observations.times)))]


@inlined
def _eta(shape: Shape, step: float, log_exposure: Array) -> float:
    first, first_width = first_level(shape, step)
    total = splat(0.0)
    for start in range(first, len(log_exposure), WIDTH):
        if log_exposure[start] == -math.inf:
            break
        level = lane_numbers() + start
        width = where(level < len(log_exposure), where(level > first, step, first_width), 0.0)
        total += width * growth(shape, load(log_exposure, start))
    return shape.u * lane_sum(total)


@CompiledRoutine
def log_likelihood(x: Pointer, data: Pointer, out: Pointer, key: int) -> float:
    breakpoints, step, _ = read_options(part(data, _OPTIONS))
    shape, room, spans = read_shape(breakpoints, x), table(data, _ETA, 2), part(data, _SPANS)
    if not shape.xi > LEAST_XI:
        return rule_out(data, out)
    log_exposures = table(data, _LOG_EXPOSURES, len(spans))
    for index in range(profile_count(data)):
        own = shifted(shape, *covariate_shifts(data, x, index))
        _, _, _, first, _, _, end = profile_at(data, index)
        for point in range(first, end):
            early = _eta(own, step, log_exposures[2 * point])
            pace = (_eta(own, step, log_exposures[2 * point + 1]) - early) / spans[2 * point + 1]
            room[0, point], room[1, point] = early + pace * spans[2 * point], pace
    return from_shapes(data, out, room, shape.xi)
