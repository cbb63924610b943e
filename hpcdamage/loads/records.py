"""A recorded load history, from a table of time and stress."""

from typing import Any

import numpy as np

from hpcdamage.errors import InputError
from hpcdamage.loads.history import History
from hpcdamage.numerics import Array
from hpcdamage.numerics.units import Units
from hpcdamage.tables.columns import Column, Vocabulary, split_unit, unit_in_name
from hpcdamage.tables.dates import holds_dates, seconds_of
from hpcdamage.tables.grid import Source, Table, read_table
from hpcdamage.tables.numbers import numbers, settle_decimal

_NAMES = {
    "time": ("time", "t", "elapsed", "elapsedtime", "age"),
    "stress": ("stress", "load", "force", "tau"),
}


def history_from(
    time: Array, stress: Array, stepwise: bool, lines: list[int] | None = None
) -> History:
    """`lines` are the points' places in a file, for messages."""
    faults = (
        (~np.isfinite(time + stress), "a time or stress is missing"),
        (stress < 0, "the stress is negative; give its size"),
        (np.diff(time, prepend=time[:1]) < 0, "time runs backwards"),
    )
    for wrong, cause in faults:
        if wrong.any():
            first = int(wrong.argmax())
            place = f"line {lines[first]}" if lines else f"point {first + 1}"
            raise InputError(f"{place}: {cause}")
    if len(time) < 2 or time[-1] == time[0] or not stress[: len(stress) - stepwise].any():
        raise InputError("a load history needs at least two times, and some load")
    return History.through(time, stress, stepwise)


def read_history(
    source: Source, columns: dict[str, Any], stepwise: bool, units: Units
) -> tuple[History, Table]:
    vocabulary = Vocabulary(_NAMES, columns)
    table = read_table(source, vocabulary.recognise, wide=True)
    roles = vocabulary.assign(table)
    dates = [at for at in range(len(table.columns)) if holds_dates(table, at)]
    if "time" not in roles and "stress" in roles and len(dates) == 1:
        roles["time"] = Column(dates[0])
        table.notes.append(f"{table.title(dates[0])} was read as the time")
    if not roles and len(table.columns) == 2:
        roles = {kind: Column(at, split_unit(table.names[at])[1]) for at, kind in enumerate(_NAMES)}
        table.notes.append("it has no known header, so its columns were taken as time and stress")
    if len(roles) < 2:
        raise InputError(
            "it needs a time column and a stress column. Map them, as in columns = { time = 1, "
            "stress = 2 }."
        )
    dated = holds_dates(table, roles["time"].position)
    settle_decimal(table, [roles[kind].position for kind in list(_NAMES)[dated:]])

    def measured(kind: str) -> Array:
        position, unit = roles[kind]
        return numbers(
            table, position, units, kind, unit or unit_in_name(table.names[position], kind, units)
        )

    if dated:
        [seconds] = seconds_of(table, [roles["time"].position])
        table.notes.append("times count from its first date")
    time, stress = (seconds - seconds[0]) / 3600 if dated else measured("time"), measured("stress")
    history = history_from(time, stress, stepwise, table.lines)
    if time[0]:
        table.notes.append(f"times count from its first point, at {units.show(time[0], 'time')}")
    return history, table
