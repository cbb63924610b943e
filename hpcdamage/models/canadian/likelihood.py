"""The Canadian likelihood, by conditioning on all effects but the first.

Given b, c, n and sigma0, exactly one strength fails at time t, and `a` is explicit in it. So
P(T <= t) = E[Phi(z(t))], where z is that piece's first effect: a smooth integral in four
dimensions, summed over fixed Sobol points. The lanes hold the points. The derivation is in
docs/canadian-likelihood.md.
"""

import math

import numpy as np

from hpcdamage.models.canadian.inverse import Ramps, solve_loaded, solve_ramp, solve_reload
from hpcdamage.models.canadian.piece import (
    AMENDED,
    LOG_POWER_LIMIT,
    SKEW,
    Effects,
    Parameters,
    draw_effects,
    first_score,
    log_strength_at,
    other_normals,
    piece_of_strength,
    read_options,
    read_parameters,
    shifted,
)
from hpcdamage.models.canadian.second_term import (
    second_term_density,
    second_term_share,
    split_tails,
)
from hpcdamage.models.knots import HEAD_START, interpolate, want_knots
from hpcdamage.models.observations import (
    FIRST_MODEL_PART,
    combine,
    covariate_shifts,
    has_covariates,
    point_arrays,
    profile_at,
    profile_count,
)
from hpcdamage.models.strength import strength_shape
from hpcdamage.numerics import Array
from hpcdamage.numerics.compiler import inlined, subroutine
from hpcdamage.numerics.elementary import exp, log1p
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
    store,
)
from hpcdamage.numerics.routines import CompiledRoutine, Pointer, part, table
from hpcdamage.numerics.skew import log_height, normal_of
from hpcdamage.numerics.special import LOG_SQRT_TAU, normal_tails

# Newton's last step is applied, so the error in the root is of the order of its square. An
# interval's probability is a difference of two values of F, which must be the more precise.
_DENSITY_TOLERANCE, _EDGE_TOLERANCE = 2e-3, 1e-7
# The data: a point is four normals and a weight; the last three parts are room for work.
_OPTIONS, _POINTS, _KNOTS, _TOLERANCE, _WANTED, _ARRANGED, _RAMP_ENDS = range(
    FIRST_MODEL_PART, FIRST_MODEL_PART + 7
)
_WEIGHT = 4  # the row of the points that follows their normals
_NO_HARM = 1e-8  # in log strength


@subroutine
def _add_ramp_end(
    p: Parameters,
    shape: Array,
    effects: Effects,
    spare: Lanes,
    weight: Lanes,
    hold: float,
    log_rate: float,
    sums: Array,
) -> None:
    """Both tails at the end of the standard ramp: by conditioning on a, and then split."""
    log_strength = splat(math.log(hold))
    piece, a_slope, _ = piece_of_strength(AMENDED, effects, log_strength, log_rate)
    score = first_score(AMENDED, 0.0, p, piece, log_strength, a_slope)[0]
    split = split_tails(p, shape, effects, spare, score, log_strength, log_rate)
    for place, tail in enumerate((*normal_tails(normal_of(shape, score)), *split)):
        sums[place] += lane_sum(weight * tail)


@subroutine
def _join_phases(data: Pointer, index: int, wanted: Array) -> None:
    """Scales all that follows the standard ramp to the share that the split lets survive it."""
    _, _, density, failed, standing = point_arrays(data)
    _, _, _, first, first_hold, _, end = profile_at(data, index)
    for point in range(first, first_hold):
        total = failed[point] + standing[point]
        if wanted[point] and total > 0.0:
            failed[point], standing[point] = failed[point] / total, standing[point] / total
    plain_below, plain_above, below, above = table(data, _RAMP_ENDS, profile_count(data))[index]
    if not plain_above > 0.0:
        return
    scale = above / (below + above) / plain_above
    for point in range(first_hold, end):
        if wanted[point]:
            failed[point] = below / (below + above) + scale * (failed[point] - plain_below)
            density[point], standing[point] = scale * density[point], scale * standing[point]


