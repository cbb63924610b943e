"""Simulation studies: simulate an experiment from known parameters, fit it, and repeat."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri

from hpcdamage.analysis.reliability import ReliabilityAnalysis
from hpcdamage.analysis.service_cases import ReliabilityPlan
from hpcdamage.analysis.simulation import Design, simulate
from hpcdamage.cluster.context import Context
from hpcdamage.cluster.shards import map_shards
from hpcdamage.errors import InputError, RunError
from hpcdamage.inference.equations import REPORT_NAMES, report_form
from hpcdamage.inference.methods import fit_model
from hpcdamage.inference.plan import FitPlan, Posterior
from hpcdamage.inference.space import prior_draws
from hpcdamage.models import DamageModel
from hpcdamage.models.covariates import WithCovariates
from hpcdamage.models.us.model import US
from hpcdamage.numerics import Array
from hpcdamage.numerics.streams import derive_key

LEVELS = np.array([0.5, 0.9, 0.95, 0.99])  # the nominal coverage of the intervals
_INTERVAL_QUANTILES = np.concatenate([(1 - LEVELS) / 2, (1 + LEVELS) / 2])
_MIN_TRUTH_LIVES = 50_000  # the true K_D is computed once, and its error enters every comparison


@dataclass(frozen=True)
class StudyPlan:
    refit: FitPlan
    designs: tuple[Design, ...]
    replications: int
    reliability: ReliabilityPlan | None = None


@dataclass(frozen=True)
class Performance:
    """How well one parameter is estimated, over the replications."""

    truth: float
    mean: float
    bias: float
    bias_se: float
    spread: float  # the empirical standard error
    mean_se: float  # the mean of the standard errors that the fits state
    coverage: dict[str, float]  # a share, keyed by the nominal level in percent
    coverage_se: dict[str, float]


@dataclass(frozen=True)
class KdPerformance:
    """How well K_D at one target beta is estimated, over the replications that give one."""

    beta: float
    replications: int
    truth: float
    mean: float
    spread: float
    mean_interval_width: float
    coverage_95: float


@dataclass(frozen=True)
class Scenario:
    """The results for one design."""

    specimens: list[int]
    matching: float
    replications: int
    failed: int
    not_converged: int
    parameters: dict[str, Performance]
    k_d: list[KdPerformance] | None = None


@dataclass(frozen=True)
class Study:
    scenarios: list[Scenario]
    warnings: list[str]
    units: dict[str, str]  # the kind of each parameter's unit


@dataclass(frozen=True)
class _Replication:
    # By parameter: truth, estimate, standard error, then the lower and upper ends at each level.
    rows: dict[str, Array]
    converged: bool = False
    k_d: Array | None = None  # by target: the estimate, and the ends of its interval
    failure: str = ""  # the message, if the fit raised an error


def _k_d_estimates(plan: ReliabilityPlan, posterior: Posterior, key: int) -> Array:
    """A row for each target: K_D, and the ends of its interval."""
    curve = ReliabilityAnalysis(Context(), plan, {"fit": posterior}, key).run().fits["fit"]
    return np.array([[k_d.estimate, *k_d.interval] for k_d in curve.k_d])


def _parameterisation(model: DamageModel) -> tuple[object, ...]:
    """All that gives the parameters their meaning, which includes the reference piece."""
    references = []
    if isinstance(model, WithCovariates):
        references = [covariate.reference for covariate in model.covariates.values()]
    return model.core, model.names, references


def _replication(
    plan: StudyPlan, truth: Posterior | None, design: Design, key: int
) -> _Replication:
    refit = plan.refit
    if truth is None:
        _, thetas = prior_draws(refit.space.tables(), derive_key(key, "truth"), 1)
        truth = Posterior(refit.model, thetas)
    experiment = simulate(truth.model, truth.draws[0], design, derive_key(key, "data"))
    try:
        fitted = fit_model(Context(), refit, experiment, key, assess=False)
    except (InputError, RunError) as error:
        return _Replication(rows={}, failure=str(error))
    posterior = fitted.posterior(refit.model)
    marginals = fitted.parameters
    true_values = {}
    if _parameterisation(posterior.model) == _parameterisation(truth.model):
        true_values = dict(zip(truth.model.names, truth.draws[0]))
    if fitted.least_squares:
        marginals = marginals | fitted.least_squares.report_form
        intervals = {
            name: marginal.estimate + marginal.sd * ndtri(_INTERVAL_QUANTILES)
            for name, marginal in marginals.items()
        }
        if isinstance(truth.model, US):
            true_form = report_form(truth.model, truth.draws[0], refit.regression)
            true_values |= zip(REPORT_NAMES, true_form)
    else:
        intervals = {
            name: np.quantile(draws, _INTERVAL_QUANTILES)
            for name, draws in zip(posterior.model.names, posterior.draws.T)
            if name in fitted.free
        }
    rows = {
        name: np.array(
            [true_values.get(name, np.nan), marginals[name].estimate, marginals[name].sd, *ends]
        )
        for name, ends in intervals.items()
    }
    k_d = _k_d_estimates(plan.reliability, posterior, key) if plan.reliability else None
    return _Replication(rows, fitted.converged, k_d)


def _performance(rows: Array) -> Performance:
    """Summarises one parameter's rows of `_Replication.rows`."""
    truth, estimate, se = rows.T[:3]
    lower, upper = np.split(rows[:, 3:], 2, axis=1)
    coverage = ((lower <= truth[:, None]) & (truth[:, None] <= upper)).mean(axis=0)
    if not np.isfinite(truth).all():
        coverage = np.full(len(LEVELS), np.nan)
    spread = float(np.std(estimate - np.nan_to_num(truth), ddof=1)) if len(rows) > 1 else math.nan
    labels = [f"{100 * level:.0f}" for level in LEVELS]
    return Performance(
        truth=truth.mean(),
        mean=estimate.mean(),
        bias=np.mean(estimate - truth),
        bias_se=spread / math.sqrt(len(rows)),
        spread=spread,
        mean_se=se.mean(),
        coverage=dict(zip(labels, coverage)),
        coverage_se=dict(zip(labels, np.sqrt(LEVELS * (1 - LEVELS) / len(rows)))),
    )


