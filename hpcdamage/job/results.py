"""A run's results, from its folder or from memory."""

from functools import cached_property
from pathlib import Path
from typing import Any, Self

from hpcdamage.cluster import archive
from hpcdamage.conclusions import Check, Conclusions, checks_of
from hpcdamage.display.blocks import Finding
from hpcdamage.display.specimens import warning_text
from hpcdamage.errors import InputError, unknown
from hpcdamage.job.folder import Folder
from hpcdamage.job.stored import FinishedTask, Manifest, load_finished
from hpcdamage.loads.profile import OUTCOME_NAMES
from hpcdamage.numerics import Array
from hpcdamage.tasks import KINDS
from hpcdamage.tasks.simulate import data_columns
from hpcdamage.tasks.task import TaskView, file_stem
from hpcdamage.trees import Tree, to_json, to_tree


class JobResults:
    """A job's finished tasks, shown in its units. `hpcdamage.Results` extends it for users."""

    def __init__(
        self, manifest: Manifest, finished: dict[str, FinishedTask], folder: Path | None = None
    ) -> None:
        self.manifest, self.folder = manifest, folder
        # In the job's order, and without the tasks' parts.
        self.finished = {label: finished[label] for label in manifest.tasks if label in finished}

    @classmethod
    def open(cls, root: Path) -> Self:
        """Of a run in progress, it gives the tasks that are finished."""
        folder = Folder(root)
        if not folder.manifest.exists():
            raise InputError(f"{root} holds no results. Give the output folder of `hpcdamage run`.")
        try:
            manifest = Manifest.load(folder.manifest)
            paths = {label: folder.record(label) for label in manifest.tasks}
            stored = {
                label: load_finished(label, path) for label, path in paths.items() if path.exists()
            }
        except archive.DamagedFile as fault:
            raise InputError(f"{fault}. Run the job again to restore it.") from None
        # Until an edited task has run again, its file is that of the job before the edit.
        current = {
            label: task
            for label, task in stored.items()
            if task.identity == manifest.identities[label]
        }
        return cls(manifest, current, root)

    @cached_property
    def _views(self) -> dict[str, TaskView[Any]]:
        views, units, lines = {}, self.manifest.units, self.manifest.lines
        for label, finished in self.finished.items():
            kind_name, name = label.split(".", 1)
            kind = KINDS[kind_name]
            doubts = [warning_text(doubt, lines, units) for doubt in kind.doubts(finished.result)]
            warnings = [*kind.warnings(finished.result), *doubts, *finished.caveats]
            shown = kind.in_units(finished.result, units)
            views[label] = TaskView(
                name, file_stem(label), shown, units, finished.simulated, warnings, lines
            )
        return views

    def views(self, kind: str) -> list[TaskView[Any]]:
        return [view for label, view in self._views.items() if label.startswith(f"{kind}.")]

    def view(self, kind: str, name: str) -> TaskView[Any]:
        if f"{kind}.{name}" not in self._views:
            raise unknown(kind, name, [view.name for view in self.views(kind)])
        return self._views[f"{kind}.{name}"]

    @property
    def warnings(self) -> list[str]:
        """Every warning of the run. Those of a task start with its label."""
        of_the_job = [
            # A file's name or a key keeps its case.
            text[0].upper() + text[1:] if text.partition(" ")[0].isalpha() else text
            for text in self.manifest.warnings
        ]
        of_tasks = [
            f"{label}: {text}" for label, view in self._views.items() for text in view.warnings
        ]
        of_parts = [
            f"{name}.{view.name}, {part}: {text}"
            for name, kind in KINDS.items()
            for view in self.views(name)
            for part, text in kind.warnings_by_part(view.result)
        ]
        return of_the_job + of_tasks + of_parts

    @cached_property
    def conclusions(self) -> Conclusions:
        return Conclusions.of(*map(self.views, Conclusions.KINDS))

    @property
    def checks(self) -> dict[str, Check]:
        """The checks of the first page, by name. Each has a `verdict` and a `text`."""
        return self.conclusions.checks

    @property
    def findings(self) -> list[Finding]:
        findings = list(self.conclusions.findings())
        for name, kind in KINDS.items():
            if views := self.views(name):
                findings += kind.findings(views)
        return sorted(dict.fromkeys(findings), key=lambda finding: finding.rank)

    def older_methods_of(self, label: str) -> list[str]:
        finished, kind = self.finished[label], label.partition(".")[0]
        known = int(finished.identity.get("revision", 1)), self.manifest.revisions.get(kind, 1)
        return [
            f"{label} is from an older method: {correction.fault}. Run the job again to redo it."
            for correction in KINDS[kind].corrections
            if correction.revision > max(known) and correction.touches_result(finished.result)
        ]

    @property
    def older_methods(self) -> list[str]:
        return [mark for label in self.finished for mark in self.older_methods_of(label)]

    @cached_property
    def summary(self) -> Tree:
        """The content of summary.json."""
        manifest, units, tasks = self.manifest, self.manifest.units, Tree()
        groups = {
            name: {
                "rate": units.to_job_units(test.rate, "rate"),
                "hold": units.to_job_units(test.hold, "stress"),
                "duration": units.to_job_units(test.duration, "time"),
                "reload": test.reload,
                "counts": dict(zip(OUTCOME_NAMES, test.counts)),
            }
            | ({"holds": units.to_job_units(test.holds, "stress")} if test.holds else {})
            | ({"repeat": test.repeats} if test.repeats else {})
            for name, test in manifest.groups.items()
        }
        for name, kind in KINDS.items():
            if views := self.views(name):
                tasks |= {
                    name: {view.name: kind.summary(view) for view in views}
                } | kind.summary_extras()
        for task, answers in self.conclusions.every_answer.items():
            for subject, answer in answers.items():
                tasks["reliability"][task][subject]["checks"] = checks_of(answer)
        run = (to_tree(manifest.run) or {}) | {
            "tasks": {label: task.run for label, task in self.finished.items()},
            "older_methods": self.older_methods,
            "inputs": manifest.inputs,
            "overrides": manifest.overrides,
            "notes": manifest.notes,
        }
        experiment = {
            "standard_rate": units.to_job_units(manifest.standard_rate, "rate"),
            "simulated": manifest.simulated_data,
            "groups": groups,
        }
        about = {
            "format_version": manifest.format_version,
            "seed": manifest.seed,
            "units": {"stress": units.stress, "time": units.time},
            "experiment": experiment,
        }
        return to_json(
            about | tasks | {"checks": self.checks, "warnings": self.warnings, "run": run}
        )

    def draws(self, fit: str) -> dict[str, Array]:
        """Each parameter's values, shaped (chain, draw), in the job's units."""
        result = self.view("fit", fit).result
        return {name: values.copy() for name, values in result.named(result.theta).items()}

    def simulated(self, name: str) -> dict[str, Array]:
        """The columns of a [simulate] task's data table."""
        return data_columns(self.view("simulate", name))
