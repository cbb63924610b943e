"""What an output folder holds: a manifest of the job, and one file for each finished task."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from hpcdamage.cluster import archive
from hpcdamage.display.groups import CountedTest, counted_tests
from hpcdamage.experiment.specimen_names import Lines, lines_of
from hpcdamage.job import format_1
from hpcdamage.job.plan import Job
from hpcdamage.numerics.units import Units
from hpcdamage.tasks import KINDS
from hpcdamage.tasks.identity import Identity, digest, identity_of
from hpcdamage.trees import from_tree


@dataclass(frozen=True)
class Timing:
    seconds: float
    checkpoint_seconds: float
    ranks: int


@dataclass(frozen=True)
class FinishedTask:
    identity: Identity
    result: Any  # of its kind's type
    run: Timing
    simulated: bool
    caveats: list[str]  # from the tasks that it needs


def load_finished(label: str, path: Path) -> FinishedTask:
    kind, tree = label.partition(".")[0], archive.load(path)
    if format_1.wrote(tree["identity"]):
        tree = format_1.migrated(kind, tree)
    return from_tree(FinishedTask, tree | {"result": from_tree(KINDS[kind].result, tree["result"])})


@dataclass(frozen=True)
class RunFacts:
    versions: dict[str, str]
    ranks: int
    finished: str
    seconds: float


@dataclass(frozen=True)
class Manifest:
    """What the results need to know about the job."""

    title: str
    seed: int
    simulated_data: bool
    units: Units
    standard_rate: float
    groups: dict[str, CountedTest]
    tasks: list[str]
    identities: dict[str, Identity]
    notes: list[str]
    warnings: list[str]
    text: str
    overrides: list[str]
    inputs: dict[str, str]
    format_version: int = 1
    lines: Lines = field(default_factory=dict)
    data_fingerprint: str = ""  # of the specimens as read, whatever their layout and units
    # By kind, the corrections that the release knew of. It has redone what they touch.
    revisions: dict[str, int] = field(default_factory=dict)
    # Once the run has ended.
    run: RunFacts | None = field(default=None, compare=False)
    files: list[str] | None = field(default=None, compare=False)

    @classmethod
    def of(cls, job: Job) -> "Manifest":
        data = job.experiment.without_lines()
        return cls(
            title=job.title,
            seed=job.seed,
            simulated_data=job.simulated_data,
            units=job.reading.units,
            standard_rate=job.experiment.standard_rate,
            groups=counted_tests(job.experiment),
            tasks=list(job.shown),
            identities={label: task.identity for label, task in job.shown.items()},
            notes=job.reading.notes,
            warnings=job.reading.warnings,
            text=job.text,
            overrides=list(job.overrides),
            inputs=job.reading.hashes,
            format_version=archive.FORMAT_VERSION,
            revisions={name: kind.latest_revision for name, kind in KINDS.items()},
            lines=lines_of(job.experiment),
            data_fingerprint=digest(identity_of(data, "data")) if data.size else "",
        )

    @classmethod
    def load(cls, path: Path) -> "Manifest":
        return from_tree(cls, archive.load(path))
