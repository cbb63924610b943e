"""Which column of a data table plays which part. Guesses are noted, and doubts warned of."""

import re
from collections.abc import Callable, Collection
from typing import Any

from hpcdamage.errors import InputError
from hpcdamage.experiment.vocabulary import (
    COLUMN_NAMES,
    LOADING_NAMES,
    OTHER_NAMES,
    OUTCOME_WORDS,
    SURVIVOR_LETTERS,
    TRUTH,
)
from hpcdamage.loads.profile import Outcome
from hpcdamage.numerics.units import Units
from hpcdamage.tables.columns import (
    Column,
    Roles,
    Vocabulary,
    is_unit,
    note_unused,
    split_unit,
    unit_in_name,
    with_unit_row,
)
from hpcdamage.tables.dates import holds_dates, restore_serial_dates
from hpcdamage.tables.grid import Table, is_number
from hpcdamage.tables.numbers import MISSING
from hpcdamage.tables.text import as_code, folded

KINDS = {
    "time": "time",
    "stress": "stress",
    "last_seen": "time",
    "rate": "rate",
    "count": "none",
    "start": "time",
    "end": "time",
    "hold": "stress",
    "duration": "time",
    "share": "none",
    "cycles": "none",
}
FATE_ROLES = ("outcome", "censored", "failed")
_OTHERS = Vocabulary(OTHER_NAMES)
_LOADING = Vocabulary(LOADING_NAMES)
_MEASURES = {"time", "stress", "end", "outcome", "cycles"}
_A_TIME = re.compile(
    r"(?:life|time)?(?:in)?(?:second|minute|hour|hr|day|week|month|year)s?(?:to(?:failure|rupture)|underload|survived|ontest|elapsed)?"
)
_NAMELESS = re.compile(r"|v1|x|0|value|values|data")
_INDEX = re.compile(
    r"|unnamed0|x|no|nr|id|index|obs|row|(?:specimen|board|beam|piece|sample)(?:no|id|number)?"
)
_OF_SURVIVAL = re.compile(
    r"cens|surviv|runout|suspen|fail|brok|event|status|intact|remov|withdr|^weights?$"
)
_STIFFNESS = re.compile(r"^e$|^e[a-z]?[_\s]|moe|modulus|stiff", re.IGNORECASE)


def recogniser(mapped: dict[str, Any]) -> Callable[[list[str]], int]:
    known = Vocabulary(COLUMN_NAMES, mapped)
    return lambda cells: (
        2 * known.recognise(cells)
        + _OTHERS.recognise(cells)
        + _LOADING.recognise(cells)
        + any(_A_TIME.fullmatch(folded(cell)) for cell in cells)
    )


def _values(table: Table, position: int) -> set[str]:
    return set(map(as_code, set(table.texts(position)))) - MISSING


def _are_fates(values: set[str]) -> bool:
    letters = {"f", *SURVIVOR_LETTERS} if "f" in values else set()
    return all(own in letters or (len(own) > 1 and folded(own) in OUTCOME_WORDS) for own in values)


def _are_flags(values: set[str]) -> bool:
    return values <= TRUTH.keys() or values == {"1", "2"} or _are_fates(values)


def _counts_rows(table: Table, position: int) -> bool:
    texts = list(map(as_code, table.texts(position)))
    return any(texts == list(map(str, range(first, first + len(texts)))) for first in (0, 1))


def _bears_out(table: Table, role: str, position: int) -> bool:
    if role not in (*FATE_ROLES, "count"):
        return True
    values = _values(table, position)
    if role == "count":
        return all(map(str.isdigit, values))
    return bool(values) and (_are_fates if role == "outcome" else _are_flags)(values)


