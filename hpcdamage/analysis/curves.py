"""From probabilities of failure along phi to beta, its bands, and K_D."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import ndtri

from hpcdamage.numerics import Array

HIGHEST_BETA = 8.0  # beyond this an estimate says only "no failures found"
WITH_DOL, WITHOUT_DOL = 0, 1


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


@dataclass(frozen=True)
class Curves:
    """Arrays start with (with and without duration of load, phi)."""

    phi: Array
    by_draw: Array
    weights: Array
    mean: Array
    error: Array

    @classmethod
    def of(cls, phi: Array, chance: Array, error: Array) -> "Curves":
        draws = chance.shape[2] - 1
        return cls(
            phi, chance[..., :-1], np.full(draws, 1 / draws), chance[..., -1], error[..., -1]
        )

    @classmethod
    def average(cls, members: list[tuple["Curves", float]]) -> "Curves":
        return cls(
            members[0][0].phi,
            np.concatenate([curves.by_draw for curves, _ in members], axis=2),
            np.concatenate([weight * curves.weights for curves, weight in members]),
            np.sum([weight * curves.mean for curves, weight in members], axis=0),
            np.linalg.norm([weight * curves.error for curves, weight in members], axis=0),
        )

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
        # The second column moves each mean curve by its Monte Carlo error.
        nudged = np.stack([self.mean, np.minimum(self.mean + self.error, 1.0)], axis=2)
        centre = np.array([phi_at(self.phi, curve, target) for curve in beta_of(nudged)])
        each = np.array([phi_at(self.phi, curve, target) for curve in beta_of(self.by_draw)])
        ratios, estimate = each[WITH_DOL] / each[WITHOUT_DOL], centre[0, 0] / centre[1, 0]
        reached = np.isfinite(ratios)
        missing = float(self.weights[~reached].sum())
        interval = band(ratios[reached], self.weights[reached]) if missing < 0.025 else [np.nan] * 2
        return {
            "beta": target,
            "phi_with_dol": float(centre[WITH_DOL, 0]),
            "phi_without_dol": float(centre[WITHOUT_DOL, 0]),
            "estimate": float(estimate),
            "interval": [float(end) for end in interval],
            "mean_of_draws": {
                name: float(np.average(own[reached], weights=self.weights[reached]))
                if missing < 0.025
                else np.nan
                for name, own in (
                    ("phi_with_dol", each[0]),
                    ("phi_without_dol", each[1]),
                    ("estimate", ratios),
                )
            },
            "se": float(estimate * np.linalg.norm(np.log(centre[:, 1] / centre[:, 0]))),
            "draws_off_curve": missing,
        }
