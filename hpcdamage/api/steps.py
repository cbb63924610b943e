"""A job's tasks one at a time, in memory. Keyword settings are the job file's keys."""

from collections.abc import Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, Unpack

import numpy as np
from numpy.typing import ArrayLike

from hpcdamage.api.experiment import Experiment, warn
from hpcdamage.api.jobs import as_in_toml
from hpcdamage.api.keywords import documented
from hpcdamage.api.results import FitSummary, TaskResult, task_result
from hpcdamage.api.settings import (
    CompareSettings,
    FactorsSettings,
    FitSettings,
    PlanSettings,
    PredictSettings,
    ReliabilitySettings,
    SimulateSettings,
    ValidateSettings,
)
from hpcdamage.cluster.workers import WorkerGroup, coordinate
from hpcdamage.errors import InputError
from hpcdamage.job.plan import Job, with_tasks
from hpcdamage.job.results import JobResults
from hpcdamage.job.runner import run_in_memory
from hpcdamage.job.stored import FinishedTask
from hpcdamage.loads.history import History
from hpcdamage.models.covariates import WithCovariates
from hpcdamage.numerics import Array
from hpcdamage.tasks.fit.covariates import covariate_names_in
from hpcdamage.tasks.fit.result import FitTask
from hpcdamage.trees import Tree

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

Weights = Literal["probability", "stacking"] | Mapping[str, float]


@dataclass(frozen=True, repr=False)
class Fit:
    """A damage model with its parameters, as `fit` returns it.

    The keys of `summary` are also attributes, as in `fit.converged` and
    `fit.parameters.w.estimate`. At a prompt or in a notebook it shows its parameters and checks.

    Attributes:
        name: What other results call it.
        summary: Its part of summary.json.
        draws: Each parameter's values, shaped (chain, draw), in the experiment's units.
    """

    name: str
    summary: dict[str, Any]
    draws: dict[str, Array]
    _experiment: Experiment
    _table: Tree  # its settings, from which it can be refitted
    _task: FitTask
    _finished: FinishedTask
    _shown: FitSummary = field(compare=False)

    def __getattr__(self, key: str) -> Any:
        if key.startswith("_"):  # as copy and pickle ask, before there are any fields
            raise AttributeError(key)
        return self._shown.__getattr__(key)

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self.summary]

    def __repr__(self) -> str:
        return repr(self._shown)

    def _repr_html_(self) -> str:
        return self._shown._repr_html_()

    def to_dataframe(self, table: str | None = None) -> "DataFrame":
        """For pandas: "parameters" (the default), "draws" or "duration-of-load"."""
        return self._shown.to_dataframe(table)

    def plot(self, figure: str | None = None) -> "Figure":
        """A figure of the report: "duration-of-load" (the default), "qq" or "traces"."""
        return self._shown.plot(figure)

    def to_arviz(self) -> Any:
        """The draws and each specimen's log-likelihood, for ArviZ, which must be installed.

        Returns:
            An InferenceData, or with ArviZ 1 or later a DataTree.
        """
        return self._shown.to_arviz()

    def failure_times(self, history: History, normals: ArrayLike) -> Array:
        """Runs the model itself, at the median of the draws, in psi and hours.

        Args:
            history: The load.
            normals: Standard normal scores, with a row for each random effect and a column for
                each piece. The first effect is strength, and 0 is the median piece.
        """
        posterior = self._finished.result.posterior(self._task.plan.fit.model)
        scores = np.atleast_2d(normals)
        if len(scores) != posterior.model.effects:
            raise InputError(
                f"normals needs {posterior.model.effects} rows, one for each random effect"
            )
        model, theta = posterior.model, np.median(posterior.draws, axis=0)
        return model.failure_times(theta, scores, model.readable(history))


