"""An experiment as the models see it, in psi and hours."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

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
    ]
)
_CONTENT = ["outcome", "latest", "earliest", "rate", "count"]


@dataclass(frozen=True)
class Group:
    name: str
    profile: Profile
    rows: Array = field(default_factory=lambda: np.zeros(0, ROW))

    def __post_init__(self) -> None:
        # A fixed order makes every result independent of the order of the file's rows.
        order = np.lexsort([self.rows[name] for name in reversed(_CONTENT)])
        object.__setattr__(self, "rows", self.rows[order])

    @classmethod
    def from_times(cls, name: str, profile: Profile, times: Array) -> "Group":
        """From exact failure times, which are infinite for survivors."""
        rows = np.zeros(len(times), ROW)
        rows["outcome"] = profile.outcome_at(times)
        survived = rows["outcome"] == Outcome.SURVIVED
        rows["time"] = rows["earliest"] = np.where(survived, profile.duration, times)
        rows["latest"] = np.where(survived, np.inf, times)
        rows["rate"], rows["count"] = profile.rate, 1
        return cls(name, profile, rows)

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

    def by_rate(self) -> Iterator[tuple[Profile, Array]]:
        """Each distinct loading rate's profile, with the indices of its rows."""
        order = np.argsort(self.rows["rate"], kind="stable")
        rates, firsts = np.unique(self.rows["rate"][order], return_index=True)
        for rate, indices in zip(rates, np.split(order, firsts[1:])):
            yield replace(self.profile, rate=float(rate)), indices

    def stresses(self, rows: Array) -> Array:
        """Stress at failure; for a survivor, the stress at which it was last seen."""
        profile, time = self.profile, rows["time"]
        since_ramp_began = np.where(time > profile.duration, time - profile.duration, time)
        stress = since_ramp_began * rows["rate"]
        stress = np.where(time > profile.duration, stress, np.minimum(stress, profile.hold))
        return np.where(rows["outcome"] == Outcome.HOLD, profile.hold, stress)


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

    def without_lines(self) -> "Experiment":
        groups = tuple(replace(group) for group in self.groups)  # which copies the rows
        for group in groups:
            group.rows["line"] = 0
        return replace(self, groups=groups)

    def short_term_strengths(self) -> Array:
        """From the ramp groups at the standard rate."""
        strengths = [
            group.stresses(group.specimens[group.specimens["outcome"] == Outcome.RAMP])
            for group in self.groups
            if not group.profile.has_hold and np.isclose(group.profile.rate, self.standard_rate)
        ]
        pooled = np.concatenate([np.zeros(0), *strengths])
        return pooled[np.isfinite(pooled)]

    def strength_guess(self) -> tuple[float, float]:
        """A rough median strength and log standard deviation, from any design."""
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
        spread = np.polyfit(score, log_stress, 1)[0] if len(np.unique(score)) > 2 else 0.3
        spread = float(np.clip(spread, 0.03, 1.0))
        return float(np.exp(np.mean(log_stress - spread * score))), spread
