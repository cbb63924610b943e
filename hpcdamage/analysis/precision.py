"""How much simulation a reliability curve gets: for its mean, and for each draw."""

import math
from dataclasses import replace

import numpy as np

from hpcdamage.analysis.curves import WITH_DOL, batch_deviations, beta_error, beta_of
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
_FEWEST_COUNTED = 10


def _over_plain(chance: Array, error: Array, lives: int) -> Array:
    return error**2 / np.maximum(chance * (1 - chance) / lives, 1e-20)


def variance_over_plain(chance: Array, error: Array, lives: int) -> Array:
    """Each draw's variance over that of plain lives, with duration of load, at its worst phi."""
    ratios = _over_plain(chance, error, lives)[WITH_DOL, :, :-1]
    return ratios[chance[WITH_DOL, :, -1] < _HOPELESS].max(axis=0, initial=0.0)


def shortfall(lives: int, mean: Array, lives_error: Array, deviations: Array) -> Array:
    """The lives' error in beta over that which is wanted. More lives cannot cure the draws' own."""
    from_draws = beta_error(mean, np.linalg.norm(deviations, axis=-1))
    wanted = _BETA_ERROR * math.sqrt(max(1.0, DEFAULT_LIVES / lives))
    return beta_error(mean, lives_error) / np.maximum(wanted, from_draws / 2)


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
        errors = error[..., -1], batch_deviations(chance[..., :-1])
        growth = shortfall(estimator.lives, chance[..., -1], *errors)[matters].max(initial=0) ** 2
        if growth <= 1 or count >= most or not refine:
            return chance, error, count
        rounds["shards"] = min(math.ceil(count * min(1.25 * growth, 4)), most)


def _counts_where_better(counted: Array, lives: int, chance: Array, error: Array) -> list[Array]:
    """Where failures are too rare to count, the earlier estimate stays if it is more precise."""
    stays = (counted * lives < _FEWEST_COUNTED) & (_over_plain(chance, error, lives) <= 1)
    rising = np.maximum.accumulate(np.where(stays, chance, counted), axis=1)
    return [rising, np.where(stays, error, np.sqrt(counted * (1 - counted) / lives))]


def sharpen(context: Context, estimator: Estimator, chance: Array, error: Array) -> None:
    """Redoes, with more kept lives, each draw that is less precise than plain lives would be.

    A draw that would need them all gains little from conditioning on one effect among several, so
    its failures are counted instead, which is several times cheaper.
    """
    model, draws = estimator.posterior.model, estimator.posterior.draws
    # Estimated variances are skewed, so among imprecise draws one that looks precise was lucky.
    least = np.full(len(draws), np.median(variance_over_plain(chance, error, estimator.lives)))
    for effort in _EFFORTS:
        ratio = np.maximum(variance_over_plain(chance, error, estimator.lives), least)
        is_last = effort == _EFFORTS[-1]
        needy = np.flatnonzero((ratio > 1) & ((ratio < 0.75 * effort) | is_last))
        if not len(needy):
            continue
        few, key = Posterior(model, draws[needy]), derive_key(estimator.key, effort)
        counts = is_last and model.effects > 1
        own = replace(estimator, posterior=few, effort=effort, key=key, plain=counts)
        sums = sum_shards(
            context.within("counted" if counts else f"effort {effort}"), own, own.shards
        )
        better = [values[..., :-1] for values in ratio_and_error(sums)]
        if counts:
            earlier = chance[..., needy], error[..., needy]
            better = _counts_where_better(better[0], own.shards * own.pool, *earlier)
        chance[..., needy], error[..., needy] = better
        least[needy] = 0.0
