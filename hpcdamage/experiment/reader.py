"""A data table's rows, dealt out to the groups that they name."""

import unicodedata
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from hpcdamage import limits
from hpcdamage.errors import InputError, located, suggest
from hpcdamage.experiment.bounds import read_measures
from hpcdamage.experiment.covariate_columns import covariate_cells, covariate_positions
from hpcdamage.experiment.fates import SURVIVED, Fate, FateColumn, fate_of, read_fates
from hpcdamage.experiment.own_loads import read_own_loads
from hpcdamage.experiment.roles import FATE_ROLES, find_roles, no_roles_error, recogniser
from hpcdamage.experiment.rows import Entry
from hpcdamage.experiment.specimens import Group
from hpcdamage.experiment.stacking import stack
from hpcdamage.experiment.vocabulary import COLUMN_NAMES, OUTCOME_WORDS
from hpcdamage.numerics.units import Units
from hpcdamage.tables.columns import IGNORE, Roles, Vocabulary
from hpcdamage.tables.grid import Source, Table, read_table
from hpcdamage.tables.summaries import drop_summary_rows
from hpcdamage.tables.text import as_code, folded

_NUMBERS = ("time", "stress", "last_seen", "rate", "count", "hold", "duration", "share", "cycles")


@dataclass(frozen=True)
class Layout:
    """`labels` turns a cell into a group, an outcome or both; or into "ignore"."""

    columns: dict[str, Any] = field(default_factory=dict)
    labels: dict[str, str | dict[str, str]] = field(default_factory=dict)
    covariates: tuple[str, ...] = ()


def read_data_table(source: Source, layout: Layout, expected: list[str]) -> Table:
    wide = any(isinstance(place, int) and place > 1 for place in layout.columns.values())
    names = [*expected, *layout.labels]
    return read_table(source, recogniser(layout.columns), wide, names, limits.SPECIMEN_ROWS)


def tidied(table: Table, layout: Layout, groups: list[str], units: Units) -> Roles:
    """Leaves one row a specimen, and says which column is which."""
    limits.at_most(len(table.lines), limits.SPECIMEN_ROWS, "rows")
    group = Vocabulary(COLUMN_NAMES, layout.columns).find(table).get("group")
    drop_summary_rows(table, {*groups, *layout.labels}, group.position if group else None)
    if table.lines and not layout.columns:
        stack(table, [] if group else groups)
    if not table.lines:
        raise InputError("it has no rows of data")
    return find_roles(
        table, layout.columns, units, covariate_positions(table, layout.covariates).values()
    )


def _plain(name: str) -> str:
    return as_code("".join(unicodedata.normalize("NFKC", name).split()).casefold())


class _Labels:
    def __init__(self, layout: Layout, groups: list[str]) -> None:
        self.labels, self.groups = layout.labels, groups
        self.met: set[str] = set()

    @staticmethod
    def _among(text: str, names: list[str]) -> str | None:
        """An exact match, or the only one apart from case, spacing and a needless point."""
        if exact := [name for name in (text, text.removeprefix("'")) if name in names]:
            return exact[0]
        loose = [name for name in names if _plain(name) == _plain(text)]
        return loose[0] if len(loose) == 1 else None

    def _meaning(self, text: str) -> tuple[str, str | dict[str, str] | None]:
        label = self._among(text, list(self.labels)) or "\0"
        return label, self.labels.get(label)

    def of_fate(self, text: str, is_flag: bool, group_cells: set[str]) -> str | None:
        """A label reaches a flag only if it is an outcome's word, and not meant for a group."""
        label, meaning = self._meaning(text)
        word = meaning.get("outcome") if isinstance(meaning, dict) else meaning
        is_fate = isinstance(meaning, str) and folded(meaning) in OUTCOME_WORDS
        if not word or (not is_fate and (is_flag or text in group_cells)):
            return None
        self.met.add(label)
        return word

    def of_row(self, group_cell: str, outcome_cell: str) -> tuple[str, str]:
        """The group's name, or "ignore"; and any outcome that its label brings."""
        label, meaning = self._meaning(group_cell)
        if (
            isinstance(meaning, str)
            and folded(meaning) in OUTCOME_WORDS
            and not self._among(meaning, self.groups)
        ):
            label, meaning = "", None
        self.met.add(label)
        named = meaning if isinstance(meaning, dict) else {"group": meaning or group_cell}
        label, by_outcome = self._meaning(outcome_cell)
        if isinstance(by_outcome, dict):
            self.met.add(label)
            named = named | by_outcome
        name = named.get("group", group_cell)
        if group := self._among(name, self.groups):
            return group, named.get("outcome", "")
        if self.labels and IGNORE in (name, named.get("outcome"), by_outcome):
            return IGNORE, IGNORE
        cause = f"the group '{name}' is not in the job" if name else "the group is missing"
        raise InputError(f"{cause}. {suggest(name, self.groups)} Add it, or map it with `labels`.")


