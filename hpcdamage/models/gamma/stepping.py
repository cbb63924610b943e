"""Failure times of the gamma process under any history.

A specimen is the value of eta at which its process passes 1. It fails when the history's eta
gets there, so one walk through a shared history serves all specimens in order of that value.
"""

import math

import numpy as np

from hpcdamage.models.gamma.shape import (
    REACHED,
    SETTLING,
    Shape,
    first_level,
    growth,
    read_options,
    read_shape,
)
from hpcdamage.numerics import Array
from hpcdamage.numerics.compiler import inlined, kernel, subroutine
from hpcdamage.numerics.elementary import INF, exp, log
from hpcdamage.numerics.lanes import (
    WIDTH,
    Lanes,
    any_lane,
    lane_numbers,
    lane_sum,
    load,
    maximum,
    minimum,
    splat,
    store,
    where,
)
from hpcdamage.numerics.routines import pointer_to
from hpcdamage.numerics.special import incomplete_gamma, normal_tails

MOST_LEVELS = 100_000
_BLOCK = 256  # segments passed over at once when no specimen fails in them

# A segment's starting stress and slope, and the step between levels.
Line = tuple[float, float, float]


@subroutine
def _critical_shape(z: Lanes, x: float) -> Lanes:
    """Solves Q(eta, x) = Phi(z), on the log of the smaller tail."""
    below, above = normal_tails(z)
    weak = z < 0.0
    target = log(minimum(below, above))
    low, high, log_eta = splat(-700.0), splat(math.log(4.0 * x + 400.0)), splat(math.log(x + 0.4))
    for _ in range(80):
        upper, lower, log_slope = incomplete_gamma(exp(log_eta), x)
        log_tail = log(where(weak, upper, lower))
        residual = where(weak, log_tail - target, target - log_tail)
        low, high = where(residual < 0.0, log_eta, low), where(residual > 0.0, log_eta, high)
        moved = log_eta - residual * exp(log_tail - log_slope - log_eta)
        moved = where((moved >= low) & (moved <= high), moved, 0.5 * (low + high))
        step, log_eta = moved - log_eta, moved
        if not any_lane(abs(step) > 1e-7):
            break
    return exp(log_eta)


@inlined
def _exposure(level: Lanes, line: Line, hours: float) -> Lanes:
    """The time that the first `hours` of a segment spend at or above each level."""
    stress, slope, step = line
    if slope == 0.0:
        return where(level * step <= stress * REACHED, hours, 0.0)
    crossing = maximum((level * step - stress) / slope, 0.0)
    time = hours - crossing if slope > 0.0 else minimum(crossing, hours)
    # g rises so steeply from zero that a rounding error must not count as time.
    return where(time > 1e-9 * min(step / abs(slope), hours), time, 0.0)


@inlined
def _top_level(line: Line, hours: float) -> int:
    highest = line[0] + (line[1] * hours if line[1] > 0.0 else 0.0)
    return int(min(highest / line[2] * REACHED, MOST_LEVELS))


@subroutine
def _eta(shape: Shape, exposure: Array, line: Line, hours: float) -> float:
    """eta, after the exposures so far and `hours` of one more segment."""
    first, first_width = first_level(shape, line[2])
    total = splat(0.0)
    for start in range(first, max(len(exposure), _top_level(line, hours) + 1), WIDTH):
        level = lane_numbers() + start
        time = _exposure(level, line, hours)
        if start < len(exposure):
            time += load(exposure, start)
        total += where(level > first, line[2], first_width) * growth(shape, log(time))
    return shape.u * lane_sum(total)


@inlined
def _advance(exposure: Array, line: Line, hours: float) -> None:
    for start in range(0, min(_top_level(line, hours) + 1, len(exposure)), WIDTH):
        added = _exposure(lane_numbers() + start, line, hours)
        store(exposure, start, load(exposure, start) + added)


