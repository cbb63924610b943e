"""The piece that fails at a given moment of a ramp, hold or reload."""

import math
from typing import NamedTuple

from hpcdamage.models.canadian.piece import (
    HIGHEST_MARGIN,
    LOWEST_MARGIN,
    Effects,
    kummer_slope,
    log_strength_at,
    newton_step,
    piece_of_strength,
    ramp_terms,
)
from hpcdamage.numerics.compiler import inlined, subroutine
from hpcdamage.numerics.elementary import INF, exp, exprel, log, log1p
from hpcdamage.numerics.lanes import (
    Lanes,
    any_lane,
    fma,
    maximum,
    minimum,
    splat,
    where,
)

_MOST_STEPS = 60
_FAR = 3.0  # from a root, in log damage


class Ramps(NamedTuple):
    form: int
    log_standard_rate: float
    log_rate: float  # of the test's own ramps


@subroutine
def _test_damage(
    ramps: Ramps,
    effects: Effects,
    log_strength: Lanes,
    peak: float,
    held: float,
    reload_stress: float,
) -> tuple[Lanes, Lanes, Lanes]:
    """log alpha after a ramp to `peak`, `held` hours there, and a reload to `reload_stress`.

    Also gives its derivatives in log strength and in time.
    """
    form, log_standard_rate, log_rate = ramps
    piece, a_slope, c_slope = piece_of_strength(form, effects, log_strength, log_standard_rate)
    b, n = piece.b, piece.n
    x = maximum(peak - piece.threshold, 1e-14 * peak)
    log_x, x_slope = log(x), -piece.threshold / x
    log_c1, c2 = fma(b, log_x, piece.log_a), exp(minimum(fma(n, log_x, piece.log_c), 400.0))
    c2_slope = fma(n, x_slope, c_slope)
    log_first, u, log_m = ramp_terms(piece, log_x, log_rate)
    # In units of C1, alpha = e^growth (from_ramp + from_hold).
    log_from_ramp = log_first + log_m - log_c1
    from_ramp, overflow = exp(minimum(log_from_ramp, 600.0)), maximum(log_from_ramp - 600.0, 0.0)
    ramp_slope = x_slope + kummer_slope(piece, u, log_m) * (c2_slope + x_slope)
    growth = c2 * held
    decay = exprel(-growth)
    remaining = maximum(1.0 - growth * decay, 0.0)  # e^-growth
    total = from_ramp + held * decay
    over_total = 1.0 / total
    log_damage = log_c1 + growth + log(total) + overflow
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
def solve_loaded(
    ramps: Ramps,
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
    residual, slope, pace, stretch = margin, margin, margin, margin
    last_plain = splat(0.0)
    for _ in range(_MOST_STEPS):
        excess = exp(margin)
        ratio = effects.sigma0 + excess
        residual, slope, pace = _test_damage(ramps, effects, log(peak / ratio), peak, held, 0.0)
        stretch = -excess / ratio
        # Where the second term rules, log damage is exponential in the margin, and plain steps are
        # 1 / n long however far off the root is. They would run out, or pass for convergence.
        far, plain, aim = abs(residual) > _FAR, -residual / (slope * stretch), residual
        crawling = far & (plain * last_plain > 0.7 * last_plain * last_plain)
        if any_lane(crawling):
            aim = where(crawling, residual * log(abs(residual)), residual)
        step, low, high = newton_step(margin, aim, slope * stretch, low, high)
        cycling = plain * last_plain < -0.7 * last_plain * last_plain
        step = where(cycling & (abs(step) > tolerance), 0.5 * (low + high) - margin, step)
        margin, last_plain = margin + step, plain
        if not any_lane(abs(step) > where(far, 1e-11, tolerance)):
            break
    # Where no piece fails at this time, the search ends at a bound or a jump, which does not move.
    is_root = abs(residual) <= minimum(10.0 * tolerance * abs(slope * stretch), _FAR)
    strength_pace = where(is_root, -pace / slope, 0.0)
    return margin, strength_pace / stretch, strength_pace


@subroutine
def solve_reload(
    ramps: Ramps,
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
    # With a small b, the slope leaps at the strength whose threshold is the hold.
    kink = log(hold / effects.sigma0)
    for _ in range(_MOST_STEPS):
        residual, slope, pace = _test_damage(ramps, effects, log_strength, hold, held, stress)
        step, low, high = newton_step(log_strength, -residual, -slope, low, high)
        log_strength += step
        near_kink = abs(step) > 0.2 * abs(log_strength - kink)
        if not any_lane(((abs(residual) > 10.0 * tolerance) | near_kink) & (abs(step) > 1e-11)):
            break
    # With b near zero, damage jumps at the threshold. A root there does not move with time.
    is_root = abs(residual) < minimum(abs(slope * (log_strength - kink)), 0.03)
    return log_strength, where(is_root, -pace / slope, 0.0)


@inlined
def solve_ramp(ramps: Ramps, effects: Effects, stress: float, time: float) -> tuple[Lanes, Lanes]:
    log_stress = math.log(stress)
    if ramps.log_standard_rate == ramps.log_rate:
        return splat(log_stress), splat(1.0 / time)
    start = effects.log_headroom + (ramps.log_rate - ramps.log_standard_rate) / (effects.b + 1.0)
    margin, _, pace = solve_loaded(ramps, effects, start, stress, 0.0, 1e-5)
    return log_strength_at(effects, log_stress, margin), pace
