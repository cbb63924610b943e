"""Fits a damage model by the plan's method."""

import math
from collections.abc import Callable
from dataclasses import fields, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from hpcdamage.cluster.context import Context
from hpcdamage.cluster.shards import side_by_side
from hpcdamage.errors import InputError
from hpcdamage.experiment.specimens import Experiment
from hpcdamage.inference import abc, abc_tolerance, diagnostics, least_squares, likelihoods
from hpcdamage.inference.assessment import assess_likelihood, rank_by_kernel_density
from hpcdamage.inference.convergence import describe_draws
from hpcdamage.inference.evidence import log_evidence
from hpcdamage.inference.maximum import maxima
from hpcdamage.inference.plan import PRIOR_DRAWS, FitPlan, evenly_spaced
from hpcdamage.inference.result import AbcSettings, InferenceResult
from hpcdamage.inference.reweighting import corrected_run
from hpcdamage.inference.space import prior_draws
from hpcdamage.inference.tempering.sampler import Draws, Sampler
from hpcdamage.inference.tempering.target import Integral, Target
from hpcdamage.numerics import Array
from hpcdamage.numerics.streams import derive_key

# An integral's points, in multiples of the model's `default_points`. The chains' range trades the
# cost of every step against draws lost in reweighting. Only the kept draws are reweighted, so they
# can afford more. See docs/canadian-likelihood.md, "How many points".
_MIN_CHAIN_POINTS = 0.5
_MAX_CHAIN_POINTS = 4
_MAX_REWEIGHTING_POINTS = 32
# A larger table is merged for the population and the searches; the chains use every row.
_MANY_ROWS = 4000
_ROUGH_ROWS = 600  # for each load and outcome


class _MethodOutput(NamedTuple):
    result: InferenceResult
    candidates: Array  # parameter sets, of which the assessment takes the best


def check_plan(plan: FitPlan, experiment: Experiment) -> None:
    """Raises what the fit would raise about its input, before any work is done."""
    is_compared_by_group = plan.method in ("least-squares", "abc") or plan.kernel_density
    for group in experiment.tested:
        if is_compared_by_group and (
            group.has_specimen_loads or group.profile.pattern or group.covariates
        ):
            raise InputError(
                f"{'kernel_density' if plan.kernel_density else plan.method} needs one ramp and "
                f"hold for all of group '{group.name}', and no covariates. Use method = "
                '"tempering", with no kernel_density.'
            )
    if plan.method == "least-squares":
        least_squares.fit(plan.model, experiment, plan.regression)
    elif plan.method == "abc":
        abc.check(experiment, plan.summary or abc.default_summary(experiment))
    elif plan.method == "tempering":
        plan.model.check(experiment)


def fit_model(
    context: Context, plan: FitPlan, experiment: Experiment, key: int, assess: bool = True
) -> InferenceResult:
    """Fits the plan, and then its rivals for as long as BIC improves. Returns the best.

    Without `assess`, the likelihood is not maximised or stored, as suits a simulation study.
    """
    if not plan.rivals:
        return _fit_one(context, plan, experiment, key, assess)
    fits, bics = [], []
    for position, rival in enumerate((plan, *plan.rivals)):
        rival_context = context.within(f"candidate {position}")
        result = _fit_one(rival_context, rival, experiment, derive_key(key, position), assess=True)
        fits.append(result)
        bics.append(result.assessment.bic if result.assessment else math.inf)
        if position and bics[-1] >= bics[-2]:
            break
    return replace(fits[int(np.argmin(bics))], candidate_bics=bics)


def _fit_one(
    context: Context, plan: FitPlan, experiment: Experiment, key: int, assess: bool
) -> InferenceResult:
    model = plan.model.completed_by(experiment)
    plan = replace(plan, model=model)
    result, candidates = _METHODS[plan.method](context, plan, experiment, key, assess)
    if not (assess and experiment.size):
        return result
    if result.sampler:
        context = _after_draws(context, result.sampler.draws)
    if plan.kernel_density:
        if result.least_squares:
            draws = candidates
        else:
            draws = evenly_spaced(result.posterior(model).draws, plan.kernel_density)
        ranked = rank_by_kernel_density(context, model, experiment, draws, key)
        result = replace(result, kernel_density=ranked)
    assessment = assess_likelihood(context, model, experiment, candidates, len(result.free), key)
    return replace(result, assessment=assessment)


def _after_draws(context: Context, count: int) -> Context:
    """The context of work on the draws. It has their count, so that a longer run redoes it."""
    return context.within(f"{count} draws")


def _result(plan: FitPlan, theta: Array, **parts: Any) -> InferenceResult:
    model = plan.model
    options = {field.name: getattr(model.core, field.name) for field in fields(model.core)}
    free = plan.space.free if plan.priors else model.names
    return InferenceResult(options=options, priors=plan.priors, free=free, theta=theta, **parts)


def _without_fitting(
    context: Context, plan: FitPlan, experiment: Experiment, key: int, assess: bool
) -> _MethodOutput:
    """The given parameters, or else draws from the priors."""
    draws = plan.given
    if draws is None:
        _, draws = prior_draws(plan.space.tables(), key, PRIOR_DRAWS)
    parameters = dict(zip(plan.model.names, map(diagnostics.describe, draws.T)))
    result = _result(plan, draws[None], parameters=parameters, converged=True, warnings=[])
    return _MethodOutput(result, draws)


