"""Fits a damage model by the plan's method. The result is a record of arrays and plain values."""

import math
from dataclasses import asdict, astuple, fields, replace
from functools import partial

import numpy as np

from hpcdamage.cluster.context import Context
from hpcdamage.experiment.specimens import Experiment
from hpcdamage.inference import abc, diagnostics, least_squares, likelihoods, pilot
from hpcdamage.inference.assessment import assess_likelihood, maxima
from hpcdamage.inference.convergence import describe_draws
from hpcdamage.inference.evidence import log_evidence
from hpcdamage.inference.fit import FitPlan
from hpcdamage.inference.reweighting import Reweighter
from hpcdamage.inference.tempering.sampler import Draws, Sampler
from hpcdamage.inference.tempering.setup import Integral, Target
from hpcdamage.numerics.streams import derive_key
from hpcdamage.record import Record

# In multiples of a model's `default_points`: the range for chains, and the most for their draws.
_CHAINS_POINTS, _MOST_REFINEMENT = (0.5, 4), 32


def fit_model(
    context: Context, plan: FitPlan, experiment: Experiment, key: int, assess: bool = True
) -> Record:
    """Without `assess`, the likelihood is not maximised or stored, as suits a simulation study."""
    if not plan.rivals:
        return _fit_one(context, plan, experiment, key, assess)
    records: list[Record] = []
    for position, rival in enumerate((plan, *plan.rivals)):
        own = context.within(f"candidate {position}")
        records.append(_fit_one(own, rival, experiment, derive_key(key, position), True))
        if position and records[-1]["bic"] >= records[-2]["bic"]:
            break
    bics = [record["bic"] for record in records]
    chosen = int(np.argmin(bics))
    return records[chosen] | {"candidate_bics": bics}


def check_plan(plan: FitPlan, experiment: Experiment) -> None:
    """Raises what the fit would raise about its input, before any work is done."""
    if plan.method == "least-squares":
        least_squares.fit(plan.model, experiment, plan.regression)
    elif plan.method == "abc":
        abc.check(experiment, plan.summary or abc.default_summary(experiment))
    elif plan.method == "tempering":
        plan.model.check(experiment)


def _fit_one(
    context: Context, plan: FitPlan, experiment: Experiment, key: int, assess: bool
) -> Record:
    model = plan.model.completed_by(experiment)
    plan = replace(plan, model=model)
    record: Record = {"names": model.names, "free": model.names, "converged": True, "warnings": []}
    record["options"] = {field.name: getattr(model, field.name) for field in fields(model)}
    record["priors"] = {name: list(astuple(prior)) for name, prior in plan.priors.items()}
    if plan.given is not None:
        record["theta"] = plan.given[None]
        record["parameters"] = dict(zip(model.names, map(diagnostics.describe, plan.given.T)))
        candidates = plan.given
    elif plan.method == "least-squares":
        estimate = least_squares.fit(model, experiment, plan.regression)
        record |= estimate.record(key, with_plots=assess)
        candidates = estimate.theta[None]
    else:
        run = _run_abc if plan.method == "abc" else _run_tempering
        sampler, draws = run(context, plan, experiment, key, record)
        described = describe_draws(sampler, draws)
        record |= described | {"warnings": described["warnings"] + record["warnings"]}
        candidates = draws.theta.reshape(-1, len(model.names))
        # Raising `draws` extends the sampler's work, and redoes all that follows.
        context = context.within(f"{draws.z.shape[1]} draws")
        if assess and plan.method == "tempering" and not sampler.target.noisy:
            points = max(sampler.points, model.default_points)
            record["pointwise"] = likelihoods.pointwise(
                context.within("pointwise"), model, experiment, draws.theta, points, key
            )
            candidates = maxima(context.within("maximum"), sampler.target, draws)
    if assess and experiment.size:
        assess_likelihood(context, plan, experiment, candidates, key, record)
    return record


def likelihood_target(plan: FitPlan, experiment: Experiment, key: int) -> Target:
    model, points, integral = plan.model, plan.points or plan.model.default_points, None
    if model.likelihood_kind == "quadrature":
        limits = [plan.points or round(share * points) for share in _CHAINS_POINTS]
        integral = Integral(partial(model.likelihood, experiment), key, *limits)
    return Target(
        plan.space,
        lambda: model.likelihood(experiment, points, key),
        model.likelihood_kind == "monte-carlo",
        model.guess(experiment) | plan.start,
        integral,
        model.alternatives,
    )


def _run_tempering(
    context: Context, plan: FitPlan, experiment: Experiment, key: int, record: Record
) -> tuple[Sampler, Draws]:
    sampler = Sampler(context, likelihood_target(plan, experiment, key), plan.schedule, key)
    shift = shift_se = 0.0
    if sampler.target.integral:
        most = plan.points or _MOST_REFINEMENT * plan.model.default_points
        reweighter = Reweighter(sampler, plan.integration_tolerance, most)
        draws, integration = sampler.run(reweighter), reweighter.integration
        record["integration"] = asdict(integration)
        shift, shift_se = integration.shift, integration.shift_se
        if integration.sd > plan.integration_tolerance:
            record["warnings"].append(
                f"The likelihood's integration error is {integration.sd:.2f} at "
                f"{integration.points} points, which may distort the posterior. Raise `points`."
            )
    else:
        draws = sampler.run()
    if plan.evidence:
        evidence, warnings = log_evidence(sampler, sampler.draws())
        for estimate in (evidence, *(v for v in evidence.values() if isinstance(v, dict))):
            estimate["estimate"] += shift
            estimate["se"] = math.hypot(estimate["se"], shift_se)
        record["log_evidence"] = evidence
        record["warnings"] += warnings
    return sampler, draws


def _run_abc(
    context: Context, plan: FitPlan, experiment: Experiment, key: int, record: Record
) -> tuple[Sampler, Draws]:
    found: Record = {"summary": plan.summary or abc.default_summary(experiment)}
    found["tolerance"] = plan.tolerance
    if plan.tolerance is None:
        # The tolerance defines the posterior, so the job's seed must not move it.
        search = pilot.search(context.within("pilot"), plan, experiment, derive_key("pilot"))
        found["tolerance"], found["pilot"] = search.tolerance, asdict(search)
        if not search.passed:
            record["warnings"].append("No pilot tolerance accepted 1% of proposals.")
    sampler = Sampler(
        context, pilot.abc_target(plan, experiment, found["tolerance"]), plan.schedule, key
    )
    draws = sampler.run()
    found["tolerances"] = (found["tolerance"] / np.sqrt(sampler.state["betas"])).tolist()
    record["abc"] = found
    return sampler, draws
