"""From probabilities of failure along phi to the reliability index beta, its bands, and K_D.

With pf the probability of failure, beta = -Phi^-1(pf). At a target beta, the adjustment factor is
K_D = (phi with duration of load) / (phi without it). Both formulas are those of Yang, Zidek and
Wong (2019, section 5), where they have no number.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
from scipy.special import ndtri, softmax

from hpcdamage.analysis.failure_probability import WITH_DOL, WITHOUT_DOL, FailureProbabilities
from hpcdamage.analysis.uncertainty import (
    DIFFERENCE_STEP,
    Average,
    Shifts,
    combined,
    concatenated,
    draws_shifts,
    standard_error,
)
from hpcdamage.numerics import Array

T = TypeVar("T")
HIGHEST_BETA = 8.0  # pf is 6e-16; beyond this an estimate says only that nothing failed
ROUNDING = 0.005  # factors are reported to two decimals, so a smaller gap does not show
_FINE_POINTS = 400  # a crossing is linear between two of them: accuracy against memory
_MAX_MISSING_SHARE = 0.025  # of draws with no K_D; with more, its 95% interval has no ends either


def beta_of(pf: Array) -> Array:
    return np.clip(-ndtri(pf), -HIGHEST_BETA, HIGHEST_BETA)


def beta_error(pf: Array, pf_error: Array) -> Array:
    """The delta method's error of beta: that of pf, over the normal density at beta."""
    return pf_error * np.sqrt(2 * np.pi) * np.exp(0.5 * beta_of(pf) ** 2)


def band(values: Array, weights: Array | None = None, levels: Any = (0.025, 0.975)) -> Array:
    """Quantiles over the last axis, which become the last axis. Infinite values are allowed."""
    weights = np.ones(values.shape[-1]) if weights is None else weights
    quantiles = np.quantile(values, levels, axis=-1, weights=weights, method="inverted_cdf")
    return np.moveaxis(quantiles, 0, -1)


def _phi_at(phi: Array, beta: Array, target: float) -> Array:
    """The phi at which each column of beta crosses the target; NaN if it does not on the grid.

    Each column is made non-increasing, and interpolated by a monotone cubic in log phi.
    """
    from scipy.interpolate import PchipInterpolator

    if len(phi) < 2:
        return np.full(beta.shape[1], np.nan)
    log_phi = np.linspace(np.log(phi[0]), np.log(phi[-1]), _FINE_POINTS)
    fine_beta = PchipInterpolator(np.log(phi), np.minimum.accumulate(beta, axis=0))(log_phi)
    after = np.clip((fine_beta > target).sum(axis=0), 1, _FINE_POINTS - 1)
    columns = np.arange(len(after))
    high, low = fine_beta[after - 1, columns], fine_beta[after, columns]
    step = log_phi[1] - log_phi[0]
    log_crossing = log_phi[after - 1] + step * (high - target) / np.maximum(high - low, 1e-12)
    is_bracketed = (high >= target) & (low <= target)
    return np.where(is_bracketed, np.exp(np.minimum(log_crossing, 700)), np.nan)  # no overflow


def crossings(phi: Array, pf: Array, target: float) -> Array:
    """The phi at which each curve reaches the target beta; NaN if it does not on the grid.

    `pf` is shaped (with and without duration of load, phi, column). The result lacks the phi axis.
    """
    return np.array([_phi_at(phi, beta, target) for beta in beta_of(pf)])


@dataclass(frozen=True)
class CurveTable:
    """pf and beta along phi. A beta too extreme to be estimated is NaN, never infinite."""

    phi: Array
    pf: Array
    pf_se: Array
    beta: Array
    beta_se: Array
    beta_interval: Array
    pf_without_dol: Array
    pf_without_dol_se: Array
    beta_without_dol: Array
    beta_without_dol_se: Array
    beta_without_dol_interval: Array


@dataclass(frozen=True)
class PhiRatio:
    """K_D, with the two values of phi behind it."""

    phi_with_dol: float
    phi_without_dol: float
    estimate: float


