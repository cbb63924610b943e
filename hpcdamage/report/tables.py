"""A table as text, which the terminal and the report share, and the wording of its cells."""

import math
from typing import Any, NamedTuple

from hpcdamage.record import Record

UNKNOWN = "n/a"


class Table(NamedTuple):
    title: str
    header: list[str]
    rows: list[list[str]]
    note: str = ""


def number(value: Any, style: str = ".4g") -> str:
    if value is None or math.isnan(value):
        return UNKNOWN
    if math.isinf(value):
        return "never" if value > 0 else UNKNOWN
    return format(float(value), ",.0f" if style == ".4g" and 1e4 <= abs(value) < 1e9 else style)


def span(ends: Any, style: str = ".4g") -> str:
    return " to ".join(number(end, style) for end in ends)


def with_error(table: Record | None, style: str = ".2f") -> str:
    return (
        f"{number(table['estimate'], style)} ± {number(table['se'], style)}" if table else UNKNOWN
    )


def fit_label(name: str, result: Record) -> str:
    average = " (average)" if "weights" in result and name != "average" else ""
    return name + average + ("" if result["converged"] else " (NOT CONVERGED)")
