"""The rows of an experiment, laid out for a likelihood kernel.

A model fills in its density at the exact failure times, and its distribution function at the
edges of intervals. `combine` then turns those into one log-probability a row.
"""

import math

import numpy as np

from hpcdamage.experiment.specimens import Experiment
from hpcdamage.loads.profile import Profile
from hpcdamage.numerics import Array
from hpcdamage.numerics.compiler import inlined, subroutine
from hpcdamage.numerics.routines import CompiledRoutine, Pointer, part, table

# The parts of a likelihood's data. The model's own follow.
_PROFILES, _TIMES, _IS_EDGE, _LINKS, _VALUES, FIRST_MODEL_PART = range(6)
_PROFILE_FIELDS = 7


class Observations:
    def __init__(self, experiment: Experiment) -> None:
        self.profiles: list[tuple[Profile, slice]] = []
        profile_table, points, links = [], [], []
        used = 0
        for group in experiment.tested:
            link = np.zeros((3, len(group.rows)))
            link[2] = group.rows["count"]
            for profile, indices in group.by_rate():
                rows = group.rows[indices]
                bounds = np.stack([rows["earliest"], rows["latest"]])
                # The imaginary part marks an edge, so that one sort orders times and kinds.
                marked = bounds + 1j * (bounds[0] != bounds[1])
                distinct = np.unique(marked[(bounds > 0) & np.isfinite(bounds)])
                position = used + np.searchsorted(distinct, marked)
                link[:2, indices] = np.where(
                    bounds == 0, -2, np.where(bounds < np.inf, position, -1)
                )
                ends = np.searchsorted(distinct.real, [profile.ramp_end, profile.duration], "right")
                phases = used + np.array([0, *ends, len(distinct)])
                profile_table.append([profile.rate, profile.hold, profile.duration, *phases])
                self.profiles.append((profile, slice(used, used + len(distinct))))
                points.append(distinct)
                used += len(distinct)
            links.append(link)
        self.times = np.concatenate(points).real
        self.links = np.concatenate(links, axis=1)
        self.row_count = self.links.shape[1]
        # Log density, F and 1 - F. The two spare columns stand for t = 0 and t = infinity.
        self.values = np.zeros((3, used + 2))
        self.values[2, -2] = self.values[1, -1] = 1.0
        self.is_edge = np.concatenate(points).imag
        self.parts = (np.array(profile_table), self.times, self.is_edge, self.links, self.values)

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
