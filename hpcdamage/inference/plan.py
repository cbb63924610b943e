"""A fit's settings, and its draws, in psi and hours."""

from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from hpcdamage.inference.priors import Prior
from hpcdamage.inference.space import Space
from hpcdamage.inference.tempering.schedule import Schedule
from hpcdamage.models import DamageModel
from hpcdamage.numerics import Array

PRIOR_DRAWS = 4000  # of a fit that has no data
UNFITTED_METHODS = ("given", "prior")  # whose draws owe nothing to the data


@dataclass(frozen=True)
class Regression:
    phases: tuple[str, ...] = ("ramp", "hold", "reload")
    scores: Literal["blom", "exact"] = "blom"
    response: Literal["total-time", "time-under-load"] = "total-time"
    # Hours in the job's unit of time, on which the 1988 report's c depends.
    hours_a_unit: float = 1.0


@dataclass(frozen=True)
class FitPlan:
    model: DamageModel
    method: Literal["tempering", "abc", "least-squares", "given", "prior"]
    priors: dict[str, Prior] = field(default_factory=dict)
    schedule: Schedule = field(default_factory=Schedule)
    start: dict[str, float] = field(default_factory=dict)
    evidence: bool = False
    ladder_evidence: str = "stepping_stone"  # the main estimate, where the ladder reaches the prior
    points: int = 0  # of the likelihood's integral; 0 lets the fit choose
    integration_tolerance: float = 0.3
    summary: Literal["log-time", "strength"] | None = None
    tolerance: float | None = None
    kernel_density: int = 0  # draws to rank
    regression: Regression = field(default_factory=Regression)
    given: Array | None = None
    rivals: tuple["FitPlan", ...] = ()  # tried in turn while BIC improves
    strength_scale: float = 1.0  # by which defaults that have a unit of stress were multiplied

    @property
    def has_chains(self) -> bool:
        return self.method in ("tempering", "abc")

    @property
    def space(self) -> Space:
        straightener = None if self.schedule.proposal_sd else self.model.straightener
        return Space(self.priors, self.model.ordered, straightener)

    @property
    def sampling(self) -> Schedule:
        """The schedule to run. Under a noisy likelihood, a `start` replaces the population.

        Otherwise `start` would be ignored, since the mode search needs an exact likelihood.
        """
        is_noisy = self.method == "abc" or self.model.likelihood_kind == "monte-carlo"
        if is_noisy and self.start and self.schedule.population is None:
            return replace(self.schedule.without_population, population=0)
        return self.schedule


@dataclass(frozen=True)
class Posterior:
    """What an analysis needs of a fit: a model, and a row of parameters for each draw."""

    model: DamageModel
    draws: Array
    converged: bool = True
    refuted: bool = False  # by the data of its fit
    # How far the error left in the likelihood's integral moves a mean, in posterior sds.
    integral_tilt: float = 0.0

    def thinned(self, most: int) -> "Posterior":
        return replace(self, draws=evenly_spaced(self.draws, most))


def evenly_spaced(rows: Array, most: int) -> Array:
    """At most so many rows, evenly spaced."""
    count = min(most, len(rows))
    return rows[((np.arange(count) + 0.5) * len(rows) / count).astype(int)]
