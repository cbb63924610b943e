"""A data table's rows, dealt out to the groups that they name."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from hpcdamage import limits
from hpcdamage.errors import InputError, located, suggest
from hpcdamage.experiment.rows import Entry, RowMaker
from hpcdamage.experiment.specimens import ROW, Group
from hpcdamage.loads.profile import OUTCOME_NAMES, Outcome
from hpcdamage.numerics.units import Units
from hpcdamage.tables.columns import Vocabulary
from hpcdamage.tables.grid import Source, Table, read_table, text_of
from hpcdamage.tables.numbers import MISSING, numbers, settle_decimal
from hpcdamage.tables.text import folded

IGNORE = "ignore"
COLUMN_NAMES = {
    role: tuple(names.split())
    for role, names in {
        "group": "group groups groupname testgroup test treatment series label",
        "outcome": "outcome phase failurephase result status",
        "time": "time t times timetofailure failuretime failuretimes ttf lifetime elapsedtime",
        "stress": "stress mor strength modulusofrupture stressatfailure failurestress load "
        "failureload loadatfailure breakingload maxload bendingstrength force",
        "last_seen": "lastseen lastinspection lastintact",
        "rate": "rate loadingrate loadrate rateofloading ramprate",
        "count": "count counts n specimens frequency freq",
        "censored": "censored cens censor survived",
        "failed": "failed event broke broken",
    }.items()
}
_KINDS = {"time": "time", "stress": "stress", "last_seen": "time", "rate": "rate", "count": "none"}
_OUTCOMES: dict[str, Outcome | None] = {
    word: outcome
    for outcome, words in {
        Outcome.RAMP: "ramp r uploading upload",
        Outcome.HOLD: "hold c constant constantload sustained",
        Outcome.RELOAD: "reload reloaded rcr residual",
        Outcome.SURVIVED: "survived survivor survive censored intact unbroken runout",
        None: "failed failure fail broke broken",
    }.items()
    for word in words.split()
}
_TRUTH = dict.fromkeys(["1", "true", "t", "yes", "y", "x"], True) | dict.fromkeys(
    ["0", "false", "f", "no", "n"], False
)


@dataclass(frozen=True)
class Layout:
    """`labels` turns a cell into a group, an outcome or both; or into "ignore"."""

    columns: dict[str, str | int] = field(default_factory=dict)
    labels: dict[str, str | dict[str, str]] = field(default_factory=dict)


def read_data_table(source: Source, layout: Layout, expected: list[str]) -> Table:
    wide = any(isinstance(place, int) and place > 1 for place in layout.columns.values())
    vocabulary = Vocabulary(COLUMN_NAMES, layout.columns)
    return read_table(source, vocabulary.recognise, wide, [*expected, *layout.labels])


class _Labels:
    def __init__(self, layout: Layout, groups: list[str]) -> None:
        self.labels, self.groups = layout.labels, groups
        self.met: set[str] = set()
        self._known: dict[tuple[str, str], tuple[str, Outcome | None]] = {}

    @staticmethod
    def _among(text: str, names: list[str]) -> str | None:
        """An exact match, or the only one apart from case and spacing."""
        if exact := [name for name in (text, text.removeprefix("'")) if name in names]:
            return exact[0]
        loose = [
            name
            for name in names
            if "".join(name.split()).casefold() == text.replace(" ", "").casefold()
        ]
        return loose[0] if len(loose) == 1 else None

    def _meaning(self, text: str, role: str) -> dict[str, str]:
        self.met.add(label := self._among(text, list(self.labels)) or "\0")
        meaning = self.labels.get(label, text)
        return meaning if isinstance(meaning, dict) else {role: meaning}

    def __call__(self, group_cell: str, outcome_cell: str) -> tuple[str, Outcome | None]:
        if (group_cell, outcome_cell) in self._known:
            return self._known[group_cell, outcome_cell]
        meaning = self._meaning(group_cell, "group")
        if outcome_cell.lower() not in MISSING:
            meaning = meaning | self._meaning(outcome_cell, "outcome")
        label, word = meaning.get("group", group_cell), meaning.get("outcome", "failed")
        group = self._among(label, self.groups)
        if (not group and IGNORE in (label, word) and self.labels) or (
            word == IGNORE and self.labels
        ):
            group, word = IGNORE, "failed"
        if not group:
            cause = f"the group '{label}' is not in the job" if label else "the group is missing"
            raise InputError(
                f"{cause}. {suggest(label, self.groups)} `labels` can map or ignore it."
            )
        if folded(word) not in _OUTCOMES:
            raise InputError(
                f"unknown outcome '{word}'. {suggest(word, OUTCOME_NAMES)} `labels` can map it."
            )
        self._known[group_cell, outcome_cell] = group, _OUTCOMES[folded(word)]
        return self._known[group_cell, outcome_cell]


def _survival(flags: dict[str, str], word: str, outcome: Outcome | None) -> bool | None:
    """What the row says about whether the specimen survived, if anything."""
    claims = set()
    for role, text in flags.items():
        if text.lower() not in MISSING:
            if text.lower() not in _TRUTH:
                raise InputError(f"'{text}' in the {role} column is not yes or no, or 1 or 0")
            claims.add(_TRUTH[text.lower()] == (role == "censored"))
    if outcome is not None or word.lower() not in MISSING:
        claims.add(outcome == Outcome.SURVIVED)
    if len(claims) > 1:
        raise InputError("its columns disagree on whether the specimen survived")
    return claims.pop() if claims else None


def _roles(table: Table, layout: Layout, group_count: int) -> dict[str, tuple[int, str | None]]:
    roles = Vocabulary(COLUMN_NAMES, layout.columns).assign(table)
    if not roles and len(table.columns) == 1:
        roles = {"time": (0, None)}
    if not {"time", "stress", "outcome"} & set(roles):
        raise InputError(
            "it has no time or stress column. Give it a header, or map its columns in the job, "
            "as in columns = { stress = 1, group = 2 }."
        )
    if "group" not in roles and group_count != 1:
        raise InputError(
            f"it has no group column, and the job has {group_count} groups for it. Add the column, "
            "or give each group its own `data`."
        )
    return roles


def fill_groups(
    table: Table, layout: Layout, groups: list[Group], resolutions: dict[str, float], units: Units
) -> list[Group]:
    """Whatever is passed over or inferred goes into table.notes."""
    limits.at_most(len(table.lines), limits.SPECIMEN_ROWS, "rows")
    roles = _roles(table, layout, len(groups))
    settle_decimal(table, [roles[role][0] for role in _KINDS if role in roles])
    size = len(table.lines)
    values = [
        numbers(table, roles[role][0], units, kind, roles[role][1]).tolist()
        if role in roles
        else [math.nan] * size
        for role, kind in _KINDS.items()
    ]
    words = {
        role: list(map(text_of, table.columns[at]))
        for role, (at, _) in roles.items()
        if role not in _KINDS
    }
    group_cells, outcome_cells = words.pop("group", None), words.pop("outcome", [""] * size)
    labels = _Labels(layout, [group.name for group in groups])
    makers = {
        group.name: RowMaker(group, resolutions.get(group.name, 0.0), units) for group in groups
    }
    ignored = 0
    for row, (line, *cells) in enumerate(zip(table.lines, *values)):
        try:
            name, outcome = labels(
                group_cells[row] if group_cells else groups[0].name, outcome_cells[row]
            )
            if name not in makers:
                ignored += 1
                continue
            survived = _survival(
                {role: cells[row] for role, cells in words.items()}, outcome_cells[row], outcome
            )
            makers[name].add(Entry(line, outcome, survived, *cells))
        except InputError as error:
            raise InputError(f"line {line}: {error}") from None
    if ignored:
        table.notes.append(f"{ignored} rows were ignored, as `labels` asks")
    if unmet := [label for label in layout.labels if label not in labels.met]:
        table.warnings.append(f"`labels` has no effect for {', '.join(unmet)}, which no row has")
    filled = []
    for group in groups:
        with located(f"group '{group.name}'"):
            notes, warnings = makers[group.name].finish()
        table.notes += [f"group '{group.name}': {note}" for note in notes]
        table.warnings += [f"group '{group.name}': {warning}" for warning in warnings]
        filled.append(replace(group, rows=np.array(makers[group.name].rows, ROW)))
    return filled
