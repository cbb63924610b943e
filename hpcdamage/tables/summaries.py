"""Rows of means, standard deviations and the like, which a spreadsheet keeps under its data."""

import re
from collections.abc import Collection

import numpy as np

from hpcdamage.tables.grid import Table, is_number, text_of
from hpcdamage.tables.text import folded

_CLEAR = re.compile(
    r"(?:sample|group|overall|grand|sub)?(?:mean|average|avg|median|sd|std|stdev|stddev|stdv|standarddeviation"
    r"|cov|coefficientofvariation|variance|minimum|maximum|total|sum|count|stderr|standarderror"
    r"|5thpercentile|fifthpercentile|mittelwert|moyenne|écarttype|standardabweichung)(?:value)?"
)
# These are also grades and flags, so they count only beside a clear one.
_BRIEF = {"n", "cv", "se", "s", "min", "max", "range", "var", "5", "25", "50", "75", "p5"}
_GRADES = {"average", "avg", "mean", "median", "minimum", "maximum", "std"}


def _label(cell: str | float, expected: Collection[str]) -> str:
    """Without any value or unit that follows it, as in `Mean: 44` and `SD (MPa)`."""
    text = text_of(cell)
    if text in expected or is_number(cell):
        return ""
    return folded(re.split(r"\s*[:=(\[]", text)[0])


def _is_grade(table: Table, position: int, row: int) -> bool:
    """Whether the word is one of a few that the column repeats, as in good, average and poor."""
    texts = table.texts(position)
    others = [t for t in texts if t and not is_number(t) and not _CLEAR.fullmatch(_label(t, ()))]
    return len(set(others)) < len(others) and _label(texts[row], ()) in _GRADES


def _is_mean_of_those_above(table: Table, row: int, first: int) -> bool:
    for cells in table.columns:
        try:
            *above, own = (
                float(text_of(cell).replace(",", ".")) for cell in cells[first : row + 1]
            )
        except ValueError:
            continue
        if len(above) > 1 and np.ptp(above) > 0 and abs(own - np.mean(above)) <= 0.002 * abs(own):
            return True
    return False


def drop_summary_rows(table: Table, expected: Collection[str], grouped_by: int | None) -> None:
    """`expected` are the names of groups, which the column `grouped_by` holds."""
    labelled: dict[int, tuple[int, str]] = {}
    for position, cells in reversed(list(enumerate(table.columns))):
        words = {cell: _label(cell, expected) for cell in set(cells) if not is_number(cell)}
        found = {cell for cell, word in words.items() if _CLEAR.fullmatch(word) or word in _BRIEF}
        if any(_CLEAR.fullmatch(words[cell]) for cell in found):
            labelled |= {row: (position, words[c]) for row, c in enumerate(cells) if c in found}
    dropped: set[int] = set()
    doubtful, first = [], 0
    for row, (position, word) in sorted(labelled.items()):
        if not _CLEAR.fullmatch(word):
            continue
        follows = row - 1 in dropped or _is_mean_of_those_above(table, row, first)
        if follows or position == grouped_by or not _is_grade(table, position, row):
            dropped.add(row)
            first = row + 1
        else:
            doubtful.append(row)
    for row, step in [(row, step) for row in dropped for step in (-1, 1)]:
        while (row := row + step) in labelled and labelled[row][0] == labelled[row - step][0]:
            dropped.add(row)
    last = len(table.lines) - 1
    if last > 2 and last not in dropped and _stands_apart(table, last):
        doubtful += [last] * _is_mean_of_those_above(table, last, first)
    if doubtful := [row for row in doubtful if row not in dropped]:
        table.warnings.append(
            f"line {table.lines[doubtful[0]]} was taken as a specimen. If it is a summary of "
            "others, start it with #."
        )
    if dropped:
        listed = ", ".join(str(table.lines[row]) for row in sorted(dropped)[:20])
        table.notes.append(f"these lines hold summaries, not specimens, and were skipped: {listed}")
        table.drop_rows(dropped)


def _stands_apart(table: Table, row: int) -> bool:
    lacks_a_name = not text_of(table.columns[0][row]) and bool(text_of(table.columns[0][row - 1]))
    return lacks_a_name or table.lines[row] > table.lines[row - 1] + 1
