"""An experiment as it stood at an earlier time, or without some of its groups."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from hpcdamage.experiment.specimens import LOADING, Experiment, Group, unique_rows
from hpcdamage.loads.profile import Outcome
from hpcdamage.numerics import Array


class Split(NamedTuple):
    seen: Experiment
    hidden: Experiment  # the whole record of each specimen whose end was not seen
    since: dict[str, float]  # by hidden group: the hours for which those were seen to be whole


def _ends_after(rows: Array, time: float) -> Array:
    """Rows that say something of later times. A test that was over by then keeps its reload."""
    is_last_seen_before = (rows["latest"] == np.inf) & (rows["earliest"] <= time)
    return (rows["latest"] > time) & (rows["duration"] > time) & ~is_last_seen_before


def last_known_time(group: Group, time: float) -> float:
    """The latest time, up to this one, at which each specimen is known to be broken or whole."""
    rows = group.rows
    while (is_open := _ends_after(rows, time) & (rows["earliest"] < time)).any():
        time = float(rows["earliest"][is_open].min())
    return time


def _surviving_to(group: Group, is_hidden: Array, time: float) -> Group:
    """The hidden rows become survivors, merged so that not even their number tells of their end."""
    survivors = group.where(is_hidden)
    rows = survivors.rows
    first, inverse = unique_rows(
        [*(rows[name] for name in LOADING), *survivors.covariates.values()]
    )
    merged = rows[first]
    merged["count"] = np.bincount(inverse, rows["count"])
    merged["outcome"], merged["line"] = Outcome.SURVIVED, 0
    merged["time"], merged["earliest"], merged["latest"] = time, time, np.inf
    seen = group.where(~is_hidden)
    covariates = {
        name: np.append(values, survivors.covariates[name][first])
        for name, values in seen.covariates.items()
    }
    return replace(group, rows=np.append(seen.rows, merged), covariates=covariates)


@dataclass(frozen=True)
class Hiding:
    cut_at: float = math.inf  # hours from the start of loading
    left_out: tuple[str, ...] = ()

    def split(self, experiment: Experiment) -> Split:
        """Where a count has no times, its group is cut at an earlier time, and never a later."""
        seen, hidden, since = [], [], {}
        for group in experiment.groups:
            time = 0.0 if group.name in self.left_out else last_known_time(group, self.cut_at)
            is_hidden = _ends_after(group.rows, time)
            if is_hidden.any():
                hidden.append(group.where(is_hidden))
                since[group.name] = time
            if time > 0:
                seen.append(_surviving_to(group, is_hidden, time) if is_hidden.any() else group)
        return Split(
            replace(experiment, groups=tuple(seen)),
            replace(experiment, groups=tuple(hidden)),
            since,
        )
