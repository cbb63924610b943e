"""What `check` and `status` print."""

import time
from pathlib import Path

import numpy as np

from hpcdamage.job.cost import forecast
from hpcdamage.job.folder import Folder
from hpcdamage.job.results import Results
from hpcdamage.job.runner import manifest_of
from hpcdamage.job.status import read_status
from hpcdamage.job.task import Job
from hpcdamage.loads.profile import Outcome
from hpcdamage.numerics import Array
from hpcdamage.report import fit_tables, tables
from hpcdamage.report.progress import describe_progress, duration
from hpcdamage.report.terminal import print_table, say


def _range(values: Array) -> str:
    known = values[np.isfinite(values)]
    return tables.span([known.min(), known.max()], ".6g") if len(known) else ""


def show_job(job: Job) -> None:
    units, ranges = job.reading.units, {}
    for group in job.experiment.groups:
        failed = group.rows[group.rows["outcome"] != Outcome.SURVIVED]
        measured = (failed["time"], "time"), (group.stresses(failed), "stress")
        ranges[group.name] = [_range(units.outward(values, kind)) for values, kind in measured]
    if ranges:
        print_table(fit_tables.groups_table(manifest_of(job)["groups"], units, ranges))
    rows, forecasts = [], {label: forecast(job, task) for label, task in job.tasks.items()}
    for label, task in job.tasks.items():
        sampled = task.kind == "fit" and task.plan.priors
        method = task.plan.method if task.kind == "fit" else ""
        ranks = f"{task.plan.schedule.replicas}" if sampled else ""
        rows.append([label, method, ranks, duration(max(forecasts[label].on(1), 1))])
    one, two = (duration(sum(own.on(n) for own in forecasts.values()) + 2) for n in (1, 2))
    note = (
        f"In all, about {one} on one core, or {two} on two. Expect a third to three times that.\n"
        "The first run on a machine also compiles its kernels, for a minute or two."
    )
    print_table(
        tables.Table("Tasks", ["task", "method", "useful ranks", "time on one core"], rows, note)
    )
    for kind, messages in (("note", job.reading.notes), ("warning", job.reading.warnings)):
        for message in messages:
            say(f"{kind}: {message}")
    say("The job is valid." + " Its data are simulated." * job.simulated_data)


def show_status(root: Path) -> None:
    folder = Folder(root)
    status = read_status(folder)
    age = f", as of {duration(time.time() - status['updated'])} ago" if "updated" in status else ""
    say(
        f"{root}: {status['state']}"
        + f" ({status.get('reason')})" * bool(status.get("reason"))
        + age
    )
    for label in status["tasks"]:
        if label in status["finished"]:
            say(f"  {label}: done")
        elif label == status.get("task"):
            say(f"  {describe_progress(status)}" if status["progress"] else f"  {label}: started")
        else:
            say(f"  {label}: waiting")
    if folder.manifest.exists():
        results = Results.open(root)
        for name, fit in results.shown["fit"].items():
            for table in (
                fit_tables.parameters_table(name, fit),
                fit_tables.diagnostics_table(name, fit),
            ):
                if table.rows:
                    print_table(table)
        for warning in results.older_methods + results.warnings:
            say(f"warning: {warning}")
