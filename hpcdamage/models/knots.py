"""A costly density at a few of the failure times, and interpolated to the rest.

Within one phase of a test, the log density is smooth in the log of the time since the phase began.
Each interpolation is checked against two of lower order. Where they differ, the model computes that
time too, so the choice of knots decides the cost but not the accuracy.
"""

import numpy as np

from hpcdamage.loads.profile import Outcome
from hpcdamage.models.observations import Observations
from hpcdamage.numerics import Array
from hpcdamage.numerics.compiler import subroutine

_ORDER = 6
_FIELDS = 1 + 4 * _ORDER
# Between knots, in log time, for a ramp, a hold and a reload; at a tolerance of 0.001. A reload's
# integral is rough where the hold has thinned out the pieces, and close knots average that out.
_SPACINGS = (0.12, 0.55, 0.015)
# A hold's clock starts at this share of its ramp's time, whose last moments do damage too.
HEAD_START = 0.01


def _lagrange_weights(nodes: Array, at: Array) -> Array:
    """One row of nodes for each value of `at`."""
    own = np.eye(nodes.shape[1], dtype=bool)
    above = np.where(own, 1.0, (at[:, None] - nodes)[:, None, :]).prod(axis=2)
    return above / np.where(own, 1.0, nodes[:, :, None] - nodes[:, None, :]).prod(axis=2)


def _phase_table(points: Array, clock: Array, spacing: float) -> Array:
    cells = np.round((clock - clock[0]) / spacing)
    knots = np.unique(cells, return_index=True)[1]
    knots[-1] = len(clock) - 1
    if len(knots) < _ORDER:
        return np.zeros((0, _FIELDS))
    rest = np.setdiff1d(np.arange(len(clock)), knots)
    first = np.clip(np.searchsorted(knots, rest) - _ORDER // 2, 0, len(knots) - _ORDER)
    near = knots[first[:, None] + np.arange(_ORDER)]
    near = np.take_along_axis(near, np.abs(clock[near] - clock[rest, None]).argsort(axis=1), 1)
    weights = [
        np.pad(_lagrange_weights(clock[near[:, : _ORDER - less]], clock[rest]), ((0, 0), (0, less)))
        for less in range(3)
    ]
    return np.column_stack([points[rest], points[near], *weights])


def interpolation_table(
    observations: Observations, tolerance: float, spacings: tuple[float, ...] = _SPACINGS
) -> Array:
    """A row for each time that is not a knot: its place, its knots', and their three weights."""
    tables, stretch = [np.zeros((0, _FIELDS))], (tolerance / 1e-3) ** 0.25
    for profile, span in observations.profiles if tolerance else []:
        points = span.start + np.flatnonzero(observations.is_edge[span] == 0)
        if len(points) <= _ORDER:
            continue
        phases = profile.outcome_at(observations.times[points])
        origins = (0.0, (1 - HEAD_START) * profile.ramp_end, profile.duration)
        for phase in np.unique(phases[phases != Outcome.SURVIVED]):
            own = points[phases == phase]
            clock = np.log(observations.times[own] - origins[phase])
            tables.append(_phase_table(own, clock, stretch * spacings[phase]))
    return np.vstack(tables)


@subroutine
def want_knots(table: Array, wanted: Array) -> None:
    for point in range(len(wanted)):
        wanted[point] = 1.0
    for start in range(0, len(table), _FIELDS):
        wanted[int(table[start])] = 0.0


@subroutine
def interpolate(table: Array, tolerance: float, log_density: Array, wanted: Array) -> bool:
    """Fills in the times between knots. Marks as wanted those in doubt, and says if any are."""
    doubtful = False
    for start in range(0, len(table), _FIELDS):
        value, lower, lowest = 0.0, 0.0, 0.0
        for field in range(start + 1, start + 1 + _ORDER):
            at_knot = log_density[int(table[field])]
            value += table[field + _ORDER] * at_knot
            lower += table[field + 2 * _ORDER] * at_knot
            lowest += table[field + 3 * _ORDER] * at_knot
        point, doubt = int(table[start]), abs(value - lower) + abs(lower - lowest)
        log_density[point], wanted[point] = value, not doubt <= tolerance
        doubtful |= wanted[point] > 0.0
    return doubtful