def _by_other_names(table: Table, roles: Roles, free: list[int]) -> Roles:
    found: dict[str, list[Column]] = {}
    for position in free:
        name = table.names[position]
        read = _OTHERS.read(name) or (_A_TIME.fullmatch(folded(name)) and ("time", None))
        if name and read and _bears_out(table, read[0], position):
            found.setdefault(read[0], []).append(Column(position, read[1]))
    others = {role: own[0] for role, own in found.items() if len(own) == 1 and role not in roles}
    is_dated = "time" in roles and holds_dates(table, roles["time"].position)
    has_time2 = "end" in others and folded(table.names[others["end"].position]) == "time2"
    unwanted = set()
    if roles.keys() & {"time", "stress"}:
        unwanted |= {"stress"} | (
            {"time"} if "time" in roles or not roles.keys() & {"censored", "failed"} else set()
        )
    if "time" in (roles | others).keys() - unwanted or ("stress" in roles and "time" in unwanted):
        unwanted |= set() if is_dated or has_time2 else {"start", "end"}
    if "end" not in roles | others and not is_dated:
        unwanted.add("start")
    # One column that says who survived is enough. Any other is warned of.
    fates = [role for role in FATE_ROLES if role in roles] or [
        r for r in FATE_ROLES if r in others
    ][:1]
    return {
        role: own
        for role, own in others.items()
        if role not in unwanted | (set(FATE_ROLES) - set(fates))
    }


def spare_time(table: Table, roles: Roles, units: Units) -> Column | None:
    """A column that may be the time, beside a stress that was taken for a strength."""
    taken = {own.position for own in roles.values()}
    free = [position for position in range(len(table.columns)) if position not in taken]
    found = _by_other_names(table, {}, free).get("time")
    if not found or "stress" not in roles or roles.keys() & {"time", "end"}:
        return None
    return Column(
        found.position, found.unit or unit_in_name(table.names[found.position], "time", units)
    )


def _of_loading(table: Table, roles: Roles, free: list[int], units: Units) -> Roles:
    found: dict[str, list[Column]] = {}
    for position in free:
        name, values = table.names[position], _values(table, position)
        read = _LOADING.read(name) or _LOADING.read(name.rstrip(" %"))
        is_numeric = (
            sum(own[0].isdigit() or own[0] in ".>" for own in values) > 0.5 * len(values) - 1
        )
        if read and values and is_numeric and values - {"0", "1"}:
            role, unit = read
            if role == "share" and unit_in_name(f"in {unit or name}", "stress", units):
                role = "hold"
            found.setdefault(role, []).append(Column(position, unit))
    taken = roles.keys() | ({"hold", "share"} if roles.keys() & {"hold", "share"} else set())
    taken |= {"share"} if "hold" in found else set()
    return {role: own[0] for role, own in found.items() if len(own) == 1 and role not in taken}


def _only_column(table: Table, free: list[int], units: Units) -> Roles:
    """Beside row numbers alone, a nameless column is times, and a unit speaks for itself."""
    keys = {at: folded(split_unit(table.names[at])[0]) for at in free}
    if len(free) > 1:
        free = [at for at in free if not (_INDEX.fullmatch(keys[at]) and _counts_rows(table, at))]
    if len(free) != 1 or _STIFFNESS.search(name := table.names[free[0]]):
        return {}
    for kind in ("time", "stress"):
        if unit := unit_in_name(f"in {split_unit(name)[1] or name}", kind, units):
            return {kind: Column(free[0], unit)}
    is_bare = len(table.columns) == 1 and not split_unit(name)[1]
    return {"time": Column(free[0])} if is_bare or _NAMELESS.fullmatch(keys[free[0]]) else {}


def _warn_of_hidden_fates(table: Table, roles: Roles, unused: list[int]) -> None:
    has_fates = bool(roles.keys() & set(FATE_ROLES))
    for position in unused:
        values, key = _values(table, position), folded(table.names[position])
        phrases = {own for own in values if not is_number(own)} if len(values) < 1000 else set()
        tells = any(
            (OUTCOME_WORDS.get(folded(own)) == Outcome.SURVIVED and own != "ok")
            or re.search(
                r"surviv|run.?out|censor|(?:no|not|un) ?(?:fail|brok|break)|remov|withdr|intact",
                own,
            )
            for own in phrases
        )
        is_coded = (
            0 < len(values) <= 3
            and not _counts_rows(table, position)
            and (len(values) > 1 or "" in table.texts(position))
        )
        is_flag = is_coded and all(len(own) == 1 or own in TRUTH or own == "-1" for own in values)
        if tells or (not has_fates and values and (is_flag or _OF_SURVIVAL.search(key))):
            name = table.in_job(position)
            role = (
                "count"
                if key.startswith("weight")
                else "censored"
                if values <= TRUTH.keys()
                else "outcome"
            )
            other = f" (or failed = {name})" * (role == "censored")
            table.warnings.append(
                f"{table.title(position)} is not used, and might say who survived. If it does, set "
                f"columns = {{ {role} = {name} }}{other}; if not, columns = {{ ignore = {name} }}."
            )


