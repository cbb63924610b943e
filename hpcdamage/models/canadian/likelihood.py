"""The Canadian likelihood, by conditioning on all effects but the first.

Given b, c, n and sigma0, exactly one strength fails at time t, and `a` is explicit in it. So
P(T <= t) = E[Phi(z(t))], where z is that piece's first effect: a smooth integral in four
dimensions, summed over fixed Sobol points. The lanes hold the points.
"""

import math
from typing import Any

from hpcdamage.models.canadian.piece import (
    AMENDED,
    HIGHEST_MARGIN,
    LOWEST_MARGIN,
    Effects,
    draw_effects,
    first_effect,
    kummer_slope,
    log_strength_at,
    newton_step,
    piece_of_strength,
    ramp_terms,
)
from hpcdamage.models.canadian.second_term import second_term_density, second_term_share
from hpcdamage.models.knots import HEAD_START, interpolate, want_knots
from hpcdamage.models.observations import (
    FIRST_MODEL_PART,
    combine,
    point_arrays,
    profile_at,
    profile_count,
)
from hpcdamage.numerics import Array
from hpcdamage.numerics.compiler import inlined, subroutine
from hpcdamage.numerics.elementary import INF, exp, exprel, log, log1p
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
    where,
)
from hpcdamage.numerics.routines import CompiledRoutine, Pointer, part, table
from hpcdamage.numerics.special import LOG_SQRT_TAU, normal_tails

# Newton's last step is applied, so the error in the root is of the order of its square. An
# interval's probability is a difference of two values of F, which must be the more precise.
_DENSITY_TOLERANCE, _EDGE_TOLERANCE = 2e-3, 1e-7
_MOST_STEPS = 60
_NO_HARM = 1e-8  # in log strength


@subroutine
def _test_damage(
    setting: tuple[int, float, float],
    effects: Effects,
    log_strength: Lanes,
    peak: float,
    held: float,
    reload_stress: float,
) -> tuple[Lanes, Lanes, Lanes]:
    """log alpha after a ramp to `peak`, `held` hours there, and a reload to `reload_stress`.

    Also gives its derivatives in log strength and in time.
    """
    form, log_standard_rate, log_rate = setting
    piece, a_slope, c_slope = piece_of_strength(form, effects, log_strength, log_standard_rate)
    b, n = piece.b, piece.n
    x = maximum(peak - piece.threshold, 1e-14 * peak)
    log_x, x_slope = log(x), -piece.threshold / x
    log_c1, c2 = fma(b, log_x, piece.log_a), exp(minimum(fma(n, log_x, piece.log_c), 400.0))
    c2_slope = fma(n, x_slope, c_slope)
    log_first, u, log_m = ramp_terms(piece, log_x, log_rate)
    # In units of C1, alpha = e^growth (from_ramp + from_hold).
    from_ramp = exp(minimum(log_first + log_m - log_c1, 600.0))
    ramp_slope = x_slope + kummer_slope(piece, u, log_m) * (c2_slope + x_slope)
    growth = c2 * held
    decay = exprel(-growth)
    remaining = maximum(1.0 - growth * decay, 0.0)  # e^-growth
    total = from_ramp + held * decay
    over_total = 1.0 / total
    log_damage = log_c1 + growth + log(total)
    slope = (from_ramp * ramp_slope + held * (remaining - decay) * c2_slope) * over_total
    slope += a_slope + b * x_slope + growth * c2_slope
    if reload_stress == 0.0:
        return log_damage, slope, fma(remaining, over_total, c2)

    log_damage = where(piece.threshold < peak, log_damage, -INF)
    loaded = piece.threshold < reload_stress
    x = where(loaded, reload_stress - piece.threshold, 1.0)
    over_x = 1.0 / x
    x_slope = -piece.threshold * over_x
    log_first, u, log_m = ramp_terms(piece, where(loaded, log(x), -INF), log_rate)
    u_slope = c_slope + (n + 1.0) * x_slope
    log_old, log_new = log_damage + u, log_first + log_m
    lesser = exp(-abs(log_old - log_new))
    lesser = where(lesser > 0.0, lesser, 0.0)
    new_share = where(log_new > log_old, 1.0, lesser) / (1.0 + lesser)
    new_slope = a_slope + (b + 1.0) * x_slope + kummer_slope(piece, u, log_m) * u_slope
    slope = (1.0 - new_share) * (slope + u * u_slope) + new_share * new_slope
    pace = ((b + 1.0) * new_share * exp(-log_m) + (n + 1.0) * u) * over_x * math.exp(log_rate)
    return maximum(log_old, log_new) + log1p(lesser), slope, pace


