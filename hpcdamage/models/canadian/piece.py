"""One piece under the Canadian model: its strength, and its damage on a ramp.

With x the stress above the piece's threshold, d alpha / dt = C1 + C2 alpha, where
log C1 = log_a + b log x and log C2 = log_c + n log x. A ramp of rate k that starts below the
threshold with damage alpha0 gives

    alpha = alpha0 e^u + C1 x M / (k (b+1)),    u = C2 x / (k (n+1)),
    M = 1F1(1; s+1; u),    s = (b+1) / (n+1).

All of it is done in logs, since b is near 40 and c near 1e-18. Units are psi and hours.
"""

import math
from typing import Any, NamedTuple

from hpcdamage.numerics import Array
from hpcdamage.numerics.compiler import inlined, subroutine
from hpcdamage.numerics.elementary import INF, exp, expm1, log, logaddexp
from hpcdamage.numerics.lanes import (
    Lanes,
    any_lane,
    fma,
    load,
    maximum,
    minimum,
    splat,
    where,
)
from hpcdamage.numerics.special import log_kummer

# The forms differ in which effects are drawn, and in what a and c multiply.
AMENDED, NORMAL_COEFFICIENTS, FOSCHI_YAO, STRESS_RATIO = 0, 1, 2, 3
EFFECTS = 5
LOG_POWER_LIMIT = 12.0  # keeps the series for M short whatever a vague prior proposes


class Options(NamedTuple):
    form: int
    log_reference: float  # of the time in which the 2018 form measures rates
    standard_rate: float
    fixed_skew: float


class Parameters(NamedTuple):
    """Scalars, or lanes with one set each. Foschi and Yao's forms have strength's in a's place."""

    mu_a: Any
    sigma_a: Any
    mu_b: Any
    sigma_b: Any
    mu_c: Any
    sigma_c: Any
    mu_n: Any
    sigma_n: Any
    mu_sigma0: Any
    sigma_sigma0: Any


SKEW = len(Parameters._fields)  # its place among the parameters


class Normals(NamedTuple):
    """Of the effects other than the first, in order of importance for quasi-Monte Carlo."""

    n: Lanes
    sigma0: Lanes
    b: Lanes
    c: Lanes


class Effects(NamedTuple):
    """What a piece is, apart from its strength."""

    b: Lanes
    n: Lanes
    log_c: Lanes  # before any dependence on strength
    sigma0: Lanes
    log_headroom: Lanes  # log(1 - sigma0)
    log_b1: Lanes  # log(b + 1)
    over_n1: Lanes  # 1 / (n + 1)


class Piece(NamedTuple):
    b: Lanes
    n: Lanes
    log_a: Lanes
    log_c: Lanes
    threshold: Lanes
    log_b1: Lanes
    over_n1: Lanes


@inlined
def read_options(values: Array) -> Options:
    form, log_reference, standard_rate, fixed_skew = values
    return Options(int(form), log_reference, standard_rate, fixed_skew)


@inlined
def read_parameters(x: Any) -> Parameters:
    return Parameters(x[0], x[1], x[2], x[3], x[4], x[5], x[6], x[7], x[8], x[9])


@inlined
def shifted(form: int, p: Parameters, strength: float, damage: float) -> Parameters:
    """The kernels' form of `Canadian.shifted`."""
    if not (strength or damage):
        return p
    b, n = math.exp(p.mu_b), math.exp(p.mu_n)
    mu_a, mu_c = p.mu_a + strength, p.mu_c + damage - n * strength * (form == FOSCHI_YAO)
    if form == AMENDED:
        mu_a, mu_c = p.mu_a - strength + damage / b, p.mu_c - strength + damage / n
    return Parameters(
        mu_a, p.sigma_a, p.mu_b, p.sigma_b, mu_c, p.sigma_c,
        p.mu_n, p.sigma_n, p.mu_sigma0, p.sigma_sigma0,
    )  # fmt: skip


@inlined
def other_normals(table: Array, row: int, start: int) -> Normals:
    """Four rows of a table, from `row` on."""
    first, second = load(table[row], start), load(table[row + 1], start)
    return Normals(first, second, load(table[row + 2], start), load(table[row + 3], start))


