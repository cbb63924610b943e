"""The weakest piece that survives a step load, for reliability by conditioning."""

import math

import numpy as np

from hpcdamage.models.canadian.piece import (
    HIGHEST_MARGIN,
    LOWEST_MARGIN,
    Effects,
    draw_effects,
    first_effect,
    log_strength_at,
    newton_step,
    piece_of_strength,
)
from hpcdamage.numerics import Array
from hpcdamage.numerics.compiler import inlined, kernel
from hpcdamage.numerics.elementary import exp, exprel, log
from hpcdamage.numerics.lanes import (
    WIDTH,
    Lanes,
    any_lane,
    fma,
    lane_min,
    load,
    maximum,
    minimum,
    splat,
    store,
    where,
)

_LONGEST_STEP = 2.0
_TOLERANCE = 5e-4  # in log strength, before the last Newton step


@inlined
def _life_damage(
    form: int,
    effects: Effects,
    log_strength: Lanes,
    log_rate: float,
    duration: Array,
    stress: Array,
    scale: float,
) -> tuple[Lanes, Lanes]:
    """log alpha at the end of a life, and its derivative in log strength."""
    piece, a_slope, c_slope = piece_of_strength(form, effects, log_strength, log_rate)
    harmless = lane_min(piece.threshold) / scale
    # alpha = total e^log_unit, which neither overflows nor underflows.
    log_unit, total, slope = splat(-1e300), splat(0.0), splat(0.0)
    for segment in range(len(stress)):
        hours = duration[segment]
        if stress[segment] <= harmless or hours <= 0.0:
            continue
        x = scale * stress[segment] - piece.threshold
        loaded = x > 0.0
        x = where(loaded, x, 1.0)
        log_x, x_slope = log(x), -piece.threshold / x
        growth = where(loaded, hours * exp(minimum(fma(piece.n, log_x, piece.log_c), 300.0)), 0.0)
        log_c1 = where(loaded, fma(piece.b, log_x, piece.log_a), -1e300)
        decay, lesser = exprel(-growth), exp(-abs(log_c1 - log_unit))
        kept = where(log_c1 > log_unit, lesser, 1.0)
        new = where(loaded, hours * where(log_c1 > log_unit, 1.0, lesser), 0.0)
        c2_slope = fma(piece.n, x_slope, c_slope)
        c1_slope = fma(piece.b, x_slope, a_slope)
        total = fma(total, kept, new * decay)
        new_slope = decay * c1_slope + c2_slope * (1.0 - decay * (1.0 + growth))
        slope = slope * kept + new * new_slope + total * growth * c2_slope
        log_unit = maximum(log_unit, log_c1) + growth
    return log_unit + log(total), slope / total


@kernel
def critical_effects(
    options: Array,
    thetas: Array,
    others: Array,
    duration: Array,
    stress: Array,
    scales: Array,
    out: Array,
) -> None:
    """`thetas` is (10, columns); histories have one row a life."""
    form, log_reference, log_rate = int(options[0]), options[1], math.log(options[2])
    columns = thetas.shape[1]
    inputs, found = np.empty((14, columns)), np.empty((2 * len(scales), columns))
    for life in range(len(stress)):
        peak, peak_hours = 0.0, 1.0
        for segment in range(stress.shape[1]):
            if duration[life, segment] > 0.0 and stress[life, segment] > peak:
                peak, peak_hours = stress[life, segment], duration[life, segment]
        peak = max(peak, 1e-30)
        # Lanes with similar thresholds skip the same segments.
        order = np.argsort(thetas[8] + thetas[9] * others[1, life])
        for column in range(columns):
            for row in range(10):
                inputs[row, column] = thetas[row, order[column]]
            for row in range(4):
                inputs[10 + row, column] = others[row, life, order[column]]
        for start in range(0, columns, WIDTH):
            theta = (
                _row(inputs, 0, start), _row(inputs, 1, start), _row(inputs, 2, start),
                _row(inputs, 3, start), _row(inputs, 4, start), _row(inputs, 5, start),
                _row(inputs, 6, start), _row(inputs, 7, start), _row(inputs, 8, start),
                _row(inputs, 9, start),
            )  # fmt: skip
            z = (
                _row(inputs, 10, start), _row(inputs, 11, start),
                _row(inputs, 12, start), _row(inputs, 13, start),
            )  # fmt: skip
            effects = draw_effects(form, log_reference, theta, z)
            # The root if only the peak did damage, and only through the first term.
            log_ramp_hours = math.log(peak * scales[0]) - log_rate - effects.log_b1
            margin = effects.log_headroom + (log_ramp_hours - math.log(peak_hours)) / effects.b
            drift = splat(0.0)
            for index, scale in enumerate(scales):
                log_peak = math.log(peak * scale)
                shift = math.log(scale / scales[index - 1]) if index else 0.0
                low, high, previous = splat(LOWEST_MARGIN), splat(HIGHEST_MARGIN), margin
                margin = minimum(maximum(margin + drift * shift, low), high)
                last_step = splat(0.0)
                for _ in range(60):
                    excess = exp(margin)
                    ratio = effects.sigma0 + excess
                    history = duration[life], stress[life], scale
                    residual, slope = _life_damage(
                        form, effects, log_peak - log(ratio), log_rate, *history
                    )
                    step, low, high = newton_step(
                        margin, residual, -slope * excess / ratio, low, high
                    )
                    # Each load that crosses the threshold makes a kink, where Newton can cycle.
                    cycling = (abs(step) > 0.5 * abs(last_step)) & (step * last_step < 0.0)
                    step = where(cycling, 0.5 * (low + high) - margin, step)
                    last_step = step = minimum(maximum(step, -_LONGEST_STEP), _LONGEST_STEP)
                    margin += step
                    # A short step proves nothing while damage is far from 1, as it is near a kink.
                    moving = abs(step) * maximum(excess, exp(margin)) > _TOLERANCE * ratio
                    bracket_is_wide = exp(high) - exp(low) > _TOLERANCE * ratio
                    if not any_lane((moving | ~(abs(residual) < 0.3)) & bracket_is_wide):
                        break
                drift = (margin - previous) / shift if shift else drift
                survivor = log_strength_at(effects, log_peak, margin)
                for kind, log_strength in enumerate((survivor, splat(log_peak))):
                    piece, a_slope, _ = piece_of_strength(form, effects, log_strength, log_rate)
                    first = first_effect(form, log_reference, theta, piece, log_strength, a_slope)
                    store(found[kind * len(scales) + index], start, first[0])
        for row in range(len(found)):
            for column in range(columns):
                out[row // len(scales), row % len(scales), life, order[column]] = found[row, column]


@inlined
def _row(values: Array, row: int, start: int) -> Lanes:
    return load(values[row], start)
