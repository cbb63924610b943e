"""A table from a DataFrame, a dict of columns, or an array of times."""

from typing import Any

import numpy as np

from hpcdamage import limits
from hpcdamage.errors import InputError
from hpcdamage.tables.grid import Table


def _cells(values: Any) -> list[Any]:
    """As objects, NumPy's dates and spans of time would become bare numbers."""
    is_temporal = isinstance(values, np.ndarray) and values.dtype.kind in "mM"
    return list(
        np.asarray(values.astype(f"{values.dtype.kind}8[us]") if is_temporal else values, object)
    )


def table_in_memory(data: Any) -> Table:
    try:
        named = (
            dict(data.items())
            if hasattr(data, "columns") or isinstance(data, dict)
            else {"time": data}
        )
        for values in named.values():
            limits.at_most(len(values), limits.SPECIMEN_ROWS, "rows")
        columns = [_cells(values) for values in named.values()]
    except InputError:
        raise
    except (TypeError, ValueError):
        raise InputError(
            f"data should be a file name, or columns of values, not {data!r}"
        ) from None
    if len({len(column) for column in columns}) != 1:
        raise InputError("the columns of the data differ in length")
    numeric = int | float | np.integer | np.floating
    cells = [
        [float(v) if isinstance(v, numeric) and not isinstance(v, bool) else str(v) for v in column]
        for column in columns
    ]
    return Table(list(map(str, named)), cells, list(range(1, len(cells[0]) + 1)))