@inlined
def powers_and_odds(p: Parameters, z: Normals) -> tuple[Lanes, Lanes, Lanes]:
    """b, n and sigma0 / (1 - sigma0)."""
    b = exp(minimum(maximum(fma(p.sigma_b, z.b, p.mu_b), -20.0), LOG_POWER_LIMIT))
    n = exp(minimum(fma(p.sigma_n, z.n, p.mu_n), LOG_POWER_LIMIT))
    return b, n, exp(minimum(fma(p.sigma_sigma0, z.sigma0, p.mu_sigma0), 30.0))


@inlined
def draw_effects(form: int, log_reference: float, p: Parameters, z: Normals) -> Effects:
    b, n, odds = powers_and_odds(p, z)
    log_c = fma(p.sigma_c, z.c, p.mu_c)
    if form >= FOSCHI_YAO:
        sigma0 = minimum(odds, 0.999)
        log_headroom = log(1.0 - sigma0)
    else:
        sigma0, log_headroom = odds / (1.0 + odds), -log(1.0 + odds)
        if form == NORMAL_COEFFICIENTS:
            log_c = log(log_c)
        log_c = maximum(n * log_c - log_reference, -1e300)
    return Effects(b, n, log_c, sigma0, log_headroom, log(b + 1.0), 1.0 / (n + 1.0))


@inlined
def ramp_terms(piece: Piece, log_x: Lanes, log_rate: float) -> tuple[Lanes, Lanes, Lanes]:
    """log(C1 x / (k (b+1))), u and log M."""
    u = exp(minimum(fma(piece.n + 1.0, log_x, piece.log_c - log_rate), 600.0)) * piece.over_n1
    log_first = fma(piece.b + 1.0, log_x, piece.log_a - log_rate - piece.log_b1)
    return log_first, u, log_kummer((piece.b + 1.0) * piece.over_n1, u)


@subroutine
def _root_ceiling(piece: Piece, log_x: Lanes, log_damage: Lanes, log_rate: float) -> Lanes:
    """Tightens an upper bound on the root where the second term is large."""
    log_u = fma(piece.n + 1.0, log_x, piece.log_c - log_rate) + log(piece.over_n1)
    s = (piece.b + 1.0) * piece.over_n1
    log_first = fma(piece.b + 1.0, log_x, piece.log_a - log_rate - piece.log_b1)
    # Past u = s + 1, M exceeds e^u u^-s (s/e)^s / 2.
    ceiling = maximum(s + 1.0, s * (log_u + 1.0 - log(s)) - log_first + 0.7)
    log_ceiling = log(minimum(ceiling, -log_damage))
    return log_x + minimum(log_ceiling - log_u, 0.0) * piece.over_n1


@subroutine
def ramp_root(piece: Piece, log_damage: Lanes, log_rate: float) -> Lanes:
    """log x at failure, on a ramp that starts below the threshold with some damage.

    log alpha is convex in log x, so Newton's method descends to the root from any upper bound.
    """
    b1, n1 = piece.b + 1.0, piece.n + 1.0
    damaged = any_lane(log_damage > -INF)
    log_room = log(-expm1(log_damage)) if damaged else splat(0.0)
    log_x = (log_rate + piece.log_b1 - piece.log_a + log_room) / b1
    log_u = fma(n1, log_x, piece.log_c - log_rate)
    if any_lane(log_u > minimum(0.0, log_room)):
        log_x = _root_ceiling(piece, log_x, log_damage, log_rate)
    for _ in range(100):
        log_first, u, log_m = ramp_terms(piece, log_x, log_rate)
        residual = log_first + log_m
        if damaged:
            residual = logaddexp(log_damage + u, residual)
        source = b1 * exp(log_first - residual)
        slope = source + n1 * u
        step = residual / slope
        step = where(abs(step) < INF, step, 0.0)
        log_x -= step
        curvature = source * (b1 - slope) + n1 * n1 * u
        unsettled = (abs(curvature) * step * step > 2e-13 * slope) | (abs(step) * b1 > 1e-2)
        if not any_lane(unsettled):
            break
    return log_x


