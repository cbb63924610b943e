"""A predicted quantity over the draws of a fit or an average: its centre, interval and error."""

import math
from dataclasses import dataclass

import numpy as np

from hpcdamage.analysis.curves import band
from hpcdamage.analysis.uncertainty import Average, draws_shifts, standard_error
from hpcdamage.numerics import Array

Tilts = dict[str, float]  # by fit, its posterior's `integral_tilt`
_MAX_HALF_WIDTH = 0.45  # in probability, about a median: its quantiles stay within 5% and 95%


@dataclass(frozen=True)
class Band:
    estimate: Array
    interval: Array
    se: Array
    draws_left_out: float | None = None  # the share, if any, that have no value


def _mean_error(average: Average, residuals: dict[str, Array], tilts: Tilts) -> float:
    """The Monte Carlo error of a mean over draws, from batch means and the average's weights.

    The scatter of the draws already includes the simulation noise in each.
    """
    means = {fit: np.array(by_draw.mean()) for fit, by_draw in residuals.items()}
    shifts = {
        fit: {fit: draws_shifts(by_draw, tilts.get(fit, 0.0))} for fit, by_draw in residuals.items()
    }
    _, mean_shifts = average.weighted_mean(means, shifts)
    return float(standard_error(mean_shifts))


def _scalar_summary(
    average: Average, fits: dict[str, Array], by_mean: bool, tilts: Tilts
) -> list[float]:
    """The estimate, the two ends of its interval, its error, and the share of draws left out."""
    sizes = [fits[fit].shape[1] for fit, _ in average.members]
    values, variances = np.hstack([fits[fit] for fit, _ in average.members])
    weights = np.repeat(np.array([weight for _, weight in average.members]) / sizes, sizes)
    known = ~np.isnan(values) & (weights > 0)
    if not known.any():
        return [math.nan] * 4 + [1.0]
    total = weights[known].sum()
    low, median, high = band(values[known], weights[known], levels=(0.025, 0.5, 0.975))
    # A median's error is that of the share of draws below it, over their density (Woodruff, 1952).
    averaged = values if by_mean else values <= median
    mean = averaged[known] @ weights[known] / total
    residuals = np.split(np.where(known, averaged - mean, 0.0) / total, np.cumsum(sizes)[:-1])
    error = _mean_error(average, dict(zip(sorted(fits), residuals)), tilts)
    if not by_mean and error > 1e-12:
        half_width = min(2 * error, _MAX_HALF_WIDTH)
        with np.errstate(invalid="ignore"):
            levels = (0.5 - half_width, 0.5 + half_width)
            quantile_range = np.ptp(band(values[known], weights[known], levels))
        error *= quantile_range / (2 * half_width)
    # A fit with one draw has no scatter between draws, so its simulation variance is added.
    is_only_draw = known & np.repeat(np.equal(sizes, 1), sizes) & np.isfinite(variances)
    influence = weights / total if by_mean else (values == median) / np.sum(values == median)
    error = math.sqrt(error**2 + influence[is_only_draw] ** 2 @ variances[is_only_draw])
    estimate = mean if by_mean else median
    if not np.isfinite([estimate, error]).all():
        error = math.nan
    return [estimate, low, high, error, weights[np.isnan(values)].sum()]


def pooled_band(
    average: Average, fits: dict[str, Array], by_mean: bool, tilts: Tilts | None = None
) -> Band:
    """The posterior mean or median of a quantity, over the weighted draws of all the fits.

    Each fit's array is shaped (value and its Monte Carlo variance, ..., draw). NaN is no value.
    """
    shape = next(iter(fits.values())).shape[1:-1]
    summaries = [
        _scalar_summary(
            average,
            {fit: array[:, *index] for fit, array in fits.items()},
            by_mean,
            tilts or {},
        )
        for index in np.ndindex(shape)
    ]
    estimate, low, high, se, left_out = np.reshape(np.transpose(summaries), (5, *shape))
    return Band(
        estimate=np.array(estimate),
        interval=np.stack([low, high], axis=-1),
        se=np.array(se),
        draws_left_out=round(min(float(np.max(left_out)), 1.0), 12) or None,
    )
