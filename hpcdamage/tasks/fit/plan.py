"""From a fit's settings to its plan: a model, a method and the data."""

import math
from dataclasses import replace
from functools import partial
from typing import Any

from hpcdamage.errors import InputError
from hpcdamage.experiment.specimens import Experiment
from hpcdamage.inference.methods import check_plan
from hpcdamage.inference.plan import FitPlan, Regression
from hpcdamage.models import MODELS, DamageModel
from hpcdamage.models.us.model import US
from hpcdamage.numerics.units import round_significant, split_quantity
from hpcdamage.schema.experiment import chosen_groups
from hpcdamage.schema.reading import Reading
from hpcdamage.tasks.fit.covariates import typed_covariates, with_covariates, with_placeholder_rows
from hpcdamage.tasks.fit.given import given_parameters, named_values
from hpcdamage.tasks.fit.model import models_of
from hpcdamage.tasks.fit.priors import plan_priors
from hpcdamage.tasks.fit.result import FitTaskPlan
from hpcdamage.tasks.fit.scale import (
    rough_median_strength,
    scale_for,
    typical_strength,
    with_scaled_options,
)
from hpcdamage.tasks.fit.schedule import SCHEDULE_KEYS, schedule_of, warn_of_unused
from hpcdamage.tasks.fit.schema import FitSchema
from hpcdamage.tasks.task import PlanningContext

# Two median strengths whose logs differ by less than this, about 5%, get no warning. A smaller
# value would warn more often of differences that are only sampling error.
_MEDIAN_TOLERANCE = 0.05
_RANKED_DRAWS = 100  # for kernel_density = true; each costs 100,000 simulations for every group
_SAMPLER_KEYS = {*SCHEDULE_KEYS, "priors", "prior_width", "start", "proposal"}
_KEYS_BY_METHOD = {
    "tempering": _SAMPLER_KEYS | {"evidence", "points", "integration_tolerance"},
    "abc": _SAMPLER_KEYS | {"tolerance", "summary"},
    "least-squares": {"phases", "scores", "response"},
    "given": {"parameters"},
    "prior": {"priors", "prior_width"},
}


def plan(settings: FitSchema, planning: PlanningContext) -> FitTaskPlan:
    source = None if settings.simulated is None else planning.task("simulate", settings.simulated)
    experiment = source.plan.design.experiment if source else planning.experiment
    data = chosen_groups(settings.groups, experiment)
    pieces = source.plan.design.pieces.subset(settings.groups) if source else data
    if settings.parameters is not None and not pieces.size:
        pieces = with_placeholder_rows(data, planning.reading)
    strength = typical_strength(source.plan.truth.plan) if source else rough_median_strength(data)
    fit = plan_fit(settings, experiment, pieces, strength, planning.reading)
    if fit.method == "given" and "median_strength" not in (settings.model_extra or {}):
        _warn_of_pooled_median(fit, data, experiment, planning.reading)
    name = next(name for name, kind in MODELS.items() if kind is type(fit.model.core))
    if fit.method == "prior":
        planning.reading.unused(
            settings.stated("kernel_density", "groups", "simulated"), "without data"
        )
        return FitTaskPlan(name, replace(fit, kernel_density=0), data.subset([]))
    if source:
        return FitTaskPlan(name, fit, data, source)
    data = typed_covariates(data, fit.model)
    data = replace(data, groups=tuple(data.tested))
    # Only least squares reports line numbers, so no other fit's identity should depend on them.
    if fit.method != "least-squares":
        data = data.without_lines()
    if not data.size and fit.method != "given":
        raise InputError(
            "there are no data to fit. Set experiment.data, or `data` in each group. To plan a "
            'first test, use method = "prior".'
        )
    if not data.size:
        planning.reading.unused(settings.stated("kernel_density", "groups"), "without data")
    check_plan(fit, data)
    return FitTaskPlan(name, fit, data)


def _warn_of_pooled_median(
    fit: FitPlan, data: Experiment, experiment: Experiment, reading: Reading
) -> None:
    """Only warns, since another median would change the meaning of a given B in existing jobs."""
    pooled = experiment.median_strength()
    group_median = data.median_strength()
    if not (isinstance(fit.model.core, US) and pooled and group_median):
        return
    if abs(math.log(pooled / group_median)) > _MEDIAN_TOLERANCE:
        shown = [reading.units.show(median, "stress") for median in (pooled, group_median)]
        reading.warn(
            f"B is taken to go with the median of all the job's ramp tests, {shown[0]}, while its "
            f"own groups have {shown[1]}. State median_strength."
        )


