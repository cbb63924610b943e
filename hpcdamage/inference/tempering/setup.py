"""What to sample, and for how long."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Literal

from hpcdamage.inference.space import Space
from hpcdamage.numerics import Array
from hpcdamage.numerics.routines import Routine

_STAGE_GROWTH = 1.45


@dataclass(frozen=True)
class Integral:
    """A likelihood that is an integral: `routine(points, key)` builds it at any precision.

    The chains use from `fewest` to `most` points, and always those of one `key`.
    """

    routine: Callable[[int, int], Routine]
    key: int
    fewest: int
    most: int


@dataclass(frozen=True)
class Target:
    """`likelihood` builds the routine, since each process needs its own.

    A noisy routine returns the log of an unbiased estimate, which a replica keeps with its state.
    """

    space: Space
    likelihood: Callable[[], Routine]
    noisy: bool = False
    guess: dict[str, float] = field(default_factory=dict)
    integral: Integral | None = None
    # Given parameters that fit, others near which a separate mode may lie.
    alternatives: Callable[[Array], list[Array]] = lambda theta: []

    def at(self, points: int) -> "Target":
        if not self.integral:
            return self
        return replace(self, likelihood=partial(self.integral.routine, points, self.integral.key))


@dataclass(frozen=True)
class Schedule:
    chains: int = 4
    temperatures: int = 8
    warmup: int = 3000
    draws: int = 1000
    thin: int = 5
    swap_every: int = 5
    ladder: Literal["adaptive", "geometric", "power"] = "adaptive"
    max_temperature: float = 20.0
    reaches_prior: bool = False
    # A fixed random walk on the parameters themselves, with one entry for each that is free.
    proposal_sd: tuple[float, ...] = ()
    optimise: bool = True
    target_ess: float = 0.0
    target_rhat: float = math.inf
    max_draws: int = 100_000
    population: int | None = None  # steps in each of its stages; by default, as suits the warm-up
    hot_every: int = 1  # rungs other than the coldest step only this often
    # Draws are added only while likelihoods computed times their points stay below this.
    most_work: float = math.inf

    @property
    def population_size(self) -> int:
        """Zero where the chains start from the optimiser instead."""
        if self.population is not None:
            return self.population
        if self.proposal_sd or not (self.optimise and self.warmup):
            return 0
        return min(max(self.chains * self.warmup // 4, 400), 20_000)

    @property
    def has_targets(self) -> bool:
        return self.target_ess > 0 or self.target_rhat < math.inf

    @property
    def replicas(self) -> int:
        return self.chains * self.temperatures

    @property
    def likelihoods_a_step(self) -> float:
        return self.chains * (1 + (self.temperatures - 1) / self.hot_every)

    def stage_ends(self, after_population: bool) -> list[int]:
        """The steps after which proposals and the ladder adapt."""
        if not self.warmup:
            return []
        if after_population:  # which leaves little to learn
            return sorted({math.ceil(self.warmup * share) for share in (0.15, 0.35, 0.6, 1.0)})
        count = min(18, max(1, int(math.log(self.warmup / 30) / math.log(_STAGE_GROWTH))))
        return sorted({math.ceil(self.warmup / _STAGE_GROWTH**back) for back in range(count)})
