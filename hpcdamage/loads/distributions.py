"""Distributions of loads and durations, as tables of quantiles over a standard normal score.

Every value is drawn from one score, so importance sampling can tilt any family in the same way.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.special import gammainccinv, gammaincinv, log_ndtr, ndtr, ndtri

from hpcdamage.errors import InputError, unknown
from hpcdamage.numerics import Array
from hpcdamage.numerics.compiler import kernel

_SCORE_LIMIT = 8.0  # the probability beyond it is 6e-16
_CELLS = 4096  # more would cut the error of linear interpolation, and enlarge every stored plan
SCORES = np.linspace(-_SCORE_LIMIT, _SCORE_LIMIT, _CELLS + 1)


@kernel
def _interpolate(values: Array, scores: Array) -> None:
    """Replaces each score by its quantile."""
    for index, score in enumerate(scores):
        bounded = min(score, _SCORE_LIMIT - 1e-9) if score > -_SCORE_LIMIT else -_SCORE_LIMIT
        position = (bounded + _SCORE_LIMIT) * (_CELLS / 2 / _SCORE_LIMIT)
        cell = int(position)
        scores[index] = values[cell] + (position - cell) * (values[cell + 1] - values[cell])


@dataclass(frozen=True)
class Distribution:
    values: Array  # the quantiles at SCORES
    # Empty unless it was made by `named`.
    family: str = field(default="", compare=False)
    settings: dict[str, float] = field(default_factory=dict, compare=False)

    @classmethod
    def named(cls, family: str, settings: dict[str, float]) -> "Distribution":
        """From a family's parameters. `cov` may replace `sd`, and a gamma may take a `mean`."""
        parameters = dict(settings)
        if family not in _FAMILIES:
            raise unknown("distribution", family, _FAMILIES)
        names, quantiles = _FAMILIES[family]
        if family == "gamma" and "mean" in parameters and len(parameters) == 2:
            parameters = _gamma_settings(parameters)
        if "sd" in names and "cov" in parameters and "mean" in parameters:
            parameters["sd"] = parameters.pop("cov") * parameters["mean"]
        if set(parameters) != set(names):
            raise InputError(f"a {family} distribution takes {' and '.join(names)}")
        with np.errstate(all="ignore"):
            values = quantiles(*(np.float64(parameters[name]) for name in names))
        if min(parameters.values()) < 0 or not np.all(np.diff(values) >= 0):
            raise InputError(f"{parameters} is not a valid {family} distribution")
        return cls(values, family, parameters)

    def amended(self, changes: dict[str, float]) -> "Distribution":
        """The same family with some settings changed.

        A new mean keeps a gamma's shape, and a normal's sd.
        """
        kept = self.settings
        if self.family == "gamma" and changes.keys() & {"mean", "sd", "cov"}:
            kept = {"mean": kept["shape"] * kept["scale"]}
            if changes.keys() == {"mean"}:
                kept["shape"] = self.settings["shape"]
        elif "cov" in changes:
            kept = {key: value for key, value in kept.items() if key != "sd"}
        return Distribution.named(self.family, kept | changes)

    def __str__(self) -> str:
        listed = " and ".join(f"{key} {value:.4g}" for key, value in self.settings.items())
        return f"{self.family}, with {listed}"

    def at(self, score: Array) -> Array:
        """The quantile at each standard normal score, by linear interpolation."""
        quantiles = np.array(score, float, order="C")
        # A plan asks for one or two, and should not wait for a kernel to load.
        interpolate = _interpolate if quantiles.size > 2 else _interpolate.py_func
        interpolate(self.values, quantiles.reshape(-1))
        return quantiles

    @property
    def mean(self) -> float:
        return float(np.average(self.values, weights=np.exp(-0.5 * SCORES**2)))

    @property
    def sd(self) -> float:
        return math.sqrt(Distribution((self.values - self.mean) ** 2).mean)

    def scaled(self, factor: float) -> "Distribution":
        return Distribution(self.values * factor)

    def reciprocal(self) -> "Distribution":
        """The distribution of 1 / X, where X is first raised to at least 1% of its median."""
        return Distribution(1 / np.maximum(self.values[::-1], 0.01 * self.values[_CELLS // 2]))

    def times_lognormal(self, mean: float, cov: float) -> "Distribution":
        """The product with an independent lognormal factor, by numerical convolution."""
        if cov == 0:
            return self.scaled(mean)
        sigma = math.sqrt(math.log1p(cov**2))
        # Coarser grids keep the matrix of gaps small.
        logs = np.log(np.maximum(self.values[::4], 1e-12 * self.values[-1]))
        weights = np.exp(-0.5 * SCORES[::4] ** 2)
        grid = np.interp(SCORES[::2], SCORES[::4], logs) + sigma * SCORES[::2]
        gaps = (grid[:, None] - logs) / sigma
        below, above = (ndtr(sign * gaps) @ weights / weights.sum() for sign in (1, -1))
        scores = np.where(below < 0.5, ndtri(below), -ndtri(above))
        return Distribution(mean * np.exp(np.interp(SCORES, scores, grid) - sigma**2 / 2))


def exponential(mean: float) -> Distribution:
    return Distribution.named("exponential", {"mean": mean})


def _gamma_settings(given: dict[str, float]) -> dict[str, float]:
    """The shape and scale, from a mean and one other setting. Invalid ones are left as given."""
    mean = given["mean"]
    (other,) = given.keys() - {"mean"}
    if not (mean > 0 and given[other] > 0 and other in ("shape", "scale", "sd", "cov")):
        return given
    value = given[other]
    shape = {"shape": value, "scale": mean / value, "sd": (mean / value) ** 2, "cov": value**-2}
    return {"shape": shape[other], "scale": mean / shape[other]}


def _lognormal(mean: Any, sd: Any) -> Array:
    variance = np.log1p((sd / mean) ** 2)
    return mean * np.exp(np.sqrt(variance) * SCORES - variance / 2)


def _gamma(shape: Any, scale: Any) -> Array:
    low, high = gammaincinv(shape, ndtr(SCORES)), gammainccinv(shape, ndtr(-SCORES))
    return scale * np.where(SCORES < 0, low, high)


def _gumbel(mean: Any, sd: Any) -> Array:
    return mean - sd * math.sqrt(6) / math.pi * (np.euler_gamma + np.log(-log_ndtr(SCORES)))


# Each family's parameters, and its quantiles at SCORES.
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
