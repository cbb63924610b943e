"""How far a test that has not been run would narrow K_D (docs/planning.md).

A test is simulated from each posterior draw, and that draw's K_D is then estimated from the test
alone. The mean squared error of the best such estimate is the expected posterior variance. Here
the estimate is a regression on summaries of the test (Strong, Oakley, Brennan and Breeze, 2015),
and on the means of other draws, weighted by their likelihood. The first suit a large test, and the
second a small one or a vague prior; the two are blended. Each error is of a draw that the estimate
never saw, so that weights which collapse cannot flatter a test.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hpcdamage.analysis.uncertainty import batch_shifts
from hpcdamage.numerics import Array
from hpcdamage.numerics.streams import generator

_FOLDS = 10
_RIDGES = (1e-5, 1e-3, 1e-1)  # on the summaries' slopes, for each test: one estimate for each
# On the weights that blend the estimates. Without it they could use the other folds' mean, which
# is a very small multiple of minus this fold's.
_BLEND_RIDGE = 3e-4
# The likelihood is raised to the powers 1/16, 1/4 and 1, since a large test leaves all its weight
# on one draw. Lighter weights than exp(-80) are dropped, before single precision runs out.
_FIRST_POWER = 1 / 16
_POWERS = 3
_LOWEST_LOG_WEIGHT = -80.0
_LOWEST_CHANCE = 1e-4  # of an interval in which no simulated piece failed


class Arm(NamedTuple):
    """One group of a test."""

    chances: Array  # of failing in each interval of time, and last of not; shaped (draw, interval)
    specimens: int
    key: int


@dataclass(frozen=True)
class ExpectedSpread:
    expected_sd: float  # the root of the mean posterior variance
    se: float
    expected_width: float  # of a 95% interval


def width_of(values: Array) -> float:
    return float(np.ptp(np.quantile(values, [0.025, 0.975])))


def _summaries(shares: list[Array]) -> Array:
    """The share of each group broken by each time; and again with its variance made constant."""
    broken = np.hstack([np.cumsum(of_arm, axis=1)[:, :-1] for of_arm in shares]).clip(0, 1)
    return np.hstack([broken, np.arcsin(np.sqrt(broken))])


def _reweighted_means(counts: Array, log_chances: Array, values: Array) -> Array:
    """For each test and power, the means of `values` over draws weighted by their likelihood."""
    weights = counts @ log_chances.T
    weights -= weights.max(axis=1, keepdims=True)
    is_kept = weights > _LOWEST_LOG_WEIGHT
    np.maximum(weights, _LOWEST_LOG_WEIGHT, out=weights)
    weights *= _FIRST_POWER
    np.exp(weights, out=weights)
    weights *= is_kept
    terms = np.column_stack([values, np.ones(len(values))]).astype(np.float32)
    means = []
    for power in range(_POWERS):
        if power:
            np.square(np.square(weights, out=weights), out=weights)
        sums = weights @ terms
        means.append(sums[:, :-1] / sums[:, -1:])
    return np.hstack(means)


def _slopes_without(fold: Array, columns: Array, k_d: Array, ridge: float) -> Array:
    """Of a ridge regression on all the tests outside a fold."""
    kept = columns[~fold]
    gram = kept.T @ kept + ridge * len(kept) * np.eye(columns.shape[1])
    return np.linalg.solve(gram, kept.T @ k_d[~fold])


def _estimates(k_d: Array, arms: list[Arm], repeats: int) -> Array:
    """Several estimates of K_D from each simulated test, none of which has seen the test's fold."""
    counts = [
        generator(arm.key).multinomial(arm.specimens, np.repeat(arm.chances, repeats, axis=0))
        for arm in arms
    ]
    summaries = _summaries([of_arm / arm.specimens for arm, of_arm in zip(arms, counts)])
    centre, scale = summaries.mean(axis=0), summaries.std(axis=0) + 1e-9
    summaries = (summaries - centre) / scale
    expected = (_summaries([arm.chances for arm in arms]) - centre) / scale
    all_counts = np.hstack(counts).astype(np.float32)
    log_chances = np.log(np.hstack([arm.chances for arm in arms]) + _LOWEST_CHANCE)
    log_chances = log_chances.astype(np.float32)
    truth = np.repeat(k_d, repeats)
    gram, moments = summaries.T @ summaries, summaries.T @ truth
    ridges = len(truth) * np.multiply.outer(_RIDGES, np.eye(len(gram)))
    estimates = []
    for fold in _folds(len(k_d)):
        tests = np.repeat(fold, repeats)
        held_out = summaries[tests]
        slopes = np.linalg.solve(
            gram - held_out.T @ held_out + ridges, (moments - held_out.T @ truth[tests])[:, None]
        )[..., 0]
        # What the regression makes of the weighted draws shows how far the test lies from them.
        values = np.column_stack([k_d, expected @ slopes[0]])[~fold]
        means = _reweighted_means(all_counts[tests], log_chances[~fold], values)
        estimates.append(np.hstack([held_out @ slopes.T, means]))
    return np.vstack(estimates)


def _folds(count: int) -> Array:
    """Masks of consecutive draws, since neighbours may be correlated."""
    return np.arange(count) * _FOLDS // count == np.arange(_FOLDS)[:, None]


def expected_spread(k_d: Array, arms: list[Arm], repeats: int) -> ExpectedSpread:
    """Simulates the test `repeats` times from each draw."""
    scale = float(k_d.std())
    standardised = (k_d - k_d.mean()) / scale
    estimates, truth = _estimates(standardised, arms, repeats), np.repeat(standardised, repeats)
    blended = [
        estimates[fold] @ _slopes_without(fold, estimates, truth, _BLEND_RIDGE)
        for fold in np.repeat(_folds(len(k_d)), repeats, axis=1)
    ]
    errors = truth - np.concatenate(blended)
    if np.square(errors).mean() > 1:  # the test is better ignored
        errors = truth
    sd = math.sqrt(np.square(errors).mean())
    se = float(np.linalg.norm(batch_shifts(np.square(errors)))) / (2 * sd + 1e-300)
    return ExpectedSpread(scale * sd, scale * se, scale * width_of(errors))
