"""Which fits can be compared, and their comparison."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias

from hpcdamage.analysis.comparison import Ranking, Weights, rank_fits
from hpcdamage.analysis.parameter_tests import ParameterTest, parameter_tests
from hpcdamage.cluster.context import Context
from hpcdamage.errors import InputError, located
from hpcdamage.experiment.specimens import Experiment
from hpcdamage.models.covariates import WithCovariates
from hpcdamage.numerics import Array
from hpcdamage.numerics.units import Units
from hpcdamage.tasks.compare.schema import CompareSchema
from hpcdamage.tasks.fit.covariates import row_positions
from hpcdamage.tasks.fit.result import FitResult, FitTask
from hpcdamage.tasks.task import Inputs, PlanningContext, Task


@dataclass(frozen=True)
class CompareTaskPlan:
    fits: tuple[FitTask, ...]
    weights: Weights
    prior: dict[str, float] | None
    same_data: bool  # least-squares fits of different specimens have only their parameters compared
    # By fit, each row's index in it. Empty unless covariates may order the rows differently.
    places: dict[str, Array] = field(default_factory=dict)


@dataclass(frozen=True)
class Comparison:
    ranking: Ranking | None
    parameter_tests: list[ParameterTest]


CompareTask: TypeAlias = Task[CompareTaskPlan, Comparison]


def incomparable(fits: Sequence[FitTask]) -> str | None:
    """Why these fits' likelihoods cannot be compared, or None if they can."""

    def data(fit: FitTask) -> Any:
        return fit.plan.source, [group.name for group in fit.plan.data.groups]

    def likelihood_kind(fit: FitTask) -> Any:
        """A simulated likelihood is the probability of an interval, whose width must match too."""
        model = fit.plan.fit.model
        if model.likelihood_kind == "monte-carlo":
            return "probability", getattr(model, "resolution", None)
        return "density"

    if len(fits) < 2:
        return "it needs two different fits"
    for fit in fits:
        if not fit.plan.data.groups:
            return f"the fit '{fit.name}' has no data, and so no likelihood"
        if data(fit) != data(fits[0]):
            return (
                f"'{fits[0].name}' and '{fit.name}' are fits of different data, so their "
                "likelihoods cannot be compared"
            )
        if likelihood_kind(fit) != likelihood_kind(fits[0]):
            return (
                f"'{fits[0].name}' and '{fit.name}' have different kinds of likelihood (a density, "
                "or the probability of an interval of time), which cannot be compared"
            )
        if not fit.plan.source:
            with located(f"fit '{fit.name}'"):
                fit.plan.fit.model.check(fit.plan.data)
    return None


def plan(settings: CompareSchema, planning: PlanningContext) -> CompareTaskPlan:
    if planning.name in planning.tables["fit"]:
        raise InputError("a fit has this name too; analyses could not tell it from the average")
    fits: list[FitTask] = [planning.task("fit", name) for name in dict.fromkeys(settings.fits)]
    for key, table in (("weights", settings.weights), ("prior", settings.prior)):
        if isinstance(table, dict) and (
            set(table) != set(settings.fits) or not sum(table.values())
        ):
            listed = ", ".join(settings.fits)
            raise InputError(f"{key} needs a number for each of {listed}, not all zero")
    fault = incomparable(fits)
    methods = {fit.plan.fit.method for fit in fits}
    if fault and methods != {"least-squares"}:
        raise InputError(fault)
    is_noisy = any(fit.plan.fit.model.likelihood_kind == "monte-carlo" for fit in fits)
    if settings.weights == "stacking" and (is_noisy or methods != {"tempering"}):
        raise InputError('stacking needs every fit to be by likelihood, with method = "tempering"')
    if fault:
        planning.reading.unused(settings.stated("weights", "prior"), "on fits of different data")
    data = planning.experiment.subset([group.name for group in fits[0].plan.data.groups])
    positions = {} if fault or fits[0].plan.source else _row_positions(fits, data)
    return CompareTaskPlan(
        fits=tuple(fits),
        weights=settings.weights,
        prior=settings.prior,
        same_data=not fault,
        places=positions,
    )


def _row_positions(fits: Sequence[FitTask], data: Experiment) -> dict[str, Array]:
    models = {fit.name: fit.plan.fit.model for fit in fits}
    if not any(isinstance(model, WithCovariates) for model in models.values()):
        return {}
    return {name: row_positions(data, model) for name, model in models.items()}


def _aligned(fit: FitResult, positions: Array | None) -> FitResult:
    """Puts the log-likelihoods of the rows in the data's order, which all the fits then share."""
    if positions is None or not fit.assessment:
        return fit
    assessment = replace(fit.assessment, best_rows=fit.assessment.best_rows[positions])
    pointwise = None if fit.pointwise is None else fit.pointwise[..., positions]
    return replace(fit, assessment=assessment, pointwise=pointwise)


def run(context: Context, plan: CompareTaskPlan, inputs: Inputs, key: int) -> Comparison:
    first_plan = plan.fits[0].plan
    positions = plan.places
    if plan.same_data and first_plan.source:
        positions = _row_positions(plan.fits, first_plan.simulated(inputs))
    fits = {fit.name: _aligned(inputs[fit], positions.get(fit.name)) for fit in plan.fits}
    ranking = None
    if plan.same_data:
        ranking = rank_fits(context, fits, first_plan.filled(inputs), plan.weights, plan.prior)
        standings = {
            name: replace(standing, refuted=fits[name].refuted)
            for name, standing in ranking.fits.items()
        }
        ranking = replace(ranking, fits=standings)
    regressions = {name: fit.least_squares for name, fit in fits.items() if fit.least_squares}
    return Comparison(ranking, parameter_tests(regressions))


def in_units(result: Comparison, units: Units) -> Comparison:
    """Shifts the scores, since a density per hour becomes one per unit of time."""
    if not (ranking := result.ranking):
        return result
    shift = ranking.densities * math.log(units.time_factor)
    standings = {
        name: replace(
            standing,
            log_likelihood=standing.log_likelihood + shift,
            bic=standing.bic - 2 * shift,
            log_evidence=standing.log_evidence.shifted(shift) if standing.log_evidence else None,
            loo=standing.loo.shifted(shift) if standing.loo else None,
        )
        for name, standing in ranking.fits.items()
    }
    return replace(result, ranking=replace(ranking, fits=standings))
