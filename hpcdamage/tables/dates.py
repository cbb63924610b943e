"""Columns of dates, with one order of day and month for the whole table."""

import math
import re
from datetime import UTC, datetime, timedelta

import numpy as np

from hpcdamage.errors import InputError
from hpcdamage.numerics import Array
from hpcdamage.tables.grid import Table, text_of
from hpcdamage.tables.numbers import MISSING

_MONTH = "(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_DATE = re.compile(
    rf"(?:\d{{4}}([-/.])\d\d?\1\d\d?|\d\d?([-/.])\d\d?\2(?:\d{{4}}|\d\d)"
    rf"|\d\d?[- .]+{_MONTH}[- .,]+\d{{2,4}}|{_MONTH}[ .]+\d\d?,? \d{{4}})(?:[ T,].*)?",
    re.IGNORECASE,
)
_EITHER_ORDER = re.compile(r"(\d\d?)([-/.])(\d\d?)\2")
_EPOCH = datetime(2000, 1, 1, tzinfo=UTC)


_SERIAL_ORIGIN = datetime(1899, 12, 30)


def holds_dates(table: Table, position: int) -> bool:
    texts = map(text_of, table.columns[position])
    return bool(_DATE.fullmatch(next((own for own in texts if own.lower() not in MISSING), "")))


def _is_day_first(table: Table, positions: list[int]) -> bool:
    if table.dates:
        return table.dates == "day-first"
    doubt = ""
    for text in (text for position in positions for text in table.texts(position)):
        if match := _EITHER_ORDER.match(text):
            first, second = int(match[1]), int(match[3])
            if max(first, second) > 12 or match[2] == ".":
                return second <= 12
            doubt = doubt or text * (first != second)
    if doubt:
        raise InputError(
            f"'{doubt}' could have its day or its month first. Set dates = \"day-first\" or "
            'dates = "month-first" beside the file\'s name in the job.'
        )
    return True


def _seconds(text: str, day_first: bool) -> float:
    from dateutil import parser

    if text.lower() in MISSING:
        return math.nan
    if not _DATE.fullmatch(text):
        raise ValueError
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        is_ordered = _EITHER_ORDER.match(text)
        moment = parser.parse(text, dayfirst=day_first and bool(is_ordered))
        # The parser swaps the two rather than fail.
        if is_ordered and moment.day != int(is_ordered[1 if day_first else 3]):
            raise
    return (moment.replace(tzinfo=moment.tzinfo or UTC) - _EPOCH).total_seconds()


def seconds_of(table: Table, positions: list[int]) -> list[Array]:
    """Each column, in seconds from one moment; NaN for empty cells."""
    day_first, columns, table.has_dates = _is_day_first(table, positions), [], True
    for position in positions:
        columns.append(np.empty(len(table.lines)))
        for row, text in enumerate(table.texts(position)):
            try:
                columns[-1][row] = _seconds(text, day_first)
            except (ValueError, OverflowError):
                place = f"line {table.lines[row]}, {table.title(position)}"
                raise InputError(f"{place}: '{text[:40]}' is not a date like the others") from None
    return columns


def restore_serial_dates(table: Table, position: int) -> None:
    """A spreadsheet's dates lose their format in some exports, and become days since 1900."""
    if "date" not in table.names[position].lower():
        return
    cells = [text for text in table.texts(position) if text.lower() not in MISSING]
    is_serial = all(re.fullmatch(r"[2-6]\d{4}(\.\d+)?", own) for own in cells)
    if cells and is_serial:
        table.columns[position] = [
            own
            if own.lower() in MISSING
            else (_SERIAL_ORIGIN + timedelta(seconds=round(86400 * float(own)))).isoformat(" ")
            for own in table.texts(position)
        ]
        table.notes.append(f"{table.title(position)} was read as a spreadsheet's day numbers")
