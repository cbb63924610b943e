"""One answer, with its fits and their rivals. Every sentence and check reads only this."""

import math
from dataclasses import dataclass, field, replace

from hpcdamage.analysis.calibration import CalibratedFactors, IntervalEstimate
from hpcdamage.analysis.comparison import Ranking
from hpcdamage.analysis.curves import Adjustment, middle_target
from hpcdamage.analysis.duration_coverage import DurationCoverage
from hpcdamage.analysis.duration_curve import DurationCurve
from hpcdamage.analysis.reliability_result import FitReliability, Reliability, Setting, Survivor
from hpcdamage.analysis.uncertainty import carriers_of
from hpcdamage.numerics.units import Units
from hpcdamage.tasks.fit.result import FitResult
from hpcdamage.tasks.plan.result import NextTest
from hpcdamage.tasks.task import TaskView
from hpcdamage.tasks.validate.result import Validation

# For results of format 1, which stored none.
_UNKNOWN_SETTING = Setting(
    load="the job's load", hours=math.nan, longest_test=0.0, strength_source="", assumptions=[]
)


@dataclass(frozen=True)
class Answer:
    """The result of a fit or an average in a reliability task; with no such task, just the fits."""

    weights: dict[str, float]  # of the fits that it comes from
    fits: dict[str, FitResult]  # all of the job's
    rankings: list[Ranking]
    name: str = ""  # of the fit or average
    reliability: Reliability | None = None
    units: Units = field(default_factory=Units)
    validations: list[TaskView[Validation]] = field(default_factory=list)  # all of the job's
    plan: TaskView[NextTest] | None = None  # the first that is for this answer

    @property
    def curve(self) -> FitReliability | None:
        return self.reliability.fits[self.name] if self.reliability else None

    @property
    def setting(self) -> Setting:
        if self.reliability and self.reliability.setting:
            return self.reliability.setting
        return _UNKNOWN_SETTING

    @property
    def target(self) -> Adjustment | None:
        """K_D at the target beta that the report quotes."""
        return middle_target(self.curve.k_d) if self.curve else None

    @property
    def survivor(self) -> Survivor | None:
        return self.curve.survivor if self.curve else None

    @property
    def target_beta(self) -> float | None:
        """The one that the report quotes."""
        quoted = self.survivor.quoted_load if self.survivor else self.target
        return quoted.beta if quoted else None

    @property
    def carriers(self) -> list[str]:
        """The fits that hold most of the weight, heaviest first. Verdicts are about these."""
        return carriers_of(self.weights) if self.weights else []

    @property
    def rivals(self) -> list[str]:
        """The fits of the same specimens in the same task, including the answer's own."""
        data = {(tuple(self.fits[fit].groups), self.fits[fit].specimens) for fit in self.weights}
        return [
            name
            for name, fit in self.fits.items()
            if (tuple(fit.groups), fit.specimens) in data
            and (not self.reliability or name in self.reliability.fits)
        ]

    @property
    def factor_name(self) -> str:
        if self.survivor:
            return "greatest φ"
        return "k_mod" if self.curve and self.curve.eurocode else "K_D"

    def calibrated(self, name: str) -> CalibratedFactors | None:
        """The Eurocode factors of a fit or an average, at this answer's target."""
        if not (self.reliability and self.target):
            return None
        eurocode = self.reliability.fits[name].eurocode
        calibrated = eurocode.calibrated if eurocode else []
        return next((factors for factors in calibrated if factors.beta == self.target.beta), None)

    def factor(self, name: str) -> IntervalEstimate | None:
        """K_D, k_mod or an old member's greatest phi, of a fit or average at this target."""
        if self.reliability and (survivor := self.reliability.fits[name].survivor):
            loads = (load for load in survivor.greatest_load if load.beta == self.target_beta)
            load = next((load for load in loads if math.isfinite(load.phi)), None)
            return IntervalEstimate(load.phi, load.interval, load.se) if load else None
        if not (self.reliability and self.target):
            return None
        if calibrated := self.calibrated(name):
            factor = calibrated.k_mod
        else:
            adjustments = self.reliability.fits[name].k_d
            k_d = next(k_d for k_d in adjustments if k_d.beta == self.target.beta)
            factor = IntervalEstimate(k_d.estimate, k_d.interval, k_d.se)
        return factor if math.isfinite(factor.estimate) else None

    @property
    def is_uninformed(self) -> bool:
        """Whether the tests are of a kind that cannot show K_D."""
        return bool(self.curve and self.curve.is_uninformed)

    @property
    def durations(self) -> DurationCoverage | None:
        """The curve's coverage of durations, converted from the job's unit of time to hours."""
        if not (self.curve and self.curve.durations):
            return None
        durations = self.curve.durations
        hours_per_unit = self.units.time_factor
        return replace(
            durations,
            time=durations.time * hours_per_unit,
            tested=durations.tested * hours_per_unit,
            longest_test=float(durations.longest_test) * hours_per_unit,
        )

    def duration_curve(self, fit: str) -> DurationCurve | None:
        """A fit's curve for the answer's kind of piece, or else for the fit's reference piece."""
        curves = self.reliability.duration_curves if self.reliability else {}
        curve = curves.get(fit) or self.fits[fit].duration_curve
        if not curve:
            return None
        return replace(curve, piece=curve.piece or self.fits[fit].reference_piece)


def without_reliability(fits: dict[str, FitResult], rankings: list[Ranking]) -> Answer:
    """The first comparison's average, or else equal weights on the fits that are not refuted."""
    fitted = [name for name, fit in fits.items() if fit.is_fitted] or list(fits)
    unrefuted = [name for name in fitted if not fits[name].refuted] or fitted
    weights = rankings[0].weights if rankings else {name: 1 / len(unrefuted) for name in unrefuted}
    return Answer(weights, fits, rankings)


def answers_of(
    view: TaskView[Reliability], fits_answer: Answer, plans: list[TaskView[NextTest]]
) -> dict[str, Answer]:
    """An answer for each fit and average in a reliability task."""
    by_fit = {plan.result.fit: plan for plan in plans[::-1] if plan.result.reliability == view.name}
    return {
        name: replace(
            fits_answer,
            weights=curve.weights or {name: 1.0},
            name=name,
            reliability=view.result,
            units=view.units,
            plan=by_fit.get(name),
        )
        for name, curve in view.result.fits.items()
    }


def headline(answers: dict[str, Answer]) -> Answer:
    """The answer to report: the first average, or else the fit with the lowest factor.

    A refuted fit is chosen only if all are, and an informed fit comes before an uninformed one.
    """

    def order(answer: Answer) -> tuple[bool, bool, float]:
        factor = answer.factor(answer.name)
        is_refuted = answer.fits[answer.name].refuted
        return is_refuted, answer.is_uninformed, factor.estimate if factor else math.inf

    averages = (answer for answer in answers.values() if answer.curve and answer.curve.weights)
    return next(averages, None) or min(answers.values(), key=order)
