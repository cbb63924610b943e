"""Short-term strength among the pieces that the second term breaks.

Such a piece's strength hangs on c, and hardly on a, so conditioning on a meets it only as a rare
spike. The pieces are therefore split, by how far each of the two moves the strength. This part has
a's normal given and integrates c out, by way of u, in which both are explicit. It is derived under
"The second term" in docs/canadian-likelihood.md.
"""

from hpcdamage.models.canadian.piece import Effects, Parameters
from hpcdamage.numerics import Array
from hpcdamage.numerics.compiler import inlined, subroutine
from hpcdamage.numerics.elementary import exp, expm1, log, log1p
from hpcdamage.numerics.lanes import Lanes, any_lane, maximum, minimum, splat, sqrt, where
from hpcdamage.numerics.skew import log_height, normal_of, score_of
from hpcdamage.numerics.special import log_kummer, normal_tails

_LEAST_SLOPE, _LOG_LEAST_SLOPE = 0.01, -4.61  # of log M in log u; below it, the share is zero
_REACH = 8.0


@inlined
def second_term_share(p: Parameters, effects: Effects, kummer_slope: Lanes) -> Lanes:
    by_c = maximum(kummer_slope - _LEAST_SLOPE, 0.0) * effects.n * p.sigma_c
    by_a = effects.b * p.sigma_a
    return where(by_c > 0.0, 1.0 / (1.0 + (by_a / by_c) * (by_a / by_c)), 0.0)


@inlined
def _near_inverse(s: Lanes, log_m: Lanes) -> tuple[Lanes, Lanes]:
    """A u with about this log M, and its derivative. Any rising map would be unbiased."""
    offset = 0.5 * log(1.0 + 6.28 * s)
    part = log_m / (log_m + offset)
    excess, rest = log_m * part / s, exp(-log_m)
    root = sqrt(2.0 * excess)
    slope = s * rest + part * (2.0 - part) * (1.0 + (1.0 + 1.0 / root) / (1.0 + excess + root))
    return s * (1.0 - rest + excess + log1p(excess + root)), slope


@subroutine
def second_term_density(
    p: Parameters, shape: Array, effects: Effects, z: Lanes, log_strength: Lanes, log_rate: float
) -> Lanes:
    """In log strength, times sqrt(2 pi), for the amended form on the standard ramp."""
    b, n, log_x = effects.b, effects.n, log_strength + effects.log_headroom
    log_mean_u, c_spread = (n + 1.0) * log_x + n * p.mu_c - log_rate, n * p.sigma_c
    if not any_lane(log_mean_u + _REACH * c_spread > _LOG_LEAST_SLOPE):
        return splat(0.0)
    a_spread, s = b * p.sigma_a, (b + 1.0) * effects.over_n1
    log_first = (b + 1.0) * log_x + b * p.mu_a - log_rate - effects.log_b1
    score = score_of(shape, z)
    wanted = a_spread * score - log_first
    u, u_slope = _near_inverse(s, maximum(wanted, 1e-3 * _LEAST_SLOPE / (s + 1.0)))
    z_c = (log(u * (n + 1.0)) - log_mean_u) / c_spread
    reached = (wanted > 0.0) & (abs(z_c) < _REACH)
    if not any_lane(reached):
        return splat(0.0)
    log_m = log_kummer(s, where(reached, u, 0.0))
    z_a, slope = (log_first + log_m) / a_spread, u + s * expm1(-log_m)
    jacobian = (b + 1.0 + slope * (n + 1.0)) * u_slope / (u * c_spread)
    density = exp(log_height(shape, z_a) - log_height(shape, score) - 0.5 * z_c * z_c) * jacobian
    return maximum(where(reached, density * second_term_share(p, effects, slope), 0.0), 0.0)


@inlined
def _u_at(s: Lanes, log_m: Lanes) -> Lanes:
    """Newton's method; log M is convex in log u."""
    u = _near_inverse(s, log_m)[0]
    for _ in range(30):
        reached = log_kummer(s, u)
        step = minimum((log_m - reached) / (u + s * expm1(-reached)), 1.0)
        u *= exp(step)
        if not any_lane(abs(step) > 1e-6):
            break
    return u


@subroutine
def split_tails(
    p: Parameters,
    shape: Array,
    effects: Effects,
    z: Lanes,
    score: Lanes,
    log_strength: Lanes,
    log_rate: float,
) -> tuple[Lanes, Lanes]:
    """P(strength <= S) and P(strength > S), whose sum is 1 on average, and the same for every S.

    `score` is a's at this strength, with c's normal at z. A piece is on c's side of the border if
    it breaks with u above `border_u`. On each side, the effect that matters is integrated out.
    """
    b, n, log_x = effects.b, effects.n, log_strength + effects.log_headroom
    a_spread, c_spread, s = b * p.sigma_a, n * p.sigma_c, (b + 1.0) * effects.over_n1
    balance = maximum(a_spread / c_spread, _LEAST_SLOPE)
    border_u = balance + s * balance / (1.0 + balance)
    log_mean_u = (n + 1.0) * log_x + n * p.mu_c - log_rate - log(n + 1.0)
    log_first = (b + 1.0) * log_x + b * p.mu_a - log_rate - effects.log_b1
    # The border is a straight line, along which c's normal falls by this for each unit of score.
    border_c, fall = (log(border_u) - log_mean_u) / c_spread, a_spread / (s * c_spread)
    highest = score_of(shape, splat(_REACH))
    split = border_c - fall * (highest - log_first / a_spread) < _REACH
    if not any_lane(split):
        return normal_tails(normal_of(shape, score))
    border_m = log_kummer(s, where(split, border_u, 0.0))
    border_a, own = (log_first + border_m) / a_spread, score_of(shape, z)
    last_a = where(split, border_a - (z - border_c) / fall, 1e100)
    below, above = normal_tails(normal_of(shape, minimum(score, last_a)))
    above = maximum(above - normal_tails(normal_of(shape, last_a))[1], 0.0)
    first_c = where(split, border_c - fall * (own - border_a), 1e100)
    beyond = split & (own > border_a) & (border_c < _REACH)
    failing_c = where(own > border_a, 1e100, first_c)
    if any_lane(beyond):
        u = _u_at(s, where(beyond, a_spread * own - log_first, 1e-3))
        failing_c = where(beyond, maximum((log(u) - log_mean_u) / c_spread, first_c), failing_c)
    on_c_side, failed = normal_tails(first_c)[1], normal_tails(failing_c)[1]
    return below + failed, above + maximum(on_c_side - failed, 0.0)
