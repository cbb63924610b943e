"""Sentences, tables and figures as a notebook or a Python prompt shows them."""

import io
import textwrap
from collections.abc import Iterable, Mapping
from functools import partial
from html import escape
from typing import TYPE_CHECKING

from rich.console import Console

from hpcdamage.conclusions import Check
from hpcdamage.conclusions.checks import QUESTIONS
from hpcdamage.conclusions.verdict import IN_WORDS
from hpcdamage.display.figures import svg_of
from hpcdamage.display.tables import Table
from hpcdamage.errors import printable
from hpcdamage.report.terminal import rich_table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_COLUMNS = 110  # about as many characters as a notebook's cell shows


def checks_table(checks: Mapping[str, Check]) -> Table:
    rows = [
        [QUESTIONS[name].text, IN_WORDS[check.verdict], check.text]
        for name, check in checks.items()
    ]
    return Table("Checks", ["", "", ""], rows)


def _wrapped(sentences: str) -> str:
    return "\n".join(textwrap.fill(line, _COLUMNS) for line in printable(sentences).split("\n"))


def _table_text(table: Table) -> str:
    text = io.StringIO()
    Console(file=text, width=_COLUMNS, force_jupyter=False, color_system=None).print(
        rich_table(table)
    )
    lines = [_wrapped(table.title), *text.getvalue().splitlines(), _wrapped(table.note)]
    return "\n".join(line.rstrip() for line in lines).rstrip()


def as_text(blocks: Iterable[str | Table]) -> str:
    return "\n\n".join(
        _wrapped(block) if isinstance(block, str) else _table_text(block)
        for block in blocks
        if isinstance(block, str) or block.rows
    )


def _row_html(cells: list[str], tag: str) -> str:
    style = "text-align: left; padding: 0.2em 0.6em"
    cells = [f'<{tag} style="{style}">{escape(cell)}</{tag}>' for cell in cells]
    return f"<tr>{''.join(cells)}</tr>"


def _table_html(table: Table) -> str:
    header = f"<thead>{_row_html(table.header, 'th')}</thead>" if any(table.header) else ""
    rows = "".join(_row_html(row, "td") for row in table.rows)
    note = (
        f'<p style="white-space: pre-line"><small>{escape(table.note)}</small></p>'
        if table.note
        else ""
    )
    return f"<p><b>{escape(table.title)}</b></p><table>{header}<tbody>{rows}</tbody></table>{note}"


def as_html(blocks: Iterable[str | Table]) -> str:
    parts = [
        f"<p>{escape(block)}</p>" if isinstance(block, str) else _table_html(block)
        for block in blocks
        if isinstance(block, str) or block.rows
    ]
    # These classes keep a notebook from reading a user's dollar signs as mathematics.
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def _svg_text(figure: "Figure") -> str:
    return svg_of(figure).decode()


def displayable(figure: "Figure") -> "Figure":
    """A notebook shows a figure that pyplot did not make only if the figure can draw itself."""
    vars(figure)["_repr_svg_"] = partial(_svg_text, figure)
    return figure
