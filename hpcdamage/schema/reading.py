"""The state of reading one job: its folder and units, and the notes and warnings so far."""

import hashlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from hpcdamage import limits
from hpcdamage.errors import InputError, located
from hpcdamage.numerics.units import Units, round_significant, split_quantity
from hpcdamage.schema.base import FileSchema
from hpcdamage.tables.grid import Source, Table
from hpcdamage.tables.text import read_bytes


@dataclass
class Reading:
    folder: Path
    units: Units = field(default_factory=Units)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    hashes: dict[str, str] = field(default_factory=dict)
    paths: list[Path] = field(default_factory=list)
    short_term_strength: float | None = None  # of which a stress may be a share
    strength_is_stated: bool = False
    uses_shares: bool = False
    # By held group, the groups of ramps whose median its loads are shares of.
    ramps_behind_loads: dict[str, list[str]] = field(default_factory=dict)
    headers: list[str] = field(default_factory=list)  # of the data tables
    group_covariates: dict[str, dict[str, str]] = field(default_factory=dict)  # from groups' keys
    idle_covariates: list[str] = field(default_factory=list)
    _place: tuple[str, ...] = ()

    @contextmanager
    def at(self, key: str, within: bool = True) -> Iterator[None]:
        """Puts a key in front of errors, warnings and notes."""
        outer = self._place
        self._place = (*outer, key) if within else (key,)
        try:
            with located(key):
                yield
        finally:
            self._place = outer

    def warn(self, text: str) -> None:
        self.warnings.append(": ".join([*self._place, text]))

    def note(self, text: str) -> None:
        self.notes.append(": ".join([*self._place, text]))

    def unused(self, keys: Iterable[str], reason: str) -> None:
        """Warns of keys that have no effect. Released jobs have such keys, so none is refused."""
        if names := list(keys):
            self.warn(f"{', '.join(names)} {'have' if names[1:] else 'has'} no effect {reason}")

    def adopt(self, name: str, table: Table) -> None:
        """Takes over a table's notes and warnings."""
        if table.dates and not table.has_dates:
            table.warnings.append("dates has no effect, since no column of dates is read")
        self.notes += [f"{name}: {note}" for note in table.notes]
        self.warnings += [f"{name}: {warning}" for warning in table.warnings]

    def path(self, name: Any) -> Path:
        if not isinstance(name, str | Path):
            raise InputError(f"should be the name of a file, not {name!r}")
        path = self.folder / str(name).replace("\\", "/")
        path = Path(name).expanduser() if str(name).startswith("~/") else path
        with located(path):
            content = read_bytes(path, limits.FILE_BYTES)
        self.hashes[str(name)] = hashlib.sha256(content).hexdigest()
        self.paths.append(path)
        return path

    def source(self, name: Any, options: FileSchema) -> Source:
        return Source(
            self.path(name), options.sheet, options.encoding, options.decimal, options.dates
        )

    def of_share(self, share: float) -> float:
        if self.short_term_strength is None:
            raise InputError(
                "a stress level needs the short-term strength of which it is a share. Add a ramp "
                "group at the standard rate, or set short_term_strength under [experiment]."
            )
        self.uses_shares = True
        return round_significant(share * self.short_term_strength)

    def quantity(self, value: Any, kind: str) -> float:
        """A stress may be a share of the short-term strength, as in "75%"."""
        number, unit = split_quantity(value)
        if kind == "stress" and unit == "%":
            return self.of_share(number / 100)
        return self.units.quantity(value, kind)

    def positive(self, key: str, value: Any, kind: str) -> float:
        with located(key):
            number = self.quantity(value, kind)
            if not 1e-30 < number < 1e30:
                raise InputError(f"must be positive and of a sensible size, not {value}")
        return number
