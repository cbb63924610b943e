"""Runs a job's tasks in order, reusing finished ones and resuming unfinished ones."""

import importlib.metadata
import math
import platform
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import asdict, dataclass
from typing import Any, NamedTuple

from hpcdamage.cluster import archive, lock, stops
from hpcdamage.cluster.checkpoint import Checkpoint
from hpcdamage.cluster.context import Context
from hpcdamage.cluster.crew import Crew
from hpcdamage.errors import InputError, RunError, Stopped
from hpcdamage.inference.tempering.setup import Schedule
from hpcdamage.job.cost import forecast
from hpcdamage.job.dispatch import run_task
from hpcdamage.job.folder import Folder
from hpcdamage.job.identity import Identity, differences
from hpcdamage.job.outputs import write_outputs
from hpcdamage.job.results import Results
from hpcdamage.job.revisions import REVISION, is_outdated
from hpcdamage.job.status import StatusFile
from hpcdamage.job.task import Job, Task
from hpcdamage.version import __version__

# A finished fit carries on when these change, since they only say how far it goes.
_EXTENT = ("draws", "target_ess", "target_rhat", "max_draws", "most_work", "kernel_density")


@dataclass(frozen=True)
class Options:
    fresh: bool = False
    checkpoint_every: float = 60.0
    # Called with the finished results, while the folder is still locked.
    finish: Callable[[Results], object] = lambda results: None


def _refuse_changes(task: Task, old: Identity, folder: Folder) -> None:
    changes = {}
    for key, (before, after) in differences(old, task.identity).items():
        name = key.rpartition(".")[2]
        if name == "draws":
            before, after = (
                str(Schedule.draws) if text == "unset" else text for text in (before, after)
            )
        if name not in (*_EXTENT, REVISION) or (name == "draws" and int(after) < int(before)):
            shown = (
                key.replace("schedule.", "")
                .replace("regression.", "")
                .replace("model.type", "model")
            )
            changes[shown] = "its data differ" if name == "rows" else f"was {before}, now {after}"
    if changes:
        listed = "; ".join(f"{key}: {change}" for key, change in list(changes.items())[:6])
        raise InputError(
            f"{task.label} has changed since it was run in {folder.root} ({listed}). Undo the "
            "change, choose another folder with -o, or use --fresh, which moves the old "
            "results aside."
        )


class _Found(NamedTuple):
    result: dict[str, Any] | None  # if it is still current
    checkpoint: Checkpoint
    outdated: bool = False


def _stored(task: Task, folder: Folder, interval: float, watcher: StatusFile) -> _Found:
    """What the folder has of this task. Writes nothing."""
    checkpoint, stored = Checkpoint(folder.checkpoint(task.label), interval), None
    if folder.record(task.label).exists():
        try:
            stored = archive.load(folder.record(task.label))
        except archive.Damaged as fault:
            watcher.say(f"{fault}; it will be computed again")
    if stored and stored["identity"] == task.identity:
        return _Found(stored, checkpoint)
    checkpoint.restore(watcher.say)
    earlier = [old for old in (stored and stored["identity"], checkpoint.identity) if old]
    if any(is_outdated(old, task.identity) for old in earlier):
        return _Found(None, Checkpoint(checkpoint.folder, interval), outdated=True)
    for old in earlier:
        if task.kind == "fit" and {old.get("method"), task.plan.method} != {"given"}:
            _refuse_changes(task, old, folder)
    return _Found(None, checkpoint)


def _retire(labels: list[str], folder: Folder, watcher: StatusFile) -> None:
    """Keeps a copy of all the results, then clears the tasks whose methods have been corrected."""
    watcher.say(
        f"this release corrects the method of {', '.join(labels)}, which will be done again. "
        f"The earlier results are kept in {folder.set_aside(copy=True)}"
    )
    for label in labels:
        Checkpoint(folder.checkpoint(label)).discard()
        folder.record(label).unlink(missing_ok=True)


def _compute(context: Context, job: Job, task: Task, records: dict[str, Any]) -> dict[str, Any]:
    checkpoint, began = context.checkpoint, time.monotonic()
    extensible = task.kind == "fit" and bool(task.plan.priors)
    if checkpoint.identity != task.identity and not extensible:
        checkpoint.discard()
    checkpoint.identity = task.identity
    try:
        stops.check()
        record = run_task(context, job, task, records)
    except Stopped:
        checkpoint.save()
        raise
    if extensible:
        checkpoint.save()
    timing = {"seconds": time.monotonic() - began, "checkpoint_seconds": checkpoint.seconds_saving}
    return {
        "identity": task.identity,
        "record": record,
        "run": timing | {"ranks": context.crew.size},
    }