def _planned(experiment: Experiment, fits: Sequence[Fit], seed: int, tasks: Tree) -> Job:
    """A job of these tasks, in which the fits are tasks already."""
    names = {fit.name for fit in fits}
    if len(names) < len(fits) or any(fit._experiment is not experiment for fit in fits):
        raise InputError("the fits must come from one Experiment, and each needs its own `name`")
    models = (fit._task.plan.fit.model for fit in fits)
    covariates = [
        name for model in models if isinstance(model, WithCovariates) for name in model.covariates
    ]
    covariates += [
        name for table in tasks.get("fit", {}).values() for name in covariate_names_in(table)
    ]
    read = experiment._with_covariates(covariates)
    job = replace(
        read,
        tasks={fit._task.label: fit._task for fit in fits},
        reading=replace(read.reading, folder=Path(), notes=[], warnings=[], hashes={}, paths=[]),
    )
    document = {"seed": seed, "fit": {fit.name: fit._table for fit in fits}} | tasks
    return with_tasks(job, as_in_toml(document))


def _run_tasks(
    experiment: Experiment, fits: Sequence[Fit], seed: int, tasks: Tree, stacklevel: int = 3
) -> tuple[Job, JobResults]:
    def work(workers: WorkerGroup) -> tuple[Job, JobResults]:
        job = _planned(experiment, fits, seed, tasks)
        return job, run_in_memory(workers, job, {fit._task.label: fit._finished for fit in fits})

    job, results = coordinate(work)
    of_these_tasks = [text for text in results.warnings if text.lower().startswith(tuple(tasks))]
    warn(of_these_tasks, stacklevel=stacklevel)
    return job, results


@documented(FitSettings)
def fit(
    experiment: Experiment,
    model: str,
    *,
    name: str | None = None,
    seed: int = 1,
    **settings: Unpack[FitSettings],
) -> Fit:
    """Fits a damage model to an experiment, or with `parameters` takes it as given.

    Args:
        experiment: The data.
        model: The model's name, such as "us", "canadian", "gamma" or "free-form".
        name: What other results call this fit. The default is the model's name.
        seed: With the name, it fixes all the random numbers.
    """
    name = name or model
    label = f"fit.{name}"
    table = deepcopy(as_in_toml({"model": model, **settings}))
    job, results = _run_tasks(experiment, [], seed, {"fit": {name: table}})
    summary = results.summary["fit"][name]
    return Fit(
        name,
        summary,
        results.draws(name),
        _experiment=experiment,
        _table=table,
        _task=job.tasks[label],
        _finished=results.finished[label],
        _shown=FitSummary(summary, results, label),
    )


@documented(SimulateSettings)
def simulate(fit: Fit, *, seed: int = 1, **settings: Unpack[SimulateSettings]) -> TaskResult:
    """Simulates the experiment's groups, and returns the columns of a data table as arrays.

    Args:
        fit: The truth: its given values, or its best-fitting ones.
        seed: It fixes all the random numbers.
    """
    tasks = {"simulate": {"trial": {"fit": fit.name, **settings}}}
    _, results = _run_tasks(fit._experiment, [fit], seed, tasks)
    return task_result(results, "simulate", "trial")


@documented(CompareSettings)
def compare(fits: Sequence[Fit], **settings: Unpack[CompareSettings]) -> TaskResult:
    """Compares fits by Bayes factors, BIC and leave-one-out scores, and weighs them.

    Args:
        fits: Two or more fits of one experiment, with different names.
    """
    tasks = {"compare": {"average": {"fits": [fit.name for fit in fits], **settings}}}
    _, results = _run_tasks(fits[0]._experiment, fits, seed=1, tasks=tasks)
    return task_result(results, "compare", "average")


def _subjects(
    fits: Fit | Sequence[Fit], weights: Weights | None
) -> tuple[list[Fit], list[str], Tree]:
    """The fits, the names of them and of any average, and the task that makes that average."""
    listed = [fits] if isinstance(fits, Fit) else list(fits)
    if not listed:
        raise InputError("give at least one fit")
    names = [fit.name for fit in listed]
    if weights is None:
        return listed, names, {}
    return (
        listed,
        [*names, "average"],
        {"compare": {"average": {"fits": names, "weights": weights}}},
    )


def _analyse(
    kind: str,
    fits: Fit | Sequence[Fit],
    weights: Weights | None,
    seed: int,
    settings: Mapping[str, Any],
) -> TaskResult:
    listed, subjects, tasks = _subjects(fits, weights)
    tasks[kind] = {"result": {"fits": subjects, **settings}}
    _, results = _run_tasks(listed[0]._experiment, listed, seed, tasks, stacklevel=4)
    by_fit = task_result(results, kind, "result")
    return by_fit[fits.name] if isinstance(fits, Fit) else by_fit


