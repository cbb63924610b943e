"""Leave-one-out scores from a fit's draws, and the weights that stack several fits."""

import warnings
from contextlib import suppress
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from hpcdamage.cluster.context import Context
from hpcdamage.cluster.shards import map_unsaved
from hpcdamage.numerics import Array

LOO_SHARDS = 16  # of rows; every rank that takes one is sent all the fit's log-likelihoods
_JACKKNIFE_BLOCKS = 12  # more give a steadier error, but each costs one more run of EM
_EM_TOLERANCE = 1e-9  # on a step in the weights; small, since the jackknife takes their differences
_MAX_EM_ITERATIONS = 5000  # bounds the time where fits are nearly alike, and EM is slow


class PointwiseLoo(NamedTuple):
    by_row: Array  # leave-one-out predictive log densities
    pareto_k: Array
    jackknife: Array  # `by_row` again, without each block of consecutive draws in turn


@cache
def _psis_sign() -> float:
    """1 if this version of arviz-stats takes log weights, and -1 if it takes their negatives."""
    from arviz_stats.base import array_stats

    rising = np.log(np.linspace(1, 2, 200))
    smoothed, _ = array_stats.psislw(rising)
    return float(np.sign(smoothed[100] - smoothed[0]))


def _jackknife_log_sums(log_terms: Array) -> Array:
    """The log of the sum of all the terms, and then of the sum without each block in turn."""
    largest = log_terms.max()
    block = np.arange(len(log_terms)) * _JACKKNIFE_BLOCKS // len(log_terms)
    by_block = np.bincount(block, weights=np.exp(log_terms - largest), minlength=_JACKKNIFE_BLOCKS)
    without_block = (1 - np.eye(_JACKKNIFE_BLOCKS)) @ by_block
    return largest + np.log(np.append(by_block.sum(), without_block) + 1e-300)


def leave_one_out(pointwise: Array) -> PointwiseLoo:
    """Pareto-smoothed importance sampling, from log-likelihoods shaped (chain, draw, row).

    A row's score is log(sum w p / sum w) over the draws. Here p is its likelihood, and the weights
    w are 1 / p with their upper tail smoothed.
    """
    from arviz_stats.base import array_stats

    rows = pointwise.shape[2]
    scores, pareto_k = np.zeros(rows), np.zeros(rows)
    jackknife = np.zeros((_JACKKNIFE_BLOCKS, rows))
    for row, by_draw in enumerate(pointwise.reshape(-1, rows).T):
        log_likelihoods = by_draw.astype(float)
        log_weights = np.full(1, np.nan)
        with suppress(ValueError), warnings.catch_warnings(action="ignore"):
            log_weights, pareto_k[row] = array_stats.psislw(-_psis_sign() * log_likelihoods)
        if not np.isfinite(log_weights.max()):
            # There are too few distinct values to fit a tail to. The raw weights are used, and
            # count as reliable if they lie within a factor of e.
            log_weights = -log_likelihoods
            pareto_k[row] = np.inf if np.ptp(log_likelihoods) > 1 else 0.0
        log_numerators = _jackknife_log_sums(log_weights + log_likelihoods)
        log_densities = log_numerators - _jackknife_log_sums(log_weights)
        scores[row] = log_densities[0]
        jackknife[:, row] = log_densities[1:]
    return PointwiseLoo(scores, pareto_k, jackknife)


def sharded_leave_one_out(context: Context, pointwise: Array) -> PointwiseLoo:
    blocks = np.array_split(pointwise, min(LOO_SHARDS, pointwise.shape[2]), axis=2)
    by_block = map_unsaved(context, lambda shard: leave_one_out(blocks[shard]), len(blocks))
    return PointwiseLoo(*(np.concatenate(parts, axis=-1) for parts in zip(*by_block)))


def stacking_weights(scores: Array, counts: Array) -> Array:
    """The weights w that maximise the mixture's leave-one-out score (Yao et al., 2018), by EM.

    That score is sum_i counts[i] log(sum_k w[k] exp(scores[k, i])), for fits k and rows i.
    """
    densities = softmax(scores, axis=0)  # a row's scale does not affect the weights
    weights = np.full(len(scores), 1 / len(scores))
    for _ in range(_MAX_EM_ITERATIONS):
        previous = weights
        weights = weights * (densities @ (counts / (weights @ densities))) / counts.sum()
        if np.abs(weights - previous).max() < _EM_TOLERANCE:
            break
    return weights


def stacking_shifts(context: Context, loos: list[PointwiseLoo], counts: Array) -> Array:
    """The shifts of the stacking weights, one row a fit, by a jackknife over blocks of draws."""
    by_block = np.stack([loo.jackknife for loo in loos], axis=1)
    weights = np.array(
        map_unsaved(context, lambda block: stacking_weights(by_block[block], counts), len(by_block))
    )
    return (weights - weights.mean(axis=0)).T * np.sqrt((_JACKKNIFE_BLOCKS - 1) / _JACKKNIFE_BLOCKS)