@subroutine
def _solve_loaded(
    setting: tuple[int, float, float],
    effects: Effects,
    margin: Lanes,
    peak: float,
    held: float,
    tolerance: float,
) -> tuple[Lanes, Lanes, Lanes]:
    """The margin of the piece that fails after `held` hours at the peak.

    Also gives its rate of change in time, and that of the piece's log strength.
    """
    low, high = splat(LOWEST_MARGIN), splat(HIGHEST_MARGIN)
    margin = minimum(maximum(margin, low), high)
    slope, pace, stretch = margin, margin, margin
    for _ in range(_MOST_STEPS):
        excess = exp(margin)
        ratio = effects.sigma0 + excess
        residual, slope, pace = _test_damage(setting, effects, log(peak / ratio), peak, held, 0.0)
        stretch = -excess / ratio
        step, low, high = newton_step(margin, residual, slope * stretch, low, high)
        margin += step
        if not any_lane(abs(step) > tolerance):
            break
    strength_pace = -pace / slope
    return margin, strength_pace / stretch, strength_pace


@subroutine
def _solve_reload(
    setting: tuple[int, float, float],
    effects: Effects,
    weakest: Lanes,
    hold: float,
    held: float,
    stress: float,
    tolerance: float,
) -> tuple[Lanes, Lanes]:
    """log strength of the piece that fails at this reload stress, and its rate of change.

    `weakest` is the least strength that survives both the hold alone and a fresh ramp alone.
    """
    log_strength, low, high = weakest, weakest, weakest + 1.0 + 1.0 / effects.b
    residual, slope, pace = weakest, weakest, weakest
    for _ in range(_MOST_STEPS):
        residual, slope, pace = _test_damage(setting, effects, log_strength, hold, held, stress)
        step, low, high = newton_step(log_strength, -residual, -slope, low, high)
        log_strength += step
        if not any_lane((abs(residual) > 10.0 * tolerance) & (abs(step) > 1e-11)):
            break
    # With b near zero, damage jumps at the threshold. A root there does not move with time.
    return log_strength, where(abs(residual) < 0.03, -pace / slope, 0.0)


@inlined
def _solve_ramp(
    setting: tuple[int, float, float], effects: Effects, stress: float, time: float
) -> tuple[Lanes, Lanes]:
    log_stress = math.log(stress)
    if setting[1] == setting[2]:
        return splat(log_stress), splat(1.0 / time)
    start = effects.log_headroom + (setting[2] - setting[1]) / (effects.b + 1.0)
    margin, _, pace = _solve_loaded(setting, effects, start, stress, 0.0, 1e-5)
    return log_strength_at(effects, log_stress, margin), pace


