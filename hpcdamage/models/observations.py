"""The rows of an experiment, laid out for a likelihood kernel.

A model fills in its density at the exact failure times, and its distribution function at the
edges of intervals. `combine` then turns those into one log-probability per row.
"""

import math
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hpcdamage.experiment.specimens import LOADING, Experiment, unique_rows
from hpcdamage.loads.profile import Profile
from hpcdamage.numerics import Array
from hpcdamage.numerics.compiler import inlined, subroutine
from hpcdamage.numerics.routines import CompiledRoutine, Pointer, part, table

# The parts of a likelihood's data. The model appends its parts to these.
_PROFILES, _TIMES, _IS_EDGE, _LINKS, _VALUES, _LAYOUT, _REGRESSORS, FIRST_MODEL_PART = range(8)
_PROFILE_FIELDS = 7  # those that `profile_at` returns


class Regressors(NamedTuple):
    """Each row's covariates, as the numbers that multiply the coefficients."""

    values: Array  # (row, coefficient)
    first: int  # the index of the first coefficient among the parameters
    on_strength: int  # how many shift log strength; the rest shift the log rate of damage


class Observations:
    """The times at which a likelihood needs the model, and how each row uses them.

    A profile is the rows of a group with one load and one set of covariates. A point is a time at
    which a profile's density or distribution function is needed. Points are sorted by profile, and
    then by time.

    Attributes:
        times: The hours at each point.
        is_edge: 1 where a point is the edge of an interval, and 0 where it is an exact time.
        values: Log density, F and 1 - F at each point, for the model to fill in.
        links: For each row, the columns of `values` for its two bounds, and its specimen count.
        first_rows: The first row of each profile.
        parts: The first parts of a likelihood routine's data.
    """

    def __init__(self, experiment: Experiment, regressors: Regressors | None = None) -> None:
        rows = experiment.rows
        self.row_count = len(rows)
        self._groups = experiment.tested
        regressors = regressors or Regressors(np.zeros((len(rows), 0)), first=0, on_strength=0)

        group_sizes = [len(group.rows) for group in self._groups]
        group_of_row = np.repeat(np.arange(len(self._groups)), group_sizes)
        first_rows, profile_of_row = unique_rows(
            [group_of_row, *(rows[name] for name in LOADING), *regressors.values.T]
        )
        self.first_rows = first_rows
        self._group_of_profile = group_of_row[first_rows]
        self._loading = rows[LOADING][first_rows]

        bounds = np.stack([rows["earliest"], rows["latest"]])
        needed = (bounds > 0) & np.isfinite(bounds)
        profile_of_bound = np.broadcast_to(profile_of_row, bounds.shape)[needed]
        is_edge = np.broadcast_to(bounds[0] != bounds[1], bounds.shape)[needed]
        points, point_of_bound = unique_rows([profile_of_bound, bounds[needed], is_edge])
        self.times = bounds[needed][points]
        self.is_edge = is_edge[points].astype(float)

        # Columns -2 and -1 are for t = 0 and t = infinity, where F is known.
        self.values = np.zeros((3, len(points) + 2))
        self.values[2, -2] = self.values[1, -1] = 1.0
        self.links = np.vstack([np.where(bounds == 0, -2.0, -1.0), rows["count"]])
        self.links[:2][needed] = point_of_bound

        profile_of_point = profile_of_bound[points]
        self._starts = np.searchsorted(profile_of_point, np.arange(len(first_rows) + 1))
        rate, hold, duration = (self._loading[name] for name in LOADING)
        phase_ends = []
        for end in (hold / rate, duration):
            is_before = self.times <= end[profile_of_point]
            counts = np.bincount(profile_of_point, weights=is_before, minlength=len(first_rows))
            phase_ends.append(self._starts[:-1] + counts)
        profiles = [rate, hold, duration, self._starts[:-1], *phase_ends, self._starts[1:]]
        self.parts = (
            np.column_stack(profiles),
            self.times,
            self.is_edge,
            self.links,
            self.values,
            np.array([regressors.first, regressors.on_strength, regressors.values.shape[1]]),
            regressors.values[first_rows],
        )

    @property
    def highest_stress(self) -> float:
        """The highest stress of any hold, or of any ramp or reload at one of its points."""
        profile_of_point = np.repeat(np.arange(len(self._loading)), np.diff(self._starts))
        rate, hold, duration = (self._loading[name][profile_of_point] for name in LOADING)
        first_load = np.where(hold < np.inf, hold, rate * self.times)
        reload = rate * np.maximum(self.times - duration, 0.0)
        return float(np.maximum(first_load, reload).max(initial=0))

    @cached_property
    def profiles(self) -> list[tuple[Profile, slice]]:
        """Each profile's test, with the slice of the points that belong to it."""
        profiles = []
        for index, (rate, hold, duration) in enumerate(self._loading.tolist()):
            shared = self._groups[self._group_of_profile[index]].profile
            profile = replace(shared, rate=rate, hold=hold, duration=duration)
            profiles.append((profile, slice(*self._starts[index : index + 2].tolist())))
        return profiles

    def combined(self, out: Array) -> float:
        """`combine`, for Python code that has filled in `values`."""
        routine = _combine.bind(*self.parts, outputs=self.row_count)
        total = routine([0.0])
        out[:] = routine.out
        return total


