"""R-hat, effective sample sizes and summaries of draws."""

import math
import warnings
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from hpcdamage.numerics import Array

HIGHEST_RHAT, LOWEST_ESS = 1.05, 400
_STUCK = 99.0


@dataclass(frozen=True)
class Estimate:
    estimate: float
    se: float

    def shifted(self, shift: float, se: float = 0.0) -> Self:
        return replace(self, estimate=self.estimate + shift, se=math.hypot(self.se, se))


@dataclass(frozen=True)
class Marginal:
    """One parameter. Chains add `ess` and `rhat`, and least squares `plain_sd`."""

    estimate: float
    sd: float
    interval: tuple[float, float]
    ess: float | None = None
    rhat: float | None = None
    plain_sd: float | None = None


def effective_size(series: Array, method: str = "bulk") -> float:
    """Of values shaped (chain, draw)."""
    from arviz_stats.base import array_stats

    if series.shape[1] < 4 or np.ptp(series) == 0:
        return 1.0
    with warnings.catch_warnings(action="ignore"):
        return float(np.nan_to_num(array_stats.ess(series, method=method), nan=1.0))


def mixing(theta: Array) -> tuple[Array, Array]:
    """Bulk ESS and rank-normalised split R-hat, for draws shaped (chain, draw, parameter)."""
    from arviz_stats.base import array_stats

    ess, rhat = [], []
    for series in np.moveaxis(theta, -1, 0):
        ess.append(effective_size(series))
        if len(series) == 1:  # R-hat needs two chains, so the halves of one stand in
            series = series[0, : series.shape[1] // 2 * 2].reshape(2, -1)
        with warnings.catch_warnings(action="ignore"):
            rhat.append(array_stats.rhat(series) if series.shape[1] >= 4 else np.inf)
    # Chains that never move give NaN, or a ratio of rounding errors.
    return np.array(ess), np.fmin(rhat, _STUCK)


def mean_error(series: Array) -> float:
    """The standard error of the mean of (chain, draw) values, allowing for autocorrelation."""
    size = min(effective_size(series, "mean"), series.size)
    return float(np.std(series, ddof=1) / np.sqrt(size)) if series.size > 1 else np.inf


def describe(values: Array) -> Marginal:
    low, middle, high = np.quantile(values, [0.025, 0.5, 0.975])
    unit = np.abs(values).max()  # under a vague prior, a draw's square may overflow
    spread = float(unit * np.std(values / unit, ddof=1)) if np.ptp(values) > 0 else 0.0
    return Marginal(float(middle), spread, (float(low), float(high)))
