"""Leave-one-out scores from a fit's draws, and the weights that stack several fits."""

import warnings
from contextlib import suppress
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from hpcdamage.numerics import Array

_RUNS = 12


class Scores(NamedTuple):
    by_row: Array  # predictive log densities
    pareto_k: Array
    jackknife: Array  # `by_row` again, without each run of draws in turn


@cache
def _psis_sign() -> float:
    """Some versions of arviz-stats take log weights, and others their negatives."""
    from arviz_stats.base import array_stats

    rising = np.log(np.linspace(1, 2, 200))
    return float(np.sign(np.diff(array_stats.psislw(rising)[0][[0, 100]])[0]))


def _log_sums(log_terms: Array) -> Array:
    """Of all the terms, and then without each run of them."""
    largest = log_terms.max()
    by_run = np.bincount(
        np.arange(len(log_terms)) * _RUNS // len(log_terms), np.exp(log_terms - largest), _RUNS
    )
    return largest + np.log(np.append(by_run.sum(), (1 - np.eye(_RUNS)) @ by_run) + 1e-300)


def leave_one_out(pointwise: Array) -> Scores:
    """By Pareto-smoothed importance sampling."""
    from arviz_stats.base import array_stats

    by_row = pointwise.reshape(-1, pointwise.shape[2]).T
    scores, shapes, jackknife = (np.zeros((*rows, len(by_row))) for rows in ((), (), (_RUNS,)))
    for row, values in enumerate(own.astype(float) for own in by_row):
        log_weights = np.full(1, np.nan)
        with suppress(ValueError), warnings.catch_warnings(action="ignore"):
            log_weights, shapes[row] = array_stats.psislw(-_psis_sign() * values)
        if not np.isfinite(log_weights.max()):  # too few distinct values to fit a tail to
            log_weights, shapes[row] = -values, np.inf if np.ptp(values) > 1 else 0.0
        ratios = _log_sums(log_weights + values) - _log_sums(log_weights)
        scores[row], jackknife[:, row] = ratios[0], ratios[1:]
    return Scores(scores, shapes, jackknife)


def stacking_weights(scores: Array, counts: Array) -> Array:
    """Maximises the mixture's leave-one-out score (Yao et al., 2018), by EM."""
    densities, weights = softmax(scores, axis=0), np.full(len(scores), 1 / len(scores))
    for _ in range(5000):
        previous = weights
        weights = weights * (densities @ (counts / (weights @ densities))) / counts.sum()
        if np.abs(weights - previous).max() < 1e-9:
            break
    return weights


def stacking_shifts(fits: list[Scores], counts: Array) -> Array:
    """Of the stacking weights, from the finite number of draws. One row a fit."""
    by_run = np.stack([own.jackknife for own in fits], axis=1)
    weights = np.array([stacking_weights(scores, counts) for scores in by_run])
    return (weights - weights.mean(axis=0)).T * np.sqrt((_RUNS - 1) / _RUNS)
