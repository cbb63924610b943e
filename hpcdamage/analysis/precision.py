"""How much simulation a reliability curve gets: for its mean, and for each draw.

Arrays `pf` and `error` are shaped as in `FailureProbabilities`. The method is under "Reliability"
in docs/models.md.
"""

import math
from dataclasses import replace

import numpy as np

from hpcdamage.analysis.curves import beta_error, beta_of
from hpcdamage.analysis.failure_probability import (
    WITH_DOL,
    WITHOUT_DOL,
    Estimator,
    FailureProbabilities,
)
from hpcdamage.analysis.uncertainty import batch_shifts
from hpcdamage.cluster.context import Context
from hpcdamage.inference.plan import Posterior
from hpcdamage.numerics import Array
from hpcdamage.numerics.streams import derive_key

DEFAULT_LIVES = 100_000  # for each draw, as in Yang, Zidek and Wong (2019, section 5.2)

# The mean curve. The first two trade its precision against time.
_BETA_TOLERANCE = 0.02  # on the standard error of beta, at DEFAULT_LIVES or more
_MAX_REFINEMENT = 16  # times the first shards, which divides the error by 4
_MAX_REFINED_BETA = 5.3  # pf is 6e-8, far beyond the usual targets
_NEAR_TARGET = 0.6  # a beta this close to a target may be interpolated for K_D
# A round adds a margin to the shards that seem needed, to make another unlikely. Its growth is
# capped, since the error that it is based on is itself an estimate.
_GROWTH_MARGIN = 1.25
_MAX_GROWTH = 4

# Single draws.
_MAX_DESIGN_PF = 0.2  # no design fails so often, so precision there is not worth more work
_EFFORTS = (3, 8, 20)  # multiples of the lives kept, in steps of about 2.5 up to the whole pool
_EFFORT_YIELD = 0.75  # an effort is trusted to divide the variance by only this share of itself
_MIN_COUNTED_FAILURES = 10  # a smaller count has a relative error above 30%
_NEGLIGIBLE_NOISE = 0.2  # of the draws' spread, which widens an interval by 2%


def _variance_ratio(pf: Array, error: Array, lives: int) -> Array:
    """The variance over that of plain Monte Carlo, which is pf (1 - pf) / lives."""
    return error**2 / np.maximum(pf * (1 - pf) / lives, 1e-20)


def variance_over_plain(pf: Array, error: Array, lives: int) -> Array:
    """Each draw's variance over plain Monte Carlo's, with duration of load, at its worst phi."""
    ratios = _variance_ratio(pf, error, lives)[WITH_DOL, :, :-1]
    return ratios[pf[WITH_DOL, :, -1] < _MAX_DESIGN_PF].max(axis=0, initial=0.0)


def error_over_tolerance(
    lives: int, mean: Array, lives_error: Array, posterior_error: Array
) -> Array:
    """The error in beta that comes from the lives, over its tolerance.

    The tolerance is at least half the error that comes from the draws, which no lives can reduce.
    """
    tolerance = _BETA_TOLERANCE * math.sqrt(max(1.0, DEFAULT_LIVES / lives))
    draws_error = beta_error(mean, posterior_error)
    return beta_error(mean, lives_error) / np.maximum(tolerance, draws_error / 2)


def where_precision_matters(beta: Array, shown: Array, targets: tuple[float, ...]) -> Array:
    """Where the mask `shown` is true and near the targets, unless beta is far beyond any design."""
    is_near_target = (np.abs(beta[..., None] - targets) < _NEAR_TARGET).any(axis=-1)
    return (shown | is_near_target) & (np.abs(beta) < _MAX_REFINED_BETA)


