"""The groups that a data table shows. What it does not show is left as a gap, with a to-do."""

from pathlib import Path

import numpy as np

from hpcdamage.drafting.draft import GAP, TEST_NAME, Draft, duration_of, is_reloaded, quoted
from hpcdamage.errors import InputError
from hpcdamage.experiment.bounds import read_measures
from hpcdamage.experiment.fates import SURVIVED, read_fates
from hpcdamage.experiment.reader import Layout, tidied
from hpcdamage.experiment.roles import FATE_ROLES, spare_time
from hpcdamage.experiment.vocabulary import OUTCOME_WORDS
from hpcdamage.loads.profile import Outcome
from hpcdamage.numerics import Array
from hpcdamage.numerics.units import Units
from hpcdamage.tables.columns import Roles
from hpcdamage.tables.grid import Table
from hpcdamage.tables.numbers import numbers
from hpcdamage.tables.text import folded

_MOST_GROUPS, _MOST_LEVELS = 1000, 12
_LONGEST_SHORT_TEST = 1.0  # hour
_UNKNOWN = -1


class _Rows:
    """Some of a table's rows, in psi and hours."""

    def __init__(self, measures: dict[str, Array], outcomes: Array) -> None:
        self.measures, self.outcomes = measures, outcomes
        self.time, self.stress = measures["time"], measures["stress"]

    def where(self, chosen: Array) -> "_Rows":
        return _Rows({k: own[chosen] for k, own in self.measures.items()}, self.outcomes[chosen])

    @property
    def rate(self) -> float | None:
        """If stress and time keep one ratio, as on a ramp."""
        ratios = (self.stress / self.time)[np.isfinite(self.stress / self.time)]
        is_steady = len(ratios) and np.mean(np.abs(ratios / np.median(ratios) - 1) < 0.2) > 0.8
        return float(np.median(ratios)) if is_steady else None

    @property
    def are_held(self) -> bool:
        """Whether its stresses are constant loads, under which the more heavily loaded go first."""
        known = np.isfinite(self.stress + self.time)
        if known.sum() < 2 or self.rate or np.isfinite(self.measures["rate"]).any():
            return False
        if np.isin(self.outcomes, [Outcome.RAMP, Outcome.RELOAD]).any():
            return False
        logs = np.log(np.maximum([self.stress[known], self.time[known]], 1e-30))
        return bool(
            logs[1].std() > 3 * logs[0].std()
            and np.cov(logs)[0, 1] < 0.3 * logs[0].std() * logs[1].std() + 1e-12
        )

    @property
    def end(self) -> float | None:
        """When the survivors were stopped, unless a piece broke later under its hold."""
        ends = self.time[(self.outcomes == Outcome.SURVIVED) & np.isfinite(self.time)]
        held = self.time[np.isin(self.outcomes, [_UNKNOWN, Outcome.HOLD]) & np.isfinite(self.time)]
        return float(ends.max()) if len(ends) and ends.max() >= held.max(initial=0) else None


def _outcomes(table: Table, roles: Roles, survived: Array) -> Array:
    found = np.where(survived, Outcome.SURVIVED, _UNKNOWN)
    for role in (role for role in FATE_ROLES if role in roles):
        words = read_fates(table, role, roles[role].position, False, dict[str, str]().get).words
        known = {own: OUTCOME_WORDS.get(folded(own or "")) for own in {*words, SURVIVED}}
        told = np.array([_UNKNOWN if known[own] is None else known[own] for own in words])
        found = np.maximum(found, told)
    return found


def _bare(value: float, kind: str, units: Units, digits: int = 12) -> str:
    return f"{units.outward(value, kind):.{digits}g}"


def _held(name: str, rows: _Rows, units: Units, draft: Draft) -> dict[str, str]:
    """A hold, from the rows where they show it, or else from a name such as 4500-1y."""
    test, reloaded = TEST_NAME.fullmatch(name), bool((rows.outcomes == Outcome.RELOAD).any())
    keys = {"hold": GAP, "duration": GAP, "reload": str(reloaded).lower()}
    if test:
        keys |= {"hold": test[1], "duration": duration_of(test[2], test[3])}
    if np.isfinite(held := rows.stress[rows.outcomes == Outcome.HOLD]).any():
        keys["hold"] = _bare(float(np.nanmedian(held)), "stress", units)
    if rows.end:
        keys["duration"] = _bare(rows.end, "time", units)
    elif test and (rows.outcomes == _UNKNOWN).all():
        keys["reload"] = str(is_reloaded(rows.time, keys["duration"])).lower()
    action = "fill in" if GAP in keys.values() else "confirm"
    draft.to_do.append(f"{action} the hold and duration of '{name}'")
    return keys


