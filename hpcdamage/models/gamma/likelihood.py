"""The exact likelihood of the gamma process: P(T <= t) = Q(eta(t), 1 / xi)."""

import math

from hpcdamage.models.gamma.shape import (
    REACHED,
    SETTLING,
    Shape,
    first_level,
    growth_terms,
    ramp_shape,
    read_options,
    read_shape,
    shifted,
    tabulate_ramp,
)
from hpcdamage.models.observations import (
    FIRST_MODEL_PART,
    combine,
    covariate_shifts,
    point_arrays,
    profile_at,
    profile_count,
    rule_out,
)
from hpcdamage.numerics import Array
from hpcdamage.numerics.compiler import inlined, subroutine
from hpcdamage.numerics.elementary import log
from hpcdamage.numerics.lanes import (
    WIDTH,
    Lanes,
    any_lane,
    floor,
    lane_numbers,
    lane_sum,
    load,
    maximum,
    minimum,
    splat,
    store,
    where,
)
from hpcdamage.numerics.routines import CompiledRoutine, Pointer, part, table
from hpcdamage.numerics.special import incomplete_gamma

SERIES_TERMS = 12
LEAST_XI = 1e-6
# The data: the options, then room for eta and its rate, ramp tables and moments.
_OPTIONS, _ETA, _RAMP_TABLES, _MOMENTS = range(FIRST_MODEL_PART, FIRST_MODEL_PART + 4)


@inlined
def _tabulate_moments(shape: Shape, step: float, top: int, moments: Array) -> None:
    """The sums of width_i (i / top)^p over the held levels, for each power p."""
    first, first_width = first_level(shape, step)
    for power in range(SERIES_TERMS):
        store(moments, power * WIDTH, splat(0.0))
    for start in range(first, top + 1, WIDTH):
        level = lane_numbers() + start
        term = where(level > top, 0.0, where(level > first, step, first_width))
        for power in range(SERIES_TERMS):
            store(moments, power * WIDTH, load(moments, power * WIDTH) + term)
            term *= level * (1.0 / top)
    for power in range(SERIES_TERMS):
        moments[power] = lane_sum(load(moments, power * WIDTH))


@inlined
def _binomial_sums(power: Lanes, lag: Lanes, moments: Array) -> tuple[Lanes, Lanes]:
    """The sums of width_i (1 - lag i / top)^power, and of its derivative's factor."""
    term, value, slope = splat(1.0), splat(0.0), splat(0.0)
    for order in range(SERIES_TERMS):
        value += term * moments[order]
        slope += term * moments[order] * (power - order)
        term *= (order - power) * lag * (1.0 / (order + 1))
    return value, slope


@subroutine
def _held_shape(
    shape: Shape,
    step: float,
    top: int,
    hours_a_level: float,
    moments: Array,
    elapsed: Lanes,
    reloading: Lanes,
) -> tuple[Lanes, Lanes]:
    """eta / u from the held levels, and its rate of change, during the hold or a reload."""
    ramp_hours = top * hours_a_level
    reloaded = reloading > 0.0
    time = elapsed + reloading
    lag = where(reloaded, 2.0, 1.0) * ramp_hours / time
    first_term, second_term, power = growth_terms(shape, log(time))
    # Long after the ramp all levels have nearly the same time, and a short series sums them.
    distant = (lag * (1.0 + maximum(power, shape.c)) < 0.08) & ~(
        reloaded & (reloading < ramp_hours)
    )
    same_power = abs(growth_terms(shape, log(time * (1.0 - lag)))[2] - power) <= 0.0
    if not any_lane(~(distant & same_power)):
        value, slope = _binomial_sums(power, lag, moments)
        second_value, second_slope = _binomial_sums(splat(shape.c), lag, moments)
        pace = (first_term * slope + second_term * second_slope) / time
        return first_term * value + second_term * second_value, pace
    first, width = first_level(shape, step)
    value, pace = splat(0.0), splat(0.0)
    for level in range(first, top + 1):
        reached = level * hours_a_level
        exposure = elapsed - reached + maximum(reloading - reached, 0.0)
        exposure = where(exposure > 1e-11 * reached, exposure, 0.0)
        first_term, second_term, power = growth_terms(shape, log(exposure))
        value += width * (first_term + second_term)
        loaded = (exposure > 0.0) & ~(reloaded & (reloading < reached))
        pace += where(loaded, width * (power * first_term + shape.c * second_term) / exposure, 0.0)
        width = step
    return value, pace


