"""The layout of an output folder."""

import re
import shutil
import time
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import quote

from hpcdamage.errors import InputError, RunError

_OURS = (
    *("tasks", "checkpoints", "figures", "tables", "summary.json", "status.json", "report.html"),
    *("fit-*.nc", "simulate-*.csv"),
)


def file_stem(kind: str, name: str) -> str:
    """Safe as a file name on any system, and different for different names."""
    safe = re.sub(r"[^\w .,+=()-]", lambda match: quote(match[0], safe=""), name)
    if not name or len(safe.encode()) > 150:
        raise InputError("a task needs a name, of at most 50 characters")
    return f"{kind}-{safe}"


def default_output(job: Path) -> Path:
    return job.with_name(f"{job.stem}-results")


@dataclass(frozen=True)
class Folder:
    root: Path

    @property
    def manifest(self) -> Path:
        return self.root / "tasks" / "job.h5"

    @property
    def status(self) -> Path:
        return self.root / "status.json"

    @property
    def summary(self) -> Path:
        return self.root / "summary.json"

    @property
    def report(self) -> Path:
        return self.root / "report.html"

    def record(self, label: str) -> Path:
        return self.root / "tasks" / f"{file_stem(*label.split('.', 1))}.h5"

    def checkpoint(self, label: str) -> Path:
        return self.root / "checkpoints" / f"{file_stem(*label.split('.', 1))}.d"

    def set_aside(self, copy: bool = False) -> Path | None:
        """Moves or copies what earlier runs wrote, and nothing else, into a folder of its own."""
        ours = [path for pattern in _OURS for path in self.root.glob(pattern)]
        if not ours:
            return None
        earlier = self.root / "earlier"
        place = earlier / f"{len(list(earlier.glob('*'))) + 1:03}-{time.strftime('%Y%m%d-%H%M%S')}"
        try:
            place.mkdir(parents=True)
            for path in ours:
                keep = (shutil.copytree if path.is_dir() else shutil.copy2) if copy else Path.rename
                keep(path, place / path.name)
        except OSError as error:
            raise RunError(
                f"cannot move earlier results to {place}: {error.strerror or error}"
            ) from None
        return place
