"""The laboratory's tests: a ramp, a hold or any pattern of load, and a reload of the survivors."""

import math
from dataclasses import dataclass
from enum import IntEnum

import numpy as np
from numpy.typing import ArrayLike

from hpcdamage.loads.history import History
from hpcdamage.numerics import Array
from hpcdamage.numerics.units import tidy


class Outcome(IntEnum):
    RAMP = 0
    HOLD = 1
    RELOAD = 2
    SURVIVED = 3


OUTCOME_NAMES = tuple(outcome.name.lower() for outcome in Outcome)


_COUNTED_DIGITS = 4
_MOST_TIMED_CYCLES, _SHORTEST_TIMED_PERIOD = 1000, 1.0


@dataclass(frozen=True)
class Profile:
    """A ramp at `rate` to `hold`, kept until `duration` after the start of loading.

    Any other test is a `pattern`, applied `repeats` times. Its `hold` is then its peak, all that
    follows a first ramp counts as the hold, and `rate` is only the reload's.
    """

    rate: float
    hold: float = math.inf
    duration: float = math.inf
    reload: bool = False
    pattern: History | None = None
    repeats: int = 1

    @classmethod
    def following(cls, pattern: History, repeats: int, rate: float, reload: bool) -> "Profile":
        """A pattern that is only a ramp and a hold becomes those, for which kernels are tuned."""
        peak, length, (slope, *later) = float(pattern.peak), pattern.length, pattern.slope
        is_held = later == [0] and not pattern.stress[0] and math.isclose(pattern.stress[1], peak)
        if is_held and repeats == 1 and math.isclose(slope * pattern.duration[0], peak):
            if math.isclose(slope, rate, rel_tol=1e-9):
                return cls(rate, tidy(peak), tidy(length), reload)
            if not reload:
                return cls(tidy(slope), tidy(peak), tidy(length))
        return cls(rate, peak, pattern.repeated(repeats).length, reload, pattern, repeats)

    @property
    def has_hold(self) -> bool:
        return math.isfinite(self.hold)

    @property
    def ramp_end(self) -> float:
        if not self.pattern:
            return self.hold / self.rate
        begins_on_ramp = self.pattern.slope[0] > 0 and not self.pattern.stress[0]
        return float(self.pattern.duration[0] * begins_on_ramp)

    def history(self) -> History:
        if not self.has_hold:
            return History.ramp(self.rate)
        if self.pattern:
            held = self.pattern.repeated(self.repeats)
        else:
            held = History.of(
                (self.ramp_end, 0.0, self.rate), (self.duration - self.ramp_end, self.hold, 0.0)
            )
        return held.then(History.ramp(self.rate)) if self.reload else held

    @property
    def is_counted(self) -> bool:
        """Whether its cycles are so many and so quick that no clock places a failure within one."""
        is_quick = bool(self.pattern and self.pattern.length < _SHORTEST_TIMED_PERIOD)
        return is_quick and self.repeats > _MOST_TIMED_CYCLES

    def cycles_around(self, time: ArrayLike) -> tuple[Array, Array]:
        """The start and end of each time's cycle, or of all that share its first 4 digits."""
        period = self.duration / self.repeats
        before = np.maximum(np.ceil(np.divide(time, period) * (1 - 1e-12)) - 1, 0)
        width = 10.0 ** np.maximum(np.floor(np.log10(before + 0.5)) + 1 - _COUNTED_DIGITS, 0)
        before = np.floor(before / width) * width
        return before * period, np.minimum((before + width) * period, self.duration)

    def time_to_step_up(self, time: Array) -> Array:
        """At a jump up in load, what the rise would take at `rate`; elsewhere 0."""
        if not (pattern := self.pattern):
            return np.zeros(len(time))
        ends, period = pattern.stress + pattern.slope * pattern.duration, pattern.length
        slack = 1e-9 * time + 1e-12
        cycle, within = np.divmod(time + slack, period)
        segment = np.searchsorted(pattern.starts, within, "right") - 1
        before = np.where((segment > 0) | (cycle > 0), ends[segment - 1], 0.0)
        rise = pattern.stress[segment] - before
        is_at_step = (within - pattern.starts[segment] <= 2 * slack) & (cycle < self.repeats)
        return np.where(is_at_step & (rise > 1e-3 * self.hold), rise / self.rate, 0.0)

    def outcome_at(self, time: ArrayLike) -> Array:
        """The phase in which a failure at each time falls."""
        phase = np.searchsorted([self.ramp_end, self.duration], time, side="left")
        beyond = np.isinf(time) | ((phase == Outcome.RELOAD) & (not self.reload))
        return np.where(beyond, Outcome.SURVIVED, phase)

    def span(self, outcome: int) -> tuple[float, float]:
        edges = (0.0, self.ramp_end, self.duration, math.inf, math.inf)
        return edges[outcome], edges[outcome + 1]

    def stress_at(self, time: Array) -> Array:
        if self.pattern:
            with np.errstate(invalid="ignore"):
                return self.history().stress_at(time)
        with np.errstate(invalid="ignore"):
            reloading = self.rate * (time - self.duration)
        return np.where(time > self.duration, reloading, np.minimum(self.rate * time, self.hold))