@subroutine
def _wait_in_hold(
    shape: Shape, exposure: Array, line: Line, hours: float, soonest: float, target: float
) -> float:
    """False position in log time, with the Illinois rule."""
    low, high = math.log(soonest), math.log(hours)
    at_low = math.log(_eta(shape, exposure, line, soonest) / target)
    at_high = math.log(_eta(shape, exposure, line, hours) / target)
    if at_low >= 0.0 or low >= high:
        return soonest
    guess, side = high, 0
    for attempt in range(120):
        guess = high - at_high * (high - low) / (at_high - at_low)
        if attempt % 4 == 3 or not low < guess <= high:
            guess = 0.5 * (low + high)
        residual = math.log(_eta(shape, exposure, line, math.exp(guess)) / target)
        if abs(residual) < 1e-14 or high - low < 1e-11:
            break
        if residual > 0.0:
            high, at_high, at_low, side = guess, residual, at_low * (0.5 if side > 0 else 1.0), 1
        else:
            low, at_low, at_high, side = guess, residual, at_high * (0.5 if side < 0 else 1.0), -1
    return math.exp(guess)


@inlined
def _knot_time(line: Line, hours: float, knot: int) -> float:
    """When a ramp makes its knot-th crossing of a level; knot 0 is its start."""
    stress, slope, step = line
    if knot == 0:
        return 0.0
    level = math.floor(stress / step * REACHED) + knot
    if slope < 0.0:
        level = math.ceil(stress / step / REACHED) - knot
    return min((level * step - stress) / slope, hours)


@subroutine
def _break_in_segment(
    shape: Shape,
    exposure: Array,
    line: Line,
    hours: float,
    clock: float,
    settling: float,
    targets: Array,
    times: Array,
) -> int:
    """Times the failures, among the rising `targets`, that fall in one segment; counts them."""
    at_end = _eta(shape, exposure, line, hours) if hours < INF else INF
    knot, at_knot, at_next = 0, 0.0, -1.0
    soonest = max(clock * 2.0**-51, 1e-300)
    if settling:
        at_knot, at_next = _eta(shape, exposure, line, 0.0), _eta(shape, exposure, line, settling)
    for index, target in enumerate(targets):
        if not target <= at_end:
            return index
        if settling and target <= at_next:
            times[index] = clock + max(settling * (target - at_knot) / (at_next - at_knot), soonest)
            continue
        if line[1] == 0.0:
            soonest = _wait_in_hold(shape, exposure, line, hours, soonest, target)
            times[index] = clock + soonest
            continue
        if at_next < target:
            # Gallop, then bisect, to the pair of knots around the target.
            stride, beyond = 1, -1
            at_knot = _eta(shape, exposure, line, _knot_time(line, hours, knot))
            while beyond != knot + 1:
                probe = knot + stride if beyond < 0 else (knot + beyond) // 2
                if probe > MOST_LEVELS:
                    return index
                value = _eta(shape, exposure, line, _knot_time(line, hours, probe))
                if value < target:
                    knot, at_knot, stride = probe, value, 2 * stride
                else:
                    beyond, at_next = probe, value
        start, end = _knot_time(line, hours, knot), _knot_time(line, hours, knot + 1)
        wait = start + (end - start) * (target - at_knot) / (at_next - at_knot)
        times[index] = clock + max(wait, soonest)
    return len(targets)


@subroutine
def _after_cycles(
    step: float, history: tuple[Array, Array, Array], column: int, skipped: tuple[int, float]
) -> tuple[Array, float]:
    """The exposures, with room for all the levels to come, and the time."""
    duration, stress, slope = history
    top, clock = 0, 0.0
    for segment in range(len(slope)):
        if duration[segment, column] < INF:
            line = (stress[segment, column], slope[segment], step)
            top = max(top, _top_level(line, duration[segment, column]))
    exposure = np.zeros(top + 2)
    for segment in range(skipped[0]):
        _advance(exposure, (stress[segment, 0], slope[segment], step), duration[segment, 0])
        clock += duration[segment, 0]
    for level in range(len(exposure)):
        exposure[level] *= skipped[1]
    return exposure, clock * skipped[1]


