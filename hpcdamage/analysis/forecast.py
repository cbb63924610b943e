"""What a refit predicts of the specimens that were hidden from it (docs/forecasts.md).

Under one draw, a hidden piece that was whole at time s has broken by time t with the chance
(F(t) - F(s)) / (1 - F(s)), so the number broken is binomial. Averaged over the draws, its tails
test the observed number. The log score is that of each hidden specimen on its own.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import bdtr, logsumexp

from hpcdamage.analysis.distribution_function import DistributionFunction
from hpcdamage.analysis.goodness_of_fit import SIGNIFICANCE, binomial_tails
from hpcdamage.cluster.context import Context
from hpcdamage.cluster.shards import map_shards
from hpcdamage.experiment.specimens import Experiment, Group
from hpcdamage.inference.likelihoods import by_row
from hpcdamage.inference.plan import Posterior
from hpcdamage.loads.profile import OUTCOME_NAMES, Outcome
from hpcdamage.numerics import Array
from hpcdamage.numerics.streams import derive_key

DRAWS = 2000  # with far fewer, a count that lies beyond them all would too often be a false alarm
_DRAWS_PER_SHARD = 100  # each shard builds its likelihoods once
# The counts are tested when these shares of a phase's timed failures have happened. More would
# follow the curve more closely, but each test takes power from the others.
_TESTED_SHARES = (0.1, 0.3, 0.5, 0.75)
_LOWEST_SCORE = -700.0  # of one specimen that no draw can explain


@dataclass(frozen=True)
class Count:
    """The number of a group's hidden pieces that had broken by some time."""

    group: str
    phase: str
    time: float  # from the start of loading
    stress: float  # at that time
    pieces: int  # that were whole when last seen
    observed: int
    unknown: int  # pieces that may or may not have broken by then
    predicted: float = math.nan
    interval: tuple[float, float] = (math.nan, math.nan)  # holds 95% of repeats of the test
    p: float = math.nan
    # The p-value had half or twice the predicted number broken in this phase, whichever is lower.
    p_if_off: float = math.nan

    def could_fail(self, tests: int) -> bool:
        return self.p_if_off * tests < SIGNIFICANCE


@dataclass(frozen=True)
class ByDraw:
    """A forecast before it is summarised, so that an average can pool those of its fits."""

    expected: Array  # broken pieces, shaped (count, draw)
    observed: Array  # the same, with each unknown piece shared out by its chance of having broken
    weights: Array  # of the draws
    log_densities: Array  # the predictive one, of each hidden row

    @classmethod
    def pooled(cls, members: list[tuple["ByDraw", float]]) -> "ByDraw":
        shares = np.array([[weight] for _, weight in members])
        return cls(
            np.hstack([member.expected for member, _ in members]),
            np.hstack([member.observed for member, _ in members]),
            np.concatenate([weight * member.weights for member, weight in members]),
            logsumexp([member.log_densities for member, _ in members], axis=0, b=shares),
        )


class Hidden(NamedTuple):
    experiment: Experiment
    since: dict[str, float]  # by group, the hours for which its pieces were seen to be whole
    counts: list[Count]  # in the order of the groups, and as yet without predictions

    @classmethod
    def of(cls, experiment: Experiment, since: dict[str, float]) -> "Hidden":
        counts = [
            _observed_count(group, time)
            for group in experiment.tested
            for time in _tested_times(group, since[group.name])
        ]
        return cls(experiment, since, counts)


def _tested_times(group: Group, since: float) -> list[float]:
    """The end of the ramp and of the hold, and the times of some failures in each phase."""
    profile, specimens = group.profile, group.specimens
    is_whole = specimens["latest"] == np.inf
    last_seen = np.where(is_whole, specimens["earliest"], specimens["latest"]).max()
    times = [profile.ramp_end, min(profile.duration, last_seen if is_whole.any() else np.inf)]
    for phase in (Outcome.RAMP, Outcome.HOLD, Outcome.RELOAD):
        timed = np.sort(specimens["latest"][(specimens["outcome"] == phase) & ~is_whole])
        if len(timed):
            times += [timed[int(share * len(timed))] for share in _TESTED_SHARES]
    return sorted({float(time) for time in times if since < time < np.inf})


def _observed_count(group: Group, time: float) -> Count:
    rows, profile = group.rows, group.profile
    ends = _own_times(group, np.array([time]))[0]
    is_broken = rows["latest"] <= ends
    return Count(
        group=group.name,
        phase=OUTCOME_NAMES[int(profile.outcome_at(time))],
        time=time,
        stress=float(profile.stress_at(np.array(time))),
        pieces=group.size,
        observed=int(rows["count"] @ is_broken),
        unknown=int(rows["count"] @ (~is_broken & (rows["earliest"] < ends))),
    )


