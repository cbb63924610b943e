"""Posterior predictive tests of a fit, group by group (docs/checks.md).

Let F be the fitted distribution function of a specimen's time to failure. Under the right model, F
at its failure is uniform: the probability integral transform. Each phase of a test spans an
interval of F. So the counts by phase are binomial, and F is uniform within a phase, which Neyman's
(1937) smooth test checks. An interval-censored row is spread evenly over its interval of F.

Each p-value is averaged over the draws, which makes it conservative. The smallest is multiplied by
the number of tests (Bonferroni).
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np
from numpy.polynomial import legendre
from scipy.special import betainc, chdtrc

from hpcdamage.analysis.distribution_function import DistributionFunction
from hpcdamage.analysis.posterior_predictive import GroupCheck
from hpcdamage.cluster.context import Context
from hpcdamage.cluster.shards import map_unsaved
from hpcdamage.experiment.specimens import Experiment, Group
from hpcdamage.inference.plan import Posterior
from hpcdamage.loads.profile import Outcome
from hpcdamage.numerics import Array
from hpcdamage.numerics.streams import derive_key, generator

SIGNIFICANCE = 0.05  # the conventional level; docs/validation.md has the measured error rates
_DRAWS = 200  # the precision of each p-value, against time
_DRAWS_PER_SHARD = 25  # each shard builds its likelihood once, which smaller ones would repeat
_MAX_ROWS = 4000  # larger experiments are tested on a random sample, to bound time and memory
# A group whose specimens differ in load or covariates is tested in parts. More parts show more of a
# wrong effect, but each has less power.
_MAX_PARTS = 3
_MIN_PART_SIZE = 20
_MAX_DEGREE = 4  # of the smooth test: location, spread, skewness and kurtosis
_SPECIMENS_PER_DEGREE = 8  # for its chi-squared approximation to hold
_MIN_EXPECTED = 5  # for a count to be able to come out too low as well as too high
# The residual degrees of freedom that a pass needs, to mean anything: over one in all, and about
# one after the first ramp. Even a wrong model can match data that leave fewer.
_MIN_RESIDUAL_DF = 1.5
_MIN_RESIDUAL_DF_UNDER_LOAD = 0.9
_PHASES = ("ramp", "hold", "reload")
_EARLIEST, _LATEST, _RAMP_END, _HOLD_END = range(4)  # the rows of `_edges`


@dataclass(frozen=True)
class FitTest:
    """A test of how many specimens broke in a phase, or of when within it they broke."""

    group: str
    phase: str  # "survived" counts those that outlasted the hold
    statistic: Literal["count", "distribution"]
    specimens: int
    p: float
    observed: float | None = None
    expected: float | None = None
    part: int | None = None  # of the group, in rising order of load and then of covariates


@dataclass(frozen=True)
class GoodnessOfFit:
    p: float  # of all the tests together
    refuted: bool
    could_fail: bool  # whether the data are enough to refute a wrong model
    tests: list[FitTest]  # in rising order of p

    @classmethod
    def of(cls, tests: list[FitTest], could_fail: bool) -> "GoodnessOfFit":
        tests = sorted(tests, key=lambda test: test.p)
        p = min(tests[0].p * len(tests), 1.0) if tests else 1.0
        return cls(p=p, refuted=p < SIGNIFICANCE, could_fail=could_fail, tests=tests)


class _TestWithDf(NamedTuple):
    test: FitTest
    # Each standardised statistic adds 1 less its posterior variance, which the fit has used up.
    residual_df: float


def subsampled(experiment: Experiment, key: int) -> Experiment:
    """The experiment, thinned at random to about _MAX_ROWS rows. Small groups stay whole."""
    rows = len(experiment.rows)
    if rows <= _MAX_ROWS:
        return experiment
    random = generator(key, "sample")
    groups = []
    for group in experiment.tested:
        sample = replace(group)  # this copies the rows
        if len(group.rows) > _MIN_PART_SIZE * _MAX_PARTS:
            sample.rows["count"] = random.binomial(group.rows["count"], _MAX_ROWS / rows)
        groups.append(sample.where(sample.rows["count"] > 0))
    return replace(experiment, groups=tuple(groups))


def _edges(group: Group) -> Array:
    """For each row, the four times at which F is needed."""
    rows = group.rows
    ramp_end = rows["hold"] / rows["rate"]
    if group.profile.pattern:
        ramp_end = np.full(len(rows), group.profile.ramp_end)
    return np.array([rows["earliest"], rows["latest"], ramp_end, rows["duration"]])


def _cdf_at_edges(
    context: Context, posterior: Posterior, experiment: Experiment, key: int
) -> list[Array]:
    """F for each group, shaped (draw, edge, row)."""
    draws = posterior.thinned(_DRAWS).draws
    cdf = DistributionFunction(posterior.model, experiment, [*map(_edges, experiment.tested)])

    def compute(shard: int) -> list[Array]:
        return cdf(
            draws[shard * _DRAWS_PER_SHARD :][:_DRAWS_PER_SHARD], derive_key(key, shard), key
        )

    by_shard = map_unsaved(context, compute, math.ceil(len(draws) / _DRAWS_PER_SHARD))
    return [np.concatenate(of_group) for of_group in zip(*by_shard)]


def _parts(group: Group) -> list[Array]:
    """The indices of the rows in strata of similar load, where a wrong effect cannot cancel out."""
    conditions = sorted(group.conditions(), key=lambda condition: condition.profile.hold)
    sizes = np.array([group.rows["count"][condition.indices].sum() for condition in conditions])
    count = min(_MAX_PARTS, max(group.size // _MIN_PART_SIZE, 1))
    part_of = ((np.cumsum(sizes) - sizes / 2) * count // group.size).astype(int)
    return [
        np.concatenate([conditions[index].indices for index in np.flatnonzero(part_of == part)])
        for part in np.unique(part_of)
    ]


def _mean_polynomials(low: Array, high: Array, degree: int) -> Array:
    """The means over low < u < high of sqrt(2 k + 1) P_k(2 u - 1), for k from 1 to `degree`.

    These Legendre polynomials have zero mean and unit variance if u is uniform on (0, 1).
    """
    nodes, weights = legendre.leggauss(3)  # exact up to degree 5
    abscissae = (low + high - 1)[..., None] + (high - low)[..., None] * nodes
    means = weights / 2 @ legendre.legvander(abscissae, degree)[..., 1:]
    return means * np.sqrt(2 * np.arange(1, degree + 1) + 1)


def binomial_tails(size: int, observed: Array | float, expected: Array) -> Array:
    """The chances of at least, and of at most, the observed count.

    Censoring can make a count fractional, so the tails come from the incomplete beta function.
    """
    probability = np.clip(expected / size, 1e-300, 1 - 1e-16)
    upper_tail = betainc(np.maximum(observed, 1e-300), size - observed + 1, probability)
    lower_tail = betainc(np.maximum(size - observed, 1e-300), observed + 1, 1 - probability)
    return np.array([upper_tail, lower_tail])


def _count_test(group: str, phase: str, size: int, observed: Array, expected: Array) -> _TestWithDf:
    """A two-sided binomial test, from the counts under each draw."""
    upper_tail, lower_tail = binomial_tails(size, observed, expected)
    mean = float(expected.mean())
    test = FitTest(
        group=group,
        phase=phase,
        statistic="count",
        specimens=size,
        p=min(2 * float(min(upper_tail.mean(), lower_tail.mean())), 1.0),
        observed=round(float(observed.mean()), 6),
        expected=mean,
    )
    # The number of survivors follows from the other counts.
    if phase == "survived" or min(mean, size - mean) < _MIN_EXPECTED:
        return _TestWithDf(test, residual_df=0.0)
    used_df = (observed - expected).var() / (mean * (1 - mean / size))
    return _TestWithDf(test, residual_df=max(1 - used_df, 0.0))


def _phase_tests(group: str, rows: Array, times: Array, cdf: Array) -> Iterator[_TestWithDf]:
    """The count test and the smooth test of each phase. `cdf` is F at the rows' edges, `times`.

    The smooth test's statistic is sum_k (sum_i h_k(u_i))^2 / n, which is chi-squared. Here h_k are
    the polynomials of `_mean_polynomials`, and u_i is specimen i's F, rescaled to its phase.
    """
    counts = rows["count"]
    size = int(counts.sum())
    # The boundaries of the three phases, in time and in F.
    time_bounds = np.array(
        [np.zeros(len(rows)), times[_RAMP_END], times[_HOLD_END], np.full(len(rows), np.inf)]
    )
    zero = np.zeros_like(cdf[:, 0])
    cdf_bounds = np.maximum.accumulate([zero, cdf[:, _RAMP_END], cdf[:, _HOLD_END], zero + 1])
    # The phases in which each row may have failed. Rounding must not add a neighbouring one.
    starts, ends = time_bounds[:-1] * (1 + 1e-12), time_bounds[1:] * (1 - 1e-12)
    overlaps = (rows["latest"] > starts) & (rows["earliest"] < ends)
    is_exact = (rows["earliest"] == rows["latest"]) | ~overlaps.any(axis=0)
    recorded_phase = np.minimum(rows["outcome"], Outcome.RELOAD)
    overlaps = np.where(is_exact, np.arange(len(_PHASES))[:, None] == recorded_phase, overlaps)
    # A row's specimens are shared among those phases by probability, as (phase, draw, row).
    low = np.clip(cdf[:, _EARLIEST], cdf_bounds[:-1], cdf_bounds[1:])
    high = np.clip(cdf[:, _LATEST], cdf_bounds[:-1], cdf_bounds[1:])
    probability = overlaps[:, None] * (np.maximum(high - low, 0) + 1e-200)
    specimens = counts * (probability / probability.sum(axis=0))
    # Only a row that says more than its phase informs the smooth test.
    is_timed = overlaps & (rows["latest"] < np.inf)
    is_timed &= (rows["earliest"] > starts) | (rows["latest"] < ends)
    has_phase = (time_bounds[1:] > time_bounds[:-1]).any(axis=1)
    for phase in np.flatnonzero(has_phase):
        width = cdf_bounds[phase + 1] - cdf_bounds[phase]
        observed = specimens[phase].sum(axis=1)
        if has_phase.sum() > 1:
            label = "survived" if phase == Outcome.RELOAD else _PHASES[phase]
            yield _count_test(
                group, label, size, observed=np.minimum(observed, size), expected=width @ counts
            )
        timed = int(counts @ is_timed[phase])
        if degree := min(timed // _SPECIMENS_PER_DEGREE, _MAX_DEGREE):
            u_low = (low[phase] - cdf_bounds[phase]) / (width + 1e-200)
            u_high = (high[phase] - cdf_bounds[phase]) / (width + 1e-200)
            polynomials = _mean_polynomials(u_low, u_high, degree)
            sums = np.einsum("dr,drk->dk", specimens[phase], polynomials)
            scores = sums / np.sqrt(observed + 1e-200)[:, None]
            p = float(chdtrc(degree, np.square(scores).sum(axis=1)).mean())
            test = FitTest(group, _PHASES[phase], statistic="distribution", specimens=timed, p=p)
            yield _TestWithDf(test, residual_df=float(np.maximum(1 - scores.var(axis=0), 0).sum()))


def goodness_of_fit(
    context: Context, posterior: Posterior, experiment: Experiment, key: int
) -> GoodnessOfFit:
    experiment = subsampled(experiment, key)
    tests: list[_TestWithDf] = []
    for group, cdf in zip(experiment.tested, _cdf_at_edges(context, posterior, experiment, key)):
        parts = _parts(group)
        times = _edges(group)
        for number, rows in enumerate(parts, start=1):
            part = number if len(parts) > 1 else None
            of_part = _phase_tests(group.name, group.rows[rows], times[:, rows], cdf[..., rows])
            tests += [_TestWithDf(replace(test, part=part), df) for test, df in of_part]
    could_fail = sum(df for _, df in tests) >= _MIN_RESIDUAL_DF
    if any(group.profile.has_hold for group in experiment.tested):
        df_under_load = sum(df for test, df in tests if test.phase != "ramp")
        could_fail &= df_under_load >= _MIN_RESIDUAL_DF_UNDER_LOAD
    return GoodnessOfFit.of([test for test, _ in tests], bool(could_fail))


def from_stored_counts(checks: dict[str, GroupCheck]) -> GoodnessOfFit:
    """Tests a fit of an earlier format by its stored counts, which can refute but not pass it."""
    tests = []
    for group, check in checks.items():
        size = int(check.observed_counts.sum())
        observed = float(check.observed_counts[Outcome.HOLD])
        expected = float(check.counts[Outcome.HOLD])
        # Those counts ignore early withdrawals, which show as a higher Kaplan-Meier estimate.
        broken = check.observed_counts[: Outcome.RELOAD].sum()
        has_withdrawals = not np.isclose(size * check.observed_share[-1:], broken).any()
        if observed + expected and not has_withdrawals:
            # Anscombe's transform, sqrt(count + 3/8), is nearly normal. The count's 95% band spans
            # 3.92 standard deviations.
            sd = (np.ptp(check.counts_band[Outcome.HOLD]) + 1) / 3.92
            root = np.sqrt(expected + 3 / 8)
            z = (np.sqrt(observed + 3 / 8) - root) * 2 * root / sd
            tests.append(
                FitTest(
                    group=group,
                    phase="hold",
                    statistic="count",
                    specimens=size,
                    p=float(chdtrc(1, z**2)),
                    observed=observed,
                    expected=expected,
                )
            )
    return GoodnessOfFit.of(tests, could_fail=False)
