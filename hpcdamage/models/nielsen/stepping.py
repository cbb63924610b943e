"""Failure times of Nielsen's model under any history."""

from typing import Any, NamedTuple

from hpcdamage.models.nielsen.law import hold, law_of
from hpcdamage.models.nielsen.walks import UNBREAKABLE, cycles, segment
from hpcdamage.models.segments import after, segment_lanes, simulation_parts
from hpcdamage.models.strength import strength_shape
from hpcdamage.numerics import Array
from hpcdamage.numerics.compiler import inlined, kernel
from hpcdamage.numerics.elementary import INF, expm1, log
from hpcdamage.numerics.lanes import WIDTH, any_lane, fma, load, maximum, splat, store, where
from hpcdamage.numerics.routines import CompiledRoutine, Pointer, view
from hpcdamage.numerics.skew import score_of

EFFECTS = 2


class Parameters(NamedTuple):
    mu_strength: Any
    sigma_strength: Any
    mu_time: Any
    sigma_time: Any
    b: Any


SKEW = len(Parameters._fields)  # its place among the parameters


@inlined
def read_parameters(x: Any) -> Parameters:
    return Parameters(x[0], x[1], x[2], x[3], x[4])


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
    """Writes failure times, and the share of strength lost by the end of each watched segment."""
    [fixed_skew], p = options, read_parameters(theta)
    shape, law = strength_shape(fixed_skew, theta, SKEW), law_of(splat(p.b), True)
    for start in range(0, len(times), WIDTH):
        first = fma(p.sigma_strength, score_of(shape, load(normals[0], start)), p.mu_strength)
        log_w = fma(p.sigma_time, load(normals[1], start), p.mu_time) + 2.0 * first
        change, time, clock, seen = splat(0.0), splat(INF), splat(0.0), 0
        if cycling[0]:
            segments = duration[:, 0].copy(), stress[:, 0].copy(), slope
            change, _, time = cycles(law, log_w, first, segments, cycling[0], cycling[1], 1.0)
            time, clock = (
                maximum(time, 1e-300),
                clock + cycling[1] * segments[0][: cycling[0]].sum(),
            )
        for at in range(len(slope)):
            hours, now = (
                segment_lanes(duration, at, start),
                where(time < INF, UNBREAKABLE, first + change),
            )
            if any_lane(time >= INF):
                if slope[at]:
                    own = segment(law, log_w, now, stress[at, 0], slope[at], duration[at, 0], 1.0)
                else:
                    level = log(maximum(segment_lanes(stress, at, start), 1e-30))
                    own = hold(law, log_w, now, level, hours)
                change += own.log_strength
                time = where(time < INF, time, maximum(after(clock, own.wait), 1e-300))
            clock += hours
            while seen < len(watched) and watched[seen] == at:
                store(damage[seen], start, where(time < INF, 1.0, -expm1(change)))
                seen += 1
        store(times, start, time)


@CompiledRoutine
def simulate(x: Pointer, data: Pointer, out: Pointer, key: int) -> float:
    options, normals, duration, stress, slope, cycling = simulation_parts(data, EFFECTS, key)
    theta, times = view(x, SKEW + 1), view(out, normals.shape[1])
    follow(options, theta, normals, duration, stress, slope, cycling, slope[:0], normals, times)
    return 0.0