def _by_least_squares(
    context: Context, plan: FitPlan, experiment: Experiment, key: int, assess: bool
) -> _MethodOutput:
    solution = least_squares.fit(plan.model, experiment, plan.regression)
    draws = solution.draws(key)
    result = _result(
        plan,
        draws[None],
        parameters=solution.parameters,
        converged=solution.converged,
        warnings=solution.warnings(draws),
        least_squares=solution.details(with_plots=assess),
    )
    return _MethodOutput(result, solution.theta[None])


def _result_from_chains(
    plan: FitPlan, sampler: Sampler, draws: Draws, warnings: list[str]
) -> InferenceResult:
    summary = describe_draws(sampler, draws)
    summary = replace(summary, warnings=summary.warnings + warnings)
    return _result(plan, draws.theta, lp=draws.log_likelihood + draws.log_prior, **vars(summary))


def likelihood_target(plan: FitPlan, experiment: Experiment, key: int) -> Target:
    model = plan.model
    points = plan.points or model.default_points
    integral = None
    if model.likelihood_kind == "quadrature":
        integral = Integral(
            partial(model.likelihood, experiment),
            key,
            fewest=plan.points or round(_MIN_CHAIN_POINTS * points),
            most=plan.points or round(_MAX_CHAIN_POINTS * points),
        )
    rough = None
    if model.likelihood_kind == "exact" and len(experiment.rows) > _MANY_ROWS:
        merged = experiment.merged(_ROUGH_ROWS)
        if len(merged.rows) < len(experiment.rows) / 2:
            rough = partial(model.likelihood, merged, points, key)
    return Target(
        plan.space,
        lambda: model.likelihood(experiment, points, key),
        noisy=model.likelihood_kind == "monte-carlo",
        guess=model.guess(experiment) | plan.start,
        integral=integral,
        alternatives=model.alternatives,
        rough=rough,
    )


def _by_tempering(
    context: Context, plan: FitPlan, experiment: Experiment, key: int, assess: bool
) -> _MethodOutput:
    model = plan.model
    warnings = []
    integration = None
    sampler = Sampler(context, likelihood_target(plan, experiment, key), plan.sampling, key)
    if sampler.target.integral:
        max_points = plan.points or _MAX_REWEIGHTING_POINTS * model.default_points
        sampler, draws, integration = corrected_run(sampler, plan.integration_tolerance, max_points)
        if integration.sd > plan.integration_tolerance:
            warnings.append(
                f"The likelihood's integration error is {integration.sd:.2f} at "
                f"{integration.points} points, which may distort the posterior. Raise `points`."
            )
    else:
        draws = sampler.run()
    count = draws.z.shape[1]
    context = _after_draws(sampler.context, count)
    points = max(sampler.state.points, model.default_points)
    computations: dict[str, Callable[[], Any]] = {}
    if plan.evidence:
        computations["evidence"] = partial(
            log_evidence, sampler, sampler.draws(count), plan.ladder_evidence
        )
    if assess and not sampler.target.noisy:
        computations["maxima"] = partial(
            maxima, context.within("maxima"), sampler.target, draws, key
        )
        computations["pointwise"] = partial(
            likelihoods.pointwise,
            context.within("pointwise"),
            model,
            experiment,
            draws.theta,
            points,
            key,
        )
    computed = side_by_side(context, computations)
    evidence, disagreements = computed.get("evidence", (None, []))
    if evidence and integration:
        evidence = evidence.shifted(integration.shift, integration.shift_se)
    result = _result_from_chains(plan, sampler, draws, warnings + disagreements)
    result = replace(
        result, integration=integration, log_evidence=evidence, pointwise=computed.get("pointwise")
    )
    return _MethodOutput(result, computed.get("maxima", result.posterior(model).draws))


def _by_abc(
    context: Context, plan: FitPlan, experiment: Experiment, key: int, assess: bool
) -> _MethodOutput:
    search = None
    warnings = []
    if plan.tolerance is None:
        # The tolerance defines the posterior, so the job's seed must not move it.
        search = abc_tolerance.search(
            context.within("pilot"), plan, experiment, derive_key("pilot")
        )
        if not search.passed:
            warnings.append("No pilot tolerance accepted 1% of proposals.")
    tolerance = search.tolerance if search else plan.tolerance
    assert tolerance
    sampler = Sampler(
        context, abc_tolerance.abc_target(plan, experiment, tolerance), plan.sampling, key
    )
    result = _result_from_chains(plan, sampler, sampler.run(), warnings)
    summary = plan.summary or abc.default_summary(experiment)
    # A normal kernel to the power beta is one with a tolerance 1 / sqrt(beta) times as wide.
    by_rung = (tolerance / np.sqrt(sampler.state.betas)).tolist()
    result = replace(result, abc=AbcSettings(summary, tolerance, by_rung, search))
    return _MethodOutput(result, result.posterior(plan.model).draws)


_METHODS = {
    "tempering": _by_tempering,
    "abc": _by_abc,
    "least-squares": _by_least_squares,
    "given": _without_fitting,
    "prior": _without_fitting,
}
