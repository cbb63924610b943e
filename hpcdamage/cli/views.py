"""What `check` and `status` print."""

import time
from pathlib import Path

import numpy as np

from hpcdamage.display import tables
from hpcdamage.display.groups import counted_tests, groups_table
from hpcdamage.job.folder import Folder
from hpcdamage.job.plan import Job
from hpcdamage.job.results import Results
from hpcdamage.job.status import read_status
from hpcdamage.loads.profile import Outcome
from hpcdamage.numerics import Array
from hpcdamage.report.progress import describe_progress, duration
from hpcdamage.report.terminal import print_table, say
from hpcdamage.tasks import KINDS


def _range(values: Array) -> str:
    known = values[np.isfinite(values)]
    return tables.span([known.min(), known.max()], ".6g") if len(known) else ""


def show_job(job: Job) -> None:
    units, ranges = job.reading.units, {}
    for group in job.experiment.groups:
        failed = group.rows[group.rows["outcome"] != Outcome.SURVIVED]
        measured = (failed["time"], "time"), (group.stresses(failed), "stress")
        ranges[group.name] = [_range(units.outward(values, kind)) for values, kind in measured]
    print_table(groups_table(counted_tests(job.experiment), units, ranges))
    forecasts = job.forecasts()
    rows = [
        [
            label,
            own.method,
            f"{own.useful_ranks:.0f}".replace("inf", ""),
            duration(max(own.on(1), 1)),
        ]
        for label, own in forecasts.items()
    ]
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
        for name, kind in KINDS.items():
            for view in results.views(name):
                for table in kind.status(view):
                    print_table(table)
        for warning in results.older_methods + results.warnings:
            say(f"warning: {warning}")