@subroutine
def _cycles_to_skip(shape: Shape, step: float, a_cycle: Array, most: float, target: float) -> float:
    """By bisection. One is left to spare, so that rounding cannot skip the failure."""
    exposure, low, high, probe = a_cycle.copy(), 0.0, most + 2.0, most + 1.0
    while high - low > 1.0:
        for level in range(len(exposure)):
            exposure[level] = a_cycle[level] * probe
        if _eta(shape, exposure, (0.0, 0.0, step), 0.0) < target:
            low = probe
        else:
            high = probe
        probe = math.floor(0.5 * (low + high))
    return max(low - 1.0, 0.0)


@subroutine
def _walk(
    shape: Shape,
    step: float,
    history: tuple[Array, Array, Array],
    column: int,
    skipped: tuple[int, float],
    targets: Array,
    times: Array,
    watched: Array,
    etas: Array,
) -> None:
    """`skipped` is the length of a cycle, and how many of them come first."""
    duration, stress, slope = history
    exposure, clock = _after_cycles(step, history, column, skipped)
    broken, seen, idle = 0, 0, (0.0, 0.0, step)
    for block in range(0, len(slope), _BLOCK):
        before, clock_before = exposure.copy(), clock
        for careful in (False, True):
            endless = False
            for segment in range(block, min(block + _BLOCK, len(slope))):
                line = (stress[segment, column], slope[segment], step)
                hours = duration[segment, column]
                endless |= hours == INF
                if line[1] == 0.0:
                    hours = min(hours, 1e100)
                if careful and hours > 0.0:
                    rest = targets[broken:], times[broken:]
                    after_ramp = segment > 0 and slope[segment - 1] > 0.0 and line[1] == 0.0
                    settling = (
                        min(SETTLING * step / slope[segment - 1], hours) if after_ramp else 0.0
                    )
                    broken += _break_in_segment(
                        shape, exposure, line, hours, clock, settling, *rest
                    )
                if hours < 1e100:
                    _advance(exposure, line, hours)
                clock += hours
                while seen < len(watched) and watched[seen] == segment:
                    etas[seen] = _eta(shape, exposure, idle, 0.0)
                    seen += 1
            if careful or broken == len(targets):
                break
            if not endless and _eta(shape, exposure, idle, 0.0) < targets[broken]:
                break
            exposure, clock = before, clock_before


@kernel
def follow(
    options: Array,
    theta: Array,
    normals: Array,
    duration: Array,
    stress: Array,
    slope: Array,
    cycling: tuple[int, float],
    watched: Array,
    damage: Array,
    times: Array,
) -> None:
    """Writes failure times. `damage` receives eta."""
    breakpoints, step, _ = read_options(options)
    shape, count = read_shape(breakpoints, pointer_to(theta)), len(times)
    history, etas = (duration, stress, slope), np.zeros(len(watched))
    order = np.argsort(normals[0]) if stress.shape[1] == 1 else np.arange(count)
    targets, found = np.empty(count), np.full(count, INF)
    for index in range(count):
        targets[index] = normals[0, order[index]]
    for start in range(0, count, WIDTH):
        store(targets, start, _critical_shape(load(targets, start), min(1.0 / shape.xi, 1e6)))
    skips, a_cycle = np.zeros(count), _after_cycles(step, history, 0, (cycling[0], 1.0))[0]
    for index in range(count if cycling[0] else 0):
        skips[index] = _cycles_to_skip(shape, step, a_cycle, cycling[1], targets[index])
    first = 0
    while first <= count:
        # Specimens share a walk if they share its load and its start. The last walk gives eta.
        last, column = first + 1, min(first, stress.shape[1] - 1)
        while stress.shape[1] == 1 and last < count and skips[last] == skips[first]:
            last += 1
        if first < count or (cycling[0] and len(watched)):
            skipped, share = (
                (cycling[0], skips[first] if first < count else cycling[1]),
                slice(first, last),
            )
            _walk(
                shape, step, history, column, skipped, targets[share], found[share], watched, etas
            )
        first = last
    for index in range(count):
        times[order[index]] = found[index]
        for row in range(len(watched)):
            damage[row, index] = etas[row]
