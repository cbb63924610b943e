"""Runs one task on the records of those that it needs."""

import math
from dataclasses import asdict, fields, replace

import numpy as np

from hpcdamage.analysis.checks import check_fit
from hpcdamage.analysis.comparison import compare
from hpcdamage.analysis.grounds import Basis
from hpcdamage.analysis.prediction import predict
from hpcdamage.analysis.reliability import reliability
from hpcdamage.analysis.simulation import simulate
from hpcdamage.analysis.study import study
from hpcdamage.analysis.weak_tail import weak_tail, weak_tail_warnings
from hpcdamage.cluster.context import Context
from hpcdamage.errors import InputError, located
from hpcdamage.experiment.specimens import Experiment
from hpcdamage.inference.fit import Posterior
from hpcdamage.inference.fitting import check_plan, fit_model
from hpcdamage.inference.priors import Prior
from hpcdamage.job.task import Job, Task
from hpcdamage.models import MODELS
from hpcdamage.numerics.streams import derive_key
from hpcdamage.record import Record


def _data_of(fit: Task, records: dict[str, Record]) -> Experiment:
    assert fit.experiment is not None
    if not fit.needs:
        return fit.experiment
    rows = records[fit.needs[0]]["rows"]
    return replace(
        fit.experiment, groups=tuple(replace(g, rows=rows[g.name]) for g in fit.experiment.groups)
    )


def _point_estimate(fit: Task, record: Record) -> Posterior:
    """Marginal medians can fall off a thin ridge, so a fit's best parameters stand for it."""
    posterior = Posterior.of(fit.plan, record)
    best = record["best"] if "best" in record else np.median(posterior.draws, axis=0)
    return Posterior(posterior.model, best[None])


def _basis(fit: Task, records: dict[str, Record]) -> Basis:
    record, plan = records[fit.label], fit.plan
    # Where BIC chose among rivals, the record has the winner's priors.
    priors = {name: Prior(*own) for name, own in record["priors"].items()}
    points = record.get("integration", {}).get("points", plan.model.default_points)
    return Basis(_data_of(fit, records), priors, points if "pointwise" in record else 0)


def _fit(context: Context, task: Task, experiment: Experiment, key: int) -> Record:
    plan = task.plan
    if task.needs and plan.method != "given":
        check_plan(replace(plan, model=plan.model.completed_by(experiment)), experiment)
    ranks, replicas = context.crew.size, plan.schedule.replicas
    if plan.priors and ranks > replicas:
        context.watcher.say(
            f"{task.label} has {replicas} replicas, so {ranks - replicas} of the {ranks} ranks sit "
            "idle while it samples. More chains or temperatures would use them."
        )
    record = fit_model(context, plan, experiment, key)
    posterior = Posterior.of(plan, record)
    if experiment.size:
        place = context.within(f"checks of {len(posterior.draws)} draws")
        record["checks"] = check_fit(place, posterior, experiment, derive_key(key, "checks"))
        record["row_counts"] = experiment.rows["count"]
    if "bic" in record and plan.method != "given":
        counts = weak_tail(posterior, experiment, key)
        record["weak_tail"] = list(map(asdict, counts))
        record["warnings"] += weak_tail_warnings(counts)
    if record.get("log_likelihood") == -math.inf:
        record["warnings"].append(
            "These parameters give some specimens no chance, so there is no log-likelihood."
        )
    model = posterior.model
    return record | {
        "model": next(name for name, kind in MODELS.items() if kind is type(model)),
        "method": plan.method,
        "groups": [group.name for group in experiment.tested],
        "specimens": experiment.size,
        "parameter_units": [parameter.unit for parameter in model.parameters],
        "option_units": {field.name: field.metadata.get("unit", "none") for field in fields(model)},
    }


def run_task(context: Context, job: Job, task: Task, records: dict[str, Record]) -> Record:
    key = derive_key(job.seed, task.label)
    needed = [job.tasks[label] for label in task.needs]
    fits = [other for other in needed if other.kind == "fit"]
    with located(task.label):
        if task.kind == "fit":
            record = _fit(context, task, _data_of(task, records), key)
        elif task.kind == "simulate":
            truth = _point_estimate(fits[0], records[fits[0].label])
            groups = simulate(truth.model, truth.draws[0], task.plan, key).groups
            record = {"fit": fits[0].name, "rows": {group.name: group.rows for group in groups}}
            record["stress"] = {group.name: group.stresses(group.rows) for group in groups}
            record["own_rates"] = task.plan.rate_range is not None
        elif task.kind == "compare":
            compared = {fit.name: records[fit.label] for fit in fits}
            if task.plan.same_data and not all("bic" in fit for fit in compared.values()):
                raise InputError("not every fit has a likelihood for these data")
            record = compare(task.plan, compared, _data_of(fits[0], records))
        elif task.kind == "study":
            truths = [_point_estimate(fit, records[fit.label]) for fit in fits]
            record = study(context, task.plan, truths[0] if truths else None, key)
            model = task.plan.refit.model
            record["units"] = {parameter.name: parameter.unit for parameter in model.parameters}
            if task.plan.refit.method == "least-squares":
                record["units"] |= dict.fromkeys("bc", "per_stress")
        else:
            posteriors = {fit.name: Posterior.of(fit.plan, records[fit.label]) for fit in fits}
            averages = {t.name: records[t.label]["weights"] for t in needed if t.kind == "compare"}
            if task.kind == "reliability":
                bases = {fit.name: _basis(fit, records) for fit in fits}
                errors = {n: records[f"compare.{n}"].get("log_weight_errors", {}) for n in averages}
                record = reliability(context, task.plan, posteriors, averages, key, bases, errors)
            else:
                record = predict(context, task.plan, posteriors, averages, key)
            for name, result in record["fits"].items():
                members = averages.get(name, [name])
                result["converged"] = all(records[f"fit.{fit}"]["converged"] for fit in members)
    record.setdefault("warnings", []).extend(
        f"It uses the fit '{fit.name}', which has not converged."
        for fit in fits
        if not records[fit.label]["converged"]
    )
    record["simulated"] = task.kind in ("simulate", "study") or any(
        records[t.label]["simulated"] for t in needed
    )
    return record
