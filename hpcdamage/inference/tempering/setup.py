"""What to sample, and for how long."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Literal

from hpcdamage.inference.space import Space
from hpcdamage.numerics.routines import Routine

_STAGE_GROWTH = 1.45


@dataclass(frozen=True)
class Target:
    """`likelihood` builds the routine, since each process needs its own.

    A noisy routine returns the log of an unbiased estimate, which a replica keeps with its state.
    """

    space: Space
    likelihood: Callable[[], Routine]
    noisy: bool = False
    guess: dict[str, float] = field(default_factory=dict)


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

    @property
    def replicas(self) -> int:
        return self.chains * self.temperatures

    @property
    def stage_ends(self) -> list[int]:
        """The steps after which proposals and the ladder adapt."""
        if not self.warmup:
            return []
        count = min(18, max(1, int(math.log(self.warmup / 30) / math.log(_STAGE_GROWTH))))
        return sorted({math.ceil(self.warmup / _STAGE_GROWTH**back) for back in range(count)})
