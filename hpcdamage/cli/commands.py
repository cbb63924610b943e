"""The commands. Each imports what it needs, so that waiting ranks load no plotting or tables."""

import json
import math
import os
import sys
from pathlib import Path
from time import monotonic
from typing import TYPE_CHECKING, Annotated

import typer

from hpcdamage.cli import STARTED
from hpcdamage.cluster.launcher import is_first_process, watching_start
from hpcdamage.errors import InputError, located, unknown
from hpcdamage.version import __version__

if TYPE_CHECKING:
    from hpcdamage.cluster.workers import WorkerGroup
    from hpcdamage.job.plan import Job

_MPI_SECONDS = 50  # allowed for MPI itself to start or end, after which it is taken to hang
app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

JobFile = Annotated[Path, typer.Argument(metavar="JOB", help="The job file.")]
OutFolder = Annotated[Path, typer.Argument(metavar="OUT", help="A run's output folder.")]
Output = Annotated[
    Path | None, typer.Option("--output", "-o", help="Output folder [default: JOB-results].")
]
Overrides = Annotated[
    list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Override a key of the job.")
]


def _version(asked: bool) -> None:
    if asked:
        print(__version__)
        raise typer.Exit


@app.callback()
def _about(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Duration of load in wood: damage models, Bayes factors and reliability, over MPI."""


def _load(job: Path, overrides: list[str] | None) -> "Job":
    from hpcdamage.job.document import parse_override
    from hpcdamage.job.plan import load_job

    return load_job(job, dict(map(parse_override, overrides or [])))


def _seconds(option: str, text: str) -> float:
    from hpcdamage.cluster.time_options import parse_duration

    with located(option):
        return parse_duration(text)


@app.command()
def init(
    folder: Annotated[Path, typer.Argument(metavar="DIR")],
    more: Annotated[list[Path] | None, typer.Argument(metavar="[FILE]...", hidden=True)] = None,
    example: Annotated[
        str | None,
        typer.Option(help="quickstart, models, ramps-2018, old-member, factors, study or plugin."),
    ] = None,
    sources: Annotated[
        list[Path] | None,
        typer.Option("--from", metavar="FILE...", help="Build the job from data files."),
    ] = None,
    thorough: Annotated[
        bool, typer.Option("--thorough", help="For a cluster: whole ladders, and wider priors too.")
    ] = False,
) -> None:
    """Write a commented, runnable job and its data."""
    from hpcdamage.drafting.examples import write_example
    from hpcdamage.drafting.scaffold import write_from_files

    if (sources and example) or (more and not sources):
        raise InputError("give either --example NAME, or --from FILE...")
    if thorough and example:
        raise InputError("--thorough goes with --from FILE..., or alone for simulated data")
    if sources:
        job, to_do = write_from_files(folder, sources + (more or []), thorough)
    else:
        job, to_do = write_example(folder, example or "quickstart", thorough), []
    print(f"Wrote {job}.", *(f"To do: {item}." for item in to_do), sep="\n")
    print(f"Next: hpcdamage check {job}, then hpcdamage run {job}")


@app.command()
def check(
    job: JobFile,
    overrides: Overrides = None,
    ranks: Annotated[
        int, typer.Option(min=1, max=100_000, help="Show how so many would be used.")
    ] = 2,
) -> None:
    """Validate a job; show its data as read, and its likely cost."""
    from hpcdamage.cli.views import show_job

    show_job(_load(job, overrides), ranks)


@app.command()
def schema() -> None:
    """Print a JSON schema of job files, with which editors complete and check their keys."""
    from hpcdamage.job.document import json_schema

    print(json.dumps(json_schema(), indent=1))


@app.command()
def run(
    job: JobFile,
    output: Output = None,
    fresh: Annotated[
        bool, typer.Option("--fresh", help="Move earlier results aside and start again.")
    ] = False,
    max_time: Annotated[
        str | None,
        typer.Option(
            help="Stop with a checkpoint after this long, such as 2h [default: shortly before a "
            "SLURM allocation ends]."
        ),
    ] = None,
    checkpoint_every: Annotated[str, typer.Option(help="Time between checkpoints.")] = "60s",
    stall_limit: Annotated[
        str, typer.Option(help="End the job if a rank is frozen for this long.")
    ] = "5m",
    overrides: Overrides = None,
    progress: Annotated[
        str, typer.Option(help="bar, lines, or auto for a bar on a terminal.")
    ] = "auto",
) -> None:
    """Run or resume a job, alone or under mpirun or srun."""
    from hpcdamage.cluster.communicator import connect, end_process_in
    from hpcdamage.cluster.heartbeat import NOTE_VARIABLE, TimeLimits
    from hpcdamage.cluster.slurm import allocation_deadline
    from hpcdamage.cluster.workers import coordinate

    allowed = _seconds("--max-time", max_time) if max_time else math.inf
    stall = _seconds("--stall-limit", stall_limit)
    # Only one rank asks SLURM, whose controller serves the whole cluster.
    deadline = allocation_deadline() if is_first_process() and not max_time else STARTED + allowed
    if "OMPI_COMM_WORLD_RANK" in os.environ:  # its mpirun fakes a terminal, even for a log file
        sys.stdout.isatty = lambda: False  # type: ignore[method-assign]

    def work(workers: "WorkerGroup") -> None:
        from hpcdamage.api.launch import run_job
        from hpcdamage.report import terminal
        from hpcdamage.report.progress import ProgressDisplay

        if progress not in ("auto", "bar", "lines"):
            raise unknown("--progress", progress, ("auto", "bar", "lines"))
        planned, interval = _load(job, overrides), _seconds("--checkpoint-every", checkpoint_every)
        if max_time and max_time.strip().isdigit():
            terminal.say(
                f"note: --max-time {max_time} was read as seconds; {max_time}m would be minutes"
            )
        for note in planned.reading.notes:
            terminal.say(f"note: {note}")
        for warning in planned.reading.warnings:
            terminal.say(f"warning: {warning}")
        display = ProgressDisplay(progress == "bar" or (progress == "auto" and sys.stdout.isatty()))
        results = run_job(
            workers,
            planned,
            output or _beside(job),
            display,
            fresh=fresh,
            checkpoint_every=interval,
        )
        terminal.print_results(results)

    # No rank can watch the others while MPI itself starts or ends.
    patience = min(max(stall, _MPI_SECONDS), allowed + _MPI_SECONDS)
    with watching_start(patience, os.environ.get(NOTE_VARIABLE)):
        ranks = connect()
        seconds_left = ranks.broadcast(deadline - monotonic())  # hosts' clocks differ

    def get_ready() -> None:
        from hpcdamage.job.compiling import load_ahead

        load_ahead()

    try:
        coordinate(work, TimeLimits(monotonic() + seconds_left, stall), get_ready)
    finally:
        # Ranks that share a core take turns to end.
        end_process_in(_MPI_SECONDS + ranks.size if ranks.size > 1 else 0)


def _beside(job: Path) -> Path:
    from hpcdamage.job.folder import default_output

    return default_output(job)


@app.command()
def status(folder: OutFolder) -> None:
    """Show progress and diagnostics. Safe while the job runs."""
    from hpcdamage.cli.views import show_status

    show_status(folder)


@app.command()
def report(folder: OutFolder) -> None:
    """Draw the report again."""
    from hpcdamage.cluster.lock import exclusive
    from hpcdamage.job.results import JobResults
    from hpcdamage.report.page import write_report

    results = JobResults.open(folder)
    with exclusive(folder):
        write_report(results)
    print(f"Report: {folder / 'report.html'}")


@app.command()
def export(
    folder: OutFolder,
    fit: Annotated[str, typer.Argument(metavar="FIT", help="The fit's name.")],
    authors: Annotated[
        bool, typer.Option("--authors", help="The papers' layout: no header, psi and hours.")
    ] = False,
) -> None:
    """Print a fit's draws as CSV."""
    from hpcdamage.job.results import JobResults
    from hpcdamage.tasks.fit.outputs import authors_csv, draws_csv

    results = JobResults.open(folder)
    view = results.view("fit", fit)
    in_psi = results.finished[f"fit.{fit}"].result
    sys.stdout.buffer.write(authors_csv(in_psi) if authors else draws_csv(view))


@app.command()
def submit(
    job: JobFile,
    ntasks: Annotated[int, typer.Option(min=1, help="Ranks.")],
    time: Annotated[str, typer.Option(help="Wall time of each attempt: 2h, or SLURM's 2:00:00.")],
    output: Output = None,
    account: str | None = None,
    partition: str | None = None,
    module: Annotated[
        list[str] | None,
        typer.Option("--module", "--modules", help="A module to load; may repeat."),
    ] = None,
    mpi: Annotated[
        str, typer.Option(help="auto, mpich, openmpi, srun (the site's default) or mpirun.")
    ] = "auto",
    mem_per_cpu: Annotated[
        str, typer.Option(help="Memory a rank; 0 leaves it to the site.")
    ] = "1G",
    max_requeues: Annotated[int, typer.Option(min=0)] = 10,
    overrides: Overrides = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Print the script instead.")] = False,
) -> None:
    """Write and submit a SLURM script that requeues the job until it is done."""
    from hpcdamage.cluster.archive import write_atomically
    from hpcdamage.cluster.slurm import Batch, slurm_seconds

    _load(job, overrides)
    folder = (output or _beside(job)).resolve()
    settings = [part for override in overrides or [] for part in ("--set", override)]
    program = sys.executable, "-m", "hpcdamage"
    command = (*program, "run", str(job.resolve()), "-o", str(folder), *settings)
    seconds = slurm_seconds(time) or _seconds("--time", time)
    batch = Batch(
        job.stem,
        command,
        Path.cwd(),
        ntasks,
        seconds,
        mpi=mpi,
        account=account,
        partition=partition,
        modules=tuple(module or ()),
        max_requeues=max_requeues,
        memory=mem_per_cpu,
    )
    if time.strip().isdigit():
        print(f"note: --time {time} was read as minutes, as SLURM reads it", file=sys.stderr)
    if dry_run:
        print(batch.script(), end="")
        return
    write_atomically(folder / "job.sbatch", batch.script().encode())
    number = batch.submit(folder / "job.sbatch")
    print(
        f"Submitted batch job {number}. Its log is slurm-{number}.out; see also: "
        f"hpcdamage status {folder}"
    )


@app.command()
def doctor(
    only_srun_mpi: Annotated[
        bool, typer.Option("--srun-mpi", help="Print only the value for srun's --mpi.")
    ] = False,
) -> None:
    """Check the MPI library, launcher, ranks and processor. Run it under the launcher too."""
    from hpcdamage.cluster.doctor import examine, srun_mpi
    from hpcdamage.cluster.heartbeat import STALL_LIMIT

    if only_srun_mpi:
        print(srun_mpi())
        return
    with watching_start(STALL_LIMIT, stall_note=None):
        findings = examine()
    if is_first_process():
        for finding in findings:
            print(f"{finding.topic}: {finding.fact}")
            if finding.remedy:
                print(f"  remedy: {finding.remedy}")
    if any(finding.fatal for finding in findings):
        raise InputError("the ranks cannot work together")


@app.command()
def dimensions(
    quantities: Annotated[
        list[str], typer.Argument(metavar="NAME=UNIT...", help="Such as tau=psi alpha=1.")
    ],
    repeating: Annotated[
        list[str] | None, typer.Option("--repeating", "-r", help="Names, with commas between.")
    ] = None,
    law: Annotated[
        str | None, typer.Option(help='Check an equation, such as "rate = exp(-A + B*tau/tau_s)".')
    ] = None,
) -> None:
    """Buckingham pi groups of some quantities, or the dimensional consistency of a law."""
    from hpcdamage.analysis.dimensions import check_law, pi_groups

    units = {}
    for quantity in quantities:
        name, equals, unit = map(str.strip, quantity.partition("="))
        if not (name and equals) or name in units:
            raise InputError(f"'{quantity}' should be NAME=UNIT, with a name of its own")
        units[name] = unit
    if law is None:
        names = [name.strip() for listed in repeating or [] for name in listed.split(",")]
        for index, group in enumerate(pi_groups(units, names), 1):
            print(f"pi_{index} = {group}")
        return
    verdict = check_law(law, units)
    print(f"The law is dimensionally {'consistent' if verdict.consistent else 'inconsistent'}.")
    for term, problem in verdict.problems:
        print(f"  {term} {problem}")