def _warn_of_two_columns(table: Table, roles: Roles) -> None:
    """`1,640` is one number to some programs, and two to others."""
    texts = table.texts(0)
    if any(table.names) or len(table.columns) > 1 or table.decimal or len(texts) < 2:
        return
    if all(re.fullmatch(r"\d+,\d+", own) for own in texts) and any(own[0] != "0" for own in texts):
        table.warnings.append(
            f"'{texts[0]}' was read as one number. If it is two columns, map them, as in "
            'columns = { time = 2 }; if not, set decimal = ",".'
        )


def find_roles(
    table: Table, mapped: dict[str, Any], units: Units, spoken_for: Collection[int] = ()
) -> Roles:
    """Empty if there is no column of times, stresses or outcomes."""
    vocabulary = Vocabulary(COLUMN_NAMES, mapped)
    roles, ignored = vocabulary.find(table), vocabulary.ignored(table) | set(spoken_for)
    if (
        "count" in roles
        and "count" not in mapped
        and len(table.lines) > 3
        and _counts_rows(table, at := roles["count"].position)
    ):
        ignored.add(roles.pop("count").position)
        table.warnings.append(
            f"{table.title(at)} only numbers the rows, so it was not read as counts. If it holds "
            f"counts, set columns = {{ count = {table.in_job(at)} }}; if not, columns = {{ ignore "
            f"= {table.in_job(at)} }}."
        )

    def free() -> list[int]:
        taken = {column.position for column in roles.values()} | ignored
        return [position for position in range(len(table.columns)) if position not in taken]

    for position in range(len(table.columns)):
        restore_serial_dates(table, position)
    named = dict(roles)
    roles |= _by_other_names(table, roles, free())
    roles |= _of_loading(table, roles, free(), units)
    if not roles.keys() & _MEASURES:
        roles |= _only_column(table, free(), units)
    table.notes += [
        f"{table.title(own.position)} was read as {role}"
        for role, own in roles.items()
        if role not in (*named, *LOADING_NAMES) and any(table.names)
    ]
    for role, (position, unit) in roles.items():
        if KINDS.get(role, "none") != "none" and not (unit and role in named):
            unit = (
                unit
                if unit and is_unit(unit)
                else unit_in_name(table.names[position], KINDS[role], units) or unit
            )
            roles[role] = Column(position, unit)
    roles = with_unit_row(table, roles)
    note_unused(table, set(range(len(table.columns))) - set(free()))
    _warn_of_hidden_fates(table, roles, free())
    _warn_of_two_columns(table, roles)
    if (time := spare_time(table, roles, units)) and time.position in free():
        stress, name = table.in_job(roles["stress"].position), table.in_job(time.position)
        table.warnings.append(
            f"{table.title(time.position)} is not used. If it is the time to failure under a "
            f"constant load, set columns = {{ hold = {stress} }}; if not, columns = {{ ignore = "
            f"{name} }}."
        )
    return roles if roles.keys() & _MEASURES else {}


def no_roles_error(table: Table) -> InputError:
    numeric = [
        at for at in range(len(table.columns)) if any(map(is_number, table.columns[at][:50]))
    ]
    likely = next((at for at in numeric if not _counts_rows(table, at)), 0)
    known = f" among {', '.join(filter(None, table.names[:20]))}" * any(table.names)
    return InputError(
        f"it has no time or stress column{known}. Map one, as in "
        f"columns = {{ time = {table.in_job(likely)} }} or columns = {{ stress = "
        f"{table.in_job(likely)} }}."
    )
