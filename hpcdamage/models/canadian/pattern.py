"""The Canadian likelihood under any pattern of load, by the conditioning of likelihood.py."""

import math

from hpcdamage.models.canadian.piece import (
    HIGHEST_MARGIN,
    LOWEST_MARGIN,
    SKEW,
    Effects,
    Piece,
    draw_effects,
    first_score,
    log_strength_at,
    newton_step,
    other_normals,
    piece_of_strength,
    read_options,
    read_parameters,
    shifted,
)
from hpcdamage.models.canadian.transfer import after_cycles, transfer, transfer_through
from hpcdamage.models.observations import (
    FIRST_MODEL_PART,
    combine,
    covariate_shifts,
    point_arrays,
    profile_at,
    profile_count,
)
from hpcdamage.models.patterns import Places, read_pattern, read_places
from hpcdamage.models.strength import strength_shape
from hpcdamage.numerics import Array
from hpcdamage.numerics.compiler import inlined, subroutine
from hpcdamage.numerics.elementary import exp, log, logaddexp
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
from hpcdamage.numerics.skew import log_height, normal_of
from hpcdamage.numerics.special import LOG_SQRT_TAU, normal_tails

_OPTIONS, _POINTS, _PATTERNS = range(FIRST_MODEL_PART, FIRST_MODEL_PART + 3)
_WEIGHT = 4  # the row of the points that follows their normals
_DENSITY_TOLERANCE, _EDGE_TOLERANCE = 1e-3, 1e-6  # on Newton's last step, which is applied
_NUDGE = 1e-6  # of the margin, for the slope of log damage
_FAR = 3.0  # from a root, in log damage

Pattern = tuple[Array, Array, Array]


@subroutine
def _log_damage(piece: Piece, pattern: Pattern, places: Places, point: int) -> Lanes:
    last, cycles = int(places.segment[point]), places.cycles[point]
    growth, log_damage = transfer_through(piece, *pattern, 0, last)
    if cycles:
        rest, rest_source = transfer_through(piece, *pattern, last, len(pattern[0]))
        a_cycle = growth + rest, logaddexp(log_damage + rest, rest_source)
        log_damage = logaddexp(after_cycles(*a_cycle, splat(cycles)) + growth, log_damage)
    own, own_source = transfer(
        piece, places.stress[point], places.slope[point], places.hours[point]
    )
    return logaddexp(log_damage + own, own_source)


@inlined
def _solve(
    options: Array,
    effects: Effects,
    margin: Lanes,
    pattern: Pattern,
    places: Places,
    point: int,
    tolerance: float,
) -> tuple[Lanes, Lanes]:
    """As `inverse.solve_loaded`: the margin, and the rate at which log strength rises with time."""
    form, _, standard_rate, _ = read_options(options)
    log_peak, log_rate = math.log(places.peak[point]), math.log(standard_rate)
    low, high = splat(LOWEST_MARGIN), splat(HIGHEST_MARGIN)
    margin = minimum(maximum(margin, low), high)
    residual, slope, pace, last_plain = margin, margin, margin, splat(0.0)
    stress = places.stress[point] + places.slope[point] * places.hours[point]
    for _ in range(60):
        for nudge in (_NUDGE, 0.0):
            log_strength = log_strength_at(effects, log_peak, margin + nudge)
            piece = piece_of_strength(form, effects, log_strength, log_rate)[0]
            slope, residual = residual, _log_damage(piece, pattern, places, point)
        slope, log_x = (slope - residual) * (1.0 / _NUDGE), log(stress - piece.threshold)
        pace = exp(fma(piece.b, log_x, piece.log_a) - residual) + exp(
            fma(piece.n, log_x, piece.log_c)
        )
        far, plain = abs(residual) > _FAR, -residual / slope
        crawling = far & (plain * last_plain > 0.7 * last_plain * last_plain)
        aim = where(crawling, residual * log(abs(residual)), residual)
        step, low, high = newton_step(margin, aim, slope, low, high)
        cycling = plain * last_plain < -0.7 * last_plain * last_plain
        step = where(cycling & (abs(step) > tolerance), 0.5 * (low + high) - margin, step)
        margin, last_plain = margin + step, plain
        if not any_lane(abs(step) > where(far, 1e-11, tolerance)):
            break
    is_root = abs(residual) <= minimum(10.0 * tolerance * abs(slope), _FAR)
    excess = exp(margin)
    return margin, where(is_root, pace / slope * excess / (effects.sigma0 + excess), 0.0)


@CompiledRoutine
def log_likelihood(x: Pointer, data: Pointer, out: Pointer, key: int) -> float:
    options, points, places = (
        part(data, _OPTIONS),
        table(data, _POINTS, 5),
        read_places(data, _PATTERNS),
    )
    form, log_reference, standard_rate, fixed_skew = read_options(options)
    shape, log_rate = strength_shape(fixed_skew, x, SKEW), math.log(standard_rate)
    _, is_edge, density, failed, standing = point_arrays(data)
    for index in range(profile_count(data)):
        p = shifted(form, read_parameters(x), *covariate_shifts(data, x, index))
        _, _, _, first, _, _, end = profile_at(data, index)
        pattern = read_pattern(data, _PATTERNS, index)
        for point in range(first, end):
            density[point] = failed[point] = standing[point] = 0.0
        for start in range(0, points.shape[1], WIDTH):
            effects = draw_effects(form, log_reference, p, other_normals(points, 0, start))
            weight, margin = load(points[_WEIGHT], start), effects.log_headroom
            for point in range(first, end):
                tolerance = _EDGE_TOLERANCE if is_edge[point] else _DENSITY_TOLERANCE
                margin, pace = _solve(options, effects, margin, pattern, places, point, tolerance)
                log_strength = log_strength_at(effects, math.log(places.peak[point]), margin)
                piece, a_slope, _ = piece_of_strength(form, effects, log_strength, log_rate)
                score, slope = first_score(form, log_reference, p, piece, log_strength, a_slope)
                if is_edge[point]:
                    below, above = normal_tails(normal_of(shape, score))
                    failed[point] += lane_sum(weight * below)
                    standing[point] += lane_sum(weight * above)
                else:
                    height = exp(log_height(shape, score)) * slope
                    density[point] += lane_sum(maximum(weight * height * pace, 0.0))
        for point in range(first, end):
            density[point] = math.log(density[point]) - LOG_SQRT_TAU
    return combine(data, out)
