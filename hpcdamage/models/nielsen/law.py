"""The crack under a constant load, in closed form.

A piece's state is its log residual strength, the first strength over sqrt(kappa). With
x = (stress / residual)^2, the margin m = 1 / x - 1 and p = 1 / b, that state falls at the pace

    G = stress^2 m^-p / (2 W),    W = T strength^2,

so W is all that sets one piece apart from another with the same residual strength. The life that
is left is W I(m) / stress^2, where I(m) = m^(p+1) x H(x) / (p + 1) and H lies between 1 and 1 + b.
"""

from typing import NamedTuple

import numpy as np

from hpcdamage.numerics import Array
from hpcdamage.numerics.compiler import inlined, subroutine
from hpcdamage.numerics.elementary import INF, exp, expm1, log, log1p, logaddexp
from hpcdamage.numerics.lanes import (
    WIDTH,
    Lanes,
    any_lane,
    fma,
    load,
    maximum,
    minimum,
    splat,
    sqrt,
    store,
    where,
)

LEAST_MARGIN = 1e-12  # stands for that of a piece at the moment of failure
_TERMS, _ROUGH_TERMS = 28, 12
_angles = np.pi * (np.arange(_TERMS) + 0.5) / _TERMS
_X_NODES = ((np.cos(_angles) + 1) / 2) ** 2
_TO_SERIES = np.cos(np.arange(_TERMS)[:, None] * _angles) * 2 / _TERMS
_TO_SERIES[0] /= 2
# H is the integral of 8 v^7 / (x + (1 - x) v^(8 / (p + 1))) from 0 to 1.
_nodes, _weights = np.polynomial.legendre.leggauss(28)
_LOG_V, _V_WEIGHTS = np.log((_nodes + 1) / 2), 4 * _weights * ((_nodes + 1) / 2) ** 7


class Law(NamedTuple):
    """Failure times need `is_fine`. A likelihood needs four digits, which cost far less."""

    power: Lanes
    series: Array  # of H, in Chebyshev polynomials of 2 sqrt(x) - 1; each term has a row of lanes
    is_fine: bool


class Change(NamedTuple):
    """What a stretch of load does, forwards or backwards in time."""

    log_strength: Lanes
    log_gain: Lanes  # on a small change of the state before it
    wait: Lanes  # the hours to failure; infinite if there is none


@subroutine
def law_of(b: Lanes, is_fine: bool) -> Law:
    power, heights, series = 1.0 / b, np.zeros(_TERMS * WIDTH), np.empty(_TERMS * WIDTH)
    for node in range(len(_LOG_V)):
        share = exp(8.0 * _LOG_V[node] / (power + 1.0))
        for term in range(_TERMS):
            added = _V_WEIGHTS[node] / fma(1.0 - _X_NODES[term], share, _X_NODES[term])
            store(heights, term * WIDTH, load(heights, term * WIDTH) + added)
    for term in range(_TERMS):
        total = splat(0.0)
        for node in range(_TERMS):
            total = fma(_TO_SERIES[term, node], load(heights, node * WIDTH), total)
        store(series, term * WIDTH, total)
    return Law(power, series, is_fine)


@inlined
def log_integral(law: Law, log_margin: Lanes) -> tuple[Lanes, Lanes]:
    """log I, and H."""
    x = 1.0 / (1.0 + exp(minimum(log_margin, 300.0)))
    twice, last, before = fma(sqrt(x), 4.0, -2.0), splat(0.0), splat(0.0)
    for term in range((_TERMS if law.is_fine else _ROUGH_TERMS) - 1, 0, -1):
        last, before = fma(twice, last, load(law.series, term * WIDTH) - before), last
    height = fma(0.5 * twice, last, load(law.series, 0) - before)
    return fma(law.power + 1.0, log_margin, log(x * height / (law.power + 1.0))), height


@inlined
def margin_of(log_strength: Lanes, log_stress: Lanes) -> Lanes:
    return maximum(expm1(minimum(2.0 * (log_strength - log_stress), 300.0)), LEAST_MARGIN)


@inlined
def log_pace(law: Law, log_w: Lanes, log_strength: Lanes, log_stress: Lanes) -> Lanes:
    """log 2 G."""
    return 2.0 * log_stress - log_w - law.power * log(margin_of(log_strength, log_stress))


@subroutine
def hold(law: Law, log_w: Lanes, log_strength: Lanes, log_stress: Lanes, hours: Lanes) -> Change:
    """Negative hours go back in time, to a piece that is at least strong enough for the load."""
    p, margin = law.power, margin_of(log_strength, log_stress)
    log_margin, log_use = log(margin), 2.0 * log_stress - log_w + log(minimum(abs(hours), 1e100))
    sign, overload = where(hours < 0.0, -1.0, 1.0), log_stress - log_strength
    loss = 0.5 * exp(fma(-p, log_margin, log_use))
    gain = 2.0 * p * loss * (1.0 + margin) / margin
    is_overloaded = (overload >= 0.0) & (abs(hours) > 0.0)
    is_long = (gain > (1e-4 if law.is_fine else 5e-3)) | is_overloaded
    curved = fma(0.5 * sign, gain, 1.0)
    brief = Change(-sign * loss * curved, sign * gain * curved, splat(INF))
    if not any_lane(is_long):
        return brief
    log_left = log_integral(law, log_margin)[0]
    breaks = is_long & (hours > 0.0) & ((log_use >= log_left) | is_overloaded)
    target = logaddexp(log_left, log_use)
    if any_lane(hours > 0.0):
        target = where(hours > 0.0, log_left + log1p(-exp(log_use - log_left)), target)
    target = where(is_long & ~breaks, target, 0.0)
    root = target + log(p + 1.0)
    root = root / where(root < 0.0, p + 1.0, p)
    for _ in range(20):
        reached, height = log_integral(law, root)
        step = (target - reached) * height / (p + 1.0)
        root += step
        if not any_lane(abs(step) > (1e-6 if law.is_fine else 5e-3)):
            break
    change = 0.5 * log1p((exp(root) - margin) / (1.0 + margin)) + maximum(overload, 0.0)
    log_gain = where(overload > 1e-9, -INF, p * (log_margin - root))
    life = where(is_overloaded, 0.0, exp(log_left + log_w - 2.0 * log_stress))
    return Change(
        where(breaks, 0.0, where(is_long, change, brief.log_strength)),
        where(is_long, log_gain, brief.log_gain),
        where(breaks, minimum(life, hours), INF),
    )