@inlined
def _fill_profile(data: Pointer, index: int, shape: Shape, step: float) -> None:
    """Writes eta / u and its rate of change at each of a profile's times."""
    times = point_arrays(data)[0]
    room, moments = table(data, _ETA, 2), part(data, _MOMENTS)
    eta, pace = room[0], room[1]
    rate, hold, duration, start, first_hold, first_reload, end = profile_at(data, index)
    hours_a_level = step / rate
    longest = times[first_hold - 1] if first_hold > start else 0.0
    if end > first_reload:
        longest = max(longest, times[end - 1] - duration)
    tables, levels = table(data, _RAMP_TABLES, 2), int(longest / hours_a_level) + 3
    growths, sums = tables[0, :levels], tables[1, :levels]
    tabulate_ramp(shape, hours_a_level, growths, sums)
    first, first_width = first_level(shape, step)
    for point in range(start, first_hold):
        position = times[point] / hours_a_level
        eta[point], rise = ramp_shape(growths, sums, step, first, first_width, position)
        pace[point] = rise / hours_a_level
    if hold == math.inf:
        return

    top = int(hold / step * REACHED)
    _tabulate_moments(shape, step, top, moments)
    held = (shape, step, top, hours_a_level, moments)
    last_crossing, ramp_end = top * hours_a_level, hold / rate
    if first_hold > start and ramp_end > last_crossing * REACHED:
        # The ramp stops between two levels, so its last piece runs to the start of the hold.
        at_hold = lane_sum(_held_shape(*held, splat(ramp_end), splat(0.0))[0]) / WIDTH
        for point in range(start, first_hold):
            if times[point] > last_crossing:
                knot = ramp_shape(growths, sums, step, first, first_width, float(top))[0]
                pace[point] = (at_hold - knot) / (ramp_end - last_crossing)
                eta[point] = knot + pace[point] * (times[point] - last_crossing)
    for point in range(first_hold, first_reload, WIDTH):
        value, slope = _held_shape(*held, load(times[:first_reload], point), splat(0.0))
        store(eta[:first_reload], point, value)
        store(pace[:first_reload], point, slope)
    settled = min(ramp_end + SETTLING * hours_a_level, duration)
    if first_reload > first_hold and times[first_hold] < settled:
        before = lane_sum(_held_shape(*held, splat(ramp_end), splat(0.0))[0]) / WIDTH
        rise = lane_sum(_held_shape(*held, splat(settled), splat(0.0))[0]) / WIDTH - before
        for point in range(first_hold, first_reload):
            if times[point] < settled:
                pace[point] = rise / (settled - ramp_end)
                eta[point] = before + pace[point] * (times[point] - ramp_end)
    for point in range(first_reload, end, WIDTH):
        reloading = load(times[:end], point) - duration
        middle = (floor(reloading / hours_a_level) + 0.5) * hours_a_level
        value, slope = _held_shape(*held, splat(duration), middle)
        store(eta[:end], point, value + slope * (reloading - middle))
        store(pace[:end], point, slope)
    if first <= top:
        first, first_width = top + 1, step
    for point in range(first_reload, end):
        position = (times[point] - duration) / hours_a_level
        value, rise = ramp_shape(growths, sums, step, first, first_width, position)
        eta[point] += value
        pace[point] += rise / hours_a_level


@inlined
def from_shapes(data: Pointer, out: Pointer, room: Array, xi: float) -> float:
    """The log-likelihood, from eta and its rate of change at each point."""
    _, _, log_density, failed, standing = point_arrays(data)
    for start in range(0, len(log_density), WIDTH):
        eta = minimum(load(room[0], start), 1e15)
        below, above, log_slope = incomplete_gamma(eta, 1.0 / xi)
        store(log_density, start, log_slope + log(load(room[1], start)))
        store(failed, start, where(eta > 0.0, below, 0.0))
        store(standing, start, above)
    return combine(data, out)


@CompiledRoutine
def log_likelihood(x: Pointer, data: Pointer, out: Pointer, key: int) -> float:
    breakpoints, step, _ = read_options(part(data, _OPTIONS))
    shape, room = read_shape(breakpoints, x), table(data, _ETA, 2)
    if not shape.xi > LEAST_XI:
        return rule_out(data, out)
    for index in range(profile_count(data)):
        own = shifted(shape, *covariate_shifts(data, x, index))
        _fill_profile(data, index, own, step)
        _, _, _, first, _, _, end = profile_at(data, index)
        for point in range(first, end):
            room[0, point] *= own.u
            room[1, point] *= own.u
    return from_shapes(data, out, room, shape.xi)
