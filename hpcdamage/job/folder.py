"""The layout of an output folder."""

import shutil
import time
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path

from hpcdamage.errors import RunError
from hpcdamage.tasks import KINDS
from hpcdamage.tasks.task import file_stem

_OURS = "tasks", "checkpoints", "figures", "tables", "summary.json", "status.json", "report.html"
_OUTPUT_FOLDERS = ("tables/", ".csv"), ("tables/", ".toml"), ("figures/", ".svg")
_LOOSE_OUTPUTS = "fit-*.nc", "simulate-*.csv"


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
        return self.root / "tasks" / f"{file_stem(label)}.h5"

    def checkpoint(self, label: str) -> Path:
        return self.root / "checkpoints" / f"{file_stem(label)}.d"

    def set_aside(self, copy: bool = False) -> Path | None:
        """Moves or copies what earlier runs wrote, and nothing else, into a folder of its own."""
        return self._keep_earlier(self._matching(*_OURS, *_LOOSE_OUTPUTS), copy)

    def set_stale_aside(self, current: Collection[Path]) -> Path | None:
        """Moves the outputs that this job no longer makes, so that none is taken for current."""
        patterns = [
            f"{folder}{kind}-*{suffix}" for kind in KINDS for folder, suffix in _OUTPUT_FOLDERS
        ]
        kept = {path.resolve() for path in current}
        outputs = self._matching(*patterns, *_LOOSE_OUTPUTS)
        return self._keep_earlier(
            [path for path in outputs if path.resolve() not in kept], copy=False
        )

    def _matching(self, *patterns: str) -> list[Path]:
        return [path for pattern in patterns for path in self.root.glob(pattern)]

    def _keep_earlier(self, ours: list[Path], copy: bool) -> Path | None:
        if not ours:
            return None
        earlier = self.root / "earlier"
        place = earlier / f"{len(list(earlier.glob('*'))) + 1:03}-{time.strftime('%Y%m%d-%H%M%S')}"
        try:
            for path in ours:
                target = place / path.relative_to(self.root)
                target.parent.mkdir(parents=True, exist_ok=True)
                if not copy:
                    path.rename(target)
                elif path.is_dir():
                    shutil.copytree(path, target)
                else:
                    shutil.copy2(path, target)
        except OSError as error:
            raise RunError(
                f"cannot move earlier results to {place}: {error.strerror or error}"
            ) from None
        return place
