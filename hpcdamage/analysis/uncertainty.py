"""Monte Carlo errors, kept apart by source, so that correlated errors add up correctly.

An error is held as *shifts*: a vector s that says how far a quantity moves when each of several
independent noises moves by one standard error. The standard error is |s|, and the covariance of
two quantities is the dot product of their shifts. Shifts combine linearly, as in the delta method.
See "Monte Carlo errors" in docs/models.md.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from hpcdamage.numerics import Array

# By source of error. Each array has the quantity's shape, plus a last axis of independent noises.
Shifts: TypeAlias = dict[str, Array]
# Shifts pass through a nonlinear function by a finite difference of this many standard errors,
# which is small so that the function is nearly linear over the step.
DIFFERENCE_STEP = 0.1
_BATCHES = 25  # more give a steadier error, but shorter batches are more correlated
_CARRYING_WEIGHT = 0.8  # below 1, so that a fit with little weight cannot decide a verdict


def batch_shifts(by_draw: Array) -> Array:
    """The shifts of a mean over the last axis, by batch means, which allow for autocorrelation.

    For B batches of consecutive draws with means m_b, they are (m_b - mean(m)) / sqrt(B (B - 1)).
    """
    count = min(_BATCHES, by_draw.shape[-1])
    batches = np.array_split(by_draw, count, axis=-1)
    means = np.stack([batch.mean(axis=-1) for batch in batches], axis=-1)
    return (means - means.mean(axis=-1, keepdims=True)) / math.sqrt(max(count * (count - 1), 1))


def draws_shifts(by_draw: Array, integral_tilt: float) -> Array:
    """As `batch_shifts`, with the error left in the likelihood's integral.

    That moves a mean by `integral_tilt` posterior sds, however correlated the draws are. So the sd
    is taken from interleaved batches, which correlation does not inflate.
    """
    count = by_draw.shape[-1]
    if not integral_tilt:
        return batch_shifts(by_draw)
    interleaved = by_draw[..., np.argsort(np.arange(count) % _BATCHES, kind="stable")]
    tilt_shifts = integral_tilt * math.sqrt(count) * batch_shifts(interleaved)
    return np.concatenate([batch_shifts(by_draw), tilt_shifts], axis=-1)


def combined(terms: Iterable[tuple[Array | float, Shifts]]) -> Shifts:
    """The shifts of a linear combination, from each term's coefficient and shifts."""
    total: Shifts = {}
    for coefficient, by_source in terms:
        for source, shifts in by_source.items():
            total[source] = total.get(source, 0.0) + np.expand_dims(coefficient, axis=-1) * shifts
    return total


def concatenated(shifts: Shifts) -> Array:
    """The shifts of all sources along one last axis, in order of the sources' names."""
    return np.concatenate([shifts[source] for source in sorted(shifts)], axis=-1)


def standard_error(shifts: Shifts) -> Array:
    return np.linalg.norm(concatenated(shifts), axis=-1)


def carriers_of(weights: dict[str, float]) -> list[str]:
    """The fits that carry an answer: the heaviest, to four fifths of the weight, and any ties."""
    descending = np.sort(list(weights.values()))[::-1]
    needed = _CARRYING_WEIGHT * descending.sum() - 1e-9
    lightest = descending[np.searchsorted(np.cumsum(descending), needed)]
    carriers = sorted(fit for fit in weights if weights[fit] >= lightest)
    return sorted(carriers, key=lambda fit: -weights[fit])


@dataclass(frozen=True)
class Average:
    """A model average: each fit's weight, and its shifts. The weights sum to 1."""

    weights: dict[str, float]
    weight_shifts: dict[str, Array]

    @classmethod
    def of_one(cls, fit: str) -> "Average":
        """A single fit as an average, so that the same code serves both."""
        return cls(weights={fit: 1.0}, weight_shifts={fit: np.zeros(1)})

    @property
    def members(self) -> list[tuple[str, float]]:
        """Fits and weights, sorted by name so that no sum depends on their order in the job."""
        return sorted(self.weights.items())

    @property
    def carriers(self) -> list[str]:
        return carriers_of(self.weights)

    def weighted_mean(
        self, values: dict[str, Array], shifts: dict[str, Shifts]
    ) -> tuple[Array, Shifts]:
        """The mean of the fits' values, and its shifts, which include those of the weights."""
        mean = np.sum([weight * values[fit] for fit, weight in self.members], axis=0)
        parts = [(weight, shifts[fit]) for fit, weight in self.members]
        source = f"weights of {sorted(self.weights)}"
        by_weight = [(values[fit], {source: self.weight_shifts[fit]}) for fit, _ in self.members]
        return mean, combined([*parts, *by_weight])
