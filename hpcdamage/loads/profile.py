"""The laboratory's tests: ramp, ramp and hold, and reload of the survivors."""

import math
from dataclasses import dataclass
from enum import IntEnum

import numpy as np
from numpy.typing import ArrayLike

from hpcdamage.loads.history import History
from hpcdamage.numerics import Array


class Outcome(IntEnum):
    RAMP = 0
    HOLD = 1
    RELOAD = 2
    SURVIVED = 3


OUTCOME_NAMES = tuple(outcome.name.lower() for outcome in Outcome)


@dataclass(frozen=True)
class Profile:
    """A ramp at `rate` to `hold`, kept until `duration` after the start of loading."""

    rate: float
    hold: float = math.inf
    duration: float = math.inf
    reload: bool = False

    @property
    def has_hold(self) -> bool:
        return math.isfinite(self.hold)

    @property
    def ramp_end(self) -> float:
        return self.hold / self.rate

    def history(self) -> History:
        if not self.has_hold:
            return History.ramp(self.rate)
        held = History.of(
            (self.ramp_end, 0.0, self.rate), (self.duration - self.ramp_end, self.hold, 0.0)
        )
        return held.then(History.ramp(self.rate)) if self.reload else held

    def outcome_at(self, time: ArrayLike) -> Array:
        """The phase in which a failure at each time falls."""
        phase = np.searchsorted([self.ramp_end, self.duration], time, side="left")
        beyond = np.isinf(time) | ((phase == Outcome.RELOAD) & (not self.reload))
        return np.where(beyond, Outcome.SURVIVED, phase)

    def span(self, outcome: int) -> tuple[float, float]:
        edges = (0.0, self.ramp_end, self.duration, math.inf, math.inf)
        return edges[outcome], edges[outcome + 1]

    def stress_at(self, time: Array) -> Array:
        with np.errstate(invalid="ignore"):
            reloading = self.rate * (time - self.duration)
        return np.where(time > self.duration, reloading, np.minimum(self.rate * time, self.hold))