@inlined
def piece_of_strength(
    form: int, effects: Effects, log_strength: Lanes, log_rate: float
) -> tuple[Piece, Lanes, Lanes]:
    """The piece that the standard ramp breaks at this strength.

    Also gives the derivatives of its log_a and log_c in log strength.
    """
    b, n = effects.b, effects.n
    c_slope = -n if form == STRESS_RATIO else splat(0.0)
    log_c = fma(c_slope, log_strength, effects.log_c)
    threshold = effects.sigma0 * exp(log_strength)
    piece = Piece(b, n, splat(0.0), log_c, threshold, effects.log_b1, effects.over_n1)
    log_first, u, log_m = ramp_terms(piece, log_strength + effects.log_headroom, log_rate)
    a_slope = -(b + 1.0) - kummer_slope(piece, u, log_m) * (n + 1.0 + c_slope)
    piece = Piece(b, n, -log_first - log_m, log_c, threshold, effects.log_b1, effects.over_n1)
    return piece, a_slope, c_slope


@inlined
def kummer_slope(piece: Piece, u: Lanes, log_m: Lanes) -> Lanes:
    """d log M / d log u."""
    s = (piece.b + 1.0) * piece.over_n1
    if not any_lane(log_m > 1e-4):
        return u - s * log_m * (1.0 - log_m * (0.5 - log_m * (1 / 6)))
    return u + s * expm1(-log_m)


@subroutine
def draw_piece(
    form: int, log_reference: float, p: Parameters, score: Lanes, effects: Effects, log_rate: float
) -> tuple[Piece, Lanes]:
    """The piece whose first effect has this score, and its strength at the given rate."""
    if form >= FOSCHI_YAO:
        log_strength = fma(p.sigma_a, score, p.mu_a)
        return piece_of_strength(form, effects, log_strength, log_rate)[0], exp(log_strength)
    log_a = p.mu_a - p.sigma_a * score
    if form == NORMAL_COEFFICIENTS:
        log_a = log(maximum(log_a, 1e-100))
    b, n, log_c = effects.b, effects.n, effects.log_c
    log_a = b * log_a - log_reference
    piece = Piece(b, n, log_a, log_c, splat(0.0), effects.log_b1, effects.over_n1)
    strength = exp(ramp_root(piece, splat(-INF), log_rate) - effects.log_headroom)
    threshold = effects.sigma0 * strength
    return Piece(b, n, log_a, log_c, threshold, effects.log_b1, effects.over_n1), strength


@inlined
def first_score(
    form: int,
    log_reference: float,
    p: Parameters,
    piece: Piece,
    log_strength: Lanes,
    a_slope: Lanes,
) -> tuple[Lanes, Lanes]:
    """The inverse of `draw_piece`: the score, and its derivative in log strength."""
    over_sigma = 1.0 / maximum(splat(p.sigma_a), 1e-9 * abs(p.mu_a) + 1e-300)
    if form >= FOSCHI_YAO:
        return (log_strength - p.mu_a) * over_sigma, over_sigma
    over_b = 1.0 / piece.b
    a, slope = (piece.log_a + log_reference) * over_b, -a_slope * over_b * over_sigma
    if form == NORMAL_COEFFICIENTS:
        a = exp(a)
        slope *= a
    return (p.mu_a - a) * over_sigma, slope


@inlined
def newton_step(
    x: Lanes, residual: Lanes, slope: Lanes, low: Lanes, high: Lanes
) -> tuple[Lanes, Lanes, Lanes]:
    """A step towards the root of a rising function, and the narrowed bracket that contains it."""
    low, high = where(residual < 0.0, x, low), where(residual > 0.0, x, high)
    target = x - residual / slope
    inside = (target >= low) & (target <= high) & (slope < INF)
    return where(inside, target, 0.5 * (low + high)) - x, low, high


@inlined
def log_strength_at(effects: Effects, log_peak: float, margin: Lanes) -> Lanes:
    """margin = log(peak / strength - sigma0), in which log damage is nearly linear."""
    return log_peak - log(effects.sigma0 + exp(margin))


LOWEST_MARGIN, HIGHEST_MARGIN = math.log(1e-13), 30.0
