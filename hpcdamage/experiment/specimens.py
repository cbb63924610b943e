"""An experiment as the models see it, in psi and hours."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from hpcdamage.errors import InputError
from hpcdamage.loads.profile import Outcome, Profile
from hpcdamage.numerics import Array

ROW = np.dtype(
    [
        ("outcome", np.int64),
        ("time", float),  # NaN where only the phase is known; for a survivor, when last seen
        ("earliest", float),  # the failure lies in (earliest, latest]; they are equal if exact
        ("latest", float),
        ("rate", float),
        ("count", np.int64),
        ("line", np.int64),  # in the data file, for messages
        ("hold", float),
        ("duration", float),
    ]
)
_SORT_KEYS = ["outcome", "latest", "earliest", "rate", "count", "hold", "duration"]
LOADING = ["rate", "hold", "duration"]
# These match the slack with which `Profile.time_to_step_up` places a time at a step in load.
TIME_SLACK = 1e-9  # relative
AT_ONCE = 1e-12  # hours; the time of a failure as the first load goes on
BEFORE_STEP = 1 - 2e-9  # times the time of a step, a moment that is surely before it


class Condition(NamedTuple):
    """Rows with the same load and the same covariates."""

    profile: Profile
    covariates: dict[str, float | str]
    indices: Array


def _sorted_rows(columns: list[Array]) -> tuple[Array, Array]:
    """The order of the rows of these columns, and whether each then differs from the one before."""
    order = np.lexsort(columns[::-1])
    is_new = np.ones(len(order), bool)
    is_new[1:] = np.any([column[order][1:] != column[order][:-1] for column in columns], axis=0)
    return order, is_new


def unique_rows(columns: list[Array]) -> tuple[Array, Array]:
    """The index and the inverse that `np.unique` gives, for the rows of these columns."""
    order, is_new = _sorted_rows(columns)
    rank = np.empty(len(order), int)
    rank[order] = np.cumsum(is_new) - 1
    return order[is_new], rank


def _runs(columns: list[Array]) -> list[Array]:
    """The indices of each set of rows that agree in all the columns."""
    order, is_new = _sorted_rows(columns)
    return np.split(order, np.flatnonzero(is_new))[1:]


@dataclass(frozen=True)
class Group:
    """The specimens of one test.

    Where rows have their own hold or duration, `profile` has the median hold and the last end.
    `covariates` has a value for each row: numbers with NaN where one is missing, or text with "".
    """

    name: str
    profile: Profile
    rows: Array = field(default_factory=lambda: np.zeros(0, ROW))
    covariates: dict[str, Array] = field(default_factory=dict)

    def __post_init__(self) -> None:
        rows = np.zeros(len(self.rows), ROW)
        for name in self.rows.dtype.names or ():  # stored format 1 has fewer fields
            rows[name] = self.rows[name]
        for name in LOADING:
            rows[name][rows[name] == 0] = getattr(self.profile, name)
        # A fixed order makes every result independent of the order of the file's rows.
        order = np.lexsort([*self.covariates.values(), *(rows[name] for name in _SORT_KEYS[::-1])])
        object.__setattr__(self, "rows", rows[order])
        object.__setattr__(self, "covariates", self._covariates_at(order))

    def _covariates_at(self, rows: Array) -> dict[str, Array]:
        return {name: values[rows] for name, values in self.covariates.items()}

    @property
    def has_specimen_loads(self) -> bool:
        return any((self.rows[name] != getattr(self.profile, name)).any() for name in LOADING[1:])

    @property
    def size(self) -> int:
        return int(self.rows["count"].sum())

    @property
    def counts(self) -> Array:
        """Specimens by outcome."""
        return np.bincount(self.rows["outcome"], self.rows["count"], len(Outcome)).astype(int)

    @property
    def specimens(self) -> Array:
        """The rows, each repeated by its count."""
        return np.repeat(self.rows, self.rows["count"])

    def conditions(self) -> list[Condition]:
        return [
            Condition(
                replace(self.profile, **{name: self.rows[name][run[0]].item() for name in LOADING}),
                {name: values[run[0]].item() for name, values in self.covariates.items()},
                run,
            )
            for run in _runs([*(self.rows[name] for name in LOADING), *self.covariates.values()])
        ]

    def where(self, kept: Array) -> "Group":
        return replace(self, rows=self.rows[kept], covariates=self._covariates_at(kept))

    def merged(self, most_rows: int) -> "Group":
        """With at most so many exact times for each load and outcome. Each counts its neighbours.

        They are closest in the tails, to which a fit is most sensitive.
        """
        rows = self.rows.copy()
        interval = np.where(
            rows["earliest"] < rows["latest"], [rows["earliest"], rows["latest"]], 0
        )
        columns = [*(rows[name] for name in ("outcome", *LOADING)), *interval]
        shares = (1 - np.cos(np.linspace(0, np.pi, most_rows + 1))) / 2
        for run in _runs([*columns, *self.covariates.values()]):
            if len(run) <= most_rows:
                continue
            edges = np.unique(np.round(len(run) * shares).astype(int))
            counts = np.add.reduceat(rows["count"][run], edges[:-1])
            rows["count"][run] = 0
            rows["count"][run[(edges[:-1] + edges[1:]) // 2]] = counts
        is_kept = rows["count"] > 0
        return replace(self, rows=rows[is_kept], covariates=self._covariates_at(is_kept))

    def picked(self, indices: Array) -> "Group":
        """One specimen of each of these rows."""
        rows = self.rows[indices]
        rows["count"] = 1
        return replace(self, rows=rows, covariates=self._covariates_at(indices))

    def stresses(self, rows: Array) -> Array:
        """Stress at failure; for a survivor, the stress at which it was last seen."""
        time, hold, duration = rows["time"], rows["hold"], rows["duration"]
        if self.profile.pattern:
            # A failure that is known only to its cycle is put down to the cycle's peak.
            is_counted = (rows["latest"] - rows["earliest"]) * self.profile.repeats > duration / 2
            is_counted &= (rows["outcome"] == Outcome.HOLD) & (self.profile.repeats > 1)
            return np.where(is_counted, hold, self.profile.stress_at(time))
        stress = np.where(time > duration, time - duration, time) * rows["rate"]
        stress = np.where(time > duration, stress, np.minimum(stress, hold))
        return np.where(rows["outcome"] == Outcome.HOLD, hold, stress)


def rows_from_times(profile: Profile, times: Array) -> Array:
    """Rows for exact failure times, which are infinite for survivors."""
    rows = np.zeros(len(times), ROW)
    rows["outcome"] = profile.outcome_at(times)
    survived = rows["outcome"] == Outcome.SURVIVED
    rows["time"] = rows["earliest"] = np.where(survived, profile.duration, times)
    rows["latest"] = np.where(survived, np.inf, times)
    rows["count"] = 1
    held = rows["outcome"] == Outcome.HOLD
    rising = profile.time_to_step_up(times[held])
    rows["earliest"][held] *= np.where(rising > 0, (times[held] > AT_ONCE) * BEFORE_STEP, 1.0)
    rows["latest"][held] = np.minimum(times[held] + rising, profile.duration)
    if profile.is_counted:
        rows["earliest"][held], rows["latest"][held] = profile.cycles_around(times[held])
    for name in LOADING:
        rows[name] = getattr(profile, name)
    return rows


@dataclass(frozen=True)
class Experiment:
    standard_rate: float
    groups: tuple[Group, ...] = ()

    @property
    def tested(self) -> list[Group]:
        return [group for group in self.groups if len(group.rows)]

    @property
    def rows(self) -> Array:
        return np.concatenate([np.zeros(0, ROW), *(group.rows for group in self.groups)])

    @property
    def size(self) -> int:
        return sum(group.size for group in self.groups)

    @property
    def exact_rows(self) -> Array:
        """Which rows add a density, rather than a probability, to a likelihood."""
        rows = self.rows
        return rows["earliest"] == rows["latest"]

    def subset(self, names: list[str] | None) -> "Experiment":
        kept = (group for group in self.groups if names is None or group.name in names)
        return replace(self, groups=tuple(kept))

    def having(self, covariates: Mapping[str, float | str]) -> "Experiment":
        """Only the specimens with these values of their covariates."""
        groups = self.tested
        for name, value in covariates.items():
            groups = [group.where(group.covariates[name] == value) for group in groups]
        return replace(self, groups=tuple(groups))

    def merged(self, most_rows: int) -> "Experiment":
        return replace(self, groups=tuple(group.merged(most_rows) for group in self.groups))

    def without_lines(self) -> "Experiment":
        groups = tuple(replace(group) for group in self.groups)  # which copies the rows
        for group in groups:
            group.rows["line"] = 0
        return replace(self, groups=groups)

    @property
    def standard_ramps(self) -> list[Group]:
        ramps = (group for group in self.tested if not group.profile.has_hold)
        return [group for group in ramps if np.isclose(group.profile.rate, self.standard_rate)]

    def short_term_strengths(self) -> Array:
        """The strengths of the pieces that broke in the ramp groups at the standard rate."""
        strengths = [
            group.stresses(group.specimens[group.specimens["outcome"] == Outcome.RAMP])
            for group in self.standard_ramps
        ]
        pooled = np.concatenate([np.zeros(0), *strengths])
        return pooled[np.isfinite(pooled)]

    def median_strength(self) -> float | None:
        """The median in the ramp groups at the standard rate, unless censoring leaves it open."""
        ramps, strengths = self.standard_ramps, self.short_term_strengths()
        unknown = np.full(sum(group.size for group in ramps) - len(strengths), np.inf)
        median = float(np.median(np.append(strengths, unknown))) if len(strengths) else np.inf
        return float(f"{median:.11g}") if median < np.inf else None

    def strength_guess(self) -> tuple[float, float]:
        """A rough median strength and log standard deviation, from any design.

        It is the line log(stress) = log(median) + spread * z through the failures of all groups,
        where z = ndtri((i + 0.5) / n) for the i-th weakest of a group's n specimens.
        """
        from scipy.special import ndtri

        scores, logs = [], []
        for group in self.tested:
            specimens = group.specimens
            score = ndtri((np.arange(group.size) + 0.5) / group.size)
            stress = group.stresses(specimens)
            # A piece that breaks under a hold is typically a quarter stronger than the load.
            stress = np.where(specimens["outcome"] == Outcome.HOLD, 1.25 * stress, stress)
            usable = (specimens["outcome"] != Outcome.SURVIVED) & (stress > 0)
            scores.append(score[usable])
            logs.append(np.log(np.sort(stress[usable])))
        score, log_stress = np.concatenate(scores), np.concatenate(logs)
        if not len(score):
            raise InputError("no specimen has a known failure, so there is nothing to fit")
        # The default and the bounds keep a few failures from giving a spread unlike any wood's.
        spread = np.polyfit(score, log_stress, deg=1)[0] if len(np.unique(score)) > 2 else 0.3
        spread = float(np.clip(spread, 0.03, 1.0))
        return float(np.exp(np.mean(log_stress - spread * score))), spread
