"""The piece that fails exactly at a given time: Nielsen's likelihood, and reliability.

For a given W, the crack is followed back from the moment of failure to the start, which gives the
piece's first strength with no search. W hangs on that strength, but so weakly that the line through
two nearby values of W settles both. The likelihood integrates this over T.
"""

import math
from typing import NamedTuple

import numpy as np

from hpcdamage.models.knots import interpolate, want_knots
from hpcdamage.models.nielsen.last_ramp import LastRamp, looked_up, tabulated, untabulated
from hpcdamage.models.nielsen.law import Law, law_of, log_pace
from hpcdamage.models.nielsen.stepping import SKEW, Parameters, read_parameters
from hpcdamage.models.nielsen.walks import Segments, cycles, segment, through
from hpcdamage.models.observations import (
    FIRST_MODEL_PART,
    combine,
    covariate_shifts,
    point_arrays,
    profile_at,
    profile_count,
)
from hpcdamage.models.patterns import read_pattern, read_places
from hpcdamage.models.strength import strength_shape
from hpcdamage.numerics import Array
from hpcdamage.numerics.compiler import inlined, kernel, subroutine
from hpcdamage.numerics.elementary import INF, exp
from hpcdamage.numerics.lanes import (
    WIDTH,
    Lanes,
    any_lane,
    fma,
    lane_sum,
    load,
    maximum,
    minimum,
    splat,
    store,
    where,
)
from hpcdamage.numerics.routines import CompiledRoutine, Pointer, part, table
from hpcdamage.numerics.skew import log_height, normal_of
from hpcdamage.numerics.special import LOG_SQRT_TAU, normal_tails

# A node is a normal and a weight. Only tests that follow a pattern have the last parts.
_OPTIONS, _NODES, _KNOTS, _TOLERANCE, _WANTED, _PATTERNS = range(
    FIRST_MODEL_PART, FIRST_MODEL_PART + 6
)
_OVER_SQRT_TAU = math.exp(-LOG_SQRT_TAU)
_LEAST_SPREAD, _OFF_CENTRE = 0.02, 0.6  # of log T, for nodes in W; and in its standard deviations
_WIDEST_HALF_SPAN, _LEAST_HALF_SPAN = 0.06, 0.02  # in log W
_DENSITY_REACH, _EDGE_REACH = 0.04, 1e-5  # how far log W may lie from the middle of the two


class Moment(NamedTuple):
    """As `patterns.Places`, for one point."""

    cycles: float
    segment: int
    hours: float
    stress: float
    slope: float


class Walker(NamedTuple):
    law: Law
    last_ramp: LastRamp


@subroutine
def _first_strength(
    walker: Walker, log_w: Lanes, segments: Segments, at: Moment
) -> tuple[Lanes, Lanes]:
    """Its log, and the log of twice that one's rate of change with the time of failure."""
    law, stress = walker.law, max(at.stress + at.slope * at.hours, 1e-30)
    found = log_rate = rise = splat(math.log(stress))
    is_known = False
    if at.slope > 0.0 and not at.stress:
        is_known, rise, log_rate = looked_up(walker.last_ramp, log_w, stress, at.slope)
    if is_known:
        found += exp(rise)
    else:
        last = segment(law, log_w, found, at.stress, at.slope, at.hours, -1.0)
        found, log_rate = (
            found + last.log_strength,
            log_pace(law, log_w, found, found) + last.log_gain,
        )
    earlier = through(law, log_w, found, segments, at.segment, -1.0)
    found, log_rate = found + earlier.log_strength, log_rate + earlier.log_gain
    if at.cycles:
        earlier = cycles(law, log_w, found, segments, len(segments[0]), at.cycles, -1.0)
        found, log_rate = found + earlier.log_strength, log_rate + earlier.log_gain
    return found, log_rate


