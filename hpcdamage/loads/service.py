"""A member's load in service, as a multiple of phi times the characteristic strength."""

from dataclasses import dataclass

import numpy as np

from hpcdamage.loads.distributions import Distribution
from hpcdamage.loads.history import History
from hpcdamage.loads.processes import LoadProcess, Source, sum_steps
from hpcdamage.numerics import Array


@dataclass(frozen=True)
class DesignLoad:
    """(gamma D + L(t)) / (gamma alpha_d + alpha_l), from Wong (2020, equation 7).

    With no live load it is D / alpha_d. The defaults are that paper's, whose load factors are
    those of the National Building Code of Canada.
    """

    dead: Distribution
    live: tuple[LoadProcess, ...]
    hours: float
    dead_to_live: float = 0.25  # gamma
    dead_factor: float = 1.25  # alpha_d
    live_factor: float = 1.5  # alpha_l
    dead_uncertainty: Distribution | None = None

    def sample(self, source: Source) -> History:
        return self.with_live_load(self.dead_loads(source), source)

    def dead_loads(self, source: Source) -> Array:
        """D, with a row for each life."""
        dead = source.sizes(self.dead, np.ones((source.lives, 1), bool))
        if self.dead_uncertainty:
            dead *= source.factors(self.dead_uncertainty)[:, None]
        return dead

    def with_live_load(self, dead: Array, source: Source) -> History:
        if self.live:
            starts, live = sum_steps([process.sample(source, self.hours) for process in self.live])
            design = self.dead_to_live * self.dead_factor + self.live_factor
            stress = (self.dead_to_live * dead + live) / design
        else:
            starts = np.zeros(dead.shape)
            stress = dead / self.dead_factor
        duration = np.diff(np.minimum(starts, self.hours), axis=1, append=self.hours)
        lasting = duration.any(axis=0)
        # The transposes stay views, so that each life's steps are together in memory.
        stress = np.maximum(stress[:, lasting], 0.0)
        return History(duration[:, lasting].T, stress.T, np.zeros(lasting.sum()))


@dataclass(frozen=True)
class RecordedLoad:
    """The same steps in every life, in psi. They are multiplied by phi, and by no strength."""

    history: History

    @property
    def hours(self) -> float:
        return self.history.length

    def sample(self, source: Source) -> History:
        return self.history


@dataclass(frozen=True)
class UncertainLoad:
    """A load times factors for model uncertainty, which are drawn once per life.

    A factor on strength enters as its reciprocal: in every model, dividing a piece's strength by
    some factor is the same as multiplying its load by it.
    """

    base: DesignLoad | RecordedLoad
    factors: tuple[Distribution, ...]

    @property
    def hours(self) -> float:
        return self.base.hours

    def sample(self, source: Source) -> History:
        duration, stress, slope = self.base.sample(source).tables()
        stress = stress * np.prod([source.factors(factor) for factor in self.factors], axis=0)
        return History(np.broadcast_to(duration, stress.shape), stress, slope)


ServiceLoad = DesignLoad | RecordedLoad | UncertainLoad


def base_of(load: ServiceLoad) -> DesignLoad | RecordedLoad:
    """Without any factors for model uncertainty."""
    return load.base if isinstance(load, UncertainLoad) else load


def is_recorded(load: ServiceLoad) -> bool:
    return isinstance(base_of(load), RecordedLoad)