@inlined
def _add_profile(
    data: Pointer,
    index: int,
    theta: Any,
    effects: Effects,
    spare: Lanes,
    weight: Lanes,
    wanted: Array,
) -> None:
    """`spare` is c's normal, which stands for a's where c is integrated out instead."""
    options = part(data, FIRST_MODEL_PART)
    form, log_reference, log_standard_rate = int(options[0]), options[1], math.log(options[2])
    times, is_edge, density, failed, standing = point_arrays(data)
    rate, hold, duration, first, first_hold, first_reload, end = profile_at(data, index)
    setting = (form, log_standard_rate, math.log(rate))
    ramp_end, is_standard_test = hold / rate, form == AMENDED and rate == options[2]
    margin, margin_pace, previous = effects.log_headroom, splat(0.0), HEAD_START * ramp_end
    hold_survivor, hold_is_solved, hold_harms = margin, False, True
    for point in range(first, end):
        if not wanted[point]:
            continue
        time = times[point]
        tolerance = _EDGE_TOLERANCE if is_edge[point] else _DENSITY_TOLERANCE
        if point < first_hold:
            log_strength, pace = _solve_ramp(setting, effects, rate * time, time)
        elif point < first_reload:
            # Each root starts from the last, moved along its tangent in log time.
            clock = time - (1.0 - HEAD_START) * ramp_end
            margin += maximum(margin_pace * (previous * math.log(clock / previous)), -1.0)
            margin, margin_pace, pace = _solve_loaded(
                setting, effects, margin, hold, time - ramp_end, tolerance
            )
            log_strength, previous = log_strength_at(effects, math.log(hold), margin), clock
        else:
            held, stress = duration - ramp_end, rate * (time - duration)
            if not hold_is_solved:
                margin = _solve_loaded(setting, effects, margin, hold, held, _EDGE_TOLERANCE)[0]
                hold_survivor, hold_is_solved = (
                    log_strength_at(effects, math.log(hold), margin),
                    True,
                )
            log_strength, pace = _solve_ramp(setting, effects, stress, time - duration)
            if hold_harms:
                fresh, weakest = log_strength, maximum(log_strength, hold_survivor)
                log_strength, pace = _solve_reload(
                    setting, effects, weakest, hold, held, stress, tolerance
                )
                # The later times are those of stronger pieces, which the hold harms even less.
                hold_harms = any_lane(~(log_strength - fresh < _NO_HARM))
        piece, a_slope, _ = piece_of_strength(form, effects, log_strength, log_standard_rate)
        z, z_slope = first_effect(form, log_reference, theta, piece, log_strength, a_slope)
        if is_edge[point]:
            below, above = normal_tails(z)
            failed[point] += lane_sum(weight * below)
            standing[point] += lane_sum(weight * above)
        else:
            height = exp(-0.5 * z * z) * z_slope
            if is_standard_test and point < first_hold:
                slope = (-a_slope - effects.b - 1.0) * effects.over_n1
                height *= 1.0 - second_term_share(theta, effects, slope)
                height = maximum(height, 0.0) + second_term_density(
                    theta, effects, spare, log_strength, log_standard_rate
                )
            density[point] += lane_sum(maximum(weight * height * pace, 0.0))


@inlined
def _integrate(data: Pointer, theta: Pointer, wanted: Array) -> None:
    options, points = part(data, FIRST_MODEL_PART), table(data, FIRST_MODEL_PART + 1, 5)
    _, _, density, failed, standing = point_arrays(data)
    for point in range(len(density)):
        if wanted[point]:
            density[point] = failed[point] = standing[point] = 0.0
    for start in range(0, points.shape[1], WIDTH):
        z = (
            load(points[0], start),
            load(points[1], start),
            load(points[2], start),
            load(points[3], start),
        )
        effects = draw_effects(int(options[0]), options[1], theta, z)
        for index in range(profile_count(data)):
            _add_profile(data, index, theta, effects, z[3], load(points[4], start), wanted)
    for point in range(len(density)):
        if wanted[point]:
            density[point], wanted[point] = math.log(density[point]) - LOG_SQRT_TAU, 0.0


@CompiledRoutine
def log_likelihood(x: Pointer, data: Pointer, out: Pointer, key: int) -> float:
    """The model's parts: options; the points' four normals and weights; knots; tolerance; room."""
    between, wanted = part(data, FIRST_MODEL_PART + 2), part(data, FIRST_MODEL_PART + 4)
    want_knots(between, wanted)
    for at_knots in range(1, -1, -1):
        _integrate(data, x, wanted)
        tolerance = part(data, FIRST_MODEL_PART + 3)[0]
        if not (at_knots and interpolate(between, tolerance, point_arrays(data)[2], wanted)):
            break
    return combine(data, out)