@subroutine
def _solve(
    walker: Walker, log_time: Lanes, guess: Lanes, segments: Segments, at: Moment, reach: float
) -> tuple[Lanes, Lanes]:
    """For a given T: log strength, and its rate of change."""
    found = log_rate = lean = guess
    middle = fma(2.0, guess, log_time)
    half_span = min(max(0.5 * reach, _LEAST_HALF_SPAN), _WIDEST_HALF_SPAN)
    for _ in range(12):
        low, low_rate = _first_strength(walker, middle - half_span, segments, at)
        high, high_rate = _first_strength(walker, middle + half_span, segments, at)
        lean = minimum((high - low) * (0.5 / half_span), 0.0)
        offset = (log_time + low + high - middle) / (1.0 - 2.0 * lean)
        found = fma(lean, offset, 0.5 * (low + high))
        log_rate = fma(
            (high_rate - low_rate) * (0.5 / half_span), offset, 0.5 * (low_rate + high_rate)
        )
        middle += offset
        if not any_lane(abs(offset) > reach):
            break
    return found, where(log_rate > -INF, 0.5 * exp(log_rate) / (1.0 - 2.0 * lean), 0.0)


@inlined
def _moment(data: Pointer, index: int, point: int, has_pattern: bool) -> Moment:
    if has_pattern:
        own = read_places(data, _PATTERNS)
        return Moment(
            own.cycles[point],
            int(own.segment[point]),
            own.hours[point],
            own.stress[point],
            own.slope[point],
        )
    rate, hold, duration, _, first_hold, first_reload, _ = profile_at(data, index)
    time = point_arrays(data)[0][point]
    if point < first_hold:
        return Moment(0.0, 0, time, 0.0, rate)
    if point < first_reload:
        return Moment(0.0, 1, time - hold / rate, hold, 0.0)
    return Moment(0.0, 2, time - duration, 0.0, rate)


@inlined
def _over_w(
    walker: Walker,
    p: Parameters,
    shape: Array,
    nodes: Array,
    guess: float,
    segments: Segments,
    at: Moment,
) -> tuple[float, float, float]:
    """The density, with the mean log strength and its rate of change.

    Nodes in W, centred by a guess at that strength, need one walk each and no search.
    """
    density = mean = pace = 0.0
    spacing = nodes[0, 1] - nodes[0, 0]
    for _ in range(12):
        weights = sums = paces = heights = splat(0.0)
        for start in range(0, nodes.shape[1], WIDTH):
            z = load(nodes[0], start)
            found, log_rate = _first_strength(
                walker, fma(p.sigma_time, z, p.mu_time + 2.0 * guess), segments, at
            )
            z += 2.0 * (guess - found) / p.sigma_time
            weight, rate = (
                exp(-0.5 * minimum(z * z, 1200.0)),
                where(log_rate > -INF, 0.5 * exp(log_rate), 0.0),
            )
            height = exp(log_height(shape, (found - p.mu_strength) / p.sigma_strength))
            weights, sums = weights + weight, fma(weight, found, sums)
            paces, heights = fma(weight, rate, paces), fma(weight * rate, height, heights)
        total = lane_sum(weights)
        mean, pace = lane_sum(sums) / total, lane_sum(paces) * spacing * _OVER_SQRT_TAU
        density = lane_sum(heights) * spacing * _OVER_SQRT_TAU / p.sigma_strength
        if not 2.0 * abs(mean - guess) > _OFF_CENTRE * p.sigma_time:
            break
        guess = mean
    return density, mean, pace


@inlined
def _over_t(
    walker: Walker,
    p: Parameters,
    shape: Array,
    nodes: Array,
    guess: float,
    segments: Segments,
    at: Moment,
    reach: float,
) -> tuple[float, float, float, float, float]:
    """As `_over_w`, and then both tails."""
    density = mean = pace = below = above = 0.0
    for start in range(0, nodes.shape[1], WIDTH):
        log_time, weight = (
            fma(p.sigma_time, load(nodes[0], start), p.mu_time),
            load(nodes[1], start),
        )
        found, rate = _solve(walker, log_time, splat(guess), segments, at, reach)
        score = (found - p.mu_strength) / p.sigma_strength
        tails = normal_tails(normal_of(shape, score))
        density += lane_sum(weight * exp(log_height(shape, score)) * rate) / p.sigma_strength
        mean, pace = mean + lane_sum(weight * found), pace + lane_sum(weight * rate)
        below, above = below + lane_sum(weight * tails[0]), above + lane_sum(weight * tails[1])
    return density, mean, pace, below, above


