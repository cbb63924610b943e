"""Which column plays which part, and in what unit."""

import re
from dataclasses import dataclass, field
from functools import lru_cache

from hpcdamage.errors import InputError, unknown
from hpcdamage.numerics.units import parse_unit
from hpcdamage.tables.grid import Table, text_of
from hpcdamage.tables.text import folded

_BRACKETED = re.compile(r"(.*?)\s*(?:\[(.*)\]|\((.*)\))\s*")


@lru_cache(maxsize=1000)
def _is_unit(text: str) -> bool:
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
    mapped: dict[str, str | int] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for role in self.mapped:
            if role not in self.names:
                raise unknown("kind of column", role, self.names)

    def _role(self, name: str) -> str | None:
        key = folded(name)
        for role, header in self.mapped.items():
            if isinstance(header, str) and key == folded(split_unit(header)[0]):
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
            if role and _is_unit(rest):
                return role, rest
        return None

    def recognise(self, cells: list[str]) -> int:
        return len({found[0] for cell in cells if cell and (found := self.read(cell))})

    def assign(self, table: Table) -> dict[str, tuple[int, str | None]]:
        """Each role's position and unit. Takes in a row of units under the header."""
        found: dict[str, list[tuple[int, str | None]]] = {}
        placed = {place - 1 for place in self.mapped.values() if isinstance(place, int)}
        for position, header in enumerate(table.names):
            if header and position not in placed and (read := self.read(header)):
                found.setdefault(read[0], []).append((position, read[1]))
        for role, wanted in self.mapped.items():
            if isinstance(wanted, int):
                if not 1 <= wanted <= len(table.names):
                    raise InputError(
                        f"`columns` puts {role} in column {wanted} of {len(table.names)}"
                    )
                found[role] = [(wanted - 1, split_unit(table.names[wanted - 1])[1])]
                continue
            name, unit = split_unit(wanted)
            matches = [
                (position, own or unit)
                for position, own in found.get(role, [])
                if folded(table.names[position]).startswith(folded(name))
            ]
            if not matches:
                raise unknown("column", wanted, filter(None, table.names))
            found[role] = [m for m in matches if table.names[m[0]] == wanted] or matches
        roles = {role: self._one_of(role, options, table) for role, options in found.items()}
        used = {position for position, _ in roles.values()}
        if spare := [
            name for position, name in enumerate(table.names) if name and position not in used
        ]:
            table.notes.append(f"these columns are not used: {', '.join(spare[:20])}")
        return _with_unit_row(table, roles)

    def _one_of(
        self, role: str, options: list[tuple[int, str | None]], table: Table
    ) -> tuple[int, str | None]:
        own = [
            o for o in options if folded(split_unit(table.names[o[0]])[0]) == self.names[role][0]
        ]
        if len(options) > 1 and len(own) != 1:
            listed = " and ".join(f"'{table.names[position]}'" for position, _ in options)
            raise InputError(
                f"the columns {listed} could each be {role}. Choose one with `columns`."
            )
        return (own or options)[0]


def _with_unit_row(
    table: Table, roles: dict[str, tuple[int, str | None]]
) -> dict[str, tuple[int, str | None]]:
    cells = {role: text_of(table.columns[at][0]).strip("[]()-") for role, (at, _) in roles.items()}
    filled = [cell for cell in cells.values() if cell]
    if (
        len(table.lines) < 2
        or not filled
        or not all(c[0].isalpha() and _is_unit(c) for c in filled)
    ):
        return roles
    table.notes.append(f"line {table.lines.pop(0)} was taken as the columns' units")
    for column in table.columns:
        del column[0]
    return {role: (position, cells[role] or unit) for role, (position, unit) in roles.items()}
