"""Distributions of loads and durations, as tables over a standard normal score.

One score a value lets importance sampling tilt any of them in the same way.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import gammainccinv, gammaincinv, log_ndtr, ndtr, ndtri

from hpcdamage.errors import InputError, unknown
from hpcdamage.numerics import Array

_REACH, _CELLS = 8.0, 4096
SCORES = np.linspace(-_REACH, _REACH, _CELLS + 1)


@dataclass(frozen=True)
class Distribution:
    values: Array  # at SCORES

    @classmethod
    def named(cls, family: str, settings: dict[str, float]) -> "Distribution":
        parameters = dict(settings)
        if family not in _FAMILIES:
            raise unknown("distribution", family, _FAMILIES)
        names, quantiles = _FAMILIES[family]
        if "sd" in names and "cov" in parameters and "mean" in parameters:
            parameters["sd"] = parameters.pop("cov") * parameters["mean"]
        if set(parameters) != set(names):
            raise InputError(f"a {family} distribution takes {' and '.join(names)}")
        with np.errstate(all="ignore"):
            values = quantiles(*(np.float64(parameters[name]) for name in names))
        if min(parameters.values()) < 0 or not np.all(np.diff(values) >= 0):
            raise InputError(f"{parameters} is not a valid {family} distribution")
        return cls(values)

    def at(self, score: Array) -> Array:
        position = (np.clip(score, -_REACH, _REACH - 1e-9) + _REACH) * (_CELLS / 2 / _REACH)
        cell = position.astype(np.intp)
        return self.values[cell] + (position - cell) * np.diff(self.values)[cell]

    @property
    def mean(self) -> float:
        return float(np.average(self.values, weights=np.exp(-0.5 * SCORES**2)))

    def scaled(self, factor: float) -> "Distribution":
        return Distribution(self.values * factor)

    def times_lognormal(self, mean: float, cov: float) -> "Distribution":
        """The product with an independent lognormal factor, by numerical convolution."""
        if cov == 0:
            return self.scaled(mean)
        sigma = math.sqrt(math.log1p(cov**2))
        logs = np.log(np.maximum(self.values[::4], 1e-12 * self.values[-1]))
        weights = np.exp(-0.5 * SCORES[::4] ** 2)
        grid = np.interp(SCORES[::2], SCORES[::4], logs) + sigma * SCORES[::2]
        gaps = (grid[:, None] - logs) / sigma
        below, above = (ndtr(sign * gaps) @ weights / weights.sum() for sign in (1, -1))
        scores = np.where(below < 0.5, ndtri(below), -ndtri(above))
        return Distribution(mean * np.exp(np.interp(SCORES, scores, grid) - sigma**2 / 2))


def _lognormal(mean: Any, sd: Any) -> Array:
    variance = np.log1p((sd / mean) ** 2)
    return mean * np.exp(np.sqrt(variance) * SCORES - variance / 2)


def _gamma(shape: Any, scale: Any) -> Array:
    low, high = gammaincinv(shape, ndtr(SCORES)), gammainccinv(shape, ndtr(-SCORES))
    return scale * np.where(SCORES < 0, low, high)


def _gumbel(mean: Any, sd: Any) -> Array:
    return mean - sd * math.sqrt(6) / math.pi * (np.euler_gamma + np.log(-log_ndtr(SCORES)))


_FAMILIES: dict[str, tuple[tuple[str, ...], Callable[..., Array]]] = {
    "constant": (("value",), lambda value: np.full(len(SCORES), value)),
    "normal": (("mean", "sd"), lambda mean, sd: mean + sd * SCORES),
    "lognormal": (("mean", "sd"), _lognormal),
    "gamma": (("shape", "scale"), _gamma),
    "gumbel": (("mean", "sd"), _gumbel),
    "exponential": (("mean",), lambda mean: -mean * log_ndtr(-SCORES)),
    "weibull": (("shape", "scale"), lambda k, scale: scale * (-log_ndtr(-SCORES)) ** (1 / k)),
    "uniform": (("low", "high"), lambda low, high: low + (high - low) * ndtr(SCORES)),
}