@inlined
def _integrate(x: Pointer, data: Pointer, walker: Walker, wanted: Array) -> None:
    (fixed_skew, has_pattern), nodes = part(data, _OPTIONS), table(data, _NODES, 2)
    shape, own, room = strength_shape(fixed_skew, x, SKEW), read_parameters(x), np.zeros((3, 2))
    _, is_edge, log_density, failed, standing = point_arrays(data)
    for index in range(profile_count(data)):
        rate, hold, duration, first, _, _, end = profile_at(data, index)
        room[0, 0], room[0, 1], room[1, 1], room[2, 0] = (
            hold / rate,
            duration - hold / rate,
            hold,
            rate,
        )
        segments = (
            read_pattern(data, _PATTERNS, index) if has_pattern else (room[0], room[1], room[2])
        )
        strength, damage = covariate_shifts(data, x, index)
        p = Parameters(
            own.mu_strength + strength,
            max(own.sigma_strength, 1e-9),
            own.mu_time - damage,
            own.sigma_time,
            own.b,
        )
        guess, pace, before = 0.0, 0.0, Moment(0.0, -1, 0.0, 0.0, 0.0)
        for point in range(first, end):
            if not wanted[point]:
                continue
            at = _moment(data, index, point, has_pattern > 0.0)
            # Each starts from the last, moved along its tangent in log time.
            if at.segment == before.segment and at.cycles == before.cycles:
                guess += min(pace * before.hours * math.log(at.hours / before.hours), 1.0)
            least = math.log(max(at.stress + at.slope * at.hours, 1e-30))
            guess, before = guess if guess > least else least + 0.05, at
            if is_edge[point] or p.sigma_time < _LEAST_SPREAD:
                reach = _EDGE_REACH if is_edge[point] else _DENSITY_REACH
                found = _over_t(walker, p, shape, nodes, guess, segments, at, reach)
                density, guess, pace, failed[point], standing[point] = found
            else:
                density, guess, pace = _over_w(walker, p, shape, nodes, guess, segments, at)
            log_density[point], wanted[point] = math.log(density) - LOG_SQRT_TAU, 0.0


@CompiledRoutine
def log_likelihood(x: Pointer, data: Pointer, out: Pointer, key: int) -> float:
    between, wanted = part(data, _KNOTS), part(data, _WANTED)
    tolerance, log_density = part(data, _TOLERANCE)[0], point_arrays(data)[2]
    p, rate = read_parameters(x), profile_at(data, 0)[0]
    law, usual_level = law_of(splat(p.b), False), p.mu_strength - p.mu_time - math.log(2.0 * rate)
    walker = Walker(law, tabulated(law, 1.0 / p.b, usual_level))
    want_knots(between, wanted)
    # The knots, then any times in doubt.
    for at_knots in (True, False):
        _integrate(x, data, walker, wanted)
        if not (at_knots and interpolate(between, tolerance, log_density, wanted)):
            break
    return combine(data, out)


@kernel
def critical_strengths(
    b: Array,
    log_times: Array,
    duration: Array,
    stress: Array,
    rate: float,
    ramp_tops: Array,
    out: Array,
) -> None:
    """Logs, for each life (rows) and column: under its steps, and then on each of its ramps.

    The first goes with the scale of the load, so one serves all scales.
    """
    flat = np.zeros(stress.shape[1])
    for start in range(0, len(b), WIDTH):
        walker = Walker(law_of(maximum(load(b, start), 1e-3), False), untabulated())
        for life in range(len(stress)):
            log_time, segments = load(log_times[life], start), (duration[life], stress[life], flat)
            peak, end = 1e-30, Moment(0.0, len(flat), 0.0, 0.0, 0.0)
            for step in range(len(flat)):
                peak = max(peak, stress[life, step] * (duration[life, step] > 0.0))
            found = _solve(walker, log_time, splat(math.log(peak) + 0.3), segments, end, 0.3)[0]
            store(out[0, life], start, found)
            for place, top in enumerate(ramp_tops[life]):
                at = Moment(0.0, 0, top / rate, 0.0, rate)
                found = _solve(walker, log_time, splat(math.log(top) + 0.1), segments, at, 0.3)[0]
                store(out[1 + place, life], start, found)