@inlined
def _add_profile(
    data: Pointer,
    index: int,
    p: Parameters,
    shape: Array,
    effects: Effects,
    spare: Lanes,
    weight: Lanes,
    wanted: Array,
) -> None:
    """`spare` is c's normal, which stands for a's where c is integrated out instead."""
    form, log_reference, standard_rate, _ = read_options(part(data, _OPTIONS))
    log_standard_rate = math.log(standard_rate)
    times, is_edge, density, failed, standing = point_arrays(data)
    rate, hold, duration, first, first_hold, first_reload, end = profile_at(data, index)
    ramps = Ramps(form, log_standard_rate, math.log(rate))
    ramp_end, is_standard_test = hold / rate, form == AMENDED and rate == standard_rate
    margin, margin_pace, previous = effects.log_headroom, splat(0.0), HEAD_START * ramp_end
    hold_survivor, hold_is_solved, hold_harms = margin, False, True
    if is_standard_test and end > first_hold:
        ramp_ends = table(data, _RAMP_ENDS, profile_count(data))[index]
        _add_ramp_end(p, shape, effects, spare, weight, hold, log_standard_rate, ramp_ends)
    for point in range(first, end):
        if not wanted[point]:
            continue
        time = times[point]
        tolerance = _EDGE_TOLERANCE if is_edge[point] else _DENSITY_TOLERANCE
        if point < first_hold:
            log_strength, pace = solve_ramp(ramps, effects, rate * time, time)
        elif point < first_reload:
            # Each root starts from the last, moved along its tangent in log time.
            clock = time - (1.0 - HEAD_START) * ramp_end
            margin += maximum(margin_pace * (previous * math.log(clock / previous)), -1.0)
            if point == first_hold:  # near the root that the first term alone would have
                margin -= log1p((time - ramp_end) * (effects.b + 1.0) * 2.0 / ramp_end) / effects.b
            margin, margin_pace, pace = solve_loaded(
                ramps, effects, margin, hold, time - ramp_end, tolerance
            )
            log_strength, previous = log_strength_at(effects, math.log(hold), margin), clock
        else:
            held, stress = duration - ramp_end, rate * (time - duration)
            if not hold_is_solved:
                margin = solve_loaded(ramps, effects, margin, hold, held, _EDGE_TOLERANCE)[0]
                hold_survivor = log_strength_at(effects, math.log(hold), margin)
                hold_is_solved = True
            log_strength, pace = solve_ramp(ramps, effects, stress, time - duration)
            if hold_harms:
                fresh, weakest = log_strength, maximum(log_strength, hold_survivor)
                log_strength, pace = solve_reload(
                    ramps, effects, weakest, hold, held, stress, tolerance
                )
                # The later times are those of stronger pieces, which the hold harms even less.
                hold_harms = any_lane(~(log_strength - fresh < _NO_HARM))
        piece, a_slope, _ = piece_of_strength(form, effects, log_strength, log_standard_rate)
        score, slope = first_score(form, log_reference, p, piece, log_strength, a_slope)
        if is_edge[point]:
            if is_standard_test and point < first_hold:
                below, above = split_tails(
                    p, shape, effects, spare, score, log_strength, log_standard_rate
                )
            else:
                below, above = normal_tails(normal_of(shape, score))
            failed[point] += lane_sum(weight * below)
            standing[point] += lane_sum(weight * above)
        else:
            height = exp(log_height(shape, score)) * slope
            if is_standard_test and point < first_hold:
                slope = (-a_slope - effects.b - 1.0) * effects.over_n1
                height *= 1.0 - second_term_share(p, effects, slope)
                height = maximum(height, 0.0) + second_term_density(
                    p, shape, effects, spare, log_strength, log_standard_rate
                )
            density[point] += lane_sum(maximum(weight * height * pace, 0.0))


@subroutine
def _arrange(data: Pointer, p: Parameters) -> None:
    """Orders the points by the size of their second term, so that lanes need the same work."""
    points, arranged = table(data, _POINTS, 5), table(data, _ARRANGED, 5)
    is_amended, sizes = read_options(part(data, _OPTIONS)).form == AMENDED, arranged[0]
    for start in range(0, len(sizes), WIDTH):
        z = other_normals(points, 0, start)
        n = exp(minimum(fma(p.sigma_n, z.n, p.mu_n), LOG_POWER_LIMIT))
        log_c_over_a = fma(p.sigma_c, z.c, p.mu_c - p.mu_a)
        store(sizes, start, n * log_c_over_a if is_amended else n)
    for place, point in enumerate(np.argsort(sizes)):
        for row in range(5):
            arranged[row, place] = points[row, point]


@inlined
def _integrate(x: Pointer, data: Pointer, shape: Array, wanted: Array) -> None:
    options, points = read_options(part(data, _OPTIONS)), table(data, _ARRANGED, 5)
    _, _, density, failed, standing = point_arrays(data)
    for point in range(len(density)):
        if wanted[point]:
            density[point] = failed[point] = standing[point] = 0.0
    part(data, _RAMP_ENDS)[:] = 0.0
    for start in range(0, points.shape[1], WIDTH):
        z = other_normals(points, 0, start)
        p, weight = read_parameters(x), load(points[_WEIGHT], start)
        effects = draw_effects(options.form, options.log_reference, p, z)
        for index in range(profile_count(data)):
            if has_covariates(data):
                p = shifted(options.form, read_parameters(x), *covariate_shifts(data, x, index))
                effects = draw_effects(options.form, options.log_reference, p, z)
            _add_profile(data, index, p, shape, effects, z.c, weight, wanted)
    for index in range(profile_count(data)):
        _join_phases(data, index, wanted)
    for point in range(len(density)):
        if wanted[point]:
            density[point], wanted[point] = math.log(density[point]) - LOG_SQRT_TAU, 0.0


@CompiledRoutine
def log_likelihood(x: Pointer, data: Pointer, out: Pointer, key: int) -> float:
    between, wanted = part(data, _KNOTS), part(data, _WANTED)
    tolerance, log_density = part(data, _TOLERANCE)[0], point_arrays(data)[2]
    shape = strength_shape(read_options(part(data, _OPTIONS)).fixed_skew, x, SKEW)
    _arrange(data, read_parameters(x))
    want_knots(between, wanted)
    # The knots, then any times in doubt. A loop, so that the integral is inlined only once.
    for at_knots in (True, False):
        _integrate(x, data, shape, wanted)
        if not (at_knots and interpolate(between, tolerance, log_density, wanted)):
            break
    return combine(data, out)
