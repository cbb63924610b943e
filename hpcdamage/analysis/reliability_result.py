"""What a reliability task finds, in psi and hours."""

import math
from dataclasses import dataclass, field

from hpcdamage.analysis import sensitivity
from hpcdamage.analysis.calibration import Calibration, IntervalEstimate
from hpcdamage.analysis.curves import Adjustment, CurveTable, middle_of, middle_target
from hpcdamage.analysis.duration_coverage import DurationCoverage
from hpcdamage.analysis.duration_curve import DurationCurve
from hpcdamage.analysis.over_time import OverTime
from hpcdamage.loads.history import Outline
from hpcdamage.loads.past import Proof
from hpcdamage.numerics import Array

_LOWEST_SURVIVAL = 0.05  # below this, the model and the member's survival hardly agree


@dataclass(frozen=True)
class GreatestLoad:
    """The greatest future load that meets a target beta."""

    beta: float
    phi: float
    interval: tuple[float, float]
    se: float
    stress: float  # phi times the characteristic strength, or times a record's peak


@dataclass(frozen=True)
class ProofLevels:
    """What a proof load gains and risks, at each of several stresses. The first is no proof."""

    phi: float
    stress: Array
    beta: Array
    beta_se: Array
    beta_interval: Array
    pf_proof: Array
    pf_proof_interval: Array


@dataclass(frozen=True)
class Survivor:
    """The results that only a member with a past has. The arrays run along phi."""

    pf_past: IntervalEstimate
    pf_proof: IntervalEstimate | None  # given that the past was survived
    annual_beta: Array  # of the worst year, given survival to its start
    annual_beta_se: Array
    annual_beta_interval: Array
    worst_year: Array  # counted from 1
    greatest_load: list[GreatestLoad]
    proof_levels: ProofLevels | None

    @property
    def survival(self) -> float:
        """The chance of having survived the past and the proof load."""
        return (1 - self.pf_past.estimate) * (1 - self.pf_proof.estimate if self.pf_proof else 1)

    @property
    def is_unlikely(self) -> bool:
        return self.survival < _LOWEST_SURVIVAL

    @property
    def quoted_load(self) -> GreatestLoad | None:
        """That at the median of the targets that the curve reaches."""
        reached = [load for load in self.greatest_load if math.isfinite(load.phi)]
        return middle_of(sorted(reached, key=lambda load: load.beta)) if reached else None


@dataclass(frozen=True)
class FitReliability(CurveTable):
    """The reliability of one fit or average."""

    k_d: list[Adjustment]
    added_phi: Array  # values that were computed, but are not shown
    converged: bool
    warnings: list[str]
    characteristic_strength: float | None = None
    over_time: OverTime | None = None
    prior_sensitivity: sensitivity.PriorSensitivity | None = None
    influential_specimens: list[sensitivity.Influence] | None = None
    is_uninformed: bool | None = None  # whether the tests are of a kind that cannot show K_D
    eurocode: Calibration | None = None
    refuted: bool | None = None  # for an average, if any fit that carries it is
    durations: DurationCoverage | None = None
    weights: dict[str, float] | None = None  # of an average
    survivor: Survivor | None = None  # if so, pf and beta are given survival, and there is no K_D
    # Only a single fit has these.
    draws: int | None = None
    lives: int | None = None
    equivalent_plain_lives: int | None = None  # of the least precise draw


@dataclass(frozen=True)
class Setting:
    """The conditions of an answer, as the report states them. Times are always in hours."""

    load: str
    hours: float
    longest_test: float
    strength_source: str
    assumptions: list[str]
    past: str = ""  # that the member has survived
    proof: Proof | None = None


@dataclass(frozen=True)
class Reliability:
    fits: dict[str, FitReliability]
    sample_load: Outline
    sample_phi: float
    setting: Setting | None = None  # format 1 did not store it
    # By fit, where the answer is for another kind of piece than the fit's own curve.
    duration_curves: dict[str, DurationCurve] = field(default_factory=dict)

    @property
    def has_past(self) -> bool:
        return any(curve.survivor for curve in self.fits.values())

    @property
    def leading_fit(self) -> str:
        """The first average, or else the fit with the lowest K_D among the most credible."""

        def order(name: str) -> tuple[bool, bool, float]:
            curve = self.fits[name]
            k_d = middle_target(curve.k_d)
            return bool(curve.refuted), bool(curve.is_uninformed), k_d.estimate if k_d else math.inf

        averages = (name for name, curve in self.fits.items() if curve.weights)
        return next(averages, None) or min(self.fits, key=order)
