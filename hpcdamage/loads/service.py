"""A member's load in service, as a multiple of phi times the characteristic strength."""

from dataclasses import dataclass

import numpy as np

from hpcdamage.loads.distributions import Distribution
from hpcdamage.loads.history import History
from hpcdamage.loads.processes import LoadProcess, Source, total


@dataclass(frozen=True)
class DesignLoad:
    """(gamma D + L(t)) / (gamma alpha_d + alpha_l); with no live load, D / alpha_d."""

    dead: Distribution
    live: tuple[LoadProcess, ...]
    hours: float
    dead_to_live: float = 0.25
    dead_factor: float = 1.25
    live_factor: float = 1.5
    dead_uncertainty: Distribution | None = None

    def sample(self, source: Source) -> History:
        dead = source.sizes(self.dead, np.ones((source.lives, 1), bool))
        if self.dead_uncertainty:
            dead *= source.factors(self.dead_uncertainty)[:, None]
        starts, stress = np.zeros(dead.shape), dead / self.dead_factor
        if self.live:
            starts, live = total([process.sample(source, self.hours) for process in self.live])
            design = self.dead_to_live * self.dead_factor + self.live_factor
            stress = (self.dead_to_live * dead + live) / design
        duration = np.diff(np.minimum(starts, self.hours), axis=1, append=self.hours)
        lasting = duration.any(axis=0)
        # The transposes stay views, so that each life's steps are together in memory.
        stress = np.maximum(stress[:, lasting], 0.0)
        return History(duration[:, lasting].T, stress.T, np.zeros(lasting.sum()))


@dataclass(frozen=True)
class RecordedLoad:
    """The same steps in every life, in psi. Phi alone multiplies them."""

    history: History

    @property
    def hours(self) -> float:
        return self.history.length

    def sample(self, source: Source) -> History:
        return self.history


@dataclass(frozen=True)
class UncertainLoad:
    """A load times factors that are drawn once a life.

    A piece that is weaker by some factor is, in every model, one whose load is greater by it.
    """

    base: DesignLoad | RecordedLoad
    factors: tuple[Distribution, ...]

    @property
    def hours(self) -> float:
        return self.base.hours

    def sample(self, source: Source) -> History:
        duration, stress, slope = self.base.sample(source).tables()
        stress = stress * np.prod([source.factors(own) for own in self.factors], axis=0)
        return History(np.broadcast_to(duration, stress.shape), stress, slope)


ServiceLoad = DesignLoad | RecordedLoad | UncertainLoad


def is_recorded(load: ServiceLoad) -> bool:
    return isinstance(load.base if isinstance(load, UncertainLoad) else load, RecordedLoad)
