"""The crack on a ramp, forwards or backwards in time.

Let L be the log of G over the pace of log stress, and g = 1 / (1 + e^-L). While L is low the crack
hardly moves, and its growth is a plain integral. While it is high the load hardly moves, as in a
hold. In between, Runge-Kutta steps are taken in a variable that keeps every slope bounded:

    d log residual = -g (1 - x) / 2
    d log stress = (1 - g) (1 - x) / 2
    d log m = -g - (1 - g)

where the terms in g change sign with time, and those in 1 - g with the direction of the stress.
"""

import math

import numpy as np

from hpcdamage.models.nielsen.law import Change, Law, hold, log_integral, margin_of
from hpcdamage.numerics.compiler import inlined, subroutine
from hpcdamage.numerics.elementary import INF, exp, expm1, log, log1p, rough_exp
from hpcdamage.numerics.lanes import Lanes, Mask, any_lane, fma, maximum, minimum, splat, where

_FINE_RULE, _ROUGH_RULE = (np.array(np.polynomial.laguerre.laggauss(n)) for n in (10, 3))
_FINE_STILL, _ROUGH_STILL = -7.0, -4.0  # the L below which the crack hardly moves
_RUNAWAY, _ROUGH_RUNAWAY = 9.0, 5.0  # and above which the load hardly does
_FINE_STEP, _ROUGH_STEP, _LONGEST_STEP = 0.15, 1.3, 2.5  # in L


@subroutine
def _up_to(
    law: Law, log_scale: Lanes, log_strength: Lanes, log_stress: Lanes
) -> tuple[Lanes, Lanes]:
    """To first order, the loss of log strength and the gain between zero and this stress."""
    p, margin = law.power, margin_of(log_strength, log_stress)
    x, rule = 1.0 / (1.0 + margin), _FINE_RULE if law.is_fine else _ROUGH_RULE
    over_slope, loss, gain = 1.0 / maximum(p + 1.5 - 2.5 * x, 0.5), splat(0.0), splat(0.0)
    for index in range(rule.shape[1]):
        stretch = rule[0, index] * over_slope
        wider = margin * exp(stretch)
        ratio = (1.0 + margin) / (1.0 + wider)
        term = rule[1, index] * exp(rule[0, index] - p * stretch + 1.5 * log(ratio))
        loss, gain = fma(term, wider / (1.0 + wider), loss), gain + term
    front = exp(3.0 * log_stress - p * log(margin) + log_scale) * over_slope
    return 0.5 * front * loss, p * front * gain


@inlined
def _while_still(
    law: Law,
    log_scale: Lanes,
    log_strength: Lanes,
    low: Lanes,
    high: Lanes,
    chosen: Mask,
    sign: float,
) -> tuple[Lanes, Lanes]:
    """The change and the log gain between two stresses."""
    if not any_lane(chosen):
        return splat(0.0), splat(0.0)
    loss, gain = _up_to(law, log_scale, log_strength, log(high))
    if any_lane(chosen & (low > 0.02 * high)):
        less, less_gain = _up_to(law, log_scale, log_strength, log(maximum(low, 1e-9 * high)))
        loss, gain = loss - less, gain - less_gain
    gain = where(chosen, sign * gain, 0.0)
    return where(chosen, -sign * loss * fma(0.5, gain, 1.0), 0.0), -log1p(-gain)


@inlined
def _log_margin_at(p: Lanes, log_scale: Lanes, log_strength: Lanes, level: float) -> Lanes:
    """Where L reaches this level, if the crack stays as it is."""
    excess = 3.0 * log_strength + log_scale - level
    root = excess / where(excess > 0.0, p + 1.5, p)
    for _ in range(3):
        margin = exp(minimum(root, 300.0))
        root += (excess - p * root - 1.5 * log1p(margin)) / (p + 1.5 * margin / (1.0 + margin))
    return root


