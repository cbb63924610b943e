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
from hpcdamage.numerics.compiler import kernel

_MAX_EVENTS = 50_000  # per life. It bounds memory, and catches durations in the wrong unit.
# Importance sampling, in normal scores. A stronger tilt gives more lives in which a piece fails,
# but less even weights.
_TILTED_SHARE = 0.2  # of lives. One tilt can raise a weight by 1 / (1 - this) at most.
_TILT_MEAN = 3.3  # of the score of a tilted life's one large load
_TILT_SD = 1.4
_FACTOR_TILT = 1.5  # a factor's shift in score, over its log ratio between scores 2 and 0


class Steps(NamedTuple):
    """A piecewise constant live load for each of several lives.

    Each level holds from its start until the next start, and the last until the end of the life.
    All lives have the same number of steps. To pad a life that needs fewer, add steps that start
    after its end.

    Attributes:
        starts: Hours, of shape (lives, steps). Each row starts at 0 and never decreases.
        levels: Shares of the design live load, of the same shape.
    """

    starts: Array
    levels: Array


class Source:
    """The random numbers for a batch of lives, and the lives' importance weights.

    With `tilted`, `sizes` and `factors` oversample high loads, and `weights` corrects for that.

    Attributes:
        random: The NumPy generator from which a load process must take all its random numbers.
        lives: How many lives to sample.
    """

    def __init__(self, random: np.random.Generator, lives: int, tilted: bool = False) -> None:
        self.random = random
        self.lives = lives
        self.tilted = tilted
        self.weights = np.ones(lives)

    def sizes(self, distribution: Distribution, happens: Array) -> Array:
        """A load wherever `happens`, of shape (lives, steps), is true, and zero elsewhere.

        When tilted, a share s of the lives draw the score of one random event from a higher normal
        density q in place of the standard one p. Every life's weight is divided by
        1 - s + s mean(q / p), where the mean is over its events.
        """
        events = happens.sum(axis=1)
        scores = self.random.standard_normal(events.sum())
        if self.tilted and np.ptp(distribution.values) > 0:
            chosen = (self.random.random(self.lives) < _TILTED_SHARE) & (events > 0)
            event = np.cumsum(events)[chosen] - 1 - self.random.integers(events[chosen])
            scores[event] = _TILT_MEAN + _TILT_SD * scores[event]
            ratios = np.exp(0.5 * (scores**2 - ((scores - _TILT_MEAN) / _TILT_SD) ** 2)) / _TILT_SD
            life_of_event = np.repeat(np.arange(self.lives), events)
            ratio_sums = np.bincount(life_of_event, weights=ratios, minlength=self.lives)
            mean_ratio = np.where(events > 0, ratio_sums / np.maximum(events, 1), 1.0)
            self.weights /= 1 - _TILTED_SHARE + _TILTED_SHARE * mean_ratio
        levels = np.zeros(happens.shape)
        levels[happens] = distribution.at(scores)
        return levels

    def factors(self, distribution: Distribution) -> Array:
        """One non-negative factor per life.

        A factor raises the risk in every life, so a tilt shifts all their scores, by at most 1.
        """
        if not self.tilted:
            return np.maximum(distribution.at(self.random.standard_normal(self.lives)), 0.0)
        # Stratified sampling, with one life per stratum, removes most of the factor's noise.
        shares = (self.random.permutation(self.lives) + self.random.random(self.lives)) / self.lives
        scores = ndtri(np.clip(shares, 1e-16, 1 - 1e-16))
        low, high = distribution.at(np.array([0.0, 2.0]))
        shift = min(_FACTOR_TILT * math.log(max(high, 1e-30) / max(low, 1e-30)), 1.0)
        self.weights *= np.exp(-shift * scores - shift**2 / 2)
        return np.maximum(distribution.at(scores + shift), 0.0)

    def renewals(self, hours: float, *cycle: Distribution) -> Array:
        """The start of each period before `hours`, with one row per life.

        The periods take their lengths from the distributions of `cycle` in turn. Lives with fewer
        periods are padded with later starts.
        """
        cycles = hours / max(sum(duration.mean for duration in cycle), 1e-300)
        if cycles > _MAX_EVENTS:
            raise InputError(
                f"the load has about {cycles:,.0f} events a life, and the limit is "
                f"{_MAX_EVENTS:,}. Check the units of its durations."
            )
        starts = np.zeros((self.lives, 1))
        # A Poisson count's mean plus two standard deviations, and then one more at a time.
        batch = math.ceil(cycles + 2 * math.sqrt(cycles))
        while starts[:, -1].min() < hours:
            lengths = [part.at(self.random.standard_normal((self.lives, batch))) for part in cycle]
            lengths_in_turn = np.maximum(np.stack(lengths, axis=2).reshape(self.lives, -1), 0.0)
            starts = np.hstack([starts, starts[:, -1:] + np.cumsum(lengths_in_turn, axis=1)])
            batch = math.ceil(math.sqrt(cycles))
        return starts[:, : (starts < hours).sum(axis=1).max()]


