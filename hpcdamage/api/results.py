"""Results as users get them: the dicts of summary.json, which can also show themselves."""

from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from hpcdamage.api import optional
from hpcdamage.api.attributes import Record
from hpcdamage.conclusions import Conclusions
from hpcdamage.conclusions.duration_figure import duration_figure
from hpcdamage.display.blocks import Topic
from hpcdamage.display.figures import Picture, styled
from hpcdamage.display.rows import joined_tables
from hpcdamage.display.tables import Table, merged_warnings
from hpcdamage.errors import InputError, unknown
from hpcdamage.job.results import JobResults
from hpcdamage.report import notebook
from hpcdamage.tasks import KINDS
from hpcdamage.tasks.fit.netcdf import netcdf_bytes
from hpcdamage.tasks.task import TaskView

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

_SIMULATED = "These results are from simulated data."


def _failed(checks: dict[str, dict[str, str]]) -> str:
    return ", ".join(name for name, check in checks.items() if check["verdict"] == "fail")


class TaskResult(Record):
    """What one task found: a dict with the keys of its part of summary.json.

    The keys are also attributes, at any depth: `result.k_d[0].estimate` is
    `result["k_d"][0]["estimate"]`. At a prompt or in a notebook it shows its main tables, with its
    checks and warnings.
    """

    _other_tables: tuple[str, ...] = ()  # that a subclass's `to_dataframe` gives

    def __init__(
        self, summary: dict[str, Any], job: JobResults, label: str, fit: str | None = None
    ) -> None:
        super().__init__(summary)
        self._job = job
        self._kind, self._name = label.split(".", 1)
        self._fit = fit  # where this is the part of the task for one fit or average

    def _view(self) -> TaskView[Any]:
        view = self._job.view(self._kind, self._name)
        if self._fit is None:
            return view
        fits = {self._fit: view.result.fits[self._fit]}
        return replace(view, result=replace(view.result, fits=fits))

    def _conclusions(self) -> Conclusions | None:
        return self._job.conclusions.about(self._view(), self._fit)

    def _blocks(self) -> Iterator[str | Table]:
        kind, view, conclusions = KINDS[self._kind], self._view(), self._conclusions()
        if view.simulated or self._job.manifest.simulated_data:
            yield _SIMULATED
        if conclusions:
            yield from (said.text for said in conclusions.findings() if said.topic == Topic.ANSWER)
            yield notebook.checks_table(conclusions.checks)
        yield from kind.closing(view)
        older = self._job.older_methods_of(f"{self._kind}.{self._name}")
        by_part = [f"{part}: {text}" for part, text in kind.warnings_by_part(view.result)]
        yield from (f"Warning: {text}" for text in [*older, *view.warnings, *by_part])

    def __repr__(self) -> str:
        return notebook.as_text([*self._blocks(), f"Keys: {', '.join(self)}"])

    def _repr_html_(self) -> str:
        return notebook.as_html([*self._blocks(), f"Keys: {', '.join(self)}"])

    def to_dataframe(self, table: str | None = None) -> "DataFrame":
        """One of the task's tables, as a job writes it to `tables/`. It needs pandas.

        A row that is about a fit also says whether that fit `converged` and is `refuted`,
        and for reliability lists its `failed_checks`.

        Args:
            table: Its name, such as "k_d" or "curve". The default is the task's main table. An
                unknown name raises an InputError that lists them all.
        """
        tables = joined_tables(KINDS[self._kind].rows(self._view()))
        if not tables:
            raise InputError(f"{self._kind}.{self._name} has no table")
        if table is not None and table not in tables:
            raise unknown("table", table, [*tables, *self._other_tables])
        frame = optional.dataframe(tables[table or next(iter(tables))])
        if "fit" in frame and KINDS[self._kind].is_by_fit:
            by_fit = self._job.summary[self._kind][self._name]
            parts = [by_fit[name] for name in frame["fit"]]
            frame["converged"] = [part["converged"] for part in parts]
            frame["refuted"] = [part.get("refuted") for part in parts]
            if "checks" in parts[0]:
                frame["failed_checks"] = [_failed(part["checks"]) for part in parts]
        return frame

    def _pictures(self) -> Iterator[Picture]:
        """The main figure comes first."""
        conclusions = self._conclusions()
        answer = conclusions.answer if conclusions else None
        if answer and not answer.curve:  # a phi-beta curve would outrank it
            yield duration_figure(answer)
        view = self._view()
        for _, block in KINDS[self._kind].report([view]):
            if isinstance(block, Picture):
                yield block._replace(name=block.name.removeprefix(f"{view.stem}."))
        if answer and answer.curve:
            yield duration_figure(answer)

    def plot(self, figure: str | None = None) -> "Figure":
        """One of the report's figures of this task, as a Matplotlib Figure.

        Args:
            figure: Its name, such as "phi-beta", "k_d", "duration-of-load" or "traces". The
                default is the task's main figure. An unknown name raises an InputError that
                lists them all.
        """
        pictures = list(self._pictures())
        with styled():
            for picture in pictures:
                is_wanted = figure == picture.name or (figure is None and not picture.shows_input)
                if is_wanted and (drawing := picture.draw()):
                    return notebook.displayable(drawing.figure)
        if figure is None:
            raise InputError(f"{self._kind}.{self._name} has no figure")
        raise unknown("figure", figure, [other.name for other in pictures if other.name != figure])


