"""Tables that keep failures, survivors or groups side by side, rewritten as one row for each."""

from collections.abc import Collection

from hpcdamage.tables.columns import split_unit
from hpcdamage.tables.grid import Table
from hpcdamage.tables.numbers import MISSING
from hpcdamage.tables.text import folded

_FAILURES = ("failures", "failuretimes")
_SURVIVORS = ("rightcensored", "suspensions", "survivors", "censoredtimes", "runouts")
_COUNTED = {
    "failed": "failed",
    "failures": "failed",
    "censored": "survived",
    "survived": "survived",
}


def _replace(
    table: Table, names: list[str], rows: list[tuple[int, list[object]]], how: str
) -> None:
    table.notes.append(how)
    table.names, table.lines = names, [line for line, _ in rows]
    table.columns = [list(column) for column in zip(*(cells for _, cells in rows))]


def _filled(table: Table, position: int) -> list[int]:
    return [row for row, text in enumerate(table.texts(position)) if text.lower() not in MISSING]


def _with_unit(table: Table, position: int, row: int) -> object:
    unit, cell = split_unit(table.names[position])[1], table.columns[position][row]
    return f"{cell} {unit}" if unit else cell


def _failures_beside_survivors(table: Table, keys: list[str]) -> bool:
    """The FR and FNRN layouts of the reliability package."""
    lists = {
        at: "failed" if key in _FAILURES else "survived"
        for at, key in enumerate(keys)
        if key in _FAILURES + _SURVIVORS
    }
    counts = {at: keys.index(name) for at in lists if (name := f"numberof{keys[at]}") in keys}
    if len(set(lists.values())) < 2 or len(lists) + len(counts) < sum(map(bool, keys)):
        return False
    rows = [
        (
            table.lines[row],
            [
                _with_unit(table, at, row),
                outcome,
                table.columns[counts[at]][row] if at in counts else "",
            ],
        )
        for at, outcome in lists.items()
        for row in _filled(table, at)
    ]
    _replace(
        table,
        ["time", "outcome", "count"],
        rows,
        "its columns were read as the times of failures and of survivors",
    )
    return True


def _life_table(table: Table, keys: list[str]) -> bool:
    """How many failed, and how many were withdrawn, at each time."""
    counted = {at: _COUNTED[key] for at, key in enumerate(keys) if key in _COUNTED}
    texts = [table.texts(at) for at in counted]
    if sorted(counted.values()) != ["failed", "survived"] or "count" in keys:
        return False
    if not all(own.isdigit() or not own for column in texts for own in column):
        return False
    if all(int(one or 0) + int(other or 0) <= 1 for one, other in zip(*texts)):
        return False
    kept = [at for at in range(len(keys)) if at not in counted]
    rows = [
        (line, [*(table.columns[at][row] for at in kept), outcome, column[row]])
        for row, line in enumerate(table.lines)
        for outcome, column in zip(counted.values(), texts)
        if int(column[row] or 0)
    ]
    names = [*(table.names[at] for at in kept), "outcome", "count"]
    _replace(table, names, rows, "its columns of failures and survivors were read as counts")
    return True


def _a_column_a_group(table: Table, groups: Collection[str]) -> None:
    named = {
        at: split_unit(name)[0]
        for at, name in enumerate(table.names)
        if split_unit(name)[0] in groups
    }
    if len(named) > 1:
        rows = [
            (table.lines[row], [group, _with_unit(table, at, row)])
            for at, group in named.items()
            for row in _filled(table, at)
        ]
        if spare := [name for at, name in enumerate(table.names) if name and at not in named]:
            table.warnings.append(
                f"these columns name no group, and are not used: {', '.join(spare[:20])}"
            )
        _replace(table, ["group", "time"], rows, "each column was read as one group's times")


def stack(table: Table, groups: Collection[str]) -> None:
    keys = [folded(split_unit(name)[0]) for name in table.names]
    if not (_failures_beside_survivors(table, keys) or _life_table(table, keys)):
        _a_column_a_group(table, groups)
