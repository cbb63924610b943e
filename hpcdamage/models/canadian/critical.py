"""The weakest piece that survives a step load, for reliability by conditioning."""

import math
from typing import NamedTuple

import numpy as np

from hpcdamage.models.canadian.piece import (
    HIGHEST_MARGIN,
    LOWEST_MARGIN,
    SKEW,
    Effects,
    Normals,
    Parameters,
    draw_effects,
    first_score,
    log_strength_at,
    newton_step,
    other_normals,
    piece_of_strength,
    read_options,
    read_parameters,
)
from hpcdamage.numerics import Array
from hpcdamage.numerics.compiler import inlined, kernel, subroutine
from hpcdamage.numerics.elementary import exp, log, rough_exp, rough_log
from hpcdamage.numerics.lanes import (
    WIDTH,
    Lanes,
    any_lane,
    fma,
    lane_min,
    load,
    maximum,
    minimum,
    polynomial,
    splat,
    store,
    where,
)

_SIGMA0 = Normals._fields.index("sigma0")
_LONGEST_STEP = 2.0
_TOLERANCE = 5e-4  # in log strength, before the last Newton step
_NEGLIGIBLE = 11.0  # a step whose own damage ends as less than e^-11 of another's is left out
_DECAY_SERIES = (1.0, -1 / 2, 1 / 6, -1 / 24, 1 / 120)


class Life(NamedTuple):
    """The steps that last any time, latest first."""

    stress: Array
    hours: Array
    log_hours: Array
    resumes: Array  # whether a step is at the level of the one before last, as after a pulse
    peak: float
    log_peak_hours: float


@subroutine
def _read_life(duration: Array, stress: Array) -> Life:
    size = len(stress) + 2
    levels, hours, resumes, count = np.empty(size), np.empty(size), np.zeros(size, np.bool_), 0
    peak, peak_hours = 1e-30, 1.0
    for segment in range(len(stress) - 1, -1, -1):
        if duration[segment] > 0.0:
            level = levels[count] = stress[segment]
            hours[count] = duration[segment]
            resumes[count] = count > 1 and abs(level - levels[count - 2]) < 1e-12 * level
            if level >= peak:
                peak, peak_hours = level, duration[segment]
            count += 1
    log_hours = np.empty(count)
    for start in range(0, count, WIDTH):
        store(log_hours, start, log(load(hours[:count], start)))
    return Life(levels[:count], hours, log_hours, resumes, peak, math.log(peak_hours))


@inlined
def _life_damage(
    form: int, effects: Effects, log_strength: Lanes, log_rate: float, life: Life, scale: float
) -> tuple[Lanes, Lanes]:
    """log alpha at the end of a life, and its derivative in log strength.

    alpha is the sum over steps of C1 h exprel(-C2 h) e^G, where G sums C2 h from that step on.
    """
    piece, a_slope, c_slope = piece_of_strength(form, effects, log_strength, log_rate)
    harmless = lane_min(piece.threshold) / scale
    log_peak_excess = log(scale * life.peak - piece.threshold)
    log_least = fma(piece.b, log_peak_excess, piece.log_a + life.log_peak_hours)
    # alpha = total e^log_unit, which neither overflows nor underflows.
    log_unit, total, slope = splat(-1e300), splat(0.0), splat(0.0)
    growth, growth_slope = splat(0.0), splat(0.0)
    kept, kept_at = (total, total, total), -9
    for step in range(len(life.stress)):
        if life.stress[step] <= harmless:
            continue
        if life.resumes[step] and kept_at == step - 2:
            log_c1, c2, x_slope = kept
        else:
            x = scale * life.stress[step] - piece.threshold
            loaded = x > 0.0
            x = where(loaded, x, 1.0)
            log_x, x_slope = rough_log(x), -piece.threshold / x
            c2 = where(loaded, rough_exp(fma(piece.n, log_x, piece.log_c)), 0.0)
            log_c1 = where(loaded, fma(piece.b, log_x, piece.log_a), -1e300)
        if life.resumes[step + 2]:
            kept, kept_at = (log_c1, c2, x_slope), step
        own, c2_slope = c2 * life.hours[step], fma(piece.n, x_slope, c_slope)
        log_least = maximum(log_least, log_c1 + life.log_hours[step] + growth)
        growth, growth_slope = growth + own, fma(own, c2_slope, growth_slope)
        log_term = log_c1 + life.log_hours[step] + growth
        if not any_lane(log_term > log_least - _NEGLIGIBLE):
            continue
        decay = polynomial(own, _DECAY_SERIES)
        if any_lane(own > 0.1):
            decay = where(own > 0.1, (1.0 - rough_exp(-own)) / own, decay)
        lesser = rough_exp(-abs(log_term - log_unit))
        old, new = where(log_term > log_unit, lesser, 1.0), where(log_term > log_unit, 1.0, lesser)
        term_slope = decay * (fma(piece.b, x_slope, a_slope) + growth_slope)
        term_slope = fma(c2_slope, 1.0 - decay * (1.0 + own), term_slope)
        total, slope = fma(total, old, new * decay), fma(slope, old, new * term_slope)
        log_unit = maximum(log_unit, log_term)
    return log_unit + log(total), slope / total


