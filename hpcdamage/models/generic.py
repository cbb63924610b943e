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

_Z_LIMIT = 8.0  # on the first effect; the probability beyond it is 6e-16
# The likelihood's cost is in proportion to the grid, and its error falls with the grid's spacing.
_GRID = np.linspace(-_Z_LIMIT, _Z_LIMIT, 1025)
_CORNER_TOLERANCE = 0.05  # a cell whose rise differs by this share from a neighbour's is refined
_SUBCELLS = 16  # into which each refinement splits a cell
_REFINEMENTS = 3  # and one more under a pattern of load
_BISECTIONS = 13  # these find a critical effect to within 0.001
_STEPS_PER_CALL = 2_000_000  # of all lives and scales together, which bounds the memory


class Simulates(Protocol):
    """The part of DamageModel that this module needs. It cannot import that class."""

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
    """A transform of time in which the first effect is nearly linear, and its derivative.

    It is log time until the hold ends, and linear in time during a reload.
    """
    held = np.minimum(time, profile.duration)
    if not profile.has_hold or profile.duration == np.inf:
        return np.log(held), 1 / held
    ramp_hours = profile.hold / profile.rate
    reloading = np.maximum(time - profile.duration, 0.0) / ramp_hours
    return np.log(held) + reloading, np.where(reloading > 0, 1 / ramp_hours, 1 / held)


def _invert(
    clock_at: Callable[[Array], Array], targets: Array, is_rough: bool
) -> tuple[Array, Array]:
    """Solves clock_at(z) = targets for an increasing function, and gives z and dz / d clock.

    It interpolates linearly within a cell of the grid. With `is_rough`, every cell is refined.
    """
    clock = clock_at(_GRID)
    cell = np.clip(np.searchsorted(clock, targets), 1, len(_GRID) - 1)
    rises = np.diff(clock)
    width = np.full(len(targets), _GRID[1] - _GRID[0])
    top, at_top, rise = _GRID[cell], clock[cell], rises[cell - 1]
    # Where one phase of a test meets the next, a cell holds a corner and must be subdivided.
    neighbours = rises[np.clip([cell - 2, cell], 0, len(rises) - 1)]
    has_corner = np.abs(neighbours - rise).max(axis=0) > _CORNER_TOLERANCE * rise
    rough = np.flatnonzero(has_corner | is_rough)
    for _ in range(_REFINEMENTS + 1 if is_rough else _REFINEMENTS):
        if not len(rough):
            break
        width[rough] /= _SUBCELLS
        points = top[rough, None] + width[rough, None] * np.arange(-_SUBCELLS, 1)
        fine = clock_at(points.ravel()).reshape(points.shape)
        rows = np.arange(len(rough))
        inner = np.clip((fine < targets[rough, None]).sum(axis=1), 1, _SUBCELLS)
        top[rough], at_top[rough] = points[rows, inner], fine[rows, inner]
        rise[rough] = at_top[rough] - fine[rows, inner - 1]
    slope = width / np.maximum(rise, 1e-100)
    return top + slope * (targets - at_top), slope


def likelihood(
    model: Simulates,
    experiment: Experiment,
    points: int,
    key: int,
    regressors: Regressors | None = None,
    model_of_row: Callable[[int], Simulates] | None = None,
) -> Routine:
    """Inverts failure time along a grid of the first effect, at Sobol points of the others.

    If z(t) is the first effect of the piece that fails at t, then F(t) = E[Phi(z(t))] and
    f(t) = E[phi(z(t)) dz/dt], where E is the mean over the other effects. With covariates,
    `model_of_row` gives the model of each row's piece.
    """
    observations = Observations(experiment, regressors)
    tests = []
    for (profile, span), row in zip(observations.profiles, observations.first_rows):
        # The load goes on past the end of the test, so that the grid brackets that end.
        unending = Profile(profile.rate, profile.hold)
        if profile.reload or profile.pattern:
            unending = replace(profile, reload=True)
        row_model = model_of_row(row) if model_of_row else model
        tests.append((_Test(row_model, unending, row_model.readable(unending.history())), span))
    others = np.zeros((1, 0))
    if model.effects > 1:
        others = sobol_normals(key, model.effects - 1, points).T

    def clock_at(theta: Array, test: _Test, other_effects: Array, first: Array) -> Array:
        normals = np.vstack([first, np.repeat(other_effects[:, None], len(first), axis=1)])
        times = test.model.failure_times(theta, normals, test.history)
        return _clock(test.profile, np.clip(times, 1e-300, 1e100))[0]

    def evaluate(theta: Array, out: Array, key: int) -> float:
        for test, span in tests:
            targets, clock_rate = _clock(test.profile, observations.times[span])
            sums = np.zeros((3, len(targets)))
            for other_effects in others:
                clock = partial(clock_at, theta, test, other_effects)
                z, slope = _invert(clock, targets, is_rough=bool(test.profile.pattern))
                sums += [np.exp(-0.5 * z * z) * slope * clock_rate, ndtr(z), ndtr(-z)]
            with np.errstate(divide="ignore"):
                observations.values[0, span] = np.log(sums[0] / len(others) / np.sqrt(2 * np.pi))
            observations.values[1:, span] = sums[1:] / len(others)
        return observations.combined(out)

    return python_routine(evaluate, len(model.names), observations.row_count)


def _bisected(model: Simulates, theta: Array, others: Array, history: History) -> Array:
    """The critical first effect of each column of `others`, with and without duration of load."""
    peak = history.peak
    z = np.zeros((2, others.shape[1]))
    for step in _Z_LIMIT / 2.0 ** np.arange(1, _BISECTIONS + 1):
        breaks = np.isfinite(model.failure_times(theta, np.vstack([z[0], others]), history))
        overloaded = model.strengths(theta, np.vstack([z[1], others])) < peak
        z += np.where([breaks, overloaded], step, -step)
    return z


def _at_scales(lives: History, scales: Array) -> History:
    """The lives at the first scale, then at the second, and so on."""
    if len(scales) == 1:
        return lives.scaled(scales[0])
    return History.steps(np.tile(lives.duration, len(scales)), np.kron(scales, lives.stress))


def critical_effects(
    model: Simulates, thetas: Array, others: Array, lives: History, scales: Array
) -> Array:
    """Bisects on the first effect, for all columns that share their parameters at once.

    A call to a model in Python costs much the same for ten lives as for a hundred, so one call
    takes many scales. A load that all pieces share may have slopes, and takes one at a time.
    """
    life_count = others.shape[1]
    critical = np.empty((2, len(scales), *others.shape[1:]))
    distinct, theta_index = np.unique(thetas, axis=0, return_inverse=True)
    for index, theta in enumerate(distinct):
        columns = np.flatnonzero(theta_index == index)
        loads = lives.lives(np.repeat(np.arange(life_count), len(columns)))
        other_effects = others[:, :, columns].reshape(len(others), life_count * len(columns))
        together = max(1, _STEPS_PER_CALL // loads.stress.size) if loads.stress.ndim == 2 else 1
        for start in range(0, len(scales), together):
            block = scales[start : start + together]
            effects = np.tile(other_effects, len(block))
            z = _bisected(model, theta, effects, _at_scales(loads, block))
            by_scale = z.reshape(2, len(block), life_count, -1)
            critical[:, start : start + together][..., columns] = by_scale
    return critical
