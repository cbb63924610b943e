"""A recorded load history, from a table of time and stress."""

import numpy as np

from hpcdamage.errors import InputError
from hpcdamage.loads.history import History
from hpcdamage.numerics import Array
from hpcdamage.numerics.units import Units
from hpcdamage.tables.columns import Vocabulary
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
    source: Source, columns: dict[str, str | int], stepwise: bool, units: Units
) -> tuple[History, Table]:
    vocabulary = Vocabulary(_NAMES, columns)
    table = read_table(source, vocabulary.recognise, wide=True)
    roles = vocabulary.assign(table)
    if not roles and len(table.columns) == 2:
        roles = {"time": (0, None), "stress": (1, None)}
        table.notes.append("it has no known header, so its columns were taken as time and stress")
    if len(roles) < 2:
        raise InputError("it needs a time column and a stress column. `columns` can map them.")
    settle_decimal(table, [position for position, _ in roles.values()])
    time, stress = (numbers(table, roles[kind][0], units, kind, roles[kind][1]) for kind in _NAMES)
    history = history_from(time, stress, stepwise, table.lines)
    if time[0]:
        table.notes.append(f"times count from its first point, at {units.show(time[0], 'time')}")
    return history, table
