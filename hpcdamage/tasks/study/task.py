"""A study's plan, run and cost."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

from hpcdamage.analysis.service_cases import ReliabilityPlan
from hpcdamage.analysis.simulation import Design
from hpcdamage.analysis.study import Study, StudyPlan, study
from hpcdamage.cluster.context import Context
from hpcdamage.errors import InputError
from hpcdamage.inference.plan import FitPlan
from hpcdamage.models import DamageModel
from hpcdamage.models.covariates import WithCovariates
from hpcdamage.models.us.model import US
from hpcdamage.schema.reading import Reading
from hpcdamage.schema.validation import validated
from hpcdamage.tasks.fit.cost import fitting_forecast
from hpcdamage.tasks.fit.covariates import covariate_names_in, typed_covariates
from hpcdamage.tasks.fit.plan import plan_fit
from hpcdamage.tasks.fit.result import FitTask
from hpcdamage.tasks.fit.scale import typical_strength
from hpcdamage.tasks.fit.schema import FitSchema
from hpcdamage.tasks.reliability.schema import ServiceSchema
from hpcdamage.tasks.reliability.task import DEFAULT_DRAWS, curve_seconds, plan_service
from hpcdamage.tasks.simulate import plan_design
from hpcdamage.tasks.study.schema import StudySchema
from hpcdamage.tasks.task import SECONDS_A_FIGURE, CostEstimate, Inputs, PlanningContext
from hpcdamage.trees import Tree

_COVARIATE_KEYS = "covariates", "damage_covariates", "categories"
# Each replication runs a reliability analysis, so these defaults give up precision for time.
_QUICK_RELIABILITY = {"lives": 4000, "draws": 100}


@dataclass(frozen=True)
class StudyTaskPlan:
    truth: FitTask | None  # None if each replication draws its truth from the prior
    study: StudyPlan


def plan(settings: StudySchema, planning: PlanningContext) -> StudyTaskPlan:
    if (settings.fit is None) != (settings.truth == "prior"):
        raise InputError('give either `fit`, the known truth, or truth = "prior"')
    truth = None if settings.fit is None else planning.task("fit", settings.fit)
    true_model = truth.plan.fit.model if truth else None
    designs = tuple(
        plan_design(settings, specimens, matching, true_model, planning)
        for specimens in settings.specimens
        for matching in settings.matching
    )
    with planning.reading.at("refit"):
        refit_settings = _refit_settings(settings, truth, planning)
        refit = _plan_refit(refit_settings, truth, designs[0], planning.reading)
    if not truth or isinstance(refit.model, WithCovariates):
        typed_covariates(designs[0].pieces, refit.model)  # refuses any that are missing
        designs = tuple(_with_templates(design, true_model or refit.model) for design in designs)
    reliability = None
    if settings.reliability is not None:
        with planning.reading.at("reliability"):
            reliability = _plan_reliability(settings.reliability, planning.reading)
    return StudyTaskPlan(truth, StudyPlan(refit, designs, settings.replications, reliability))


def _with_templates(design: Design, model: DamageModel) -> Design:
    """Keeps the rows whose loads and covariates the specimens take, typed for this model."""
    templates = {
        group.name: group
        for group in typed_covariates(design.pieces, model).tested
        if group.has_specimen_loads or group.covariates
    }
    return replace(design, templates=templates)


def named_in_refit(table: Tree) -> Iterable[str]:
    """The covariates that a study's `refit` names. The table has not been validated."""
    return covariate_names_in(table["refit"]) if isinstance(table.get("refit"), dict) else ()


def _refit_settings(
    settings: StudySchema, truth: FitTask | None, planning: PlanningContext
) -> FitSchema:
    """`refit` is a table or the name of a fit. By default it is the truth's table."""
    table: Any = settings.refit or settings.fit or {}
    truth_table = planning.tables["fit"][truth.name] if truth else {}
    if isinstance(table, str):
        table = planning.tables["fit"][planning.task("fit", table).name]
    else:
        unused = table.keys() & {"groups", "simulated", "kernel_density", "evidence", "parameters"}
        planning.reading.unused(sorted(unused), "in a study")
        has_same_model = table.get("model") in (None, truth_table.get("model"))
        if truth and has_same_model and truth.plan.fit.method != "given":
            lost = [key for key in ("method", "priors") if key in truth_table and key not in table]
            if lost and table.get("method") != "least-squares":
                planning.reading.warn(
                    f"it does not inherit the {' or '.join(lost)} of '{truth.name}'"
                )
    # Unless it names another model, the refit has the truth's, with its options and covariates.
    if truth and table.get("model", truth_table["model"]) == truth_table["model"]:
        options = validated(FitSchema, truth_table).model_extra or {}
        options |= {key: truth_table[key] for key in _COVARIATE_KEYS if key in truth_table}
        table = {"model": truth_table["model"], **options, **table}
    if table.get("method") == "given" or "parameters" in table:
        table = {key: value for key, value in table.items() if key not in ("method", "parameters")}
    return validated(FitSchema, table)


def _plan_refit(
    settings: FitSchema, truth: FitTask | None, design: Design, reading: Reading
) -> FitPlan:
    strength = typical_strength(truth.plan) if truth else None
    fit = plan_fit(settings, design.experiment, design.pieces, strength, reading)
    if isinstance(fit.model.core, US) and math.isnan(fit.model.core.median_strength):
        if not truth:
            raise InputError("the US model's prior needs median_strength")
        if isinstance(true_model := truth.plan.fit.model.core, US):
            model = fit.model.with_options(median_strength=true_model.median_strength)
            fit = replace(fit, model=model)
    if not truth and (not fit.priors or fit.rivals):
        raise InputError('truth = "prior" needs one model, and a method that has priors')
    return replace(fit, evidence=False)


def _plan_reliability(table: Tree, reading: Reading) -> ReliabilityPlan:
    settings = validated(ServiceSchema, _QUICK_RELIABILITY | table)
    unused = settings.stated(
        "phi",
        "over_time",
        "over_time_phi",
        "characteristic_strength",
        "material",
        "service_class",
        "load_duration",
    )
    reading.unused(unused, "in a study, which reports only K_D")
    service, _ = plan_service(settings, reading)
    return replace(service, phi=(), over_time=False, over_time_phi=None, code=None)


def run(context: Context, plan: StudyTaskPlan, inputs: Inputs, key: int) -> Study:
    truth = inputs[plan.truth].point_estimate(plan.truth.plan.fit.model) if plan.truth else None
    return study(context, plan.study, truth, key)


def cost_estimate(plan: StudyTaskPlan) -> CostEstimate:
    refit = plan.study.refit
    designs = plan.study.designs
    # A replication runs on one rank.
    seconds = sum(fitting_forecast(refit, design, assess=False).on(1) for design in designs)
    if reliability := plan.study.reliability:
        seconds += len(designs) * curve_seconds(reliability, refit.model, draws=DEFAULT_DRAWS)
    replications = plan.study.replications
    return CostEstimate(shared=replications * seconds + SECONDS_A_FIGURE, shards=replications)