def plan_fit(
    settings: FitSchema,
    experiment: Experiment,
    pieces: Experiment,
    strength: float | None,
    reading: Reading,
) -> FitPlan:
    """`experiment` supplies options that default to the data's, and `pieces` the covariates.

    A typical `strength` sets the scale of the defaults.
    """
    method = settings.method or ("tempering" if settings.parameters is None else "given")
    if unused := settings.stated(*set().union(*_KEYS_BY_METHOD.values()) - _KEYS_BY_METHOD[method]):
        reading.warn(f'method "{method}" does not use {", ".join(unused)}')
    models = [
        with_covariates(model.completed_by(experiment), settings, pieces, reading)
        for model in models_of(settings, experiment.standard_rate, reading)
    ]
    ranked = _RANKED_DRAWS if settings.kernel_density is True else int(settings.kernel_density)
    fit = FitPlan(models[0], method, kernel_density=ranked)
    if method == "given":
        if len(models) > 1 or settings.parameters is None:
            raise InputError('method = "given" needs `parameters`, and a number of breakpoints')
        return _plan_given(settings, fit, reading)
    if method == "least-squares":
        return _plan_regression(settings, fit, reading)
    if method == "prior":
        if len(models) > 1:
            raise InputError('method = "prior" needs a number of breakpoints')
        _require_median(fit.model)
    names = [name for model in models for name in model.names]
    scale = scale_for(strength)
    first, *rivals = (
        _plan_sampled(settings, replace(fit, model=model), names, scale, reading)
        for model in models
    )
    warn_of_unused(settings, first.schedule, reading)
    if first.start and first.sampling.population_size:
        reading.note("`start` is one more place to look for a mode. population = 0 begins there")
    if method == "tempering" and (kind := fit.model.likelihood_kind) != "quadrature":
        inapplicable = ["integration_tolerance"]
        if kind == "exact":
            inapplicable.append("points")
        reading.unused(settings.stated(*inapplicable), f"on this model, whose likelihood is {kind}")
    return replace(first, rivals=tuple(rivals))


def _plan_given(settings: FitSchema, fit: FitPlan, reading: Reading) -> FitPlan:
    with reading.at("parameters"):
        model, draws = given_parameters(
            settings.parameters, fit.model, settings.model_extra or {}, reading
        )
    _require_median(model)
    return replace(fit, model=model, given=draws)


def _require_median(model: DamageModel) -> None:
    if isinstance(model.core, US) and math.isnan(model.core.median_strength):
        raise InputError("with no ramp data to take it from, the US model needs median_strength")


def _plan_regression(settings: FitSchema, fit: FitPlan, reading: Reading) -> FitPlan:
    if not isinstance(fit.model, US):
        raise InputError('least squares fits only model = "us". Use method = "tempering".')
    if fit.model.strength == "generalised-gamma":
        raise InputError('least squares cannot estimate a skew. Use method = "tempering".')
    if "hold" not in settings.phases:
        reading.unused(settings.stated("response"), "without the phase hold")
    regression = Regression(
        phases=tuple(settings.phases),
        scores=settings.scores,
        response=settings.response,
        hours_a_unit=reading.units.time_factor,
    )
    return replace(fit, regression=regression)


def _plan_sampled(
    settings: FitSchema, fit: FitPlan, names: list[str], scale: float, reading: Reading
) -> FitPlan:
    """Adds the priors, start and schedule. `names` are the parameters of all the rival models."""
    model = with_scaled_options(fit.model, scale, settings.model_extra or {})
    priors_at = partial(
        plan_priors, settings.priors, model, names, reading.units, width=settings.prior_width
    )
    priors = priors_at(scale)
    if priors == priors_at(scale, width=settings.prior_width / 2):
        reading.unused(
            settings.stated("prior_width"),
            "on priors that are stated, or have no standard deviation",
        )
    if scale != 1 and (model != fit.model or priors != priors_at(1.0)):
        reading.note(f"its defaults are for strengths {scale:g} times those of lumber")
        fit = replace(fit, model=model, strength_scale=scale)
    with reading.at("start"):
        only_in_rivals = set(names) - set(model.names)
        stated = {
            name: value for name, value in settings.start.items() if name not in only_in_rivals
        }
        start = named_values(stated, model, reading.units)
    fit = replace(
        fit,
        priors=priors,
        start=start,
        evidence=bool(settings.evidence) and fit.method == "tempering",
        ladder_evidence=settings.ladder_evidence,
        points=settings.points or 0,
        integration_tolerance=settings.integration_tolerance,
        summary=settings.summary,
        tolerance=None if settings.tolerance == "auto" else settings.tolerance,
    )
    if not fit.space.free:
        raise InputError('every parameter is fixed. Use method = "given".')
    _ = fit.space.log_ordered_share  # refuses priors that rarely give the required order
    actual_start = dict(zip(model.names, fit.space.start(start)))
    ruled_out = [f"start.{name}" for name, value in start.items() if actual_start[name] != value]
    reading.unused(ruled_out, "where the prior rules it out")
    with reading.at("proposal"):
        proposal = _proposal_sd(settings.proposal, fit, reading)
    if proposal and settings.population:
        raise InputError("fixed steps learn nothing from a population. Leave one of the two out.")
    is_adaptive = fit.method == "tempering" and not proposal
    schedule = schedule_of(settings, fit.method, model.likelihood_kind if is_adaptive else "exact")
    return replace(fit, schedule=replace(schedule, proposal_sd=proposal))


def _proposal_sd(value: Any, fit: FitPlan, reading: Reading) -> tuple[float, ...]:
    """A fixed random walk's standard deviation for each free parameter; empty if it adapts."""
    free = fit.space.free
    model = fit.model
    if value in (None, "adaptive"):
        return ()
    if value == "paper":
        step_sds = {parameter.name: parameter.paper_step for parameter in model.parameters}
    elif isinstance(value, dict):
        kinds = {parameter.name: parameter.unit for parameter in model.parameters}
        named_values(value, model, reading.units)  # refuses unknown names and wrong units
        reading.unused([name for name in value if name not in free], "on a fixed parameter")
        step_sds = {
            name: round_significant(split_quantity(sd)[0] * reading.units.affine(kinds[name])[0])
            for name, sd in value.items()
        }
    else:
        raise InputError('should be "adaptive", "paper", or a table of standard deviations')
    if missing := [name for name in free if not step_sds.get(name, 0) > 0]:
        raise InputError(
            f"there is no positive step for {', '.join(missing)}. Give a table with each."
        )
    return tuple(step_sds[name] for name in free)
