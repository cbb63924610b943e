"""How much simulation a reliability curve gets: for its mean, and for each draw."""

import math
from dataclasses import replace
from itertools import pairwise

import numpy as np

from hpcdamage.analysis.curves import WITH_DOL, beta_error, beta_of
from hpcdamage.analysis.failure_chance import Estimator, ratio_and_error
from hpcdamage.cluster.context import Context
from hpcdamage.cluster.shards import sum_shards
from hpcdamage.inference.fit import Posterior
from hpcdamage.numerics import Array
from hpcdamage.numerics.streams import derive_key

DEFAULT_LIVES = 100_000
_BETA_ERROR, _RESOLVED_BETA = 0.02, 5.3
_NEAR_TARGET = 0.6
_MOST_REFINEMENT = 16
_HOPELESS = 0.2  # no design fails so often, so precision there is not worth more work
_EFFORTS = (3, 8, 20)


def variance_over_plain(chance: Array, error: Array, lives: int) -> Array:
    """Each draw's variance over that of plain lives, with duration of load, at its worst phi."""
    own = chance[WITH_DOL, :, :-1]
    ratios = error[WITH_DOL, :, :-1] ** 2 / np.maximum(own * (1 - own) / lives, 1e-20)
    return ratios[chance[WITH_DOL, :, -1] < _HOPELESS].max(axis=0, initial=0.0)


def wanted_error(lives: int) -> float:
    return _BETA_ERROR * math.sqrt(max(1.0, DEFAULT_LIVES / lives))


def refined(
    context: Context, estimator: Estimator, refine: bool, shown: Array, targets: tuple[float, ...]
) -> tuple[Array, Array, int]:
    """Adds shards until the mean curve's beta is resolved, where it is shown or near a target."""
    rounds, most = context.within("rounds").state, estimator.shards * _MOST_REFINEMENT
    while True:
        count = rounds.get("shards", estimator.shards)
        chance, error = ratio_and_error(sum_shards(context, estimator, count))
        beta = beta_of(chance[..., -1])
        decides_k_d = (np.abs(beta[..., None] - targets) < _NEAR_TARGET).any(axis=-1)
        matters = (shown | decides_k_d) & (np.abs(beta) < _RESOLVED_BETA)
        worst = beta_error(chance[..., -1], error[..., -1])[matters].max(initial=0)
        shortfall = (worst / wanted_error(estimator.lives)) ** 2
        if shortfall <= 1 or count >= most or not refine:
            return chance, error, count
        rounds["shards"] = min(math.ceil(count * min(1.25 * shortfall, 4)), most)


def sharpen(context: Context, estimator: Estimator, chance: Array, error: Array) -> None:
    """Redoes, with more kept lives, each draw that is less precise than plain lives would be."""
    for effort, next_effort in pairwise((*_EFFORTS, math.inf)):
        ratio = variance_over_plain(chance, error, estimator.lives)
        needy = np.flatnonzero((ratio > 1) & ((ratio < 0.75 * effort) | (next_effort == math.inf)))
        if len(needy):
            few = Posterior(estimator.posterior.model, estimator.posterior.draws[needy])
            key = derive_key(estimator.key, effort)
            own = replace(estimator, posterior=few, effort=int(effort), key=key)
            sums = sum_shards(context.within(f"effort {effort}"), own, own.shards)
            better = ratio_and_error(sums)
            chance[..., needy], error[..., needy] = (values[..., :-1] for values in better)
