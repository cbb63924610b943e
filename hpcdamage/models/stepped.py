"""The base of the built-in models, whose kernels walk through a history segment by segment."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from hpcdamage.loads.history import History
from hpcdamage.models.base import DamageModel
from hpcdamage.numerics import Array


@dataclass(frozen=True)
class Stepped(DamageModel):
    """`stepping` is the module of the model's `follow` kernel."""

    stepping: ClassVar[Any]

    @property
    @abstractmethod
    def options(self) -> Array:
        """What the kernels need to know besides the parameters."""

    def _follow(
        self, theta: Array, normals: Array, history: History, watched: Array
    ) -> tuple[Array, Array]:
        inputs = np.array(theta, dtype=float), np.ascontiguousarray(normals, dtype=float)
        count = inputs[1].shape[1]
        found = np.empty((len(watched), count)), np.empty(count)
        self.stepping.follow(
            self.options, *inputs, *history.tables(), watched.astype(float), *found
        )
        return found

    def failure_times(self, theta: Array, normals: Array, history: History) -> Array:
        return self._follow(theta, normals, history, np.zeros(0))[1]

    def damage(self, theta: Array, normals: Array, history: History, times: Array) -> Array | None:
        return self._follow(theta, normals, *history.cut_at(times))[0]


def by_life(lives: History, count: int) -> tuple[Array, Array]:
    """Durations and stresses of step loads, with one row a life."""
    duration, stress, _ = lives.tables()
    shape = (count, len(duration))
    return np.broadcast_to(duration.T, shape).copy(), np.broadcast_to(stress.T, shape).copy()