def refine_mean(
    context: Context, estimator: Estimator, refine: bool, shown: Array, targets: tuple[float, ...]
) -> FailureProbabilities:
    """Estimates the curves. With `refine`, it adds shards until the mean beta is precise enough."""
    rounds = context.within("rounds").log  # each round's shards, so that a resumed run repeats them
    max_shards = estimator.shards * _MAX_REFINEMENT
    while True:
        estimate = estimator.estimate(context, rounds[-1] if rounds else estimator.shards)
        matters = where_precision_matters(beta_of(estimate.mean), shown, targets)
        error_ratio = error_over_tolerance(
            estimator.lives,
            estimate.mean,
            lives_error=estimate.error[..., -1],
            posterior_error=np.linalg.norm(batch_shifts(estimate.by_draw), axis=-1),
        )
        needed_growth = error_ratio[matters].max(initial=0) ** 2
        if needed_growth <= 1 or estimate.shards >= max_shards or not refine:
            return estimate
        growth = min(_GROWTH_MARGIN * needed_growth, _MAX_GROWTH)
        rounds.append(min(math.ceil(estimate.shards * growth), max_shards))


def _counted_where_better(
    counted_pf: Array, lives: int, earlier_pf: Array, earlier_error: Array
) -> tuple[Array, Array]:
    """The pf and error of plain Monte Carlo, made monotone in phi.

    Where failures are too rare to count, the earlier estimate stays if it is more precise.
    """
    is_too_rare = counted_pf * lives < _MIN_COUNTED_FAILURES
    keeps_earlier = is_too_rare & (_variance_ratio(earlier_pf, earlier_error, lives) <= 1)
    pf = np.maximum.accumulate(np.where(keeps_earlier, earlier_pf, counted_pf), axis=1)
    binomial_error = np.sqrt(counted_pf * (1 - counted_pf) / lives)
    return pf, np.where(keeps_earlier, earlier_error, binomial_error)


def _noise_widens_intervals(pf: Array, error: Array, lives: int) -> bool:
    """Whether the noise of imprecise draws widens the posterior interval of beta or of K_D.

    K_D varies with the gap between a draw's two curves.
    """
    is_imprecise = _variance_ratio(pf, error, lives)[WITH_DOL, :, :-1] > 1
    noise = np.minimum(beta_error(pf, error)[WITH_DOL, :, :-1], 1.0) * is_imprecise
    beta = beta_of(pf[..., :-1])
    gap = beta[WITH_DOL] - beta[WITHOUT_DOL]
    spread = np.minimum(beta[WITH_DOL].std(axis=-1), gap.std(axis=-1))
    is_widened = np.sqrt(np.mean(noise**2, axis=-1)) > _NEGLIGIBLE_NOISE * spread
    return bool(is_widened[pf[WITH_DOL, :, -1] < _MAX_DESIGN_PF].any())


def refine_draws(context: Context, estimator: Estimator, pf: Array, error: Array) -> None:
    """Redoes, in place and with more effort, each draw that is less precise than plain Monte Carlo.

    A draw that would need the whole pool gains little from conditioning on one effect among
    several, so its failures are counted instead, which is several times cheaper. That can still
    take minutes, so it is done only if it would narrow an interval.
    """
    model, draws = estimator.posterior.model, estimator.posterior.draws
    # Variance estimates are skewed, so if most draws are imprecise, a low one is probably wrong.
    floor = np.full(len(draws), np.median(variance_over_plain(pf, error, estimator.lives)))
    for effort in _EFFORTS:
        ratio = np.maximum(variance_over_plain(pf, error, estimator.lives), floor)
        is_last = effort == _EFFORTS[-1]
        imprecise = np.flatnonzero((ratio > 1) & ((ratio < _EFFORT_YIELD * effort) | is_last))
        if not len(imprecise):
            continue
        if is_last and not _noise_widens_intervals(pf, error, estimator.lives):
            continue
        rerun = replace(
            estimator,
            posterior=Posterior(model, draws[imprecise]),
            effort=effort,
            key=derive_key(estimator.key, effort),
            plain=is_last and model.effects > 1,
        )
        label = "counted" if rerun.plain else f"effort {effort}"
        estimate = rerun.estimate(context.within(label), rerun.shards)
        new_pf, new_error = estimate.by_draw, estimate.error[..., :-1]
        if rerun.plain:
            new_pf, new_error = _counted_where_better(
                new_pf,
                lives=rerun.shards * rerun.pool,
                earlier_pf=pf[..., imprecise],
                earlier_error=error[..., imprecise],
            )
        pf[..., imprecise] = new_pf
        error[..., imprecise] = new_error
        floor[imprecise] = 0.0