@inlined
def _slopes(log_margin: Lanes, level: Lanes, is_fine: bool) -> tuple[Lanes, Lanes, Lanes]:
    """g, and the sizes of the slopes of log strength and of log stress."""
    if is_fine:
        margin, odds = exp(minimum(log_margin, 300.0)), exp(minimum(level, 300.0))
    else:
        margin, odds = rough_exp(log_margin), rough_exp(level)
    shared = 1.0 / ((1.0 + margin) * (1.0 + odds))
    by_stress = 0.5 * margin * shared
    return odds * (1.0 + margin) * shared, odds * by_stress, by_stress


@inlined
def _step(
    law: Law,
    log_margin: Lanes,
    level: Lanes,
    first: tuple[Lanes, Lanes, Lanes],
    size: Lanes,
    sign: float,
    towards: float,
) -> tuple[Lanes, Lanes, Lanes]:
    """The integrals of the three of `_slopes` over one step."""
    g, by_strength, by_stress = sums = first
    for reach, weight in ((0.5, 2.0), (0.5, 2.0), (1.0, 1.0)):
        closing = reach * size * fma(sign - towards, g, towards)
        moved = fma(law.power, closing, level + 3.0 * towards * reach * size * by_stress)
        g, by_strength, by_stress = _slopes(log_margin - closing, moved, law.is_fine)
        sums = (
            fma(weight, g, sums[0]),
            fma(weight, by_strength, sums[1]),
            fma(weight, by_stress, sums[2]),
        )
    return sums[0] * size / 6.0, sums[1] * size / 6.0, sums[2] * size / 6.0


@inlined
def _back_from_the_brink(
    law: Law,
    log_w: Lanes,
    log_scale: Lanes,
    log_strength: Lanes,
    stress: float,
    rise: float,
    rate: float,
) -> tuple[Lanes, Lanes, Lanes]:
    """Going back in time: the change, the log gain and the move in stress while the crack runs."""
    p, change, log_gain, moved = law.power, splat(0.0), splat(0.0), splat(0.0)
    if rise > 0.0:
        # A piece far weaker than the earlier peak is carried up to it, and forgets where it began.
        log_top = math.log(stress + rise)
        start = log_top - 12.0 * log1p(exp(minimum((3.0 * log_top + log_scale) / p, 300.0))) / p
        is_carried = log_strength < start
        change, log_gain = (
            where(is_carried, start - log_strength, 0.0),
            where(is_carried, -INF, 0.0),
        )
        moved = where(is_carried, maximum(exp(start) - stress, 0.0), 0.0)
    log_stress = log(maximum(stress + moved, 1e-30))
    log_margin = log(margin_of(log_strength + change, log_stress))
    calmer = (3.0 * log_stress + log_scale - _ROUGH_RUNAWAY) / p
    if not any_lane(calmer > log_margin):
        return change, log_gain, moved
    to_hours = log_w - 2.0 * log_stress
    hours = exp(log_integral(law, calmer)[0] + to_hours)
    if any_lane(log_margin > calmer - 30.0 / p):
        hours -= exp(log_integral(law, log_margin)[0] + to_hours)
    hours = minimum(maximum(hours, 0.0), abs(rise - moved) / rate)
    held, shift = (
        hold(law, log_w, log_strength + change, log_stress, -hours),
        math.copysign(rate, rise) * hours,
    )
    change, margin = (
        change + held.log_strength,
        margin_of(log_strength + change + held.log_strength, log_stress),
    )
    # To first order, what the load's own change adds to the gain.
    log_gain += held.log_gain - 2.0 * shift * exp(-log_stress) * (1.0 + margin) / margin
    return change, log_gain, moved + shift


