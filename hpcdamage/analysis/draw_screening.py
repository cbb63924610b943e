"""Whether a sample of a fit's draws has the same risk as all of them.

A few rare draws can carry most of the probability of failure. A sample that misses them gives too
high a beta, and its own scatter cannot show that. So many more draws get a few lives each, and are
compared with samples of several sizes under the same lives. See "Reliability" in docs/models.md.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from hpcdamage.analysis.curves import beta_of
from hpcdamage.analysis.failure_probability import Estimator
from hpcdamage.analysis.precision import where_precision_matters
from hpcdamage.cluster.context import Context
from hpcdamage.cluster.shards import map_shards
from hpcdamage.inference.plan import Posterior, evenly_spaced
from hpcdamage.models.compiled import SteppedModel
from hpcdamage.numerics import Array
from hpcdamage.numerics.streams import derive_key

BETA_TOLERANCE = 0.03  # about 1.5% of K_D, and above what most samples of 500 draws leave
# Results beside the main curve each take another pass over the lives, so they start from fewer.
_SIDE_DRAWS = 96
_GROWTH = 3  # odd, so that an evenly spaced sample contains the one before it
_MAX_SCREENED = 4500  # more than a default fit has
_SHARDS = 8  # enough for their scatter to show the screen's own noise
_LIVES = 6000  # 10 in a shard for each draw; a risky draw fails often, so few lives find it
_STANDARD_ERRORS = 3.0  # of that noise, within which a gap counts as none
_PYTHON_CALL_LIVES = 800  # a call to a user's model has about the fixed cost of so many lives


@dataclass(frozen=True)
class Screening:
    """The draws to use for one fit, and what the others would change."""

    posterior: Posterior
    side_posterior: Posterior
    # The mean pf of all screened draws over the sample's, shaped (with and without DOL, phi).
    # It is 1 where the two agree, or where no result rests on them.
    pf_ratio: Array

    @classmethod
    def skipped(cls, estimator: Estimator) -> "Screening":
        posterior = estimator.posterior
        return cls(posterior, posterior.thinned(_SIDE_DRAWS), np.ones((2, len(estimator.scales))))


@dataclass(frozen=True)
class _Samples:
    """Calling it computes one shard: the weights failing and at risk, summed in each sample."""

    estimator: Estimator
    columns: list[Array]  # of the estimator's draws

    def __call__(self, shard: int) -> Array:
        by_draw = np.array(self.estimator.failing_and_at_risk(shard))
        return np.stack([by_draw[..., sample].sum(axis=-1) for sample in self.columns])


def _sizes(least: int, most: int) -> list[int]:
    steps = math.ceil(math.log(max(most / least, 1), _GROWTH) - 1e-9)
    return [*(least * _GROWTH**step for step in range(steps)), most]


def _affordable_draws(estimator: Estimator, screen: Estimator, shards: int) -> int:
    """As many as can be screened for the work that the curve itself takes."""
    fixed = 0 if isinstance(estimator.posterior.model.core, SteppedModel) else _PYTHON_CALL_LIVES
    work_a_draw = (fixed + estimator.copies * estimator.kept_lives) * estimator.shards
    return len(estimator.posterior.draws) * work_a_draw // ((fixed + screen.kept_lives) * shards)


def _pf_ratios(by_shard: Array, shown: Array, targets: tuple[float, ...]) -> Array:
    """For each sample, the last one's pf over its own. Noise is judged by a jackknife."""
    total = by_shard.sum(axis=0)
    sums = np.concatenate([total[None], total - by_shard])
    pf = np.clip(sums[:, :, 0] / np.maximum(sums[:, :, 1], 1e-300), 1e-300, 1.0)
    gaps = beta_of(pf) - beta_of(pf[:, -1:])
    noise = math.sqrt(len(by_shard) - 1) * gaps[1:].std(axis=0)
    differs = np.abs(gaps[0]) > np.maximum(BETA_TOLERANCE, _STANDARD_ERRORS * noise)
    matters = where_precision_matters(beta_of(pf[0]), shown, targets)
    return np.where(differs & (matters | matters[-1]), pf[0, -1] / pf[0], 1.0)


def screened(
    context: Context,
    estimator: Estimator,
    whole: Posterior,
    adds_draws: bool,
    shown: Array,
    targets: tuple[float, ...],
) -> Screening:
    """`estimator` has the sample that was asked for. With `adds_draws`, that may grow."""
    asked, available = len(estimator.posterior.draws), len(whole.draws)
    if available <= min(asked, _SIDE_DRAWS):
        return Screening.skipped(estimator)
    screen = replace(
        estimator,
        posterior=whole,
        lives=min(estimator.lives, _LIVES),
        key=derive_key(estimator.key, "screen"),
        plain=False,
    )
    shards = min(screen.shards, _SHARDS)
    most = _MAX_SCREENED
    if not adds_draws:
        most = min(most, _affordable_draws(estimator, screen, shards))
    sizes = _sizes(asked, min(max(most, _GROWTH * asked), available))
    indices = [evenly_spaced(np.arange(available), size) for size in sizes]
    sides = [evenly_spaced(indices[0], size) for size in _sizes(_SIDE_DRAWS, asked)[:-1]]
    samples = [*sides, *indices]
    used = np.unique(np.concatenate(samples))
    screen = replace(screen, posterior=replace(whole, draws=whole.draws[used]))
    compute = _Samples(screen, [used.searchsorted(sample) for sample in samples])
    ratios = _pf_ratios(np.array(map_shards(context, compute, shards)), shown, targets)
    agrees = (ratios == 1).all(axis=(1, 2))
    main = len(sides) + (int(agrees[len(sides) :].argmax()) if adds_draws else 0)
    side = min(int(agrees.argmax()), main)
    return Screening(
        posterior=replace(whole, draws=whole.draws[samples[main]]),
        side_posterior=replace(whole, draws=whole.draws[samples[side]]),
        pf_ratio=ratios[main],
    )
