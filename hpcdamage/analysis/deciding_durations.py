"""The sensitivity of K_D to the duration-of-load curve at each duration (docs/checks.md).

Whatever the model's own rule, damage is summed linearly (Miner's rule) along a draw's curve: a life
with t_j hours at load j does the damage sum_j t_j / T_j, where T_j is the time to failure under
that load. The life breaks the pieces below a critical strength, at which that sum is 1.

Let the loss be -log(load / strength). If the curve's loss moves at the duration T_j, the critical
strength moves in proportion to (t_j / T_j) d log T / d loss. These sensitivities are normalised
within each life, and each life is weighted by the density of pieces at its critical strength.
"""

from typing import NamedTuple

import numpy as np

from hpcdamage.analysis.duration_coverage import GRID
from hpcdamage.analysis.duration_curve import HOURS, levels_if_known
from hpcdamage.cluster.context import Context
from hpcdamage.cluster.shards import map_unsaved
from hpcdamage.inference.plan import Posterior
from hpcdamage.loads.processes import Source
from hpcdamage.loads.service import ServiceLoad
from hpcdamage.models import DamageModel
from hpcdamage.numerics import Array
from hpcdamage.numerics.streams import derive_key, generator

# The shares feed only a verdict and a figure, so these two favour speed over precision.
_DRAWS = 12
_LIVES = 1000
_MAX_STEPS = 2_000_000  # of all the lives together, which bounds the memory
_BIN_WIDTH = 0.02  # in log(peak / stress): resolution against time
_BINS = 150  # they reach down to 5% of the peak, and lower loads are ignored
_EXTRAPOLATION = 40.0  # in log time: the curve goes on straight at both ends, to bracket the root
_BISECTIONS = 12  # they narrow that bracket to 0.03 in log time, a tenth of a step of GRID
_Z_GRID = np.linspace(-7, 7, 57)  # of the first effect, far enough for any useful target beta


class LoadSpectra(NamedTuple):
    """Simulated service lives, each reduced to the hours that it spends at each level of load."""

    peaks: Array
    weights: Array  # importance weights
    # These have one entry for each level that occurs in a life.
    life: Array
    below_peak: Array  # log(peak / level)
    hours: Array

    @classmethod
    def of(cls, load: ServiceLoad, key: int) -> "LoadSpectra":
        steps = len(load.sample(Source(generator(key, "steps"), lives=16)).slope)
        source = Source(generator(key), max(min(_LIVES, _MAX_STEPS // steps), 1), tilted=True)
        duration, stress, _ = load.sample(source).tables()
        stress = np.where(duration > 0, np.maximum(stress, 1e-30), 1e-30)
        peaks = stress.max(axis=0)
        # One more bin collects the loads that are ignored.
        bins = np.minimum(np.log(peaks / stress) / _BIN_WIDTH + 0.5, _BINS).astype(int)
        cells = bins + (_BINS + 1) * np.arange(len(peaks))
        hours = np.bincount(
            cells.ravel(), weights=duration.ravel(), minlength=len(peaks) * (_BINS + 1)
        )
        hours = hours.reshape(len(peaks), -1)[:, :-1]
        life, level = np.nonzero(hours)
        return cls(
            peaks=peaks,
            weights=source.weights[: len(peaks)],
            life=life,
            below_peak=level * _BIN_WIDTH,
            hours=hours[life, level],
        )


def _strength_density(model: DamageModel, theta: Array, log_strengths: Array) -> Array:
    """The density of log strength, up to a constant, with the other effects at their medians."""
    effects = np.zeros((model.effects, len(_Z_GRID)))
    effects[0] = _Z_GRID
    quantiles = np.log(np.clip(model.strengths(theta, effects), 1e-30, 1e30))
    z = np.interp(log_strengths, quantiles, _Z_GRID)
    return np.exp(-0.5 * z**2) / np.interp(z, _Z_GRID, np.gradient(quantiles)).clip(min=1e-9)


def _shares_of_draw(
    model: DamageModel, theta: Array, levels: Array, spectra: LoadSpectra, scale: float
) -> Array:
    """The shares along GRID for one draw, whose duration-of-load curve has `levels` at HOURS."""
    log_hours = np.log(HOURS)
    # The curve is made strictly monotone, so that it can be inverted.
    losses = np.maximum.accumulate(-np.log(levels)) + 1e-6 * np.arange(len(levels))
    slopes = np.diff(log_hours) / np.diff(losses)
    losses = np.array(
        [losses[0] - _EXTRAPOLATION / slopes[0], *losses, losses[-1] + _EXTRAPOLATION / slopes[-1]]
    )
    log_hours = np.array(
        [log_hours[0] - _EXTRAPOLATION, *log_hours, log_hours[-1] + _EXTRAPOLATION]
    )
    slopes = np.diff(log_hours) / np.diff(losses)
    lives = len(spectra.peaks)
    # Each life's critical strength is sought as its log time to failure under the life's peak.
    low, high = np.full(lives, log_hours[0]), np.full(lives, log_hours[-1])
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        loss_at_peak = np.interp(middle, log_hours, losses)
        loss = loss_at_peak[spectra.life] + spectra.below_peak
        log_failure_time = np.interp(loss, losses, log_hours)
        damage = spectra.hours * np.exp(-log_failure_time)
        fails = np.bincount(spectra.life, weights=damage, minlength=lives) > 1
        low, high = np.where(fails, middle, low), np.where(fails, high, middle)
    sensitivity = damage * slopes[np.clip(np.searchsorted(losses, loss) - 1, 0, len(slopes) - 1)]
    sensitivity /= np.bincount(spectra.life, weights=sensitivity, minlength=lives)[spectra.life]
    log_critical_strength = np.log(scale * spectra.peaks) + loss_at_peak
    life_weights = spectra.weights * _strength_density(model, theta, log_critical_strength)
    nearest = np.interp(log_failure_time, np.log(GRID), np.arange(len(GRID))).round().astype(int)
    shares = np.bincount(
        nearest, weights=sensitivity * life_weights[spectra.life], minlength=len(GRID)
    )
    return shares / shares.sum()


def deciding_shares(
    context: Context,
    posteriors: list[Posterior],
    risks: list[Array],
    spectra: LoadSpectra,
    scale: float,
) -> Array | None:
    """Each duration's share of K_D's sensitivity, along GRID; None if it cannot be computed.

    It is a mean over draws, which are resampled systematically in proportion to their `risks`:
    their contributions to the probability of failure at this scale of load.
    """
    draws = [(posterior.model, theta) for posterior in posteriors for theta in posterior.draws]
    risk = np.concatenate(risks) + 1e-300
    order = np.argsort(risk, kind="stable")
    picks = np.searchsorted(np.cumsum(risk[order]), risk.sum() * (np.arange(_DRAWS) + 0.5) / _DRAWS)
    picked, counts = np.unique(order[picks], return_counts=True)
    chosen = [draws[pick] for pick in picked]

    def compute(shard: int) -> Array:
        model, theta = chosen[shard]
        if (levels := levels_if_known(model, theta, derive_key("durations"))) is None:
            return np.full(len(GRID), np.nan)
        return _shares_of_draw(model, theta, levels, spectra, scale)

    by_draw = map_unsaved(context, compute, len(chosen))
    shares = np.sum(counts[:, None] / _DRAWS * by_draw, axis=0)
    return shares if np.isfinite(shares).all() else None
