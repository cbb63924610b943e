"""What a member has borne so far, and its whole lives: past, proof load and future."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from hpcdamage.loads.history import History
from hpcdamage.loads.processes import Source
from hpcdamage.loads.service import DesignLoad, ServiceLoad, UncertainLoad
from hpcdamage.numerics import Array

_NO_LOAD = History.steps(np.zeros(0), np.zeros(0))


@dataclass(frozen=True)
class Proof:
    stress: float  # all that the member then carries, its dead load included
    duration: float


@dataclass(frozen=True)
class RandomPast:
    hours: float
    phi: float
    load: DesignLoad | None = None  # None if the future's load has simply gone on


@dataclass(frozen=True)
class Past:
    service: History | RandomPast | None = None  # a history is in steps of psi
    proof: Proof | None = None

    @property
    def hours(self) -> float:
        if isinstance(self.service, History):
            return self.service.length
        return self.service.hours if self.service else 0.0


def _by_life(history: History, lives: int) -> tuple[Array, Array]:
    """Durations and stresses, shaped (step, life)."""
    shape = len(history.slope), lives
    if history.stress.ndim == 2:
        return history.duration, history.stress
    return np.broadcast_to(history.duration[:, None], shape), np.broadcast_to(
        history.stress[:, None], shape
    )


def between(history: History, start: float, end: float) -> History:
    """The part of each life's step load between two times."""
    ends = np.clip(np.cumsum(history.duration, axis=0), start, end)
    duration = np.diff(ends, axis=0, prepend=start)
    lasting = duration.any(axis=1) if duration.ndim == 2 else duration > 0
    return History(duration[lasting], history.stress[lasting], history.slope[lasting])


class WholeLives(NamedTuple):
    """A history here is shared by the lives, or has a column for each."""

    past: History  # in psi
    future: History  # as a multiple of its scale
    factors: Array  # for model uncertainty, by life. They are the member's, so they act on all

    def picked(self, lives: Array) -> "WholeLives":
        return WholeLives(self.past.lives(lives), self.future.lives(lives), self.factors[lives])

    def peaks(self, start: float, end: float) -> Array:
        """Each life's highest load in that part of the future."""
        return between(self.future, start, end).peak * self.factors

    def future_alone(self) -> History:
        duration, stress = _by_life(self.future, len(self.factors))
        return History.steps(duration, stress * self.factors)

    def until(self, proof: Proof | None, scale: float = 0.0, hours: float = 0.0) -> History:
        """The load in psi, through the past, the proof and so many hours of the future."""
        test = History.steps([proof.duration], [proof.stress]) if proof else _NO_LOAD
        parts = self.past, test, between(self.future, 0.0, hours).scaled(scale)
        duration, stress = zip(*(_by_life(part, len(self.factors)) for part in parts))
        return History.steps(np.vstack(duration), np.vstack(stress) * self.factors)


def whole_lives(past: Past, load: ServiceLoad, strength: float, source: Source) -> WholeLives:
    """`strength` is the characteristic strength, which a random past's phi multiplies."""
    base, factors = (load.base, load.factors) if isinstance(load, UncertainLoad) else (load, ())
    service = past.service
    if not isinstance(service, RandomPast):
        before, future = service or _NO_LOAD, base.sample(source)
    else:
        assert isinstance(base, DesignLoad)
        if service.load:
            dead = base.dead_loads(source)
            future = base.with_live_load(dead, source)
            # High loads are wanted only in the future.
            before = service.load.with_live_load(dead, Source(source.random, source.lives))
        else:
            whole = replace(base, hours=service.hours + base.hours).sample(source)
            before = between(whole, 0.0, service.hours)
            future = between(whole, service.hours, service.hours + base.hours)
        before = before.scaled(service.phi * strength)
    by_life = np.prod([np.ones(source.lives), *map(source.factors, factors)], axis=0)
    return WholeLives(before, future, by_life)
