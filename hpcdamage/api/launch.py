"""What the command line and the Python interface both do to run a job."""

import re
from pathlib import Path

from hpcdamage.cluster import stops
from hpcdamage.cluster.crew import Crew
from hpcdamage.cluster.slurm import slurm_seconds
from hpcdamage.errors import InputError
from hpcdamage.job.folder import Folder
from hpcdamage.job.plan import Job
from hpcdamage.job.results import Results
from hpcdamage.job.runner import Options, run_in_folder
from hpcdamage.job.status import Listener, StatusFile
from hpcdamage.numerics.units import Units, split_quantity


def seconds_of(value: str | float) -> float:
    """From 90, 90s, 30m, 1h30m, "2 days" or 1:30:00."""
    text = str(value).strip()
    seconds = float(slurm_seconds(text) or 0) if ":" in text else 0.0
    for part in [] if ":" in text else re.split(r"(?<=[a-df-z])\s*(?=\d)", text):
        number, unit = split_quantity(part)
        seconds += 3600 * number * Units().factor("time", {"m": "min", "": "s"}.get(unit, unit))
    if not seconds > 0:
        raise InputError(f"'{value}' should be a positive time, such as 90s, 30m or 2h")
    return seconds


def _draw(results: Results) -> list[str]:
    from hpcdamage.report.page import write_report  # which waiting ranks never need

    return write_report(results)


def run_job(
    crew: Crew,
    job: Job,
    output: Path,
    fresh: bool,
    interval: float,
    deadline: float,
    listener: Listener,
) -> Results:
    stops.set_deadline(deadline)
    folder = Folder(output)
    return run_in_folder(
        crew, job, folder, Options(fresh, interval, _draw), StatusFile(folder, listener)
    )