def _k_d_performance(target: float, truth: float, rows: Array) -> KdPerformance:
    """Summarises one target's rows of `_Replication.k_d`."""
    rows = rows[np.isfinite(rows).all(axis=1)]
    estimate, low, high = rows.T if len(rows) > 1 else np.full((3, 2), np.nan)
    return KdPerformance(
        beta=target,
        replications=len(rows),
        truth=truth,
        mean=estimate.mean(),
        spread=estimate.std(ddof=1),
        mean_interval_width=np.mean(high - low),
        coverage_95=np.mean((low <= truth) & (truth <= high)) if math.isfinite(truth) else math.nan,
    )


def _scenario(
    plan: StudyPlan, design: Design, replications: list[_Replication], true_k_d: Array | None
) -> Scenario:
    fits = [replication for replication in replications if not replication.failure]
    parameters = {
        name: _performance(np.array([fit.rows[name] for fit in fits if name in fit.rows]))
        for name in dict.fromkeys(name for fit in fits for name in fit.rows)
    }
    k_d = None
    if plan.reliability and fits:
        estimates = np.array([fit.k_d for fit in fits])
        k_d = []
        for index, target in enumerate(plan.reliability.target_beta):
            truth = math.nan if true_k_d is None else true_k_d[index, 0]
            k_d.append(_k_d_performance(target, truth, estimates[:, index]))
    return Scenario(
        specimens=list(design.sizes),
        matching=design.matching,
        replications=len(fits),
        failed=len(replications) - len(fits),
        not_converged=sum(not fit.converged for fit in fits),
        parameters=parameters,
        k_d=k_d,
    )


def _warnings(scenario: Scenario, replications: list[_Replication]) -> Iterator[str]:
    if scenario.failed:
        cause = next(replication.failure for replication in replications if replication.failure)
        yield f"{scenario.failed} fits failed, as with: {cause}"
    if scenario.not_converged:
        yield f"{scenario.not_converged} fits did not converge."
    for k_d in scenario.k_d or []:
        if missing := scenario.replications - k_d.replications:
            yield f"{missing} fits gave no K_D at beta {k_d.beta:g}, and are left out of its row."


def study(context: Context, plan: StudyPlan, truth: Posterior | None, key: int) -> Study:
    """Runs every design's replications.

    With no `truth`, each replication draws one from the prior, which tests calibration.
    """
    true_k_d = None
    if plan.reliability and truth:
        precise = replace(plan.reliability, lives=max(plan.reliability.lives, _MIN_TRUTH_LIVES))
        true_k_d = context.remember("K_D", lambda _: _k_d_estimates(precise, truth, key))
    scenarios = []
    warnings = []
    for index, design in enumerate(plan.designs):

        def compute(shard: int, index: int = index, design: Design = design) -> _Replication:
            return _replication(plan, truth, design, derive_key(key, index, shard))

        replications = map_shards(
            context.within(f"scenario {index + 1}"), compute, plan.replications, _Replication
        )
        scenario = _scenario(plan, design, replications, true_k_d)
        scenarios.append(scenario)
        warnings += [f"Scenario {index + 1}: {text}" for text in _warnings(scenario, replications)]
    parameters = plan.refit.model.parameters
    units: dict[str, str] = {parameter.name: parameter.unit for parameter in parameters}
    if plan.refit.method == "least-squares":
        units |= {"b": "per_stress", "c": "per_stress"}
    return Study(scenarios, warnings, units)
