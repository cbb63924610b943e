"""The rows of an experiment, laid out for a likelihood kernel.

A model fills in its density at the exact failure times, and its distribution function at the
edges of intervals. `combine` then turns those into one log-probability a row.
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hpcdamage.experiment.specimens import LOADING, Experiment
from hpcdamage.loads.profile import Profile
from hpcdamage.numerics import Array
from hpcdamage.numerics.compiler import inlined, subroutine
from hpcdamage.numerics.routines import CompiledRoutine, Pointer, part, table

# The parts of a likelihood's data. The model's own follow.
_PROFILES, _TIMES, _IS_EDGE, _LINKS, _VALUES, _LAYOUT, _REGRESSORS, FIRST_MODEL_PART = range(8)
_PROFILE_FIELDS = 7


class Regressors(NamedTuple):
    """Each row's covariates, as the numbers that multiply the coefficients."""

    values: Array  # (row, coefficient)
    first: int  # the place of the first coefficient among the parameters
    on_strength: int  # how many shift log strength; the rest shift the log rate of damage


def _runs(columns: list[Array]) -> tuple[Array, Array]:
    """The first entry of each distinct row of these columns, in order, and each entry's rank."""
    order = np.lexsort(columns[::-1])
    is_new = np.ones(len(order), bool)
    is_new[1:] = np.any([own[order][1:] != own[order][:-1] for own in columns], axis=0)
    rank = np.empty(len(order), int)
    rank[order] = np.cumsum(is_new) - 1
    return order[is_new], rank


class Observations:
    """A profile is the rows of a group with one load and one set of covariates.

    A point is a time at which a profile's density or distribution function is needed.
    """

    def __init__(self, experiment: Experiment, regressors: Regressors | None = None) -> None:
        rows, self._groups = experiment.rows, experiment.tested
        regressors = regressors or Regressors(np.zeros((len(rows), 0)), 0, 0)
        owner = np.repeat(np.arange(len(self._groups)), [len(g.rows) for g in self._groups])
        firsts, profile_of = _runs([owner, *(rows[n] for n in LOADING), *regressors.values.T])
        self._owners, self._loading = owner[firsts], rows[LOADING][firsts]
        self.first_rows = firsts
        bounds = np.stack([rows["earliest"], rows["latest"]])
        needed = (bounds > 0) & np.isfinite(bounds)
        profile, is_edge = (
            np.broadcast_to(own, bounds.shape)[needed]
            for own in (profile_of, bounds[0] != bounds[1])
        )
        points, position = _runs([profile, bounds[needed], is_edge])
        self.times, self.is_edge = bounds[needed][points], is_edge[points].astype(float)
        self.links = np.vstack([np.where(bounds == 0, -2.0, -1.0), rows["count"]])
        self.links[:2][needed] = position
        self.row_count, profile = len(rows), profile[points]
        rate, hold, duration = (self._loading[name] for name in LOADING)
        self._starts = np.searchsorted(profile, np.arange(len(firsts) + 1))
        ends = [
            self._starts[:-1] + np.bincount(profile, self.times <= end[profile], len(firsts))
            for end in (hold / rate, duration)
        ]
        profiles = [rate, hold, duration, self._starts[:-1], *ends, self._starts[1:]]
        # Log density, F and 1 - F. The two spare columns stand for t = 0 and t = infinity.
        self.values = np.zeros((3, len(points) + 2))
        self.values[2, -2] = self.values[1, -1] = 1.0
        self.parts = (
            np.column_stack(profiles),
            self.times,
            self.is_edge,
            self.links,
            self.values,
            np.array([regressors.first, regressors.on_strength, regressors.values.shape[1]]),
            regressors.values[firsts],
        )

    @property
    def highest_stress(self) -> float:
        """Of the holds, and of the ramps as far as their points."""
        owner = np.repeat(np.arange(len(self._loading)), np.diff(self._starts))
        rate, hold, duration = (self._loading[name][owner] for name in LOADING)
        reloading = np.maximum(self.times - duration, 0.0)
        return float(
            np.maximum(np.where(hold < np.inf, hold, rate * self.times), rate * reloading).max(
                initial=0
            )
        )

    @cached_property
    def profiles(self) -> list[tuple[Profile, slice]]:
        """Each, with its points."""
        found = []
        for index, (owner, loading) in enumerate(zip(self._owners, self._loading.tolist())):
            shared = self._groups[owner].profile
            rate, hold, duration = loading
            profile = Profile(rate, hold, duration, shared.reload, shared.pattern, shared.repeats)
            found.append((profile, slice(*self._starts[index : index + 2].tolist())))
        return found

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
    rate, hold, duration, ramp, held, reload, end = table(data, _PROFILES, profile_count(data))[
        index
    ]
    return rate, hold, duration, int(ramp), int(held), int(reload), int(end)


@inlined
def has_covariates(data: Pointer) -> bool:
    return len(part(data, _REGRESSORS)) > 0


@inlined
def covariate_shifts(data: Pointer, x: Pointer, index: int) -> tuple[float, float]:
    """What a profile's covariates add to log strength, and to the log rate of damage."""
    first, on_strength, count = part(data, _LAYOUT)
    values, strength, damage = part(data, _REGRESSORS), 0.0, 0.0
    for place in range(int(count)):
        shift = x[int(first) + place] * values[index * int(count) + place]
        if place < on_strength:
            strength += shift
        else:
            damage += shift
    return strength, damage


@inlined
def point_arrays(data: Pointer) -> tuple[Array, Array, Array, Array, Array]:
    """Times and edge flags to read; log density, F and 1 - F to write."""
    values, size = table(data, _VALUES, 3), len(part(data, _TIMES))
    return (
        part(data, _TIMES),
        part(data, _IS_EDGE),
        values[0, :size],
        values[1, :size],
        values[2, :size],
    )


@subroutine
def combine(data: Pointer, out: Pointer) -> float:
    """The log-likelihood. `out` receives each row's log-probability for one specimen."""
    links, values = table(data, _LINKS, 3), table(data, _VALUES, 3)
    total = 0.0
    for row in range(links.shape[1]):
        lower, upper = int(links[0, row]), int(links[1, row])
        if lower == upper:
            out[row] = values[0, upper]
        else:
            chance = values[1, upper] - values[1, lower]
            if values[1, upper] >= 0.5:
                chance = values[2, lower] - values[2, upper]
            out[row] = math.log(chance) if chance > 0.0 else -math.inf
        total += links[2, row] * out[row]
    return total if total < math.inf else -math.inf


@inlined
def rule_out(data: Pointer, out: Pointer) -> float:
    """Gives every row no chance, so that none keeps the value of an earlier call."""
    for row in range(table(data, _LINKS, 3).shape[1]):
        out[row] = -math.inf
    return -math.inf


@CompiledRoutine
def _combine(x: Pointer, data: Pointer, out: Pointer, key: int) -> float:
    return combine(data, out)
