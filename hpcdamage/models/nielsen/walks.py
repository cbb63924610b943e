"""The crack through a run of segments, and through many cycles of them."""

import math

from hpcdamage.models.nielsen.law import Change, Law, hold, log_pace, margin_of
from hpcdamage.models.nielsen.ramps import ramp
from hpcdamage.numerics import Array
from hpcdamage.numerics.compiler import inlined, subroutine
from hpcdamage.numerics.elementary import INF, exp, log
from hpcdamage.numerics.lanes import Lanes, any_lane, floor, fma, maximum, minimum, splat, where

Segments = tuple[Array, Array, Array]  # durations, starting stresses and slopes
UNBREAKABLE = 100.0  # a log strength for lanes that are done


@inlined
def segment(
    law: Law,
    log_w: Lanes,
    log_strength: Lanes,
    stress: float,
    slope: float,
    hours: float,
    sign: float,
) -> Change:
    rise = slope * hours if slope else 0.0
    if abs(rise) <= 1e-9 * stress:
        return hold(
            law, log_w, log_strength, splat(math.log(max(stress, 1e-30))), splat(sign * hours)
        )
    start = stress if sign > 0.0 else max(stress + rise, 0.0)
    return ramp(law, log_w, log_strength, start, sign * rise, abs(slope), sign)


@subroutine
def through(
    law: Law, log_w: Lanes, log_strength: Lanes, segments: Segments, count: int, sign: float
) -> Change:
    """The first `count` segments."""
    duration, stress, slope = segments
    change, log_gain, wait, clock = splat(0.0), splat(0.0), splat(INF), 0.0
    for place in range(count):
        at = place if sign > 0.0 else count - 1 - place
        if duration[at] > 0.0:
            now = where(wait < INF, UNBREAKABLE, log_strength + change)
            own = segment(law, log_w, now, stress[at], slope[at], duration[at], sign)
            change, log_gain = change + own.log_strength, log_gain + own.log_gain
            wait, clock = minimum(wait, clock + own.wait), clock + duration[at]
    return Change(change, log_gain, wait)


@inlined
def _worth(law: Law, log_w: Lanes, log_strength: Lanes, change: Lanes, log_peak: Lanes) -> Lanes:
    """The hours at the peak that would make this change."""
    return 2.0 * exp(
        log(abs(change)) - log_pace(law, log_w, fma(0.5, change, log_strength), log_peak)
    )


@subroutine
def cycles(
    law: Law,
    log_w: Lanes,
    log_strength: Lanes,
    segments: Segments,
    count: int,
    repeats: float,
    sign: float,
) -> Change:
    """A cycle is worth some hours at its peak, which change slowly until the crack is about to run.

    Runge-Kutta steps on those hours leap over many cycles at once.
    """
    duration, stress, slope = segments
    period, peak = 0.0, 1e-30
    for at in range(count):
        period, peak = (
            period + duration[at],
            max(peak, stress[at] + max(slope[at] * duration[at], 0.0)),
        )
    log_peak, reach, fewest = (
        splat(math.log(peak)),
        0.25 if law.is_fine else 1.2,
        48.0 if law.is_fine else 4.0,
    )
    change, log_gain, wait, done = splat(0.0), splat(0.0), splat(INF), splat(0.0)
    while True:
        moving = (done < repeats) & (wait >= INF)
        if not any_lane(moving):
            break
        now = where(moving, log_strength + change, UNBREAKABLE)
        one = through(law, log_w, now, segments, count, sign)
        margin = margin_of(now, log_peak)
        quickening = 2.0 * law.power * abs(one.log_strength) * (1.0 + margin) / margin
        leap = minimum(floor(reach / maximum(quickening, 1e-300)), repeats - done)
        leaps = moving & (leap >= fewest) & (one.wait >= INF)
        step, gain = one.log_strength, one.log_gain
        if any_lane(leaps):
            now, leap = where(leaps, now, UNBREAKABLE), where(leaps, leap, 1.0)
            worth = first = where(leaps, _worth(law, log_w, now, step, log_peak), 0.0)
            total = splat(0.0)
            for share, weight in ((0.0, 1.0), (0.5, 2.0), (0.5, 2.0), (1.0, 1.0)):
                # Half a cycle early, so that the cycle is centred on the moment that is wanted.
                early = (
                    now
                    + hold(
                        law, log_w, now, log_peak, sign * worth * (share * leap - 0.5)
                    ).log_strength
                )
                own = through(law, log_w, early, segments, count, sign).log_strength
                worth = _worth(law, log_w, early, own, log_peak)
                first, total = first if share else worth, fma(weight, worth, total)
            held = hold(law, log_w, now, log_peak, sign * leap * total / 6.0)
            step = where(leaps, held.log_strength, step)
            gain = where(leaps, held.log_gain + log((worth + 1e-300) / (first + 1e-300)), gain)
        wait = where(moving, done * period + one.wait, wait)
        change, log_gain = (
            where(moving, change + step, change),
            where(moving, log_gain + gain, log_gain),
        )
        done += where(leaps, leap, 1.0)
    return Change(change, log_gain, wait)
