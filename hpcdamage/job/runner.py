"""Runs a job in its folder, reusing finished tasks and resuming unfinished ones."""

import importlib.metadata
import json
import math
import platform
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

from hpcdamage.cluster import archive, lock
from hpcdamage.cluster.checkpoint import Checkpoint
from hpcdamage.cluster.memory import release_memory
from hpcdamage.cluster.workers import WorkerGroup
from hpcdamage.display.rows import csv_files
from hpcdamage.errors import InputError, RunError, Stopped
from hpcdamage.job.execution import Execution, slimmed
from hpcdamage.job.folder import Folder
from hpcdamage.job.plan import Job
from hpcdamage.job.results import JobResults
from hpcdamage.job.reuse import ReusePlan
from hpcdamage.job.status import StatusFile
from hpcdamage.job.stored import FinishedTask, Manifest, RunFacts
from hpcdamage.tasks import KINDS
from hpcdamage.version import __version__, source_digest


@dataclass(frozen=True)
class Options:
    fresh: bool = False
    checkpoint_every: float = 60.0
    # By name, work for a free rank that the results so far allow, such as drawing a figure.
    errands: Callable[[JobResults], Mapping[str, Callable[[], Any]]] = lambda results: {}
    # Given the finished results and errands, while the folder is locked. Names what it writes.
    finish: Callable[[JobResults, Mapping[str, Any]], list[str]] = lambda results, errands: []


def _about_this_run(workers: WorkerGroup, began: float) -> RunFacts:
    libraries = {name: importlib.metadata.version(name) for name in ("numpy", "scipy", "numba")}
    program = {"hpcdamage": __version__, "source": source_digest()}
    versions = program | {"python": platform.python_version()} | libraries
    now = time.strftime("%Y-%m-%dT%H:%M:%S%z")
    return RunFacts(versions, workers.size, now, time.monotonic() - began)


def run_in_memory(workers: WorkerGroup, job: Job, known: dict[str, FinishedTask]) -> JobResults:
    """Nothing is written. `known` holds tasks that need not run again."""
    began, done = time.monotonic(), dict(known)
    Execution(workers, job, done, {}, StatusFile(None)).run()
    manifest = replace(Manifest.of(job), run=_about_this_run(workers, began))
    return JobResults(manifest, done)


def _retire(labels: list[str], folder: Folder, status: StatusFile) -> None:
    """Keeps a copy of all the results, then clears the tasks that this release has outdated."""
    status.say(
        f"this release corrects {', '.join(labels)}, which will be done again. "
        f"The earlier results are kept in {folder.set_aside(copy=True)}"
    )
    for label in reversed(labels):  # so that none outlasts what it needs
        Checkpoint(folder.checkpoint(label)).discard()
        folder.record(label).unlink(missing_ok=True)


def _write_outputs(results: JobResults, folder: Folder) -> Iterator[str]:
    for name, kind in KINDS.items():
        for view in results.views(name):
            contents = {**csv_files(view.stem, kind.rows(view)), **kind.files(view)}
            for path in list(contents):
                archive.write_atomically(folder.root / path, contents.pop(path))
                yield path
            release_memory()
    summary = json.dumps(results.summary, indent=1, allow_nan=False)
    archive.write_atomically(folder.summary, summary.encode() + b"\n")
    yield folder.summary.name


def _run_tasks(
    workers: WorkerGroup, job: Job, folder: Folder, options: Options, status: StatusFile
) -> JobResults:
    began = time.monotonic()
    reuse = ReusePlan(job, folder, options.checkpoint_every, status.warn)
    job = reuse.job
    stored, before, manifest = reuse.stored, reuse.manifest, Manifest.of(job)
    done = {label: progress.finished for label, progress in stored.items() if progress.finished}
    # A task that an earlier format stored keeps the identity that it was given then.
    manifest.identities.update(
        {label: done[label].identity for label in manifest.tasks if label in done}
    )
    is_written = (
        before and before.files and all((folder.root / file).exists() for file in before.files)
    )
    if before and before == manifest and is_written and len(done) == len(stored):
        status.say("every task is already done")
        return JobResults(before, done, folder.root)
    if outdated := [label for label, progress in stored.items() if progress.outdated]:
        _retire(outdated, folder, status)
    archive.save(folder.manifest, manifest)
    status.begin(job.sharing(), list(done), workers.size)

    def store(label: str, finished: FinishedTask) -> None:
        archive.save(folder.record(label), finished)
        if not KINDS[job.tasks[label].kind].extends(job.tasks[label].plan):
            Checkpoint(folder.checkpoint(label)).discard()

    checkpoints = {label: stored.pop(label).checkpoint for label in job.tasks}

    execution = Execution(
        workers,
        job,
        done,
        checkpoints,
        status,
        store,
        errands=lambda: options.errands(JobResults(manifest, slimmed(done), folder.root)),
    )
    execution.run()
    status.start("report", workers.size, resumed=False)
    manifest = replace(manifest, run=_about_this_run(workers, began))
    results = JobResults(manifest, done, folder.root)
    files = [*_write_outputs(results, folder), *options.finish(results, execution.errands_done)]
    current = [*(folder.root / file for file in files), *job.reading.paths]
    if place := folder.set_stale_aside(current):
        status.say(f"outputs that this job no longer makes are now in {place}")
    archive.save(folder.manifest, replace(manifest, files=files))
    status.finish("report")
    return results


def run_in_folder(
    workers: WorkerGroup, job: Job, folder: Folder, options: Options, status: StatusFile
) -> JobResults:
    if not job.tasks:
        raise InputError("the job has nothing to do. Add a [fit.NAME].")
    if not 0 < options.checkpoint_every <= math.inf:
        raise InputError("the time between checkpoints must be positive")
    with lock.exclusive(folder.root):
        if options.fresh and (place := folder.set_aside()):
            status.say(f"earlier results are now in {place}")
        try:
            results = _run_tasks(workers, job, folder, options, status)
        except BaseException as error:
            with suppress(RunError):
                status.end("stopped" if isinstance(error, Stopped) else "failed", str(error))
            raise
        status.end("done")
        return results
