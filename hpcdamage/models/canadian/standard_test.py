"""ABC's inner loop: the amended model under a ramp, hold and reload.

It gives the times of `stepping.follow`, but in three passes, each over only the pieces that
still need work: all pieces' strengths; the hold, for those that it loads; and the reload, for
those that the hold has weakened.
"""

import math

import numpy as np

from hpcdamage.models.canadian.piece import (
    EFFECTS,
    SKEW,
    Piece,
    other_normals,
    powers_and_odds,
    ramp_root,
    read_parameters,
)
from hpcdamage.models.segments import after
from hpcdamage.models.strength import strength_shape
from hpcdamage.numerics import Array
from hpcdamage.numerics.compiler import inlined
from hpcdamage.numerics.elementary import INF, exp, exprel, log, log1p
from hpcdamage.numerics.lanes import (
    WIDTH,
    Lanes,
    any_lane,
    fma,
    lane_numbers,
    load,
    maximum,
    minimum,
    splat,
    store,
    where,
)
from hpcdamage.numerics.routines import CompiledRoutine, Pointer, part, table, view
from hpcdamage.numerics.skew import score_of
from hpcdamage.numerics.special import log_kummer
from hpcdamage.numerics.streams import fill_normals

_TEST, _NORMALS, _WORK = range(3)  # the parts of the data
# The rows of the work table. `_PLACE` is a piece's position, or -1 once it needs no more work.
_B, _N, _LOG_A, _LOG_C, _THRESHOLD, _LOG_B1, _PLACE, _FOUND = ROWS = range(8)
_NO_HARM = -27.0  # less log damage than this moves no reload time by 1e-12


@inlined
def _piece(work: Array, start: int, count: int) -> Piece:
    n = load(work[_N, :count], start)
    return Piece(
        load(work[_B, :count], start),
        n,
        load(work[_LOG_A, :count], start),
        load(work[_LOG_C, :count], start),
        load(work[_THRESHOLD, :count], start),
        load(work[_LOG_B1, :count], start),
        1.0 / (n + 1.0),
    )


@inlined
def _compact(work: Array, count: int) -> int:
    """Moves the pieces that still need work to the front, in order."""
    kept, sources = 0, work[_FOUND].view(np.uint64)
    for index in range(count):
        sources[kept] = index
        kept += work[_PLACE, index] >= 0.0
    for row in range(_FOUND):
        values = work[row]
        for index in range(kept):
            values[index] = values[sources[index]]
    return kept


@inlined
def _fresh_root(piece: Piece, log_rate: float) -> Lanes:
    """`ramp_root` with no damage: one Newton step, while the second term is tiny."""
    b1, n1 = piece.b + 1.0, piece.n + 1.0
    over_b1 = 1.0 / b1
    log_x = (log_rate + piece.log_b1 - piece.log_a) * over_b1
    u = exp(fma(n1, log_x, piece.log_c - log_rate)) * piece.over_n1
    if any_lane(~(u * n1 * over_b1 < 3e-5)):
        return ramp_root(piece, splat(-INF), log_rate)
    # log M = u / (s + 1) + u^2 s / (2 (s + 1)^2 (s + 2)) + ...
    first = u * n1 / (b1 + n1)
    log_m = first * (1.0 + first * b1 / (2.0 * b1 + 4.0 * n1))
    return log_x - log_m * over_b1 * (1.0 - first * n1 * over_b1)


@inlined
def _hold_terms(piece: Piece, rate: float, hold: float) -> tuple[Lanes, Lanes, Lanes]:
    """log C1, C2, and the ramp's damage in units of C1."""
    x = hold - piece.threshold
    log_x, b1 = log(x), piece.b + 1.0
    c2 = exp(minimum(maximum(fma(piece.n, log_x, piece.log_c), -600.0), 400.0))
    hours = x * (1.0 / rate)
    kummer = exp(minimum(log_kummer(b1 * piece.over_n1, c2 * hours * piece.over_n1), 600.0))
    return fma(piece.b, log_x, piece.log_a), c2, kummer * hours / b1


@CompiledRoutine
def simulate(x: Pointer, data: Pointer, out: Pointer, key: int) -> float:
    rate, hold, duration, reload, standard_rate, fixed_skew = part(data, _TEST)
    p, shape = read_parameters(x), strength_shape(fixed_skew, x, SKEW)
    fill_normals(key, part(data, _NORMALS))
    z, work = table(data, _NORMALS, EFFECTS), table(data, _WORK, _FOUND + 1)
    count, log_rate, ramp_end = z.shape[1], math.log(rate), hold / rate
    times, held, log_standard_rate = view(out, count), duration - ramp_end, math.log(standard_rate)
    for start in range(0, count, WIDTH):
        others = other_normals(z, 1, start)
        b, n, odds = powers_and_odds(p, others)
        log_a = b * (p.mu_a - p.sigma_a * score_of(shape, load(z[0], start)))
        log_c = n * fma(p.sigma_c, others.c, p.mu_c)
        piece = Piece(b, n, log_a, log_c, splat(0.0), log(b + 1.0), 1.0 / (n + 1.0))
        excess = exp(_fresh_root(piece, log_standard_rate))
        threshold = excess * odds
        if rate != standard_rate:
            excess = exp(_fresh_root(piece, log_rate))
        time = (threshold + excess) * (1.0 / rate)
        unharmed = after(splat(duration), time) if reload else splat(INF)
        store(times, start, where(time <= ramp_end, time, unharmed))
        if hold < INF:
            loaded = (time > ramp_end) & (threshold < hold)
            store(work[_PLACE], start, where(loaded, lane_numbers() + start, -1.0))
            store(work[_B], start, b)
            store(work[_N], start, n)
            store(work[_LOG_A], start, log_a)
            store(work[_LOG_C], start, log_c)
            store(work[_THRESHOLD], start, threshold)
            store(work[_LOG_B1], start, piece.log_b1)

    count = _compact(work, count) if hold < INF else 0
    log_span = math.log(duration)
    for start in range(0, count, WIDTH):
        log_c1, c2, from_ramp = _hold_terms(_piece(work, start, count), rate, hold)
        share = c2 / fma(from_ramp, c2, 1.0)
        growth = log1p(maximum(exp(-log_c1) - from_ramp, 0.0) * share)
        if any_lane(growth >= INF):
            growth = where(growth < INF, growth, log(share) - log_c1)
        wait = growth / c2
        # The sign marks a failure. Otherwise this bounds the log damage, from above.
        bound = maximum(log_c1 + c2 * (held + ramp_end) + log_span - _NO_HARM, 0.0)
        store(work[_FOUND], start, where(wait <= held, -after(splat(ramp_end), wait), bound))
    for index in range(count):
        found, place = work[_FOUND, index], int(work[_PLACE, index])
        times[place] = -found if found < 0.0 else times[place]
        work[_PLACE, index] = place if found > 0.0 else -1.0

    count = _compact(work, count) if reload else 0
    for start in range(0, count, WIDTH):
        piece = _piece(work, start, count)
        log_c1, c2, from_ramp = _hold_terms(piece, rate, hold)
        log_damage = log_c1 + c2 * held + log(from_ramp + held * exprel(-c2 * held))
        stress = piece.threshold + exp(ramp_root(piece, minimum(log_damage, -1e-300), log_rate))
        store(work[_FOUND], start, after(splat(duration), stress * (1.0 / rate)))
    for index in range(count):
        times[int(work[_PLACE, index])] = work[_FOUND, index]
    return 0.0