@documented(ReliabilitySettings)
def reliability(
    fits: Fit | Sequence[Fit],
    *,
    weights: Weights | None = None,
    seed: int = 1,
    **settings: Unpack[ReliabilitySettings],
) -> TaskResult:
    """Computes the reliability index against the performance factor, and from it K_D.

    With `past` or `proof`, it is that of an old member, given that it has survived.

    Args:
        fits: One fit, for its result; or several, for a result under the name of each.
        weights: With several fits, adds their "average": weighted by "stacking", by posterior
            "probability", or by a dict of your own.
        seed: It fixes all the random numbers.
    """
    return _analyse("reliability", fits, weights, seed, settings)


@documented(FactorsSettings)
def factors(
    fits: Fit | Sequence[Fit],
    *,
    weights: Weights | None = None,
    seed: int = 1,
    **settings: Unpack[FactorsSettings],
) -> TaskResult:
    """Tabulates K_D or k_mod over loads and ratios of dead to live load, beside a code's values.

    Args:
        fits: One or more fits.
        weights: With several fits, makes the table of their "average", as in `reliability`.
        seed: It fixes all the random numbers.
    """
    listed, subjects, tasks = _subjects(fits, weights)
    tasks["factors"] = {"result": {"fits": subjects, **settings}}
    _, results = _run_tasks(listed[0]._experiment, listed, seed, tasks)
    return task_result(results, "factors", "result")


@documented(PredictSettings)
def predict(
    fits: Fit | Sequence[Fit],
    *,
    weights: Weights | None = None,
    seed: int = 1,
    **settings: Unpack[PredictSettings],
) -> TaskResult:
    """Predicts failure times, damage, and the life and strength left, under a given load.

    The load is a `group`'s test, a `history`, or a `rate`, `hold` and `duration`. The default is
    the standard ramp, and a `hold` with no `duration` never ends.

    Args:
        fits: One fit, for its result; or several, for a result under the name of each.
        weights: With several fits, adds their "average", as in `reliability`.
        seed: It fixes all the random numbers.
    """
    return _analyse("predict", fits, weights, seed, settings)


@documented(ValidateSettings)
def validate(
    fits: Fit | Sequence[Fit],
    *,
    weights: Weights | None = None,
    reliability: ReliabilitySettings | Literal[False] | None = None,
    seed: int = 1,
    **settings: Unpack[ValidateSettings],
) -> TaskResult:
    """Hides the late part of the holds, or whole groups; refits; and forecasts what was hidden.

    Args:
        fits: One or more fits by likelihood, of the same data.
        weights: With several fits, adds their "average", as in `reliability`.
        reliability: The settings of the K_D that each refit gives, or False for no K_D. The default
            is 50 years of residential load.
        seed: It fixes all the random numbers.
    """
    listed, subjects, tasks = _subjects(fits, weights)
    if reliability:
        tasks["reliability"] = {"result": {"fits": subjects, **reliability}}
    table = {"fits": subjects, "reliability": reliability is not False, **settings}
    _, results = _run_tasks(
        listed[0]._experiment, listed, seed, tasks | {"validate": {"result": table}}
    )
    return task_result(results, "validate", "result")


@documented(PlanSettings)
def plan(
    fits: Fit | Sequence[Fit],
    *,
    specimens: int,
    weights: Weights | None = None,
    reliability: ReliabilitySettings | None = None,
    seed: int = 1,
    **settings: Unpack[PlanSettings],
) -> TaskResult:
    """Finds the loads, durations and shares of a further test that would narrow K_D most.

    Args:
        fits: One fit, which may have `method="prior"`; or several, with `weights`.
        specimens: The number of pieces to be tested.
        weights: With several fits, plans for their "average", as in `reliability`.
        reliability: The settings of the K_D that is to be narrowed. The default is 50 years of
            residential load.
        seed: It fixes all the random numbers.
    """
    listed, subjects, tasks = _subjects(fits, weights)
    tasks["reliability"] = {"result": {"fits": subjects, **(reliability or {})}}
    tasks["plan"] = {"next": {"specimens": specimens, **settings}}
    _, results = _run_tasks(listed[0]._experiment, listed, seed, tasks)
    return task_result(results, "plan", "next")
