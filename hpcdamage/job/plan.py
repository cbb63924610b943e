"""A whole job, validated, as tasks in the order in which they can run."""

import math
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from hpcdamage.analysis.study import StudyPlan
from hpcdamage.errors import InputError, located, unknown
from hpcdamage.experiment.specimens import Experiment
from hpcdamage.inference.fit import FitPlan
from hpcdamage.inference.fitting import check_plan
from hpcdamage.job import plan_analysis, schema
from hpcdamage.job.document import Reading, apply_overrides, read_toml
from hpcdamage.job.folder import file_stem
from hpcdamage.job.identity import digest, identity_of
from hpcdamage.job.plan_comparison import plan_comparison
from hpcdamage.job.plan_experiment import plan_experiment
from hpcdamage.job.plan_fit import plan_fit
from hpcdamage.job.revisions import revision_of
from hpcdamage.job.task import Job, Task
from hpcdamage.job.validation import validated
from hpcdamage.models.us.model import US
from hpcdamage.numerics.units import Units

KINDS = ("fit", "simulate", "compare", "reliability", "predict", "study")


class _Planner:
    def __init__(self, document: schema.Document, reading: Reading) -> None:
        self.document, self.reading = document, reading
        self.plugins = [reading.load_plugin(name) for name in document.plugins]
        self.experiment = plan_experiment(document.experiment, reading)
        self.tasks: dict[str, Task] = {}
        self._open: list[str] = []

    def task(self, kind: str, name: str) -> Task:
        label, tables = f"{kind}.{name}", getattr(self.document, kind)
        if name not in tables:
            raise unknown(kind, name, tables)
        if label in self._open:
            raise InputError(f"it needs {label}, which needs it")
        if label not in self.tasks:
            self._open.append(label)
            with located(label):
                file_stem(kind, name)
                task = getattr(self, f"_{kind}")(name, tables[name])
            self._open.pop()
            parts = {"seed": self.document.seed, "data": task.experiment, "plugins": self.plugins}
            parts["needs"] = {need: digest(self.tasks[need].identity) for need in task.needs}
            identity = identity_of(task.plan) | identity_of(parts) | revision_of(kind, task.plan)
            self.tasks[label] = replace(task, identity=identity)
        return self.tasks[label]

    def _fit(self, name: str, values: Any) -> Task:
        keys = validated(schema.Fit, values)
        experiment, needs = self.experiment, tuple[str, ...]()
        if keys.simulated is not None:
            source = self.task("simulate", keys.simulated)
            experiment, needs = source.plan.experiment, (source.label,)
        plan = plan_fit(keys, experiment, self.reading, f"fit.{name}")
        experiment = plan_analysis.chosen_groups(keys.groups, experiment)
        if plan.method != "given" and not needs:
            if not experiment.size:
                raise InputError(
                    "there are no data to fit. Set experiment.data, or `data` in each group."
                )
            check_plan(plan, experiment)
        return Task("fit", name, plan, needs, experiment)

    def _simulate(self, name: str, values: Any) -> Task:
        keys = validated(schema.Simulate, values)
        design = plan_analysis.plan_design(
            keys, keys.specimens, keys.matching, self.experiment, self.reading
        )
        return Task("simulate", name, design, (self.task("fit", keys.fit).label,))

    def _compare(self, name: str, values: Any) -> Task:
        keys = validated(schema.Compare, values)
        if name in self.document.fit:
            raise InputError("a fit has this name too; analyses could not tell it from the average")
        fits = [self.task("fit", fit) for fit in dict.fromkeys(keys.fits)]
        return Task("compare", name, plan_comparison(keys, fits), tuple(fit.label for fit in fits))

    def _subjects(self, names: list[str] | None) -> tuple[str, ...]:
        """A comparison's name stands for the average of its fits, and brings them along."""
        labels: list[str] = []
        for name in names or self.document.fit:
            if name in self.document.compare:
                comparison = self.task("compare", name)
                if not comparison.plan.same_data:
                    raise InputError(
                        f"the fits in compare.{name} have different data, so they have no average"
                    )
                labels += [*comparison.needs, comparison.label]
            elif name in self.document.fit:
                labels.append(self.task("fit", name).label)
            else:
                raise unknown("fit", name, [*self.document.fit, *self.document.compare])
        if not labels:
            raise InputError("the job has no fit to use. Add [fit.NAME].")
        return tuple(dict.fromkeys(labels))

    def _reliability(self, name: str, values: Any) -> Task:
        keys = validated(schema.Reliability, values)
        plan = plan_analysis.plan_reliability(keys, self.reading)
        return Task("reliability", name, plan, self._subjects(keys.fits))

    def _predict(self, name: str, values: Any) -> Task:
        keys = validated(schema.Predict, values)
        plan = plan_analysis.plan_prediction(keys, self.experiment, self.reading)
        return Task("predict", name, plan, self._subjects(keys.fits))

    def _study(self, name: str, values: Any) -> Task:
        keys = validated(schema.Study, values)
        if (keys.fit is None) != (keys.truth == "prior"):
            raise InputError('give either `fit`, the known truth, or truth = "prior"')
        truth = None if keys.fit is None else self.task("fit", keys.fit)
        designs = tuple(
            plan_analysis.plan_design(keys, specimens, matching, self.experiment, self.reading)
            for specimens in keys.specimens
            for matching in keys.matching
        )
        with located("refit"):
            refit = self._refit(keys, truth, designs[0].experiment, f"study.{name}")
        reliability = None
        if keys.reliability is not None:
            with located("reliability"):
                quick = {"lives": 4000, "draws": 100, "over_time": False}
                service = validated(schema.Service, quick | keys.reliability)
                reliability = plan_analysis.plan_reliability(service, self.reading)
        plan = StudyPlan(refit, designs, keys.replications, reliability)
        return Task("study", name, plan, (truth.label,) if truth else ())

    def _refit(
        self, keys: schema.Study, truth: Task | None, groups: Experiment, label: str
    ) -> FitPlan:
        values = keys.refit or keys.fit or {}
        if isinstance(values, str):
            values = self.document.fit[self.task("fit", values).name]
        inherited = dict(self.document.fit[truth.name]) if truth else {}
        # With no model of its own, the refit has the truth's, with the same options.
        if truth and values.get("model", inherited["model"]) == inherited["model"]:
            options = validated(schema.Fit, inherited).model_extra or {}
            values = {"model": inherited["model"], **options, **values}
        if values.get("method") == "given" or "parameters" in values:
            values = {k: v for k, v in values.items() if k not in ("method", "parameters")}
        plan = plan_fit(validated(schema.Fit, values), groups, self.reading, label)
        if isinstance(plan.model, US) and math.isnan(plan.model.median_strength):
            if not truth:
                raise InputError("the US model's prior needs median_strength")
            if isinstance(truth.plan.model, US):
                median = truth.plan.model.median_strength
                plan = replace(plan, model=replace(plan.model, median_strength=median))
        if not truth and (not plan.priors or plan.rivals):
            raise InputError('truth = "prior" needs one model, and a method that has priors')
        return plan


