"""What a plan finds, in psi and hours."""

from dataclasses import dataclass

from hpcdamage.analysis.calibration import IntervalEstimate
from hpcdamage.analysis.value_of_information import ExpectedSpread


@dataclass(frozen=True)
class PlannedGroup:
    hold: float
    duration: float
    specimens: int
    share: float  # of all the specimens
    # The pieces that should break, with an interval that holds 95% of the results to be expected.
    breaks_on_ramp: IntervalEstimate
    breaks_in_hold: IntervalEstimate


@dataclass(frozen=True)
class OneGroupTest(ExpectedSpread):
    """A candidate that has all the specimens."""

    hold: float
    duration: float
    breaks_on_ramp: float
    breaks_in_hold: float


@dataclass(frozen=True)
class BestTest(ExpectedSpread):
    groups: list[PlannedGroup]


@dataclass(frozen=True)
class NextTest:
    reliability: str
    fit: str
    beta: float
    specimens: int
    reload: bool
    piece: dict[str, float | str]  # the covariates of the pieces to be tested
    draws: int
    sd_now: float
    width_now: float
    candidates: list[OneGroupTest]
    best: BestTest
    twice_the_specimens: ExpectedSpread
    twice_the_time: ExpectedSpread
    warnings: list[str]

    def narrowing(self, spread: ExpectedSpread) -> float:
        """The share of K_D's standard deviation that a test should remove."""
        return max(1 - spread.expected_sd / self.sd_now, 0.0)
