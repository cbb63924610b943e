"""A fit's plan and result, which other kinds of task read too."""

from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias

import numpy as np

from hpcdamage.analysis.duration_curve import DurationCurve
from hpcdamage.analysis.goodness_of_fit import FitTest, GoodnessOfFit, from_stored_counts
from hpcdamage.analysis.posterior_predictive import GroupCheck
from hpcdamage.analysis.simulation import Simulation
from hpcdamage.analysis.weak_tail import TailCount
from hpcdamage.experiment.hiding import Hiding
from hpcdamage.experiment.specimen_names import SpecimenWarning
from hpcdamage.experiment.specimens import Experiment
from hpcdamage.inference.plan import UNFITTED_METHODS, FitPlan, Posterior
from hpcdamage.inference.result import InferenceResult
from hpcdamage.models import DamageModel
from hpcdamage.numerics import Array
from hpcdamage.tasks.fit.covariates import typed_covariates
from hpcdamage.tasks.task import Inputs, Task


@dataclass(frozen=True)
class FitTaskPlan:
    model_name: str
    fit: FitPlan
    data: Experiment  # whose groups are empty if their rows come from a `source`
    source: Task[Any, Simulation] | None = None
    is_refit: bool = False  # for a forecast, which needs none of the fit's own checks
    hiding: Hiding | None = None  # of a source's rows. Real data are hidden before they are planned

    def filled(self, inputs: Inputs) -> Experiment:
        """The data, with any rows that were simulated."""
        if not self.source:
            return self.data
        return typed_covariates(self.simulated(inputs), self.fit.model)

    def simulated(self, inputs: Inputs) -> Experiment:
        """The simulated data, with all their covariates and not only the model's."""
        assert self.source
        simulation = inputs[self.source]
        groups = (
            replace(
                group,
                rows=simulation.rows[group.name],
                covariates=simulation.covariates.get(group.name, {}),
            )
            for group in self.data.groups
        )
        data = replace(self.data, groups=tuple(groups))
        return self.hiding.split(data).seen if self.hiding else data


@dataclass(frozen=True, kw_only=True)
class FitResult(InferenceResult):
    model: str
    method: str
    groups: list[str]
    specimens: int
    # The kind of unit of each parameter, and of each option.
    parameter_units: dict[str, str]
    option_units: dict[str, str]
    row_counts: Array = field(default_factory=lambda: np.zeros(0, int))
    checks: dict[str, GroupCheck] = field(default_factory=dict)
    weak_tail: list[TailCount] | None = None
    doubts: list[SpecimenWarning] = field(default_factory=list)  # warnings that name specimens
    duration_curve: DurationCurve | None = None  # in hours, whatever the units
    reference_piece: dict[str, float | str] | None = None  # the covariates' reference values
    goodness_of_fit: GoodnessOfFit | None = None

    @property
    def is_fitted(self) -> bool:
        return self.method not in UNFITTED_METHODS

    @property
    def misfit(self) -> FitTest | None:
        """The test by which the data refute this fit, if they do."""
        goodness = self.goodness_of_fit or from_stored_counts(self.checks)
        return goodness.tests[0] if goodness.refuted else None

    @property
    def refuted(self) -> bool:
        return self.misfit is not None

    def posterior(self, planned: DamageModel) -> Posterior:
        return replace(super().posterior(planned), refuted=self.refuted)

    def slimmed(self) -> "FitResult":
        """With the pointwise log-likelihoods of no draws."""
        if self.pointwise is None:
            return self
        return replace(self, pointwise=self.pointwise[:, :0].copy())

    def named(self, theta: Array) -> dict[str, Array]:
        """Views of `theta`'s last axis, by the name of the parameter."""
        return dict(zip(self.parameter_units, np.moveaxis(theta, -1, 0)))

    def point_estimate(self, planned: DamageModel) -> Posterior:
        """The best parameters where known, since marginal medians can lie off a thin ridge."""
        posterior = self.posterior(planned)
        best = self.assessment.best if self.assessment else np.median(posterior.draws, axis=0)
        return replace(posterior, draws=best[None])


FitTask: TypeAlias = Task[FitTaskPlan, FitResult]
