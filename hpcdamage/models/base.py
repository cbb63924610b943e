"""The protocol that every damage model follows."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Literal

import numpy as np

from hpcdamage.experiment.specimens import Experiment
from hpcdamage.loads.history import History
from hpcdamage.loads.profile import Profile
from hpcdamage.models import generic
from hpcdamage.numerics import Array
from hpcdamage.numerics.routines import Routine, python_routine
from hpcdamage.numerics.special import normal_cdf
from hpcdamage.numerics.streams import normals

Unit = Literal["none", "stress", "time", "per_stress", "log_stress", "log_time", "log_per_stress"]


@dataclass(frozen=True)
class Parameter:
    """`prior` is the default, written as in a job file, in psi and hours."""

    name: str
    prior: str
    sign: Literal["any", "positive", "non-negative"] = "any"
    unit: Unit = "none"
    paper_prior: str | None = None
    paper_step: float = 0.0  # the standard deviation of the paper's fixed proposal
    limit: float = math.inf  # on its absolute value, beyond which the model cannot be computed


@dataclass(frozen=True)
class DamageModel(ABC):
    """A specimen is a column of independent standard normals, one for each of `effects`.

    The first effect carries strength: raising it must never bring failure sooner. A model needs
    only `parameters` and `failure_times`. The other methods have general, slower defaults that
    a model may replace. Stresses are in psi and times in hours. Dataclass fields are options.
    """

    standard_rate: float

    effects: ClassVar[int] = 1
    damage_label: ClassVar[str] = "damage"
    # "exact", "quadrature" (refined by raising `points`) or "monte-carlo" (noisy)
    likelihood_kind: ClassVar[str] = "exact"
    default_points: ClassVar[int] = 64

    @property
    @abstractmethod
    def parameters(self) -> tuple[Parameter, ...]: ...

    @abstractmethod
    def failure_times(self, theta: Array, normals: Array, history: History) -> Array:
        """One time for each column of `normals`; infinite for a specimen that survives."""

    @property
    def names(self) -> list[str]:
        return [parameter.name for parameter in self.parameters]

    @property
    def ordered(self) -> tuple[tuple[str, ...], ...]:
        """Runs of parameters that the prior keeps in rising order."""
        return ()

    def guess(self, experiment: Experiment) -> dict[str, float]:
        """Starting values from the data. Others start at their prior's median."""
        return {}

    def alternatives(self, theta: Array) -> list[Array]:
        """Given parameters that fit, others near which the posterior may have a separate mode."""
        return []

    def completed_by(self, experiment: Experiment) -> "DamageModel":
        """This model, with any option that defaults to a property of the data filled in."""
        return self

    def check(self, experiment: Experiment) -> None:
        """Raises InputError if the likelihood cannot take this experiment."""
        return None

    def readable(self, history: History) -> History:
        """A history as `failure_times` can take it. Only the built-in models sum cycles."""
        return history.written_out()

    @property
    def core(self) -> "DamageModel":
        """The model without any covariates, which holds the options."""
        return self

    def with_options(self, **options: Any) -> "DamageModel":
        return replace(self, **options)

    def of_piece(self, covariates: Mapping[str, float | str]) -> "DamageModel":
        """The model of pieces with these covariates."""
        return self

    def strengths(self, theta: Array, normals: Array) -> Array:
        """Short-term strength: the stress at failure under the standard ramp."""
        ramp = History.ramp(self.standard_rate)
        return self.standard_rate * self.failure_times(theta, normals, ramp)

    def damage(self, theta: Array, normals: Array, history: History, times: Array) -> Array | None:
        """Damage at each time (rows) for each specimen (columns), if the model exposes it."""
        return None

    def simulator(self, profile: Profile, count: int) -> Routine:
        """A routine that writes the failure times of `count` new specimens."""
        history = self.readable(profile.history())

        def simulate(theta: Array, out: Array, key: int) -> float:
            out[:] = self.failure_times(theta, normals(key, self.effects, count), history)
            return 0.0

        return python_routine(simulate, len(self.parameters), count)

    def likelihood(self, experiment: Experiment, points: int, key: int) -> Routine:
        """A routine that returns the log-likelihood, and writes each row's part of it.

        `points` and `key` fix the integration over the effects other than the first.
        """
        return generic.likelihood(self, experiment, points, key)

    def critical_effects(
        self, thetas: Array, others: Array, lives: History, scales: Array
    ) -> Array:
        """The first effect below which a specimen fails, with and without duration of load.

        `thetas` has one row a column of specimens; `others` holds the remaining effects, shaped
        (effects - 1, lives, columns). `lives` are step loads, which each scale multiplies. The
        result is shaped (2, scales, lives, columns).
        """
        return generic.critical_effects(self, thetas, others, lives, scales)

    def failure_chances(self, thetas: Array, others: Array, lives: History, scales: Array) -> Array:
        """As `critical_effects`, but the probability of failure given the other effects."""
        return normal_cdf(self.critical_effects(thetas, others, lives, scales))

    def straightener(self) -> tuple[Routine, tuple[str, ...]] | None:
        """A change of variables for the named parameters that straightens posterior ridges.

        The routine rewrites them in place, where `out` holds 1: from sampler coordinates when
        key is 0, returning log |d theta / d z|, and back when key is 1.
        """
        return None

    def invalid(self, theta: Array) -> str | None:
        """Why these values cannot be used, if they cannot."""
        for parameter, value in zip(self.parameters, theta):
            floor = {"any": -math.inf, "positive": math.ulp(0), "non-negative": 0}[parameter.sign]
            if math.isnan(value):
                return f"{parameter.name} is missing"
            if not (np.isfinite(value) and value >= floor):
                wanted = "a finite number" if parameter.sign == "any" else parameter.sign
                return f"{parameter.name} must be {wanted}, not {value:g}"
            if abs(value) > parameter.limit:
                return f"{parameter.name} must lie within ±{parameter.limit:g}, not {value:g}"
        return None