def _group_keys(name: str, rows: _Rows, units: Units, draft: Draft) -> dict[str, str]:
    own, has_reloads = rows.measures, bool((rows.outcomes == Outcome.RELOAD).any())
    if np.isfinite(own["cycles"]).any():
        draft.to_do.append(f"give '{name}' one cycle as [time, stress] pairs, and the most cycles")
        return {"history": GAP, "repeat": GAP}
    if np.isfinite(own["hold"]).any():
        draft.has_own_loads = True
        if not has_reloads or np.isfinite(own["duration"]).any():
            return {"reload": "true"} if has_reloads else {}
        draft.to_do.append(f"fill in the duration of '{name}'")
        return {"duration": GAP, "reload": "true"}
    if TEST_NAME.fullmatch(name) or has_reloads or (rows.outcomes == Outcome.HOLD).any():
        return _held(name, rows, units, draft)
    if np.isfinite(own["rate"]).any():
        draft.rates += np.unique(own["rate"][own["rate"] > 0]).tolist()
        return {}
    if rate := rows.rate:
        draft.rates.append(float(f"{rate:.7g}"))
        return {"rate": _bare(rate, "rate", units, 7)}
    timed = rows.time[np.isfinite(rows.time)]
    if len(timed) and np.isnan(rows.stress).all() and np.median(timed) > _LONGEST_SHORT_TEST:
        keys = _held(name, rows, units, draft)
        draft.to_do[-1] += "; or, if it is a slow ramp, put its rate in their place"
        return keys
    if np.isfinite(rows.stress + rows.time).sum() > 1:
        draft.to_do.append(
            f"'{name}' fits no one loading rate; give it a `rate`, or add that column"
        )
    return {}


def _by_level(
    table: Table,
    position: int,
    loads: Array,
    rows: _Rows,
    keys: dict[str, str],
    units: Units,
    draft: Draft,
) -> bool:
    """A group for each load, if there are only a few."""
    names = np.array(table.texts(position))
    levels = list(dict.fromkeys(names.tolist()))
    is_plain = np.all(loads > 0) and np.isnan(rows.measures["duration"]).all()
    if len(levels) > min(_MOST_LEVELS, len(names) / 2) or not is_plain:
        return False
    if (rows.outcomes == Outcome.RELOAD).any():
        return False
    for name in levels:
        own = {"columns": f"{{ group = {table.in_job(position)} }}"}
        own["hold"] = _bare(loads[names == name][0], "stress", units)
        if end := rows.where(names == name).end:
            own["duration"] = _bare(end, "time", units)
        draft.add(name, keys | own)
    draft.to_do.append(f"confirm that {table.title(position)} is each specimen's constant load")
    return True


def _units(roles: Roles, draft: Draft) -> Units:
    stated = {"time": roles.get("time"), "stress": roles.get("stress") or roles.get("hold")}
    named = {kind: own.unit for kind, own in stated.items() if own and own.unit}
    if silent := [kind for kind, own in stated.items() if own and not own.unit]:
        taken = " and ".join(f"{kind} in {draft.units[kind]}" for kind in silent)
        draft.to_do.append(f"confirm [units]: a header names none, so the job has {taken}")
    units = Units.named(**draft.units | named)
    draft.units |= named
    return units


def _add_groups(path: Path, table: Table, draft: Draft) -> None:
    if not (roles := tidied(table, Layout(), [], Units())):
        raise InputError("no column has a known name")
    if spare := spare_time(table, roles, Units()):
        roles["time"] = spare
    units, keys = _units(roles, draft), {"data": quoted(path.name)}
    measures, survived = read_measures(table, roles, units)
    if "share" in roles:
        marks = table.texts(roles["share"].position)
        measures["hold"] = np.array([1.0 if own.strip("0.% -") else np.nan for own in marks])
        if np.isfinite(measures["hold"]).all():
            draft.experiment["short_term_strength"] = GAP
            draft.to_do.append("fill in short_term_strength, of which the stress levels are shares")
    for role, kind in (("hold", "stress"), ("duration", "time")):
        if role in roles:
            values = numbers(table, roles[role].position, units, kind, roles[role].unit)
            measures[role] = np.where(values > 0, values, np.nan)
    rows = _Rows(measures, _outcomes(table, roles, survived))
    used = {own.position for own in roles.values()}
    draft.spare_columns += [name for at, name in enumerate(table.names) if name and at not in used]
    load = (
        "hold" if "hold" in roles else "stress" if "group" not in roles and rows.are_held else None
    )
    if (
        load
        and "group" not in roles
        and _by_level(table, roles[load].position, measures[load], rows, keys, units, draft)
    ):
        return
    names = np.array(
        table.texts(roles["group"].position) if "group" in roles else [path.stem] * len(table.lines)
    )
    if len(set(names)) > _MOST_GROUPS:
        raise InputError(f"its group column has over {_MOST_GROUPS:,} names")
    parts = {name: rows.where(names == name) for name in dict.fromkeys(names.tolist())}
    if "hold" not in roles and "stress" in roles and all(own.are_held for own in parts.values()):
        keys["columns"] = f"{{ hold = {table.in_job(roles['stress'].position)} }}"
        draft.to_do.append(
            f"confirm that {table.title(roles['stress'].position)} is each specimen's constant load"
        )
        for own in parts.values():
            own.measures["hold"] = own.stress
    for name, own in parts.items():
        if "hold" not in roles and "columns" not in keys and own.are_held:
            own.outcomes[own.outcomes == _UNKNOWN] = Outcome.HOLD
        draft.add(name, keys | _group_keys(name, own, units, draft))


def unread(path: Path, cause: str, names: list[str], draft: Draft) -> None:
    """A file that could not be understood still gets its group."""
    listed = f" Its columns: {', '.join(names[:20])}" * any(names)
    draft.to_do.append(
        f"say which column of {path.name} is the time, or the stress, in `columns`, and add any "
        f"hold or rate. As it stands, {cause.rstrip('.')}.{listed}".rstrip(".")
    )
    draft.add(path.stem, {"data": quoted(path.name), "columns": f"{{ time = {GAP} }}"})


def add_table(path: Path, table: Table, draft: Draft) -> None:
    try:
        with np.errstate(divide="ignore", invalid="ignore"):
            _add_groups(path, table, draft)
    except InputError as error:
        unread(path, str(error), table.names, draft)
