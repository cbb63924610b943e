"""What a validation finds, in psi and hours."""

from dataclasses import dataclass

from hpcdamage.analysis.comparison import Score
from hpcdamage.analysis.forecast import Count
from hpcdamage.analysis.goodness_of_fit import SIGNIFICANCE


@dataclass(frozen=True)
class Skipped:
    case: str
    reason: str
    was_asked_for: bool  # by name, and not as one of the default cases


@dataclass(frozen=True)
class Factor:
    """K_D at one target beta."""

    beta: float
    estimate: float
    interval: tuple[float, float]
    se: float
    is_uninformed: bool  # whether the tests that it rests on are of a kind that cannot show it


@dataclass(frozen=True)
class Forecast:
    """That of one refit, or of an average of them."""

    counts: list[Count]
    log_score: float
    converged: bool
    k_d: Factor | None = None
    weights: dict[str, float] | None = None  # of an average, as refitted


@dataclass(frozen=True)
class Case:
    name: str
    cut_at: float | None
    leave_out: list[str]
    hidden: int  # specimens
    densities: int  # those with exact times, whose scores depend on the unit of time
    fits: dict[str, Forecast]
    notes: list[str]


@dataclass(frozen=True)
class Standing:
    """How a fit or an average forecast, over all the cases."""

    log_score: float
    difference: Score  # from the best
    p: float  # of all its counts together, from refits that converged
    could_fail: bool  # whether some forecast was sharp enough to be found wrong
    converged: bool  # whether all its refits did
    k_d: Factor | None = None  # from all the data
    is_average: bool = False

    @property
    def failed(self) -> bool:
        return self.p < SIGNIFICANCE


@dataclass(frozen=True)
class Validation:
    cases: list[Case]
    fits: dict[str, Standing]  # the best first
    skipped: list[Skipped]
    longest_test: float

    def worst(self, fit: str) -> tuple[Case, Count]:
        """The count that this fit forecast worst."""
        forecasts = [case for case in self.cases if case.fits[fit].converged] or self.cases
        pairs = [(case, count) for case in forecasts for count in case.fits[fit].counts]
        return min(pairs, key=lambda pair: pair[1].p)
