"""A likelihood and conditional failure for any model, from its failure times alone."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple, Protocol

import numpy as np
from scipy.special import ndtr

from hpcdamage.experiment.specimens import Experiment
from hpcdamage.loads.history import History
from hpcdamage.loads.profile import Profile
from hpcdamage.models.observations import Observations, Regressors
from hpcdamage.numerics import Array
from hpcdamage.numerics.routines import Routine, python_routine
from hpcdamage.numerics.streams import sobol_normals

_REACH = 8.0
_GRID = np.linspace(-_REACH, _REACH, 1025)
_SPLIT, _BISECTIONS = 16, 13


class Simulates(Protocol):
    @property
    def effects(self) -> int: ...
    @property
    def names(self) -> list[str]: ...
    def failure_times(self, theta: Array, normals: Array, history: History) -> Array: ...
    def strengths(self, theta: Array, normals: Array) -> Array: ...
    def readable(self, history: History) -> History: ...


class _Test(NamedTuple):
    model: Simulates
    profile: Profile
    history: History


def _clock(profile: Profile, time: Array) -> tuple[Array, Array]:
    """A scale of time on which the first effect is nearly linear, and its rate."""
    held = np.minimum(time, profile.duration)
    if not profile.has_hold or profile.duration == np.inf:
        return np.log(held), 1 / held
    ramp_hours = profile.hold / profile.rate
    reloading = np.maximum(time - profile.duration, 0.0) / ramp_hours
    return np.log(held) + reloading, np.where(reloading > 0, 1 / ramp_hours, 1 / held)


def _invert(
    clock_at: Callable[[Array], Array], wanted: Array, is_rough: bool
) -> tuple[Array, Array]:
    """Where a rising function of the first effect meets each value, and its inverse's slope."""
    clock = clock_at(_GRID)
    cell = np.clip(np.searchsorted(clock, wanted), 1, len(_GRID) - 1)
    rises, width = np.diff(clock), np.full(len(wanted), _GRID[1] - _GRID[0])
    top, at_top, rise = _GRID[cell], clock[cell], rises[cell - 1]
    # Where one phase of a test meets the next, a cell holds a corner and must be subdivided.
    neighbours = rises[np.clip([cell - 2, cell], 0, len(rises) - 1)]
    rough = np.flatnonzero((np.abs(neighbours - rise).max(axis=0) > 0.05 * rise) | is_rough)
    for _ in range(3 + is_rough if len(rough) else 0):
        width[rough] /= _SPLIT
        points = top[rough, None] + width[rough, None] * np.arange(-_SPLIT, 1)
        fine, each = clock_at(points.ravel()).reshape(points.shape), np.arange(len(rough))
        inner = np.clip((fine < wanted[rough, None]).sum(axis=1), 1, _SPLIT)
        top[rough], at_top[rough] = points[each, inner], fine[each, inner]
        rise[rough] = at_top[rough] - fine[each, inner - 1]
    slope = width / np.maximum(rise, 1e-100)
    return top + slope * (wanted - at_top), slope


def likelihood(
    model: Simulates,
    experiment: Experiment,
    points: int,
    key: int,
    regressors: Regressors | None = None,
    of_row: Callable[[int], Simulates] | None = None,
) -> Routine:
    """Inverts failure time along a grid of the first effect, at Sobol points of the others.

    With covariates, `of_row` gives the model of each row's piece.
    """
    observations, tests = Observations(experiment, regressors), []
    for (profile, span), row in zip(observations.profiles, observations.first_rows):
        # The load goes on past the end of the test, so that the grid brackets that end.
        unending = Profile(profile.rate, profile.hold)
        if profile.reload or profile.pattern:
            unending = replace(profile, reload=True)
        own = of_row(row) if of_row else model
        tests.append((_Test(own, unending, own.readable(unending.history())), span))
    others = np.zeros((1, 0))
    if model.effects > 1:
        others = sobol_normals(key, model.effects - 1, points).T
    lines = len(others)

    def clock_at(theta: Array, test: _Test, rest: Array, first: Array) -> Array:
        normals = np.vstack([first, np.repeat(rest[:, None], len(first), axis=1)])
        times = test.model.failure_times(theta, normals, test.history)
        return _clock(test.profile, np.clip(times, 1e-300, 1e100))[0]

    def evaluate(theta: Array, out: Array, key: int) -> float:
        for test, span in tests:
            wanted, pace = _clock(test.profile, observations.times[span])
            sums = np.zeros((3, len(wanted)))
            for rest in others:
                z, slope = _invert(
                    partial(clock_at, theta, test, rest), wanted, bool(test.profile.pattern)
                )
                sums += [np.exp(-0.5 * z * z) * slope * pace, ndtr(z), ndtr(-z)]
            with np.errstate(divide="ignore"):
                observations.values[0, span] = np.log(sums[0] / lines / np.sqrt(2 * np.pi))
            observations.values[1:, span] = sums[1:] / lines
        return observations.combined(out)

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
