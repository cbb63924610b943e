"""The US model's damage under any history, in closed form.

With beta = B / strength, a segment of h hours that peaks at tau and has slope k adds
h exp(-A + beta tau) exprel(-beta |k| h). Units are psi and hours.
"""

import math
from typing import Any, NamedTuple

from hpcdamage.models.segments import (
    after,
    cycles_to_skip,
    segment_lanes,
    simulation_options,
    simulation_parts,
)
from hpcdamage.models.strength import strength_shape
from hpcdamage.numerics import Array
from hpcdamage.numerics.compiler import inlined, kernel
from hpcdamage.numerics.elementary import INF, exp, exprel, log, log1p
from hpcdamage.numerics.lanes import (
    WIDTH,
    Lanes,
    any_lane,
    fma,
    load,
    maximum,
    minimum,
    splat,
    store,
    where,
)
from hpcdamage.numerics.routines import CompiledRoutine, Pointer, view
from hpcdamage.numerics.skew import score_of
from hpcdamage.numerics.special import normal_tails

# Weibull strength has a closed form. RANDOM_STRENGTH is the generalised gamma, lognormal included.
RANDOM_STRENGTH, WEIBULL, RANDOM_EFFECTS = 0, 1, 2
LOG_LOG_2 = math.log(math.log(2.0))


class Options(NamedTuple):
    form: int
    scale: float  # the median strength; with random effects, the reference time
    standard_rate: float
    fixed_skew: float


class Parameters(NamedTuple):
    a: float
    b: float
    w: float


SKEW = len(Parameters._fields)  # its place among the parameters


@inlined
def read_options(values: Array) -> Options:
    form, scale, standard_rate, fixed_skew = values
    return Options(int(form), scale, standard_rate, fixed_skew)


@inlined
def read_parameters(x: Any) -> Parameters:
    return Parameters(x[0], x[1], x[2])


@inlined
def _log_strength_score(form: int, shape: Array, z: Lanes) -> Lanes:
    """log(strength / median) / w."""
    if form == RANDOM_STRENGTH:
        return score_of(shape, z)
    below, above = normal_tails(z)
    return log(where(z < 0.0, -log1p(-below), -log(above))) - LOG_LOG_2


@inlined
def _wait(room: Lanes, log_pace: Lanes, steepness: Lanes, slope: float) -> Lanes:
    """Hours to use up `room`, at a rate of damage exp(log_pace + steepness t)."""
    if slope == 0.0:
        return room * exp(-log_pace)
    log_ratio = log(room * abs(steepness)) - log_pace
    if slope < 0.0:
        return log1p(-exp(log_ratio)) / steepness
    return where(log_ratio > 36.0, log_ratio, log1p(exp(log_ratio))) / steepness


@inlined
def shifted(p: Parameters, strength: float, damage: float) -> Parameters:
    return Parameters(p.a - damage, p.b * math.exp(-strength), p.w)


@inlined
def _added(log_pace: Lanes, steepness: Lanes, hours: Lanes) -> Lanes:
    change = steepness * minimum(hours, 1e100)
    added = exp(log_pace + maximum(change, 0.0)) * hours * exprel(-abs(change))
    return where(hours >= INF, INF, where(hours > 0.0, added, 0.0))


@kernel
def follow(
    options: Array,
    theta: Array,
    normals: Array,
    duration: Array,
    stress: Array,
    slope: Array,
    cycling: tuple[int, float],
    watched: Array,
    damage: Array,
    times: Array,
) -> None:
    """Writes failure times, and the damage at the end of each watched segment."""
    form, scale, strength_rate, fixed_skew = read_options(options)
    p, shape = read_parameters(theta), strength_shape(fixed_skew, theta, SKEW)
    if slope[0] > 0.0 and duration[0, 0] == INF:
        strength_rate = slope[0]
    for start in range(0, len(times), WIDTH):
        z = load(normals[0], start)
        if form == RANDOM_EFFECTS:
            mu_a, sigma_a, mu_b, sigma_b = theta
            a = exp(fma(sigma_a, z, mu_a)) + math.log(scale)
            b = exp(fma(sigma_b, load(normals[1], start), mu_b))
            # The ramp time is e^a B / (e^B - 1), which is kept in range by working in logs.
            beta = b / strength_rate * exp(b + log(exprel(-b)) - a)
        else:
            a = splat(p.a)
            beta = p.b / scale * exp(-p.w * _log_strength_score(form, shape, z))
        beta = minimum(maximum(beta, 1e-150), 1e150)
        time, room, clock, seen = splat(INF), splat(1.0), splat(0.0), 0
        done = splat(0.0)
        if cycling[0]:
            for segment in range(cycling[0]):
                log_pace, hours = fma(beta, stress[segment, 0], -a), splat(duration[segment, 0])
                done += _added(log_pace, beta * slope[segment], hours)
                clock += hours
            skipped = cycles_to_skip(1.0 / done, cycling[1])
            done, clock = where(skipped > 0.0, done * skipped, 0.0), clock * skipped
            room = 1.0 - done
        for segment in range(len(slope)):
            hours = segment_lanes(duration, segment, start)
            log_pace = fma(beta, segment_lanes(stress, segment, start), -a)
            steepness = beta * slope[segment]
            added = _added(log_pace, steepness, hours)
            breaks = (time >= INF) & (added >= room)
            if any_lane(breaks):
                wait = minimum(_wait(room, log_pace, steepness, slope[segment]), hours)
                time = where(breaks, after(clock, wait), time)
            done += added
            room = 1.0 - done
            clock += hours
            while seen < len(watched) and watched[seen] == segment:
                store(damage[seen], start, minimum(done, 1.0))
                seen += 1
        store(times, start, time)


@CompiledRoutine
def simulate(x: Pointer, data: Pointer, out: Pointer, key: int) -> float:
    effects = 2 if read_options(simulation_options(data)).form == RANDOM_EFFECTS else 1
    options, normals, duration, stress, slope, cycling = simulation_parts(data, effects, key)
    theta, times = view(x, SKEW + 1), view(out, normals.shape[1])
    follow(options, theta, normals, duration, stress, slope, cycling, slope[:0], normals, times)
    return 0.0
