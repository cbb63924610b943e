"""A whole job, validated, as tasks in the order in which they can run."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from hpcdamage.errors import InputError, located, unknown
from hpcdamage.experiment.specimens import Experiment
from hpcdamage.job.document import apply_overrides, load_plugin, read_toml, validated_document
from hpcdamage.job.sharing import Sharing
from hpcdamage.numerics.units import Units
from hpcdamage.schema.base import UnitsSchema
from hpcdamage.schema.experiment import plan_experiment
from hpcdamage.schema.reading import Reading
from hpcdamage.schema.stress_levels import describe_pooled_strength
from hpcdamage.schema.validation import validated
from hpcdamage.tasks import KINDS
from hpcdamage.tasks.task import CostEstimate, PlanningContext, Task, check_name
from hpcdamage.trees import Tree

_START_AND_REPORT_SECONDS = 6.0


@dataclass(frozen=True)
class Job:
    title: str
    seed: int
    simulated_data: bool
    experiment: Experiment
    tasks: dict[str, Task[Any, Any]]  # by label
    reading: Reading
    plugins: tuple[str, ...] = ()  # their digests
    text: str = ""
    overrides: tuple[str, ...] = ()

    @property
    def shown(self) -> dict[str, Task[Any, Any]]:
        """The tasks that the job names, without their parts."""
        return {label: task for label, task in self.tasks.items() if not task.owner}

    def cost_estimates(self) -> dict[str, CostEstimate]:
        return {
            label: KINDS[task.kind].cost_estimate(task.plan) for label, task in self.tasks.items()
        }

    def sharing(self, labels: Iterable[str] | None = None) -> Sharing:
        costs = self.cost_estimates()
        needs = {
            label: tuple(need.label for need in task.needs) for label, task in self.tasks.items()
        }
        return Sharing(
            {label: costs[label] for label in (self.tasks if labels is None else labels)},
            needs,
            _START_AND_REPORT_SECONDS,
        )


class _Planner:
    def __init__(self, job: Job, tables: Mapping[str, Mapping[str, Tree]]) -> None:
        self.job, self.tables, self.tasks = job, tables, dict(job.tasks)
        self._open: list[str] = []  # the tasks being planned, to catch a circle

    def task(self, kind: str, name: str) -> Task[Any, Any]:
        """Plans it once, after all that it asks for."""
        label, job, task_kind = f"{kind}.{name}", self.job, KINDS[kind]
        if name not in self.tables[kind]:
            raise unknown(kind, name, self.tables[kind])
        if label in self._open:
            raise InputError(f"it needs {label}, which needs it")
        if label not in self.tasks:
            self._open.append(label)
            with job.reading.at(label, within=False):
                check_name(name)
                planning = PlanningContext(
                    name,
                    job.reading,
                    job.experiment,
                    self.tables,
                    self.task,
                    partial(self._part, label),
                )
                plan = task_kind.plan(
                    validated(task_kind.schema, self.tables[kind][name]), planning
                )
            self._open.pop()
            self._add(Task(kind, name, job.seed, plan, task_kind.revision(plan)))
        return self.tasks[label]

    def _part(self, owner: str, kind: str, name: str, case: str, plan: Any) -> Task[Any, Any]:
        return Task(kind, name, self.job.seed, plan, KINDS[kind].revision(plan), owner, case)

    def _add(self, task: Task[Any, Any]) -> None:
        """After its parts."""
        for need in task.needs:
            if need.label not in self.tasks:
                self._add(need)
        self.tasks[task.label] = task


def with_tasks(job: Job, values: Tree) -> Job:
    """Adds the tasks of these tables. Those that the job has already stay as they are."""
    document = validated_document(values)
    tables = {kind: getattr(document, kind) for kind in KINDS}
    planner = _Planner(replace(job, seed=document.seed), tables)
    for kind, names in tables.items():
        if len({name.casefold() for name in names}) < len(names):
            raise InputError(
                f"two [{kind}] names differ only in case, which some file systems ignore"
            )
        for name in names:
            planner.task(kind, name)
    job.reading.warnings[:] = dict.fromkeys(job.reading.warnings)
    return replace(planner.job, tasks=planner.tasks)


def _refuse_gaps(value: Any, path: str) -> None:
    """`init --from` leaves a question mark where the data do not say."""
    if isinstance(value, str) and value == "?":
        raise InputError(
            f"{path} is still to be filled in. See the to-do list at the top of the job."
        )
    if not isinstance(value, dict):
        return
    for key, setting in value.items():
        if key not in ("data", "labels", "covariates") or path == "experiment.groups":
            _refuse_gaps(setting, f"{path}.{key}")


def _plan_job(values: Tree, folder: Path, title: str, covariates: Iterable[str] = ()) -> Job:
    _refuse_gaps(values.get("experiment"), "experiment")
    document = validated_document(values)
    with located("units"):
        reading = Reading(
            folder, Units.named(**validated(UnitsSchema, document.units).model_dump())
        )
    plugins = tuple(load_plugin(name, reading) for name in document.plugins)
    named = [
        name
        for kind_name, kind in KINDS.items()
        for table in getattr(document, kind_name).values()
        for name in kind.covariates(table)
    ]
    experiment = plan_experiment(
        document.experiment, reading, tuple(dict.fromkeys([*named, *covariates]))
    )
    title = document.title or title
    job = Job(title, document.seed, document.simulated_data, experiment, {}, reading, plugins)
    job = with_tasks(job, values)
    if job.tasks:
        for key in reading.idle_covariates:
            reading.unused([key], "unless a fit names it")
    if reading.uses_shares and not reading.strength_is_stated:
        describe_pooled_strength(experiment, reading)
    elif reading.strength_is_stated and not reading.uses_shares and job.tasks:
        with reading.at("experiment"):
            reading.unused(["short_term_strength"], "where no stress is given as a share of it")
    return job


def _copied(tables: Mapping[str, Any]) -> dict[str, Any]:
    return {
        key: _copied(value) if isinstance(value, dict) and key != "data" else value
        for key, value in tables.items()
    }


def load_job(
    job: Path | Mapping[str, Any], overrides: Mapping[str, Any], covariates: Iterable[str] = ()
) -> Job:
    """From a file, or from the same keys in a dict. `covariates` are for tasks still to come."""
    listed = tuple(f"{key}={value}" for key, value in overrides.items())
    if not isinstance(job, Path):
        values = _copied(job)
        apply_overrides(values, overrides)
        return replace(_plan_job(values, Path(), "job", covariates), overrides=listed)
    with located(job):
        notes: list[str] = []
        values, text = read_toml(job, notes)
        apply_overrides(values, overrides)
        planned = _plan_job(values, job.parent, job.stem)
    planned.reading.path(job.name)
    planned.reading.notes += [f"{job.name}: {note}" for note in notes]
    return replace(planned, text=text, overrides=listed)