@subroutine
def ramp(
    law: Law,
    log_w: Lanes,
    log_strength: Lanes,
    stress: float,
    rise: float,
    rate: float,
    sign: float,
) -> Change:
    """From `stress` by `rise`, at the positive `rate`. `sign` is the direction of time."""
    p, towards, log_scale = law.power, math.copysign(1.0, rise), -log_w - math.log(2.0 * rate)
    still, end = _FINE_STILL if law.is_fine else _ROUGH_STILL, max(stress + rise, 0.0)
    change, log_gain, moved = splat(0.0), splat(0.0), splat(0.0)
    if sign < 0.0:
        change, log_gain, moved = _back_from_the_brink(
            law, log_w, log_scale, log_strength, stress, rise, rate
        )
    broken = (log_strength <= math.log(max(stress, 1e-300))) & (splat(sign) > 0.0)
    if rise > 0.0:
        log_margin = _log_margin_at(p, log_scale, log_strength + change, still)
        high = minimum(exp(log_strength + change - 0.5 * log1p(exp(log_margin))), end)
        quiet = ~broken & (high > stress + moved)
        lost, gain = _while_still(
            law, log_scale, log_strength + change, stress + moved, high, quiet, sign
        )
        change, log_gain = change + lost, log_gain + gain
        moved = where(quiet, where(high < end, high - stress, rise), moved)
    log_stress = log(maximum(stress + moved, 1e-30))
    log_margin = log(margin_of(log_strength + change, log_stress))
    moving, tolerance = ~broken, 1e-11 if law.is_fine else 1e-4
    for _ in range(5000):
        level, now = 3.0 * log_stress - p * log_margin + log_scale, maximum(stress + moved, 1e-30)
        left = towards * (rise - moved) / now
        moving &= abs(left) > tolerance * minimum(abs(moved) / now, exp(minimum(log_margin, 0.0)))
        if rise < 0.0:
            moving &= level > still + 0.01
        if not any_lane(moving):
            break
        first, size = _slopes(log_margin, level, law.is_fine), splat(_ROUGH_STEP)
        if law.is_fine:
            to_come = first[2] / p
            moving &= ~((level > _RUNAWAY) & (to_come < 1e-4 * abs(moved) / now))
            slack = where(level < 0.0, -level, minimum(level, log1p(abs(moved) / now / to_come)))
            size = minimum(_FINE_STEP * exp(minimum(0.2 * slack, 5.0)), _LONGEST_STEP)
        size /= p + 1.5
        if rise < 0.0:  # so that the result does not jump with the number of steps
            size = minimum(size, (level - still) / p)
        size = where(moving, maximum(minimum(size, left / first[2]), -size), 0.0)
        g, lost, shift = _step(law, log_margin, level, first, size, sign, towards)
        closer = log_margin - sign * g - towards * (size - g)
        # Whichever of strength and stress has moved less is kept, and the margin gives the other.
        margin = exp(minimum(log_margin, 300.0))
        gap = 0.5 * log1p(margin / (1.0 + margin) * expm1(closer - log_margin))
        lost = where(first[0] < 0.5, -sign * lost, towards * shift + gap)
        shift = where(first[0] < 0.5, lost - gap, towards * shift)
        change, log_gain = (
            change + where(moving, lost, 0.0),
            log_gain + where(moving, sign * p * g, 0.0),
        )
        moved, log_stress = (
            where(moving, fma(now, expm1(shift), moved), moved),
            where(moving, log_stress + shift, log_stress),
        )
        log_margin = where(moving, closer, log_margin)
    level, now = 3.0 * log_stress - p * log_margin + log_scale, stress + moved
    if rise < 0.0:
        quiet = ~broken & (level <= still + 0.01) & (now > end)
        lost, gain = _while_still(
            law, log_scale, log_strength + change, splat(end), now, quiet, sign
        )
        change, log_gain = change + lost, log_gain + gain
    wait, running = where(broken, 0.0, INF), ~broken & (level > _RUNAWAY) & (splat(sign) > 0.0)
    if any_lane(running):
        hours = where(running, maximum(towards * (rise - moved) / rate, 0.0), 0.0)
        held = hold(law, log_w, log_strength + change, log_stress, hours)
        change, wait = (
            change + held.log_strength,
            where(running, abs(moved) / rate + held.wait, wait),
        )
    return Change(change, log_gain, wait)
