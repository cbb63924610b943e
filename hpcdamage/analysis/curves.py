"""From probabilities of failure along phi to beta, its bands, and K_D."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import ndtri, softmax

from hpcdamage.numerics import Array

HIGHEST_BETA = 8.0  # beyond this an estimate says only "no failures found"
WITH_DOL, WITHOUT_DOL = 0, 1
_BATCHES, _NUDGE = 25, 0.1


def beta_of(chance: Array) -> Array:
    return np.clip(-ndtri(chance), -HIGHEST_BETA, HIGHEST_BETA)


def beta_error(chance: Array, error: Array) -> Array:
    return error * np.sqrt(2 * np.pi) * np.exp(0.5 * beta_of(chance) ** 2)


def band(values: Array, weights: Array | None = None, levels: Any = (0.025, 0.975)) -> Array:
    """Quantiles over the last axis, which become the last axis. Infinite values are allowed."""
    weights = np.ones(values.shape[-1]) if weights is None else weights
    quantiles = np.quantile(values, levels, axis=-1, weights=weights, method="inverted_cdf")
    return np.moveaxis(quantiles, 0, -1)


def phi_at(phi: Array, beta: Array, target: float) -> Array:
    """Where each column of beta crosses the target; NaN if it does not, within the curve."""
    from scipy.interpolate import PchipInterpolator

    if len(phi) < 2:
        return np.full(beta.shape[1], np.nan)
    fine = np.linspace(np.log(phi[0]), np.log(phi[-1]), 400)
    curve = PchipInterpolator(np.log(phi), np.minimum.accumulate(beta, axis=0))(fine)
    after = np.clip((curve > target).sum(axis=0), 1, len(fine) - 1)
    high, low = (curve[row, np.arange(len(after))] for row in (after - 1, after))
    crossing = fine[after - 1] + (fine[1] - fine[0]) * (high - target) / np.maximum(
        high - low, 1e-12
    )
    return np.where((high >= target) & (low <= target), np.exp(np.minimum(crossing, 700)), np.nan)


def crossings(phi: Array, chance: Array, target: float) -> Array:
    """`phi_at` for probabilities shaped (with and without duration of load, phi, column)."""
    return np.array([phi_at(phi, curve, target) for curve in beta_of(chance)])


def batch_deviations(by_draw: Array) -> Array:
    """Runs of neighbouring draws are nearly independent, so their means show the mean's error."""
    count = min(_BATCHES, by_draw.shape[2])
    means = np.stack([run.mean(axis=2) for run in np.array_split(by_draw, count, axis=2)], axis=2)
    return (means - means.mean(axis=2, keepdims=True)) / math.sqrt(max(count * (count - 1), 1))