def plan_job(values: dict[str, Any], folder: Path, title: str) -> Job:
    document = validated(schema.Document, values)
    with located("units"):
        units = Units.named(**validated(schema.UnitNames, document.units).model_dump())
    planner = _Planner(document, Reading(folder, units))
    for kind in KINDS:
        names = list(getattr(document, kind))
        if len({name.casefold() for name in names}) < len(names):
            raise InputError(
                f"two [{kind}] names differ only in case, which some file systems ignore"
            )
        for name in names:
            planner.task(kind, name)
    return Job(
        document.title or title,
        document.seed,
        document.simulated_data,
        planner.experiment,
        planner.tasks,
        planner.reading,
    )


def _copied(tables: Mapping[str, Any]) -> dict[str, Any]:
    return {k: _copied(v) if isinstance(v, dict) and k != "data" else v for k, v in tables.items()}


def load_job(job: Path | Mapping[str, Any], overrides: Mapping[str, Any]) -> Job:
    """From a file, or from the same keys in a dict."""
    listed = tuple(f"{key}={value}" for key, value in overrides.items())
    if not isinstance(job, Path):
        values = _copied(job)
        apply_overrides(values, overrides)
        return replace(plan_job(values, Path(), "job"), overrides=listed)
    with located(job):
        notes: list[str] = []
        values, text = read_toml(job, notes)
        apply_overrides(values, overrides)
        planned = plan_job(values, job.parent, job.stem)
    planned.reading.path(job.name)
    planned.reading.notes += [f"{job.name}: {note}" for note in notes]
    return replace(planned, text=text, overrides=listed)
