"""What a segment of load does to any damage: alpha becomes e^growth alpha + e^log_source.

On a ramp, let x be the excess over the threshold at its top, and u and s be as in piece.py there.
With y = (b + 1) log(x / the excess now), the first term leaves

    C1 x / (|k| (b + 1)) times the integral of exp(-y + sign u (1 - e^(-y/s))) dy,

where the sign is the slope's. After a falling ramp, this grows by the whole ramp's growth too.
"""

import math

import numpy as np

from hpcdamage.models.canadian.piece import Piece
from hpcdamage.numerics import Array
from hpcdamage.numerics.compiler import inlined, subroutine
from hpcdamage.numerics.elementary import INF, exp, expm1, exprel, log, log1p, logaddexp
from hpcdamage.numerics.lanes import (
    Lanes,
    Mask,
    any_lane,
    fma,
    maximum,
    minimum,
    splat,
    sqrt,
    where,
)

_nodes, _weights = np.polynomial.legendre.leggauss(7)
NODES, WEIGHTS = tuple((_nodes + 1) / 2), tuple(_weights / 2)
PANEL_SPAN = 2.5  # of the integrand's exponent; seven nodes then reach 1e-13
_LARGEST_SERIES_U = 4.0
_NEGLIGIBLE = 30.0


@inlined
def _by_series(pull: Lanes, s: Lanes, length: Lanes) -> Lanes:
    """The log of the integral, in powers of pull = sign u."""
    covered, more = -expm1(-length), -expm1(-length / s)
    term, total, over_s = splat(1.0), covered, 1.0 / s
    for power in range(1, 40):
        term *= pull * (-1.0 / power)
        if not any_lane(abs(term) > 1e-14):
            break
        covered = fma(1.0 - covered, more, covered)
        total += term * covered / fma(over_s, float(power), 1.0)
    return pull + log(total)


@subroutine
def _by_panels(chosen: Mask, pull: Lanes, s: Lanes, length: Lanes) -> Lanes:
    """The log of the integral, by Gauss's rule, outwards from the integrand's peak."""
    peak = minimum(s * maximum(log(pull / s), 0.0), length)
    rest, total = pull * exp(-peak / s), splat(0.0)
    for direction in (1.0, -1.0):
        room, moved = length - peak if direction > 0.0 else peak, splat(0.0)
        moving = chosen & (room > 0.0)
        while any_lane(moving):
            lean = rest / s * exp(-direction * moved / s)
            pace = abs(lean - 1.0) + sqrt(abs(lean) / s) + 1.0 / s
            span = where(moving, minimum(PANEL_SPAN / pace, room - moved), 0.0)
            drop = span
            for index in range(len(NODES)):
                offset = direction * fma(span, NODES[index], moved)
                drop = -offset - rest * expm1(-offset / s)
                total += where(moving, WEIGHTS[index] * span * exp(drop), 0.0)
            moved += span
            moving &= (
                (moved < room * (1.0 - 1e-15)) & (drop > -_NEGLIGIBLE) & (span > 1e-15 * moved)
            )
    return log(total) - peak - pull * expm1(-peak / s)


@subroutine
def transfer(piece: Piece, stress: float, slope: float, hours: float) -> tuple[Lanes, Lanes]:
    top = stress + max(slope * hours, 0.0)
    loaded = (piece.threshold < top) & (splat(hours) > 0.0)
    if not any_lane(loaded):
        return splat(0.0), splat(-INF)
    x = where(loaded, top - piece.threshold, 1.0)
    log_x = log(x)
    log_c1, c2 = (
        fma(piece.b, log_x, piece.log_a),
        exp(minimum(fma(piece.n, log_x, piece.log_c), 400.0)),
    )
    if slope == 0.0:
        growth = c2 * hours
        log_source = log_c1 + growth + log(hours * exprel(-growth))
    else:
        s, u = (piece.b + 1.0) * piece.over_n1, c2 * x * piece.over_n1 / abs(slope)
        length = minimum(-(piece.b + 1.0) * log1p(maximum(-abs(slope) * hours / x, -1.0)), 1e100)
        growth, pull = -u * expm1(-length / s), math.copysign(1.0, slope) * u
        is_large = loaded & (u > _LARGEST_SERIES_U)
        log_integral = _by_series(where(u > _LARGEST_SERIES_U, 0.0, pull), s, length)
        if any_lane(is_large):
            log_integral = where(is_large, _by_panels(is_large, pull, s, length), log_integral)
        log_source = log_c1 + log_x - math.log(abs(slope)) - piece.log_b1 + log_integral
        if slope < 0.0:
            log_source += growth
    return where(loaded, growth, 0.0), where(loaded, log_source, -INF)


@subroutine
def transfer_through(
    piece: Piece, duration: Array, stress: Array, slope: Array, first: int, last: int
) -> tuple[Lanes, Lanes]:
    """Of a run of segments."""
    growth, log_source = splat(0.0), splat(-INF)
    for segment in range(first, last):
        own, own_source = transfer(piece, stress[segment], slope[segment], duration[segment])
        growth, log_source = growth + own, logaddexp(log_source + own, own_source)
    return growth, log_source


@inlined
def after_cycles(growth: Lanes, log_source: Lanes, cycles: Lanes) -> Lanes:
    """log alpha, by the sum of a geometric series."""
    log_sum = (cycles - 1.0) * growth + log(cycles * exprel(-cycles * growth) / exprel(-growth))
    return where(cycles > 0.0, log_source + log_sum, -INF)


@inlined
def cycles_to_failure(growth: Lanes, log_source: Lanes) -> Lanes:
    growth = maximum(growth, 1e-200)
    log_ratio = growth + log(growth * exprel(-growth)) - log_source
    return where(log_ratio > 36.0, log_ratio, log1p(exp(log_ratio))) / growth
