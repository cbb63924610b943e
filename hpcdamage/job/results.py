"""A run's results, from its folder or from memory."""

from collections.abc import Iterator
from functools import cached_property
from pathlib import Path

import numpy as np

from hpcdamage.analysis.code_values import CODE_VALUES
from hpcdamage.cluster import archive
from hpcdamage.errors import InputError, unknown
from hpcdamage.job.folder import Folder
from hpcdamage.job.presentation import PRESENTERS, draws_outward, plain, with_nevers
from hpcdamage.job.revisions import known_fault
from hpcdamage.loads.profile import OUTCOME_NAMES
from hpcdamage.numerics import Array
from hpcdamage.numerics.units import Units
from hpcdamage.record import Record


class Results:
    """`summary`, `warnings`, `draws`, `simulated` and `folder` are the public part."""

    def __init__(
        self, manifest: Record, stored: dict[str, Record], folder: Path | None = None
    ) -> None:
        self.manifest, self.stored, self.folder = manifest, stored, folder
        self.units = Units(**manifest["units"])

    @classmethod
    def open(cls, root: Path) -> "Results":
        """Has the tasks that are finished, if the run is not."""
        folder = Folder(root)
        if not folder.manifest.exists():
            raise InputError(f"{root} holds no results. Give the output folder of `hpcdamage run`.")
        try:
            manifest = archive.load(folder.manifest)
            paths = {label: folder.record(label) for label in manifest["tasks"]}
            stored = {label: archive.load(path) for label, path in paths.items() if path.exists()}
        except archive.Damaged as fault:
            raise InputError(f"{fault}. Run the job again to restore it.") from None
        # Until an edited task has run again, its file is that of the job before the edit.
        current = {
            k: own for k, own in stored.items() if own["identity"] == manifest["identities"][k]
        }
        return cls(manifest, current, root)

    def records(self, kind: str) -> dict[str, Record]:
        """In psi and hours."""
        return {
            label.partition(".")[2]: own["record"]
            for label, own in self.stored.items()
            if label.partition(".")[0] == kind
        }

    def _record(self, kind: str, name: str) -> Record:
        if name not in self.records(kind):
            raise unknown(kind, name, self.records(kind))
        return self.records(kind)[name]

    @cached_property
    def shown(self) -> dict[str, dict[str, Record]]:
        """By kind and name, in the job's units, with arrays."""
        return {
            kind: {name: present(record, self.units) for name, record in self.records(kind).items()}
            for kind, present in PRESENTERS.items()
        }

    def _warnings(self) -> Iterator[str]:
        yield from (warning[0].upper() + warning[1:] for warning in self.manifest["warnings"])
        for label, own in self.stored.items():
            yield from (f"{label}: {warning}" for warning in own["record"]["warnings"])
        for name, record in self.records("reliability").items():
            for fit, result in record["fits"].items():
                yield from (
                    f"reliability.{name}, {fit}: {warning}" for warning in result["warnings"]
                )

    @property
    def warnings(self) -> list[str]:
        return list(self._warnings())

    @property
    def older_methods(self) -> list[str]:
        return [
            f"{label} is from an older method: {fault}. Run the job again to redo it."
            for label, own in self.stored.items()
            if (fault := known_fault(label, own))
        ]

    @cached_property
    def summary(self) -> Record:
        """The content of summary.json."""
        manifest, units = self.manifest, self.units
        groups = {
            name: {
                **{
                    key: units.outward(group[key], kind)
                    for key, kind in (("rate", "rate"), ("hold", "stress"), ("duration", "time"))
                },
                "reload": group["reload"],
                "counts": dict(zip(OUTCOME_NAMES, group["counts"])),
            }
            for name, group in manifest["groups"].items()
        }
        tasks = self.shown | {
            "predict": {n: with_nevers(own) for n, own in self.shown["predict"].items()}
        }
        run = manifest.get("run", {}) | {
            "tasks": {label: own["run"] for label, own in self.stored.items()},
            "older_methods": self.older_methods,
            **{key: manifest[key] for key in ("inputs", "overrides", "notes")},
        }
        return plain(
            {
                "format_version": manifest.get("format_version", 1),
                "seed": manifest["seed"],
                "units": {"stress": units.stress, "time": units.time},
                "experiment": {
                    "standard_rate": units.outward(manifest["standard_rate"], "rate"),
                    "simulated": manifest["simulated_data"],
                    "groups": groups,
                },
                **{kind: results for kind, results in tasks.items() if results},
                **({"code_values": CODE_VALUES} if tasks["reliability"] else {}),
                "warnings": self.warnings,
                "run": run,
            }
        )

    def draws(self, fit: str) -> dict[str, Array]:
        """Each parameter's values, shaped (chain, draw), in the job's units."""
        record = self._record("fit", fit)
        return draws_outward(record, record["theta"], self.units)

    def simulated(self, name: str) -> dict[str, Array]:
        """The columns of a [simulate] task's data table."""
        record = self._record("simulate", name)
        rows = np.concatenate(list(record["rows"].values()))
        stress = np.concatenate(list(record["stress"].values()))
        outcomes = np.array(OUTCOME_NAMES)[rows["outcome"]]
        columns = {
            "group": np.repeat(list(record["rows"]), [len(own) for own in record["rows"].values()]),
            "outcome": outcomes,
            "time": self.units.outward(rows["time"], "time"),
            "stress": self.units.outward(
                np.where(outcomes == "survived", np.nan, stress), "stress"
            ),
        }
        return columns | (
            {"rate": self.units.outward(rows["rate"], "rate")} if record["own_rates"] else {}
        )