class FitSummary(TaskResult):
    _other_tables = ("draws",)

    def to_dataframe(self, table: str | None = None) -> "DataFrame":
        if table == "draws":
            return optional.draws_dataframe(self._job.draws(self._name))
        return super().to_dataframe(table)

    def to_arviz(self) -> Any:
        return optional.arviz_from_netcdf(netcdf_bytes(self._view()))


class SimulatedColumns(TaskResult):
    """The columns of a simulated data table, in place of the task's summary."""

    def to_dataframe(self, table: str | None = None) -> "DataFrame":
        if table is not None:
            raise InputError("a simulation has one table, which needs no name")
        return optional.dataframe(dict(self))


def task_result(job: JobResults, kind: str, name: str) -> TaskResult:
    label, summary = f"{kind}.{name}", job.summary[kind][name]
    if kind == "fit":
        return FitSummary(summary, job, label)
    if kind == "simulate":
        return SimulatedColumns(job.simulated(name), job, label)
    if KINDS[kind].is_by_fit:
        summary = {fit: TaskResult(part, job, label, fit) for fit, part in summary.items()}
    return TaskResult(summary, job, label)


class Results(JobResults):
    """The results of a whole job.

    Each kind of task is an attribute that holds a `TaskResult` for each name, so that
    `results.reliability["floor"].plot()` draws the task [reliability.floor]. A fit's also has
    `to_arviz()`. At a prompt or in a notebook, the results show the report's first page.

    Attributes:
        folder: The output folder, or None for a job that ran in memory.
    """

    def __getattr__(self, kind: str) -> Any:
        if kind not in KINDS:
            raise AttributeError(f"'Results' object has no attribute '{kind}'")
        return Record({view.name: task_result(self, kind, view.name) for view in self.views(kind)})

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *KINDS]

    def _blocks(self) -> Iterator[str | Table]:
        yield self.manifest.title
        if self.manifest.simulated_data or any(fit.simulated for fit in self.views("fit")):
            yield _SIMULATED
        yield from (said.text for said in self.findings if said.topic == Topic.ANSWER and said.text)
        yield notebook.checks_table(self.checks)
        yield from (
            f"Warning: {text}" for text in self.older_methods + merged_warnings(self.warnings)
        )
        tasks = [
            label if label in self.finished else f"{label} (not finished)"
            for label in self.manifest.tasks
        ]
        yield f"Tasks: {', '.join(tasks)}"

    def __repr__(self) -> str:
        return notebook.as_text(self._blocks())

    def _repr_html_(self) -> str:
        return notebook.as_html(self._blocks())

    def _main_task(self) -> TaskResult:
        for kind in ("reliability", "factors", "predict", "study", "compare", *KINDS):
            if views := self.views(kind):
                return task_result(self, kind, views[0].name)
        raise InputError("no task has finished yet")

    def to_dataframe(self, table: str | None = None) -> "DataFrame":
        """A table of the job's main task: its first reliability task, if it has one."""
        return self._main_task().to_dataframe(table)

    def plot(self, figure: str | None = None) -> "Figure":
        """A figure of the job's main task: its first reliability task, if it has one."""
        return self._main_task().plot(figure)