def manifest_of(job: Job) -> dict[str, Any]:
    """What the results need to know about the job, apart from its tasks' records."""
    return {
        "format_version": archive.FORMAT_VERSION,
        "title": job.title,
        "seed": job.seed,
        "simulated_data": job.simulated_data,
        "units": asdict(job.reading.units),
        "standard_rate": job.experiment.standard_rate,
        "groups": {
            group.name: {**asdict(group.profile), "counts": group.counts.tolist()}
            for group in job.experiment.groups
        },
        "tasks": list(job.tasks),
        "identities": {label: task.identity for label, task in job.tasks.items()},
        "notes": job.reading.notes,
        "warnings": job.reading.warnings,
        "text": job.text,
        "overrides": list(job.overrides),
        "inputs": job.reading.hashes,
    }


def _about_this_run(crew: Crew, began: float) -> dict[str, Any]:
    libraries = {name: importlib.metadata.version(name) for name in ("numpy", "scipy", "numba")}
    return {
        "versions": {"hpcdamage": __version__, "python": platform.python_version(), **libraries},
        "ranks": crew.size,
        "finished": time.strftime("%Y-%m-%dT%H:%M:%S%z"),
        "seconds": time.monotonic() - began,
    }


def run_in_memory(crew: Crew, job: Job, known: dict[str, Any]) -> Results:
    """Nothing is written. `known` holds stored tasks that need not run again."""
    began, stored = time.monotonic(), dict(known)
    for label, task in job.tasks.items():
        if label not in stored:
            records = {name: own["record"] for name, own in stored.items()}
            stored[label] = _compute(Context(crew), job, task, records)
    return Results(manifest_of(job) | {"run": _about_this_run(crew, began)}, stored)


def _is_written(folder: Folder, manifest: dict[str, Any]) -> bool:
    with suppress(archive.Damaged):
        old = archive.load(folder.manifest)
        of_one_run = {"run": None, "files": None}
        if old.get("run") and old | of_one_run == manifest | of_one_run:
            return all((folder.root / name).exists() for name in old["files"])
    return False


def _run_tasks(
    crew: Crew, job: Job, folder: Folder, options: Options, watcher: StatusFile
) -> Results:
    began, manifest = time.monotonic(), manifest_of(job)
    found = {
        k: _stored(task, folder, options.checkpoint_every, watcher) for k, task in job.tasks.items()
    }
    stored = {label: own.result for label, own in found.items() if own.result}
    if _is_written(folder, manifest) and len(stored) == len(found):
        watcher.say("every task is already done")
        return Results(archive.load(folder.manifest), stored, folder.root)
    if outdated := [label for label, own in found.items() if own.outdated]:
        _retire(outdated, folder, watcher)
    archive.save(folder.manifest, manifest)
    forecasts = {label: forecast(job, task).on(crew.size) for label, task in job.tasks.items()}
    watcher.begin(forecasts, list(stored), crew.size)
    for label, task in job.tasks.items():
        checkpoint = found.pop(label).checkpoint
        if label not in stored:
            watcher.start(label, resumed=bool(checkpoint.state))
            records = {name: own["record"] for name, own in stored.items()}
            stored[label] = _compute(Context(crew, checkpoint, watcher), job, task, records)
            archive.save(folder.record(label), stored[label])
            if not (task.kind == "fit" and task.plan.priors):
                checkpoint.discard()
            watcher.finish(label)
    watcher.start("report", resumed=False)
    manifest["run"] = _about_this_run(crew, began)
    results = Results(manifest, {label: stored[label] for label in job.tasks}, folder.root)
    files = write_outputs(results, folder)
    options.finish(results)
    archive.save(folder.manifest, manifest | {"files": [*files, folder.report.name]})
    watcher.finish("report")
    return results


def run_in_folder(
    crew: Crew, job: Job, folder: Folder, options: Options, watcher: StatusFile
) -> Results:
    if not job.tasks:
        raise InputError("the job has nothing to do. Add a [fit.NAME].")
    if not 0 < options.checkpoint_every <= math.inf:
        raise InputError("the time between checkpoints must be positive")
    with lock.exclusive(folder.root):
        if options.fresh and (place := folder.set_aside()):
            watcher.say(f"earlier results are now in {place}")
        try:
            results = _run_tasks(crew, job, folder, options, watcher)
        except BaseException as error:
            with suppress(RunError):
                watcher.end("stopped" if isinstance(error, Stopped) else "failed", str(error))
            raise
        watcher.end("done")
        return results
