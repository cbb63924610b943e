"""Fits, and then checks the fit against the data."""

import math
from collections.abc import Callable, Iterator
from dataclasses import fields, replace
from functools import partial
from typing import Any

import numpy as np

from hpcdamage.analysis.duration_curve import duration_curve
from hpcdamage.analysis.goodness_of_fit import goodness_of_fit
from hpcdamage.analysis.posterior_predictive import check_fit
from hpcdamage.analysis.sensitivity import measures_strength
from hpcdamage.analysis.weak_tail import weak_tail, weak_tail_warnings
from hpcdamage.cluster.context import Context
from hpcdamage.cluster.shards import side_by_side
from hpcdamage.experiment.specimen_names import Specimen, SpecimenWarning, specimens_at
from hpcdamage.inference.methods import check_plan, fit_model
from hpcdamage.inference.plan import UNFITTED_METHODS, Posterior
from hpcdamage.models.covariates import WithCovariates
from hpcdamage.models.gamma.model import GammaProcess
from hpcdamage.numerics.streams import derive_key
from hpcdamage.tasks.fit.result import FitResult, FitTaskPlan
from hpcdamage.tasks.fit.tables import misfit_text
from hpcdamage.tasks.task import Inputs

# In psi or lbf. The range is wide, so that only a wrong unit or model falls outside it.
_PLAUSIBLE_STRENGTHS = (10.0, 1e6)
# With fewer load levels below a typical strength, each step of the gamma process is over 3% of it.
_MIN_LEVELS = 30
_NAMED_SPECIMENS = 3  # as many as a warning shows
_REFIT_POINTWISE_DRAWS = 600  # enough for stacking; rank 0 holds those of every refit


def run(context: Context, plan: FitTaskPlan, inputs: Inputs, key: int) -> FitResult:
    fit = plan.fit
    experiment = plan.filled(inputs)
    if plan.source:
        check_plan(replace(fit, model=fit.model.completed_by(experiment)), experiment)
    fitted = fit_model(context, fit, experiment, key)
    posterior = fitted.posterior(fit.model)
    model = posterior.model
    warnings = list(fitted.warnings)
    specimen_warnings: list[SpecimenWarning] = []
    tail = reference_piece = None
    check_context = context.within(f"checks of {len(posterior.draws)} draws")
    analyses: dict[str, Callable[..., Any]] = {}
    if not plan.is_refit:
        analyses["curve"] = duration_curve
        if experiment.size:
            analyses["checks"] = check_fit
        if fitted.assessment:
            analyses["goodness"] = goodness_of_fit
    elif fitted.pointwise is not None:
        every = math.ceil(fitted.pointwise[..., 0].size / _REFIT_POINTWISE_DRAWS)
        fitted = replace(fitted, pointwise=fitted.pointwise[:, ::every].copy())
    analysed = side_by_side(
        context,
        {
            name: partial(analyse, check_context, posterior, experiment, derive_key(key, name))
            for name, analyse in analyses.items()
        },
    )
    warnings += _scale_warnings(posterior, is_given=fit.method == "given")
    if fitted.assessment and fit.method != "given" and not plan.is_refit:
        tail = weak_tail(posterior, experiment, key)
        specimen_warnings += weak_tail_warnings(tail, experiment)
    if fit.method not in UNFITTED_METHODS and not measures_strength(experiment):
        warnings.append(
            "No specimen was broken on a ramp, so short-term strength is extrapolated from lives "
            "under load. The data cannot tell it from the steepness of the duration-of-load curve, "
            "nor show its weak tail. Trust lives near the tested loads, but not K_D."
        )
    if fitted.assessment and fitted.assessment.log_likelihood == -math.inf:
        rows = np.flatnonzero(fitted.assessment.best_rows == -math.inf).tolist()
        text = "These parameters give no chance to {}, so there is no log-likelihood."
        specimens = specimens_at(experiment, rows[:_NAMED_SPECIMENS])
        specimen_warnings.append(SpecimenWarning(text, specimens, count=len(rows)))
    if fitted.least_squares and (unexplained := fitted.least_squares.unexplained):
        text = (
            "The model cannot explain, at their ranks, {}. They are left out of the regression, "
            "and listed under least_squares.unexplained."
        )
        specimens = [
            Specimen(row.group, row.outcome, row.time, stress=math.nan) for row in unexplained
        ]
        specimen_warnings.append(SpecimenWarning(text, specimens))
    if isinstance(model, WithCovariates):
        reference_piece = {
            name: covariate.reference for name, covariate in model.covariates.items()
        }
    return FitResult(
        **vars(replace(fitted, warnings=warnings)),
        model=plan.model_name,
        method=fit.method,
        groups=[group.name for group in experiment.tested],
        specimens=experiment.size,
        parameter_units={parameter.name: parameter.unit for parameter in model.parameters},
        option_units={
            option.name: option.metadata.get("unit", "none") for option in fields(model.core)
        },
        row_counts=experiment.rows["count"],
        checks=analysed.get("checks", {}),
        weak_tail=tail,
        goodness_of_fit=analysed.get("goodness"),
        doubts=specimen_warnings,
        duration_curve=analysed.get("curve"),
        reference_piece=reference_piece,
    )


def _scale_warnings(posterior: Posterior, is_given: bool) -> Iterator[str]:
    """Checks a typical strength, since values in wrong units may pass every other check."""
    model = posterior.model
    if not (is_given or isinstance(model.core, GammaProcess)):
        return
    typical = np.median(posterior.draws, axis=0)
    strength = model.strengths(typical, np.zeros((model.effects, 1)))[0]
    if isinstance(model.core, GammaProcess) and strength < _MIN_LEVELS * model.core.level_step:
        yield (
            f"A typical strength is only {strength / model.core.level_step:.0f} times level_step, "
            "so the model's steps of load are coarse. Unless the parameters were fitted with that "
            "step, set a smaller one."
        )
    if is_given and not _PLAUSIBLE_STRENGTHS[0] < strength < _PLAUSIBLE_STRENGTHS[1]:
        yield (
            f"These parameters give a typical piece a strength of {strength:.3g} psi, which is "
            "unlike wood. Check that they are this model's, and their units."
        )


def caveats(name: str, result: FitResult) -> Iterator[str]:
    """Warnings for the tasks that use this fit."""
    if not result.converged:
        yield f"It uses the fit '{name}', which has not converged."
    if result.refuted:
        yield f"It uses the fit '{name}', which the data refute."


def warnings_of(result: FitResult) -> Iterator[str]:
    yield from result.warnings
    if result.misfit:
        yield f"The data refute this fit: {misfit_text(result.misfit)}."