@dataclass(frozen=True)
class Adjustment(PhiRatio):
    """The adjustment factor K_D at one target beta."""

    beta: float
    interval: tuple[float, float]
    mean_of_draws: PhiRatio  # the estimate of Yang, Zidek and Wong (2019, table 4)
    se: float
    draws_off_curve: float  # the share of draws that have no K_D
    phi_without_dol_interval: tuple[float, float] | None = None

    @property
    def is_outside_interval(self) -> bool:
        """Whether the estimate is, as happens when a few extreme draws carry most of the risk."""
        low, high = self.interval
        return self.estimate < low - ROUNDING or self.estimate > high + ROUNDING


def middle_of(by_target: Sequence[T]) -> T:
    """The one that is quoted, of things in the order of their target betas."""
    return by_target[(len(by_target) - 1) // 2]


def middle_target(adjustments: list[Adjustment]) -> Adjustment | None:
    """The K_D that the report quotes: that at the median of the targets that the curve reaches."""
    reached = [k_d for k_d in adjustments if math.isfinite(k_d.estimate)]
    return middle_of(sorted(reached, key=lambda k_d: k_d.beta)) if reached else None


@dataclass(frozen=True)
class Curves:
    """The probabilities of failure of a fit or an average, for each draw and on average.

    They and their shifts have the leading axes (with and without duration of load, phi).
    """

    phi: Array
    by_draw: Array
    weights: Array  # of the draws
    mean: Array
    lives_shifts: Shifts
    posterior_shifts: Shifts  # from the draws, and from the weights of an average
    # By target beta: where each draw's two curves cross it, on or off the grid.
    draws_phi: dict[float, Array]

    @classmethod
    def of(
        cls,
        fit: str,
        phi: Array,
        estimate: FailureProbabilities,
        draws_phi: dict[float, Array],
        integral_tilt: float = 0.0,
    ) -> "Curves":
        draws = estimate.by_draw.shape[2]
        return cls(
            phi=phi,
            by_draw=estimate.by_draw,
            weights=np.full(draws, 1 / draws),
            mean=estimate.mean,
            lives_shifts={f"lives of {fit}": estimate.shifts},
            posterior_shifts={f"draws of {fit}": draws_shifts(estimate.by_draw, integral_tilt)},
            draws_phi=draws_phi,
        )

    @classmethod
    def average(cls, average: Average, by_fit: dict[str, "Curves"]) -> "Curves":
        """Pools the fits' draws, each weighted by its fit's weight."""
        members = [(weight, by_fit[fit]) for fit, weight in average.members]
        mean, posterior_shifts = average.weighted_mean(
            {fit: curves.mean for fit, curves in by_fit.items()},
            {fit: curves.posterior_shifts for fit, curves in by_fit.items()},
        )
        _, first = members[0]
        return cls(
            phi=first.phi,
            by_draw=np.concatenate([curves.by_draw for _, curves in members], axis=2),
            weights=np.concatenate([weight * curves.weights for weight, curves in members]),
            mean=mean,
            lives_shifts=combined((weight, curves.lives_shifts) for weight, curves in members),
            posterior_shifts=posterior_shifts,
            draws_phi={
                target: np.hstack([curves.draws_phi[target] for _, curves in members])
                for target in first.draws_phi
            },
        )

    def error(self, log_strength_shifts: Shifts) -> Array:
        """The standard error of the mean pf, from the lives, the posterior and the strength R0.

        The load is proportional to phi R0, so a shift in log R0 acts as one in log phi.
        """
        terms: list[Any] = [(1.0, self.lives_shifts), (1.0, self.posterior_shifts)]
        if log_strength_shifts and len(self.phi) > 1:
            fall = -np.gradient(beta_of(self.mean), np.log(self.phi), axis=1)  # -d beta / d log phi
            terms.append((fall / beta_error(self.mean, np.ones(1)), log_strength_shifts))
        return standard_error(combined(terms))

    def reweighted(self, log_ratios: Array) -> Array:
        """The mean curves under importance weights: one column for each row of log ratios."""
        reweighted_mean = self.by_draw @ softmax(log_ratios, axis=1).T
        # `mean` is more precise than the draws' curves, so they give only its relative change.
        change = (reweighted_mean + 1e-300) / (self.by_draw @ self.weights + 1e-300)[..., None]
        return self.mean[..., None] * change

    def k_d_of(self, means: Array, target: float) -> Array:
        """K_D for each column of mean curves."""
        with_dol, without_dol = crossings(self.phi, np.clip(means, 0.0, 1.0), target)
        return with_dol / without_dol

    def k_d_by_draw(self, target: float) -> Array:
        """Each draw's K_D; NaN if no phi is safe enough even without duration of load."""
        with_dol, without_dol = self.draws_phi[target]
        with np.errstate(invalid="ignore"):
            return with_dol / without_dol

    def table(self, shown: Array, log_strength_shifts: Shifts) -> CurveTable:
        """The curves at the `shown` values of phi, which must be on the grid."""

        def nan_if_clipped(beta: Array) -> Array:
            return np.where(np.abs(beta) < HIGHEST_BETA, beta, np.nan)

        rows = np.searchsorted(self.phi, shown)
        pf = self.mean[:, rows]
        pf_se = self.error(log_strength_shifts)[:, rows]
        beta = nan_if_clipped(beta_of(pf))
        beta_se = np.where(np.isnan(beta), np.nan, beta_error(pf, pf_se))
        beta_interval = nan_if_clipped(band(beta_of(self.by_draw[:, rows]), self.weights))
        return CurveTable(
            phi=shown,
            pf=pf[WITH_DOL],
            pf_se=pf_se[WITH_DOL],
            beta=beta[WITH_DOL],
            beta_se=beta_se[WITH_DOL],
            beta_interval=beta_interval[WITH_DOL],
            pf_without_dol=pf[WITHOUT_DOL],
            pf_without_dol_se=pf_se[WITHOUT_DOL],
            beta_without_dol=beta[WITHOUT_DOL],
            beta_without_dol_se=beta_se[WITHOUT_DOL],
            beta_without_dol_interval=beta_interval[WITHOUT_DOL],
        )

    def interval(self, by_draw: Array) -> tuple[float, float]:
        """The 95% posterior interval. A draw with no value counts against both ends."""
        is_known = np.isfinite(by_draw)
        low, _ = band(np.where(is_known, by_draw, -np.inf), self.weights)
        _, high = band(np.where(is_known, by_draw, np.inf), self.weights)
        return (
            float(low) if np.isfinite(low) else math.nan,
            float(high) if np.isfinite(high) else math.nan,
        )

    def adjustment(self, target: float) -> Adjustment:
        """K_D from the posterior mean curves, and its interval from each draw's curves."""
        with_dol, without_dol = crossings(self.phi, self.mean[..., None], target)[:, 0].tolist()
        estimate = with_dol / without_dol
        steps = DIFFERENCE_STEP * concatenated(self.lives_shifts | self.posterior_shifts)
        shifts = (self.k_d_of(self.mean[..., None] + steps, target) - estimate) / DIFFERENCE_STEP
        k_d_by_draw = self.k_d_by_draw(target)
        has_k_d = np.isfinite(k_d_by_draw)
        missing_share = float(self.weights[~has_k_d].sum())
        means = (
            float(np.average(by_draw[has_k_d], weights=self.weights[has_k_d]))
            if missing_share < _MAX_MISSING_SHARE
            else math.nan
            for by_draw in (*self.draws_phi[target], k_d_by_draw)
        )
        return Adjustment(
            phi_with_dol=with_dol,
            phi_without_dol=without_dol,
            estimate=estimate,
            beta=target,
            interval=self.interval(k_d_by_draw),
            mean_of_draws=PhiRatio(*means),
            se=float(np.linalg.norm(shifts)),
            draws_off_curve=missing_share,
            phi_without_dol_interval=self.interval(self.draws_phi[target][WITHOUT_DOL]),
        )
