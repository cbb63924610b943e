"""A likelihood and conditional failure for any model, from its failure times alone."""

from typing import Protocol

import numpy as np
from scipy.special import ndtr

from hpcdamage.experiment.specimens import Experiment
from hpcdamage.loads.history import History
from hpcdamage.loads.profile import Profile
from hpcdamage.models.observations import Observations
from hpcdamage.numerics import Array
from hpcdamage.numerics.routines import Routine, python_routine
from hpcdamage.numerics.streams import sobol_normals

_REACH = 8.0
_GRID = np.linspace(-_REACH, _REACH, 1025)
_BISECTIONS = 13


class Simulates(Protocol):
    @property
    def effects(self) -> int: ...
    @property
    def names(self) -> list[str]: ...
    def failure_times(self, theta: Array, normals: Array, history: History) -> Array: ...
    def strengths(self, theta: Array, normals: Array) -> Array: ...


def _clock(profile: Profile, time: Array) -> tuple[Array, Array]:
    """A scale of time on which the first effect is nearly linear, and its rate."""
    held = np.minimum(time, profile.duration)
    if not profile.has_hold or profile.duration == np.inf:
        return np.log(held), 1 / held
    reloading = np.maximum(time - profile.duration, 0.0) / profile.ramp_end
    return np.log(held) + reloading, np.where(reloading > 0, 1 / profile.ramp_end, 1 / held)


def likelihood(model: Simulates, experiment: Experiment, points: int, key: int) -> Routine:
    """Inverts failure time along a grid of the first effect, at Sobol points of the others."""
    observations = Observations(experiment)
    others = (
        sobol_normals(key, model.effects - 1, points) if model.effects > 1 else np.zeros((0, 1))
    )
    lines = others.shape[1]
    normals = np.vstack([np.tile(_GRID, lines), np.repeat(others, len(_GRID), axis=1)])

    def evaluate(theta: Array, out: Array, key: int) -> float:
        for profile, span in observations.profiles:
            # The hold goes on past the end of the test, so that the grid brackets that end.
            unending = profile if profile.reload else Profile(profile.rate, profile.hold)
            times = model.failure_times(theta, normals, unending.history()).reshape(lines, -1)
            wanted, pace = _clock(unending, observations.times[span])
            sums = np.zeros((3, len(wanted)))
            for line in times:
                clock = _clock(unending, np.clip(line, 1e-300, 1e100))[0]
                cell = np.clip(np.searchsorted(clock, wanted), 1, len(_GRID) - 1)
                slope = (_GRID[1] - _GRID[0]) / np.maximum(clock[cell] - clock[cell - 1], 1e-100)
                z = _GRID[cell] + slope * (wanted - clock[cell])
                sums += [np.exp(-0.5 * z * z) * slope * pace, ndtr(z), ndtr(-z)]
            with np.errstate(divide="ignore"):
                observations.values[0, span] = np.log(sums[0] / lines / np.sqrt(2 * np.pi))
            observations.values[1:, span] = sums[1:] / lines
        out[:] = observations.pointwise()
        return float(np.sum(out * observations.links[2]))

    return python_routine(evaluate, len(model.names), observations.row_count)


def critical_effects(
    model: Simulates, thetas: Array, others: Array, lives: History, scales: Array
) -> Array:
    """Bisects on the first effect, for all columns that share their parameters at once."""
    life_count = others.shape[1]
    critical = np.empty((2, len(scales), *others.shape[1:]))
    distinct, owner = np.unique(thetas, axis=0, return_inverse=True)
    for index, theta in enumerate(distinct):
        columns = np.flatnonzero(owner == index)
        loads = lives.lives(np.repeat(np.arange(life_count), len(columns)))
        size = life_count * len(columns)
        rest = others[:, :, columns].reshape(len(others), size)
        for position, scale in enumerate(scales):
            history = loads.scaled(scale)
            peak = history.peak
            z = np.zeros((2, size))
            for step in _REACH / 2.0 ** np.arange(1, _BISECTIONS + 1):
                breaks = np.isfinite(model.failure_times(theta, np.vstack([z[0], rest]), history))
                overloaded = model.strengths(theta, np.vstack([z[1], rest])) < peak
                z += np.where([breaks, overloaded], step, -step)
            critical[:, position][:, :, columns] = z.reshape(2, life_count, -1)
    return critical
