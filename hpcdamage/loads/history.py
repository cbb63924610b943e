"""Stress as a piecewise linear function of time, in psi and hours."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from hpcdamage import limits
from hpcdamage.numerics import Array
from hpcdamage.numerics.units import Units

# A kernel skips to a cycle or so before a piece fails, and then walks through this many.
LISTED_CYCLES = 3


@dataclass(frozen=True)
class Outline:
    """The corners of a load, to draw or list."""

    time: Array
    stress: Array

    def in_units(self, units: Units) -> "Outline":
        return Outline(units.outward(self.time, "time"), units.outward(self.stress, "stress"))


@dataclass(frozen=True)
class History:
    """Consecutive segments, each with a duration, a starting stress and a slope.

    The arrays have one entry a segment. Step loads may instead have shape (segments, specimens),
    which gives each specimen its own history. The last duration may be infinite.

    A cyclic load runs through its first `cycle` segments `unlisted` times before the listed ones.
    """

    duration: Array
    stress: Array
    slope: Array
    cycle: int = 0
    unlisted: int = 0

    @classmethod
    def of(cls, *segments: tuple[float, float, float]) -> "History":
        return cls(*np.array(segments, dtype=float).T.copy())

    @classmethod
    def ramp(cls, rate: float) -> "History":
        return cls.of((np.inf, 0.0, rate))

    @classmethod
    def steps(cls, duration: ArrayLike, stress: ArrayLike) -> "History":
        levels = np.ascontiguousarray(stress, dtype=float)
        return cls(np.ascontiguousarray(duration, dtype=float), levels, np.zeros(len(levels)))

    @classmethod
    def through(cls, time: Array, stress: Array, stepwise: bool = False) -> "History":
        """Joins recorded points. Two points at one time make a jump."""
        duration = np.diff(time)
        lasting = duration > 0
        if stepwise:
            return cls.steps(duration[lasting], stress[:-1][lasting])
        slope = np.diff(stress)[lasting] / duration[lasting]
        return cls(duration[lasting], stress[:-1][lasting], slope)

    def repeated(self, times: int) -> "History":
        listed = min(times, LISTED_CYCLES)
        tiled = self._segments(np.tile(np.arange(len(self.slope)), listed))
        return replace(tiled, cycle=len(self.slope) * (times > listed), unlisted=times - listed)

    def _segments(self, chosen: slice | Array) -> "History":
        return History(self.duration[chosen], self.stress[chosen], self.slope[chosen])

    def written_out(self) -> "History":
        """With every cycle listed."""
        if not self.unlisted:
            return self
        count = self.cycle * self.unlisted
        limits.at_most(count, limits.WRITTEN_OUT_SEGMENTS, "segments of repeated load")
        return self._segments(np.append(np.arange(count) % self.cycle, np.arange(len(self.slope))))

    @property
    def period(self) -> float:
        return float(self.duration[: self.cycle].sum())

    @property
    def starts(self) -> Array:
        return self.unlisted * self.period + np.concatenate([[0.0], np.cumsum(self.duration[:-1])])

    @property
    def length(self) -> float:
        return self.unlisted * self.period + float(np.cumsum(self.duration)[-1])

    @property
    def peak(self) -> Array:
        if self.stress.ndim == 2:
            return np.where(self.duration > 0, self.stress, 0.0).max(axis=0)
        return np.max(self.stress + np.where(self.slope > 0, self.duration, 0.0) * self.slope)

    def stress_at(self, time: ArrayLike) -> Array:
        """At a jump, the stress before it."""
        starts = self.starts
        if self.unlisted:
            early = np.floor(np.maximum(starts[0] - time, -self.period) / self.period) + 1
            time = time + early * self.period
        segment = np.maximum(np.searchsorted(starts, time, side="left") - 1, 0)
        slope = self.slope[segment]
        return self.stress[segment] + slope * np.where(slope != 0, time - starts[segment], 0.0)

    def scaled(self, factor: float) -> "History":
        return replace(self, stress=self.stress * factor, slope=self.slope * factor)

    def then(self, later: "History") -> "History":
        return History(
            np.concatenate([self.duration, later.duration]),
            np.concatenate([self.stress, later.stress]),
            np.concatenate([self.slope, later.slope]),
            self.cycle,
            self.unlisted,
        )

    def until(self, time: float) -> "History":
        if self.stress.ndim == 2:
            ends = np.minimum(np.cumsum(self.duration, axis=0), time)
            return History(np.diff(ends, axis=0, prepend=0.0), self.stress, self.slope)
        if self.unlisted and time < (self.unlisted + LISTED_CYCLES) * self.period:
            cycle, (whole, rest) = self._segments(slice(self.cycle)), divmod(time, self.period)
            return cycle.repeated(int(whole)).then(cycle.until(rest))
        starts = self.starts
        kept = starts < time
        duration = np.minimum(self.duration[kept], time - starts[kept])
        return replace(self, duration=duration, stress=self.stress[kept], slope=self.slope[kept])

    def cut_at(self, times: Array) -> tuple["History", Array]:
        """This load up to the last of `times`, and the segments that end at each of them."""
        starts = self.starts
        edges = np.union1d(starts[starts < times[-1]], times)
        source = np.searchsorted(starts, edges[:-1], side="right") - 1
        stress = self.stress[source] + self.slope[source] * (edges[:-1] - starts[source])
        cut = History(np.diff(edges), stress, self.slope[source])
        return cut, np.searchsorted(edges, times) - 1

    def as_steps(self) -> "History":
        """Cuts ramps into steps of 1% of the peak, and gives the peak itself an instant."""
        if not self.slope.any():
            return self
        rise = self.slope * self.duration
        pieces = np.maximum(np.ceil(np.abs(rise) / (0.01 * self.peak)), 1).astype(int)
        source = np.repeat(np.arange(len(pieces)), pieces)
        position = np.arange(len(source)) - np.repeat(np.cumsum(pieces) - pieces, pieces)
        stress = self.stress[source] + rise[source] * (position + 0.5) / pieces[source]
        duration, top = (self.duration / pieces)[source], int(stress.argmax())
        return History.steps(
            np.insert(duration, top, 1e-9 * duration[top]), np.insert(stress, top, self.peak)
        )

    def outline(self, most: int = 2000) -> Outline:
        """A long record keeps the extremes of each stretch, and a cyclic load some cycles."""
        if self.unlisted:
            cycle, listed = self._segments(slice(self.cycle)), self._segments(slice(None))
            shown = np.unique(np.linspace(0, self.unlisted - 1, 60).round()) * self.period
            one, last = cycle.outline(most // 60), listed.outline(most)
            time = np.append(shown[:, None] + one.time, self.starts[0] + last.time)
            return Outline(time, np.append(np.tile(one.stress, len(shown)), last.stress))
        time = np.stack([self.starts, self.starts + self.duration], axis=1).ravel()
        stress = np.stack([self.stress, self.stress + self.slope * self.duration], axis=1).ravel()
        kept = np.flatnonzero(np.repeat(self.duration > 0, 2))
        if len(kept) > 2 * most:
            runs = np.array_split(kept, most)
            kept = np.unique([run[[stress[run].argmin(), stress[run].argmax()]] for run in runs])
        return Outline(time[kept], stress[kept])

    def lives(self, chosen: Array | int) -> "History":
        """Some specimens' own histories. A shared history is everyone's."""
        if self.stress.ndim == 1:
            return self
        return History.steps(self.duration[:, chosen], self.stress[:, chosen])

    @property
    def cycling(self) -> tuple[int, float]:
        """For kernels."""
        return self.cycle, float(self.unlisted)

    def tables(self) -> tuple[Array, Array, Array]:
        """For kernels: durations and stresses with one column, or one a specimen; and slopes."""
        rows = len(self.slope)
        return self.duration.reshape(rows, -1), self.stress.reshape(rows, -1), self.slope
