"""How far a test that has not been run would narrow K_D (docs/planning.md).

A test is simulated from each posterior draw, and that draw's K_D is then estimated from the test
alone. The mean squared error of the best such estimate is the expected posterior variance. Here
the estimate is a regression on summaries of the test (Strong, Oakley, Brennan and Breeze, 2015),
and on the means of other draws, weighted by their likelihood. The first suit a large test, and the
second a small one or a vague prior. Each error is of a draw that the estimate never saw, so
neither can flatter a test.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hpcdamage.analysis.uncertainty import batch_shifts
from hpcdamage.numerics import Array
from hpcdamage.numerics.streams import generator

_FOLDS = 10  # of consecutive draws, in each half
# On the summaries' slopes, for each test; the best is taken. The last leaves them out.
_RIDGES = (1e-4, 1e-2, 1e-1, 1e6)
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


def _reweighted_means(counts: Array, log_chances: Array, k_d: Array) -> Array:
    """For each test and power, the mean of `k_d` over draws weighted by the test's likelihood."""
    log_weights = counts.astype(np.float32) @ log_chances.T.astype(np.float32)
    log_weights -= log_weights.max(axis=1, keepdims=True)
    is_kept = log_weights > _LOWEST_LOG_WEIGHT
    weights = np.exp(np.maximum(log_weights, _LOWEST_LOG_WEIGHT) * np.float32(_FIRST_POWER))
    weights *= is_kept
    terms = np.column_stack([k_d, np.ones(len(k_d))]).astype(np.float32)
    means = []
    for power in range(_POWERS):
        if power:
            np.square(np.square(weights, out=weights), out=weights)
        total, weight = (weights @ terms).T
        means.append(total / weight)
    return np.column_stack(means)


def _held_out_errors(summaries: Array, means: Array, k_d: Array) -> Array:
    """By ridge, each test's error under a regression that was fitted without its fold."""
    columns = np.column_stack([summaries, means])
    columns = (columns - columns.mean(axis=0)) / (columns.std(axis=0) + 1e-9)
    columns = np.column_stack([columns, np.ones(len(k_d))])
    is_summary = np.arange(columns.shape[1]) < summaries.shape[1]
    penalties = [np.diag(len(k_d) * np.where(is_summary, ridge, 1e-6)) for ridge in _RIDGES]
    gram, moments = columns.T @ columns, columns.T @ k_d
    errors = []
    for fold, truth in zip(np.array_split(columns, _FOLDS), np.array_split(k_d, _FOLDS)):
        normal_equations = gram - fold.T @ fold + np.array(penalties)
        slopes = np.linalg.solve(normal_equations, (moments - fold.T @ truth)[:, None])[..., 0]
        errors.append(truth - slopes @ fold.T)
    return np.hstack(errors)


def expected_spread(k_d: Array, arms: list[Arm], repeats: int) -> ExpectedSpread:
    """Simulates the test `repeats` times from each draw. Neighbouring draws may be correlated."""
    by_arm = [
        generator(arm.key).multinomial(arm.specimens, np.repeat(arm.chances, repeats, axis=0))
        for arm in arms
    ]
    counts = np.hstack(by_arm)
    # The share broken by each time, on the scale on which its binomial variance is constant.
    summaries = np.hstack(
        [
            np.arcsin(np.sqrt(np.cumsum(of_arm, axis=1)[:, :-1] / arm.specimens))
            for arm, of_arm in zip(arms, by_arm)
        ]
    )
    log_chances = np.log(np.hstack([arm.chances for arm in arms]) + _LOWEST_CHANCE)
    centred = k_d - k_d.mean()
    in_first_half = np.arange(len(k_d)) < len(k_d) // 2
    halves = []
    for is_tested in (in_first_half, ~in_first_half):
        tests = np.repeat(is_tested, repeats)
        means = _reweighted_means(counts[tests], log_chances[~is_tested], centred[~is_tested])
        halves.append(_held_out_errors(summaries[tests], means, np.repeat(centred, repeats)[tests]))
    # Ignoring the test is one more estimate, so that none seems to widen K_D.
    by_estimate = np.vstack([np.hstack(halves), np.repeat(centred, repeats)])
    errors = by_estimate[np.square(by_estimate).mean(axis=1).argmin()]
    sd = math.sqrt(np.square(errors).mean())
    se = float(np.linalg.norm(batch_shifts(np.square(errors)))) / (2 * sd + 1e-300)
    return ExpectedSpread(sd, se, width_of(errors))