def _own_times(group: Group, times: Array) -> Array:
    """Shaped (time, row). With no reload, nothing happens to a piece after its own test ends."""
    return np.minimum(
        times[:, None], np.where(group.profile.reload, np.inf, group.rows["duration"])
    )


def _needed_times(group: Group, hidden: Hidden) -> Array:
    """For each row: when it was last seen, the bounds on its failure, and the times of the counts.

    The bounds matter only where a count falls between them.
    """
    rows = group.rows
    times = [count.time for count in hidden.counts if count.group == group.name]
    counted = _own_times(group, np.array(times))
    is_open = ((rows["earliest"] < counted) & (counted < rows["latest"])).any(axis=0)
    bounds = np.where(is_open, [rows["earliest"], rows["latest"]], 0.0)
    return np.vstack([np.full(len(rows), hidden.since[group.name]), bounds, counted])


def forecast_by_draw(context: Context, posterior: Posterior, hidden: Hidden, key: int) -> ByDraw:
    model, draws = posterior.model, posterior.thinned(DRAWS).draws
    groups = hidden.experiment.tested
    times = [_needed_times(group, hidden) for group in groups]
    distribution = DistributionFunction(model, hidden.experiment, times)

    def compute(shard: int) -> list[Array]:
        thetas = draws[shard * _DRAWS_PER_SHARD :][:_DRAWS_PER_SHARD]
        shard_key = derive_key(key, shard)
        expected, observed, survival = [], [], []
        for group, at, cdf in zip(groups, times, distribution(thetas, shard_key, key)):
            seen, earliest, latest, counted = np.split(cdf, [1, 2, 3], axis=1)
            rows, whole = group.rows, np.maximum(1 - seen, 1e-300)
            expected.append(np.clip((counted - seen) / whole, 0, 1) @ rows["count"])
            share = np.clip((counted - earliest) / np.maximum(latest - earliest, 1e-300), 0, 1)
            share = np.where(rows["latest"] <= at[3:], 1.0, share * (rows["earliest"] < at[3:]))
            observed.append(share @ rows["count"])
            survival.append(whole[:, 0])
        routine = model.likelihood(hidden.experiment, 2 * model.default_points, shard_key)
        log_densities = by_row(routine, thetas, key) - np.log(np.hstack(survival))
        totals = logsumexp(np.maximum(log_densities, _LOWEST_SCORE), axis=0)
        return [np.hstack(expected).T, np.hstack(observed).T, totals]

    expected, observed, totals = zip(
        *map_shards(context, compute, math.ceil(len(draws) / _DRAWS_PER_SHARD))
    )
    return ByDraw(
        expected=np.hstack(expected),
        observed=np.hstack(observed),
        weights=np.full(len(draws), 1 / len(draws)),
        log_densities=logsumexp(totals, axis=0) - math.log(len(draws)),
    )


def _count_quantile(pieces: int, expected: Array, weights: Array, level: float) -> float:
    """Of a mixture of binomial distributions, by bisection."""
    chances = np.clip(expected / pieces, 0.0, 1.0)
    low, high = -1, pieces
    while high - low > 1:
        middle = (low + high) // 2
        if bdtr(middle, pieces, chances) @ weights >= level:
            high = middle
        else:
            low = middle
    return float(high)


def _predicted(
    count: Count, expected: Array, observed: Array, weights: Array, before: float
) -> Count:
    """`before` is the predicted number that broke in earlier phases."""

    def two_sided_p(number: Array | float) -> float:
        tails = binomial_tails(count.pieces, np.minimum(number, count.pieces), expected) @ weights
        return min(2 * float(tails.min()), 1.0)

    mean = float(expected @ weights)
    low, high = (_count_quantile(count.pieces, expected, weights, end) for end in (0.025, 0.975))
    return replace(
        count,
        predicted=mean,
        interval=(low, high),
        p=two_sided_p(observed),
        p_if_off=min(two_sided_p(before + factor * (mean - before)) for factor in (0.5, 2)),
    )


def predicted_counts(hidden: Hidden, by_draw: ByDraw) -> list[Count]:
    counts: list[Count] = []
    for count, expected, observed in zip(hidden.counts, by_draw.expected, by_draw.observed):
        earlier = (
            other.predicted
            for other in counts
            if other.group == count.group and other.phase != count.phase
        )
        counts.append(
            _predicted(count, expected, observed, by_draw.weights, max(earlier, default=0))
        )
    return counts