@inlined
def _critical_margin(
    form: int, effects: Effects, margin: Lanes, log_rate: float, life: Life, scale: float
) -> Lanes:
    """Newton's method, from a guess, for the piece whose damage just reaches 1."""
    log_peak, last_step = math.log(life.peak * scale), splat(0.0)
    low, high = splat(LOWEST_MARGIN), splat(HIGHEST_MARGIN)
    margin = minimum(maximum(margin, low), high)
    excess = exp(margin)
    for _ in range(60):
        ratio = effects.sigma0 + excess
        residual, slope = _life_damage(form, effects, log_peak - log(ratio), log_rate, life, scale)
        step, low, high = newton_step(margin, residual, -slope * excess / ratio, low, high)
        # Each load that crosses the threshold makes a kink, where Newton can cycle.
        cycling = (abs(step) > 0.5 * abs(last_step)) & (step * last_step < 0.0)
        step = where(cycling, 0.5 * (low + high) - margin, step)
        last_step = step = minimum(maximum(step, -_LONGEST_STEP), _LONGEST_STEP)
        margin += step
        before, excess = excess, exp(margin)
        # A short step proves nothing while damage is far from 1, as it is near a kink.
        moving = abs(step) * maximum(before, excess) > _TOLERANCE * ratio
        bracket_is_wide = rough_exp(high) - rough_exp(low) > _TOLERANCE * ratio
        if not any_lane((moving | ~(abs(residual) < 0.3)) & bracket_is_wide):
            break
    return margin


@inlined
def _row(values: Array, row: int, start: int) -> Lanes:
    return load(values[row], start)


@inlined
def _solve_lanes(
    options: Array, inputs: Array, start: int, life: Life, scales: Array, found: Array
) -> None:
    form, log_reference, standard_rate, _ = read_options(options)
    log_rate = math.log(standard_rate)
    p = Parameters(
        _row(inputs, 0, start), _row(inputs, 1, start), _row(inputs, 2, start),
        _row(inputs, 3, start), _row(inputs, 4, start), _row(inputs, 5, start),
        _row(inputs, 6, start), _row(inputs, 7, start), _row(inputs, 8, start),
        _row(inputs, 9, start),
    )  # fmt: skip
    effects = draw_effects(form, log_reference, p, other_normals(inputs, SKEW, start))
    # The root if only the peak did damage, and only through the first term.
    log_ramp_hours = math.log(life.peak * scales[0]) - log_rate - effects.log_b1
    margin = effects.log_headroom + (log_ramp_hours - life.log_peak_hours) / effects.b
    drift = splat(0.0)
    for index, scale in enumerate(scales):
        log_peak, previous = math.log(life.peak * scale), margin
        shift = math.log(scale / scales[index - 1]) if index else 0.0
        margin = _critical_margin(form, effects, margin + drift * shift, log_rate, life, scale)
        drift = (margin - previous) / shift if shift else drift
        survivor = log_strength_at(effects, log_peak, margin)
        for kind, log_strength in enumerate((survivor, splat(log_peak))):
            piece, a_slope, _ = piece_of_strength(form, effects, log_strength, log_rate)
            score, _ = first_score(form, log_reference, p, piece, log_strength, a_slope)
            store(found[kind * len(scales) + index], start, score)


@kernel
def critical_scores(
    options: Array,
    thetas: Array,
    others: Array,
    duration: Array,
    stress: Array,
    scales: Array,
    out: Array,
) -> None:
    """`thetas` is (parameter, column); histories have one row a life."""
    p, columns = read_parameters(thetas), thetas.shape[1]
    inputs, found = np.empty((SKEW + len(others), columns)), np.empty((2 * len(scales), columns))
    for index in range(len(stress)):
        life = _read_life(duration[index], stress[index])
        # Lanes with similar thresholds skip the same steps.
        order = np.argsort(p.mu_sigma0 + p.sigma_sigma0 * others[_SIGMA0, index])
        for column in range(columns):
            for row in range(SKEW):
                inputs[row, column] = thetas[row, order[column]]
            for row in range(len(others)):
                inputs[SKEW + row, column] = others[row, index, order[column]]
        for start in range(0, columns, WIDTH):
            _solve_lanes(options, inputs, start, life, scales, found)
        for row in range(len(found)):
            written = out[row // len(scales), row % len(scales), index]
            for column in range(columns):
                written[order[column]] = found[row, column]
