"""Random live loads, as fractions of their design value."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from hpcdamage.errors import InputError
from hpcdamage.loads.distributions import Distribution
from hpcdamage.numerics import HOURS_PER_YEAR, Array

MOST_EVENTS = 50_000
_TILTED_SHARE, _TILT_MEAN, _TILT_SD = 0.2, 3.3, 1.4
_FACTOR_TILT = 1.5


class Steps(NamedTuple):
    """One row a life. Each level holds from its start; starts rise from zero."""

    starts: Array
    levels: Array


class Source:
    """The randomness for some lives. With `tilted`, some get one unusually large load."""

    def __init__(self, random: np.random.Generator, lives: int, tilted: bool = False) -> None:
        self.random, self.lives, self.tilted = random, lives, tilted
        self.weights = np.ones(lives)  # undo the tilt

    def sizes(self, distribution: Distribution, happens: Array) -> Array:
        """A load for each event that happens, and zero elsewhere. One row a life."""
        events = happens.sum(axis=1)
        scores = self.random.standard_normal(events.sum())
        if self.tilted and np.ptp(distribution.values) > 0:
            chosen = (self.random.random(self.lives) < _TILTED_SHARE) & (events > 0)
            event = np.cumsum(events)[chosen] - 1 - self.random.integers(events[chosen])
            scores[event] = _TILT_MEAN + _TILT_SD * scores[event]
            ratios = np.exp(0.5 * (scores**2 - ((scores - _TILT_MEAN) / _TILT_SD) ** 2)) / _TILT_SD
            total = np.bincount(np.repeat(np.arange(self.lives), events), ratios, self.lives)
            average = np.where(events > 0, total / np.maximum(events, 1), 1.0)
            self.weights /= 1 - _TILTED_SHARE + _TILTED_SHARE * average
        levels = np.zeros(happens.shape)
        levels[happens] = distribution.at(scores)
        return levels

    def factors(self, distribution: Distribution) -> Array:
        """One for each life. Every life counts towards failure alike, so a tilt shifts them all."""
        if not self.tilted:
            return np.maximum(distribution.at(self.random.standard_normal(self.lives)), 0.0)
        # One life from each slice of the distribution, which removes most of the factor's noise.
        shares = (self.random.permutation(self.lives) + self.random.random(self.lives)) / self.lives
        scores = ndtri(np.clip(shares, 1e-16, 1 - 1e-16))
        low, high = distribution.at(np.array([0.0, 2.0]))
        shift = min(_FACTOR_TILT * math.log(max(high, 1e-30) / max(low, 1e-30)), 1.0)
        self.weights *= np.exp(-shift * scores - shift**2 / 2)
        return np.maximum(distribution.at(scores + shift), 0.0)

    def renewals(self, hours: float, *cycle: Distribution) -> Array:
        """When each period starts, as they follow the cycle of durations until `hours`."""
        cycles = hours / max(sum(duration.mean for duration in cycle), 1e-300)
        if cycles > MOST_EVENTS:
            raise InputError(
                f"the load has about {cycles:,.0f} events a life, and the limit is "
                f"{MOST_EVENTS:,}. Check the units of its durations."
            )
        starts, more = np.zeros((self.lives, 1)), math.ceil(cycles + 2 * math.sqrt(cycles))
        while starts[:, -1].min() < hours:
            lengths = [part.at(self.random.standard_normal((self.lives, more))) for part in cycle]
            lengths_in_turn = np.maximum(np.stack(lengths, axis=2).reshape(self.lives, -1), 0.0)
            starts = np.hstack([starts, starts[:, -1:] + np.cumsum(lengths_in_turn, axis=1)])
            more = math.ceil(math.sqrt(cycles))
        return starts[:, : (starts < hours).sum(axis=1).max()]


class LoadProcess(ABC):
    """A random live load. Its levels are shares of the design live load."""

    @abstractmethod
    def sample(self, source: Source, hours: float) -> Steps:
        """Steps for source.lives lives. Those that start after `hours` are ignored."""

    def scaled(self, share: float) -> "LoadProcess":
        return self if share == 1 else Scaled(self, share)


@dataclass(frozen=True)
class Scaled(LoadProcess):
    process: LoadProcess
    share: float

    def sample(self, source: Source, hours: float) -> Steps:
        starts, levels = self.process.sample(source, hours)
        return Steps(starts, self.share * levels)


@dataclass(frozen=True)
class Uncertain(LoadProcess):
    """The sum of some processes, times a factor that is drawn once a life."""

    parts: tuple[LoadProcess, ...]
    factor: Distribution

    def sample(self, source: Source, hours: float) -> Steps:
        starts, levels = total([part.sample(source, hours) for part in self.parts])
        return Steps(starts, levels * source.factors(self.factor)[:, None])


@dataclass(frozen=True)
class Sustained(LoadProcess):
    """Always present, and drawn afresh for each period."""

    size: Distribution
    duration: Distribution

    def sample(self, source: Source, hours: float) -> Steps:
        starts = source.renewals(hours, self.duration)
        return Steps(starts, source.sizes(self.size, starts < hours))


@dataclass(frozen=True)
class Pulses(LoadProcess):
    size: Distribution
    duration: Distribution
    gap: Distribution

    def sample(self, source: Source, hours: float) -> Steps:
        starts = source.renewals(hours, self.gap, self.duration)
        is_pulse = np.arange(starts.shape[1]) % 2 == 1
        return Steps(starts, source.sizes(self.size, (starts < hours) & is_pulse))


@dataclass(frozen=True)
class Seasonal(LoadProcess):
    """Each year opens with equal segments, each of which is loaded with some chance."""

    size: Distribution
    chance: float
    segments: int
    segment_hours: float

    def sample(self, source: Source, hours: float) -> Steps:
        years = np.arange(0, hours, HOURS_PER_YEAR)[:, None]
        in_year = np.arange(self.segments + 1)
        starts = (years + in_year * self.segment_hours).ravel()
        in_season = np.tile(in_year < self.segments, len(years)) & (starts < hours)
        loaded = in_season & (source.random.random((source.lives, len(starts))) < self.chance)
        return Steps(np.broadcast_to(starts, loaded.shape), source.sizes(self.size, loaded))


def total(parts: list[Steps]) -> Steps:
    if len(parts) == 1:
        return parts[0]
    starts = np.hstack([part.starts for part in parts])
    changes = np.hstack([np.diff(part.levels, axis=1, prepend=0.0) for part in parts])
    order = np.argsort(starts, axis=1, kind="stable")
    levels = np.cumsum(np.take_along_axis(changes, order, axis=1), axis=1)
    return Steps(np.take_along_axis(starts, order, axis=1), levels)