def _fate_columns(table: Table, roles: Roles, layout: Layout, labels: _Labels) -> list[FateColumn]:
    group_cells = set(table.texts(roles["group"].position)) if "group" in roles else set()
    found = []
    for role in (role for role in FATE_ROLES if role in roles):
        labelled: Any = partial(labels.of_fate, is_flag=role != "outcome", group_cells=group_cells)
        if role != "outcome" and "outcome" in roles:  # whose codes the labels are then for
            labelled = dict[str, str]().get
        found.append(
            read_fates(table, role, roles[role].position, role in layout.columns, labelled)
        )
    return found


def _dealt(
    table: Table, roles: Roles, labels: _Labels, fates: list[list[str]]
) -> list[tuple[str, Fate]]:
    """Each row's group, or "ignore", and its fate."""
    size, known = len(table.lines), dict[tuple[str, ...], tuple[str, Fate]]()
    group_cells, outcome_cells = (
        table.texts(roles[role].position) if role in roles else [missing] * size
        for role, missing in (("group", labels.groups[0]), ("outcome", ""))
    )
    rows = list(zip(group_cells, outcome_cells, *fates))
    for line, cells in zip(table.lines, rows):
        if cells not in known:
            with located(f"line {line}"):
                group, implied = labels.of_row(*cells[:2])
                words = [*cells[2:], implied * (not (cells[1] and cells[2]))]
                known[cells] = (
                    (IGNORE, Fate(None, None)) if IGNORE in words else (group, fate_of(words))
                )
    return [known[cells] for cells in rows]


def read_entries(
    table: Table, layout: Layout, groups: list[Group], units: Units
) -> dict[str, list[Entry]]:
    """By group. What is passed over or inferred goes into the table's notes or its warnings."""
    names = [group.name for group in groups]
    if not (roles := tidied(table, layout, names, units)):
        raise no_roles_error(table)
    if "group" not in roles and len(groups) != 1:
        raise InputError(
            f"it has no group column, and the job has {len(groups)} groups for it. Add the column, "
            "or give each group its own `data`."
        )
    (measures, marked), labels = read_measures(table, roles, units), _Labels(layout, names)
    fates = _fate_columns(table, roles, layout, labels)
    marks = [SURVIVED * own for own in marked.tolist()]
    dealt = _dealt(table, roles, labels, [*(own.words for own in fates), marks])
    owners = np.array([name for name, _ in dealt])
    members = [(group, owners == group.name) for group in groups]
    read_own_loads(table, roles, layout.columns, measures, members, units)
    ends = np.full(len(dealt), np.inf)
    for group, rows in members:
        if not group.profile.reload:
            ends[rows] = np.nan_to_num(measures["duration"][rows], nan=group.profile.duration)
    for column in fates:
        column.check(
            table, (measures["time"] >= ends * (1 - 1e-9)) & np.isnan(measures["last_seen"])
        )
    positions = covariate_positions(table, layout.covariates)
    cells = [
        covariate_cells(table, positions[name]) if name in positions else [""] * len(dealt)
        for name in layout.covariates
    ]
    covariates = zip(*cells) if cells else [()] * len(dealt)
    numbers = zip(*(measures[role].tolist() for role in _NUMBERS))
    entries: dict[str, list[Entry]] = {name: [] for name in (*names, IGNORE)}
    for line, (name, fate), own, piece in zip(table.lines, dealt, numbers, covariates):
        entries[name].append(Entry(line, *fate, *own)._replace(covariates=piece))
    if IGNORE not in names and (ignored := len(entries.pop(IGNORE))):
        table.notes.append(f"{ignored} rows were ignored, as `labels` asks")
    if unmet := [label for label in layout.labels if label not in labels.met]:
        table.warnings.append(f"`labels` has no effect for {', '.join(unmet)}, which no row has")
    return entries