class LoadProcess(ABC):
    """A random live load. Subclass it, write `sample`, and pass the class to `register_load`.

    Its levels are shares of the design live load, and have no unit. Reliability adds the dead
    load and converts the sum to a stress. If the subclass is a dataclass, its fields become keys
    of the load's table in a job file.
    """

    @abstractmethod
    def sample(self, source: Source, hours: float) -> Steps:
        """Draws the load for a batch of independent lives.

        Args:
            source: Has `lives`, the number of lives to draw, and `random`, a
                `numpy.random.Generator`. Take all random numbers from it, so that results do not
                depend on the number of ranks or on a restart.
            hours: The length of a life. Steps that start later are ignored.

        Returns:
            Steps whose arrays have the shape (source.lives, steps).
        """

    def scaled(self, share: float) -> "LoadProcess":
        """Multiplies the load.

        Args:
            share: The multiplier of every level.

        Returns:
            The scaled process.
        """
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
    """The sum of some processes, times a factor that is drawn once per life."""

    parts: tuple[LoadProcess, ...]
    factor: Distribution

    def sample(self, source: Source, hours: float) -> Steps:
        starts, levels = sum_steps([part.sample(source, hours) for part in self.parts])
        return Steps(starts, levels * source.factors(self.factor)[:, None])


@dataclass(frozen=True)
class Sustained(LoadProcess):
    """A load that is always present, with a new size for each period."""

    size: Distribution
    duration: Distribution

    def sample(self, source: Source, hours: float) -> Steps:
        starts = source.renewals(hours, self.duration)
        return Steps(starts, source.sizes(self.size, starts < hours))


@dataclass(frozen=True)
class Pulses(LoadProcess):
    """Loads of random size and duration, with unloaded gaps between. A life starts in a gap."""

    size: Distribution
    duration: Distribution
    gap: Distribution

    def sample(self, source: Source, hours: float) -> Steps:
        starts = source.renewals(hours, self.gap, self.duration)
        is_pulse = np.arange(starts.shape[1]) % 2 == 1
        return Steps(starts, source.sizes(self.size, (starts < hours) & is_pulse))


@dataclass(frozen=True)
class Seasonal(LoadProcess):
    """Each year starts with equal segments, each of which is loaded independently."""

    size: Distribution
    chance: float  # the probability that a segment is loaded
    segments: int
    segment_hours: float

    def sample(self, source: Source, hours: float) -> Steps:
        years = np.arange(0, hours, HOURS_PER_YEAR)[:, None]
        in_year = np.arange(self.segments + 1)
        starts = (years + in_year * self.segment_hours).ravel()
        in_season = np.tile(in_year < self.segments, len(years)) & (starts < hours)
        loaded = in_season & (source.random.random((source.lives, len(starts))) < self.chance)
        return Steps(np.broadcast_to(starts, loaded.shape), source.sizes(self.size, loaded))


def sum_steps(parts: list[Steps]) -> Steps:
    """The sum of several loads, which has a step wherever any of them has one."""
    if len(parts) == 1:
        return parts[0]
    if any(part.starts.shape != part.levels.shape for part in parts):
        raise InputError("a load process gave `starts` and `levels` of different shapes")
    starts, levels = (np.ascontiguousarray(np.hstack(arrays), float) for arrays in zip(*parts))
    total = Steps(np.empty_like(starts), np.empty_like(starts))
    _merge(starts, levels, np.cumsum([0, *(part.starts.shape[1] for part in parts)]), *total)
    return total


@kernel
def _merge(
    starts: Array, levels: Array, edges: Array, total_starts: Array, total_levels: Array
) -> None:
    """Takes the parts' steps in order of time. Part k has the columns from edges[k]."""
    for life in range(len(starts)):
        upcoming = edges[:-1].copy()
        level = 0.0
        for step in range(starts.shape[1]):
            earliest, start = -1, 0.0
            for part, column in enumerate(upcoming):
                if column < edges[part + 1] and (earliest < 0 or starts[life, column] < start):
                    earliest, start = part, starts[life, column]
            column = upcoming[earliest]
            upcoming[earliest] += 1
            before = levels[life, column - 1] if column > edges[earliest] else 0.0
            level += levels[life, column] - before
            total_starts[life, step], total_levels[life, step] = start, level