@inlined
def profile_count(data: Pointer) -> int:
    return len(part(data, _PROFILES)) // _PROFILE_FIELDS


@inlined
def profile_at(data: Pointer, index: int) -> tuple[float, float, float, int, int, int, int]:
    """Rate, hold and duration; then where the ramp, hold and reload points start, and the end."""
    profiles = table(data, _PROFILES, profile_count(data))
    rate, hold, duration, ramp, held, reload, end = profiles[index]
    return rate, hold, duration, int(ramp), int(held), int(reload), int(end)


@inlined
def has_covariates(data: Pointer) -> bool:
    return len(part(data, _REGRESSORS)) > 0


@inlined
def covariate_shifts(data: Pointer, x: Pointer, index: int) -> tuple[float, float]:
    """What a profile's covariates add to log strength, and to the log rate of damage."""
    first, on_strength, count = part(data, _LAYOUT)
    values = part(data, _REGRESSORS)
    strength, damage = 0.0, 0.0
    for column in range(int(count)):
        shift = x[int(first) + column] * values[index * int(count) + column]
        if column < on_strength:
            strength += shift
        else:
            damage += shift
    return strength, damage


@inlined
def point_arrays(data: Pointer) -> tuple[Array, Array, Array, Array, Array]:
    """Times and edge flags to read; log density, F and 1 - F to write."""
    values = table(data, _VALUES, rows=3)
    size = len(part(data, _TIMES))
    return (
        part(data, _TIMES),
        part(data, _IS_EDGE),
        values[0, :size],
        values[1, :size],
        values[2, :size],
    )


@subroutine
def combine(data: Pointer, out: Pointer) -> float:
    """The log-likelihood: the sum over rows of count log f(t), or count log(F(t2) - F(t1)).

    `out` receives each row's term for one specimen.
    """
    links = table(data, _LINKS, rows=3)
    values = table(data, _VALUES, rows=3)
    total = 0.0
    for row in range(links.shape[1]):
        lower, upper = int(links[0, row]), int(links[1, row])
        if lower == upper:
            out[row] = values[0, upper]
        else:
            probability = values[1, upper] - values[1, lower]
            if values[1, upper] >= 0.5:  # 1 - F keeps more digits in the upper tail
                probability = values[2, lower] - values[2, upper]
            out[row] = math.log(probability) if probability > 0.0 else -math.inf
        total += links[2, row] * out[row]
    return total if total < math.inf else -math.inf


@inlined
def rule_out(data: Pointer, out: Pointer) -> float:
    """Sets every row's term to -inf, so that none keeps the value of an earlier call."""
    for row in range(table(data, _LINKS, rows=3).shape[1]):
        out[row] = -math.inf
    return -math.inf


@CompiledRoutine
def _combine(x: Pointer, data: Pointer, out: Pointer, key: int) -> float:
    return combine(data, out)