@dataclass(frozen=True)
class Curves:
    """Arrays start with (with and without duration of load, phi)."""

    phi: Array
    by_draw: Array
    weights: Array
    mean: Array
    lives_error: Array
    # Independent shifts of the mean, of one standard error each, from its draws and its weights.
    deviations: Array
    # By target beta: where each draw's two curves cross it, on or off the grid.
    draws_phi: dict[float, Array]

    @classmethod
    def of(cls, phi: Array, chance: Array, error: Array, draws_phi: dict[float, Array]) -> "Curves":
        by_draw, draws = chance[..., :-1], chance.shape[2] - 1
        weights, deviations = np.full(draws, 1 / draws), batch_deviations(by_draw)
        return cls(phi, by_draw, weights, chance[..., -1], error[..., -1], deviations, draws_phi)

    @classmethod
    def average(cls, members: list[tuple["Curves", float]], log_weight_errors: Array) -> "Curves":
        first, mean = members[0][0], np.sum([weight * own.mean for own, weight in members], axis=0)
        from_weights = np.stack([weight * (own.mean - mean) for own, weight in members], axis=2)
        from_draws = [weight * own.deviations for own, weight in members]
        return cls(
            first.phi,
            np.concatenate([own.by_draw for own, _ in members], axis=2),
            np.concatenate([weight * own.weights for own, weight in members]),
            mean,
            np.linalg.norm([weight * own.lives_error for own, weight in members], axis=0),
            np.concatenate([*from_draws, from_weights * log_weight_errors], axis=2),
            {k: np.hstack([own.draws_phi[k] for own, _ in members]) for k in first.draws_phi},
        )

    @property
    def error(self) -> Array:
        return np.hypot(self.lives_error, np.linalg.norm(self.deviations, axis=2))

    def reweighted(self, log_ratios: Array) -> Array:
        """The mean curves under other weights for the draws: one column for each row of ratios."""
        moved = self.by_draw @ softmax(log_ratios, axis=1).T
        # The mean is more precise than the draws' own curves, so they give only its change.
        return (
            self.mean[..., None]
            * (moved + 1e-300)
            / (self.by_draw @ self.weights + 1e-300)[..., None]
        )

    def ratio_at(self, means: Array, target: float) -> Array:
        """K_D for each column of mean curves."""
        return np.divide(*crossings(self.phi, np.clip(means, 0.0, 1.0), target))

    def draws_ratios(self, target: float) -> Array:
        """Each draw's own K_D; NaN if no phi is safe enough even without duration of load."""
        with np.errstate(invalid="ignore"):
            return np.divide(*self.draws_phi[target])

    def table(self, shown: Array) -> dict[str, Array]:
        """A beta that is out of reach is NaN, never infinite."""

        def resolved(beta: Array) -> Array:
            return np.where(np.abs(beta) < HIGHEST_BETA, beta, np.nan)

        rows = np.searchsorted(self.phi, shown)
        mean, error = self.mean[:, rows], self.error[:, rows]
        beta, bands = resolved(beta_of(mean)), band(beta_of(self.by_draw[:, rows]), self.weights)
        table = {"phi": shown}
        for kind, suffix in ((WITH_DOL, ""), (WITHOUT_DOL, "_without_dol")):
            table |= {
                f"pf{suffix}": mean[kind],
                f"pf{suffix}_se": error[kind],
                f"beta{suffix}": beta[kind],
                f"beta{suffix}_se": beta_error(mean[kind], error[kind]) + 0 * beta[kind],
                f"beta{suffix}_interval": resolved(bands[kind]),
            }
        return table

    def adjustment(self, target: float) -> dict[str, Any]:
        """K_D from the posterior mean curves, and its interval from the draws' own curves."""
        centre = crossings(self.phi, self.mean[..., None], target)[:, 0]
        # The lives' errors in the two curves are taken as independent, which overstates them.
        from_lives = self.lives_error[..., None] * np.eye(2)[:, None]
        shifts = _NUDGE * np.concatenate([from_lives, self.deviations], axis=2)
        estimate = float(centre[WITH_DOL] / centre[WITHOUT_DOL])
        errors = (self.ratio_at(self.mean[..., None] + shifts, target) - estimate) / _NUDGE
        each, ratios = self.draws_phi[target], self.draws_ratios(target)
        known = np.isfinite(ratios)
        missing = float(self.weights[~known].sum())
        # A draw with no K_D of its own counts against both ends of the interval.
        low, high = (band(np.where(known, ratios, end), self.weights) for end in (-np.inf, np.inf))
        named = {"phi_with_dol": each[0], "phi_without_dol": each[1], "estimate": ratios}
        return {
            "beta": target,
            "phi_with_dol": float(centre[WITH_DOL]),
            "phi_without_dol": float(centre[WITHOUT_DOL]),
            "estimate": estimate,
            "interval": [float(end) if np.isfinite(end) else np.nan for end in (low[0], high[1])],
            "mean_of_draws": {
                name: float(np.average(own[known], weights=self.weights[known]))
                if missing < 0.025
                else np.nan
                for name, own in named.items()
            },
            "se": float(np.linalg.norm(errors)),
            "draws_off_curve": missing,
        }
