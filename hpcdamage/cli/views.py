"""What `check` and `status` print."""

import time
from pathlib import Path

import numpy as np

from hpcdamage.display import tables
from hpcdamage.display.groups import counted_tests, groups_table
from hpcdamage.experiment.specimens import Group
from hpcdamage.job.folder import Folder
from hpcdamage.job.plan import Job
from hpcdamage.job.results import JobResults
from hpcdamage.job.status import read_status
from hpcdamage.loads.profile import OUTCOME_NAMES, Outcome
from hpcdamage.numerics import Array
from hpcdamage.numerics.units import Units
from hpcdamage.report.progress import describe_progress, duration, time_left
from hpcdamage.report.terminal import print_table, say
from hpcdamage.tasks import KINDS

# Enough to see a misreading, on one screen.
_GROUPS_SHOWN = 8
_ROWS_SHOWN = 3


def _range(values: Array) -> str:
    known = values[np.isfinite(values)]
    return tables.span([known.min(), known.max()], ".6g") if len(known) else ""


def _tasks_table(job: Job, ranks: int) -> tables.Table:
    sharing, rows = job.sharing(), []
    slots = sharing.projected(ranks)
    costs = job.cost_estimates()
    for label in job.shown:
        if parts := [part for part, task in job.tasks.items() if task.owner == label]:
            alone = duration(sum(costs[part].on(1) for part in parts))
            start = min(slots[part].start for part in parts)
            shared = duration(max(slots[part].end for part in parts) - start)
            rows.append([f"{len(parts)} parts of {label}", "", alone, "", duration(start), shared])
        cost = costs[label]
        first, last, start, end = slots[label]
        team = f"{first}, then {last}" if last > first else f"{first}"
        alone, shared = duration(max(cost.on(1), 1)), duration(max(end - start, 1))
        rows.append([label, cost.method, alone, team, duration(start), shared])
    in_all = f"{duration(sharing.seconds(1))} on one core"
    if ranks > 1:
        in_all += f", or {duration(sharing.seconds(ranks))} on {ranks}"
    note = (
        f"In all, about {in_all}. Expect a third to three times that.\nRanks beyond "
        f"{sharing.useful_ranks()} would be wasted. The first run on a machine also compiles its "
        "kernels."
    )
    header = ["task", "method", "time on one core", "ranks", "starts after", "takes"]
    title = "Tasks, on 1 rank" if ranks == 1 else f"Tasks, on {ranks} ranks"
    return tables.Table(title, header, rows, note)


def _row_as_read(group: Group, position: int, units: Units) -> list[str]:
    row = group.rows[position]
    [stress] = group.stresses(group.rows[[position]])
    earliest, latest = (
        f"{units.to_job_units(row[end], 'time'):.6g}" for end in ("earliest", "latest")
    )
    if latest == "inf":
        when = f"after {earliest}"
    else:
        when = earliest if earliest == latest else f"{earliest} to {latest}"
    return [
        str(row["line"]),
        group.name,
        OUTCOME_NAMES[row["outcome"]],
        when,
        f"{units.to_job_units(stress, 'stress'):.6g}" if np.isfinite(stress) else "",
        str(row["count"]),
        ", ".join(f"{name} {values[position]}" for name, values in group.covariates.items()),
    ]


def _first_rows(job: Job) -> tables.Table:
    units, rows = job.reading.units, []
    for group in job.experiment.tested[:_GROUPS_SHOWN]:
        listed = np.flatnonzero(group.rows["line"])
        first = listed[np.argsort(group.rows["line"][listed], kind="stable")[:_ROWS_SHOWN]]
        rows += [_row_as_read(group, position, units) for position in first]
    measures = f"breaks at [{units.time}]", f"stress [{units.stress}]"
    header = ["line", "group", "outcome", *measures, "specimens", ""]
    return tables.Table("The first rows of each group, as read", header, rows)


def show_job(job: Job, ranks: int = 2) -> None:
    units, ranges = job.reading.units, {}
    for group in job.experiment.groups:
        failed = group.rows[group.rows["outcome"] != Outcome.SURVIVED]
        measured = (failed["time"], "time"), (group.stresses(failed), "stress")
        ranges[group.name] = [_range(units.to_job_units(values, kind)) for values, kind in measured]
    print_table(groups_table(counted_tests(job.experiment), units, ranges))
    print_table(_first_rows(job))
    print_table(_tasks_table(job, ranks))
    for kind, messages in (("note", job.reading.notes), ("warning", job.reading.warnings)):
        for message in messages:
            say(f"{kind}: {message}")
    say("The job is valid." + (" Its data are simulated." if job.simulated_data else ""))


def show_status(root: Path) -> None:
    folder = Folder(root)
    status = read_status(folder)
    age = f", as of {duration(time.time() - status['updated'])} ago" if "updated" in status else ""
    reason = f" ({status['reason']})" if status.get("reason") else ""
    say(f"{root}: {status['state']}{reason}{age}")
    running = status.get("running", {status.get("task"): {"progress": status.get("progress")}})
    for label in status["tasks"]:
        if label in status["finished"]:
            say(f"  {label}: done")
        elif label in running:
            say(f"  {describe_progress(label, running[label])}")
        else:
            say(f"  {label}: waiting")
    if status["state"] == "running" and (left := time_left(status)):
        say(f"  {left}")
    if folder.manifest.exists():
        results = JobResults.open(root)
        for name, kind in KINDS.items():
            for view in results.views(name):
                for table in kind.status(view):
                    print_table(table)
        for warning in results.older_methods + results.warnings:
            say(f"warning: {warning}")
