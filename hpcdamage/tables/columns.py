"""Which column plays which part, and in what unit."""

import re
from collections.abc import Collection
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any, NamedTuple

from hpcdamage.errors import InputError, unknown
from hpcdamage.numerics.units import Units, parse_unit
from hpcdamage.tables.grid import Table, text_of
from hpcdamage.tables.text import folded

_BRACKETED = re.compile(r"(.*?)\s*(?:\[(.*)\]|\((.*)\))\s*")


_SPELT_OUT = re.compile(
    r"(?i)(?:second|minute|hour|hr|day|week|month|year)s?|[pk]si|[kmg]pa|kn|lbf?s?"
)
IGNORE = "ignore"


class Column(NamedTuple):
    position: int
    unit: str | None = None


Roles = dict[str, Column]


@lru_cache(maxsize=1000)
def is_unit(text: str) -> bool:
    try:
        return not parse_unit(text).dimensionless
    except InputError:
        return False


def split_unit(header: str) -> tuple[str, str | None]:
    match = _BRACKETED.fullmatch(header)
    if not match:
        return header, None
    unit = (match[2] or match[3] or "").strip()
    return match[1], None if unit in ("", "-", "1") else unit


@dataclass(frozen=True)
class Vocabulary:
    """Each role's names, its own first. `mapped` gives a role a header, or a position from 1."""

    names: dict[str, tuple[str, ...]]
    mapped: dict[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for role, wanted in self.mapped.items():
            if role not in (*self.names, IGNORE):
                raise unknown("kind of column", role, [*self.names, IGNORE])
            if isinstance(wanted, list) and role != IGNORE:
                raise InputError(f"`columns` can give {role} only one column")

    def ignored(self, table: Table) -> set[int]:
        wanted, found = self.mapped.get(IGNORE, []), set()
        for own in wanted if isinstance(wanted, list) else [wanted]:
            named = {
                at
                for at, name in enumerate(table.names)
                if own in (at + 1, name, split_unit(name)[0])
            }
            if not named:
                raise unknown("column", str(own), filter(None, table.names))
            found |= named
        return found

    def _role(self, name: str) -> str | None:
        key = folded(name)
        for role, header in self.mapped.items():
            if isinstance(header, str) and role != IGNORE and key == folded(split_unit(header)[0]):
                return role
        return next((role for role, names in self.names.items() if key in names), None)

    def read(self, header: str) -> tuple[str, str | None] | None:
        """The role and unit, from forms like `time [h]`, `time, h`, `time_h` and R's `time..h.`."""
        if len(header) > 100:
            return None
        name, unit = split_unit(header)
        if role := self._role(name):
            return role, unit
        for gap in re.finditer(r"\s+in\s+|[\s_.,/]+", header):
            role, rest = self._role(header[: gap.start()]), header[gap.end() :].strip("._ ")
            rest = re.sub(r"_per_|[_.]+", "/", rest)
            if role and is_unit(rest):
                return role, rest
        return None

    def recognise(self, cells: list[str]) -> int:
        return len({found[0] for cell in cells if cell and (found := self.read(cell))})

    def assign(self, table: Table) -> Roles:
        """With the units of any row under the header, and a note of the other columns."""
        roles = with_unit_row(table, self.find(table))
        note_unused(table, {column.position for column in roles.values()})
        return roles

    def find(self, table: Table) -> Roles:
        found: dict[str, list[Column]] = {}
        placed = {place - 1 for place in self.mapped.values() if isinstance(place, int)}
        placed |= self.ignored(table)
        for position, header in enumerate(table.names):
            if header and position not in placed and (read := self.read(header)):
                found.setdefault(read[0], []).append(Column(position, read[1]))
        for role, wanted in self.mapped.items():
            if role == IGNORE:
                continue
            if isinstance(wanted, int):
                if not 1 <= wanted <= len(table.names):
                    raise InputError(
                        f"`columns` puts {role} in column {wanted} of {len(table.names)}"
                    )
                found[role] = [Column(wanted - 1, split_unit(table.names[wanted - 1])[1])]
                continue
            name, unit = split_unit(wanted)
            matches = [
                Column(position, own or unit)
                for position, own in found.get(role, [])
                if folded(table.names[position]).startswith(folded(name))
            ]
            if not matches:
                raise unknown("column", wanted, filter(None, table.names))
            found[role] = [m for m in matches if table.names[m.position] == wanted] or matches
        return {role: self._one_of(role, options, table) for role, options in found.items()}

    def _one_of(self, role: str, options: list[Column], table: Table) -> Column:
        own = [
            o
            for o in options
            if folded(split_unit(table.names[o.position])[0]) in self.names[role][:1]
        ]
        if len(options) > 1 and len(own) != 1:
            listed = " and ".join(f"'{table.names[position]}'" for position, _ in options)
            raise InputError(
                f"the columns {listed} could each be {role}. Choose one, as in "
                f"columns = {{ {role} = {table.in_job(options[0].position)} }}."
            )
        return (own or options)[0]


def note_unused(table: Table, used: Collection[int]) -> None:
    if spare := [name for at, name in enumerate(table.names) if name and at not in used]:
        table.notes.append(f"these columns are not used: {', '.join(spare[:20])}")


def with_unit_row(table: Table, roles: Roles) -> Roles:
    cells = {role: text_of(table.columns[at][0]).strip("[]()-") for role, (at, _) in roles.items()}
    filled = [cell for cell in cells.values() if cell]
    if len(table.lines) < 2 or not filled or not all(c[0].isalpha() and is_unit(c) for c in filled):
        return roles
    table.notes.append(f"line {table.lines.pop(0)} was taken as the columns' units")
    for column in table.columns:
        del column[0]
    return {role: Column(position, cells[role] or unit) for role, (position, unit) in roles.items()}


def unit_in_name(header: str, kind: str, units: Units) -> str | None:
    """A unit of this kind in a header, as in `UTS_ksi`, `lifeHrs` and `days to failure`."""
    spaced = re.sub(r"(?i)(?<=[a-z]{3})(psi|ksi|[kmg]pa|hrs|hours|days)$", r" \1", header[:100])
    words = re.findall(r"[^\s_.,]+", spaced)
    tails = ["/".join(words[at:]).replace("/per/", "/") for at in range(1, len(words))]
    # A lone letter at the end is as likely a label, and a short word elsewhere an abbreviation.
    tails = [own for own in tails if len(own) > 1 or own in "hsdN"]
    for unit in [*tails, *(word for word in words if _SPELT_OUT.fullmatch(word))]:
        for forces in (units.forces, not units.forces):  # so that a mixture is refused later
            with suppress(InputError):
                replace(units, forces=forces).factor(kind, unit)
                return unit
    return None
