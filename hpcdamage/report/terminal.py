"""Text and tables for a terminal or a batch log."""

import sys

from rich import box
from rich.console import Console
from rich.table import Table as RichTable
from rich.text import Text

from hpcdamage.errors import printable
from hpcdamage.job.results import Results
from hpcdamage.report.fit_tables import (
    comparison_tables,
    modes_table,
    parameters_table,
    study_tables,
)
from hpcdamage.report.grounds_tables import prior_table
from hpcdamage.report.service_tables import adjustment_table, curve_table, prediction_table
from hpcdamage.report.tables import Table


def harmless(text: str) -> Text:
    """Users' text is not markup."""
    return Text(printable(text))


def _console() -> Console:
    return Console(width=None if sys.stdout.isatty() else 200)


def say(text: str) -> None:
    _console().print(harmless(text), soft_wrap=True)


def print_table(table: Table) -> None:
    drawn = RichTable(box=box.SIMPLE_HEAD, show_edge=False, show_header=any(table.header))
    for position, name in enumerate(table.header):
        drawn.add_column(
            harmless(name),
            justify="right" if position and name not in ("test", "") else "left",
            overflow="fold",
        )
    for row in table.rows:
        drawn.add_row(*map(harmless, row))
    say(f"\n{table.title}")
    _console().print(drawn)
    if table.note:
        say(table.note)


def _closing_tables(results: Results) -> list[Table]:
    shown = results.shown
    tables = [
        table(name, fit)
        for name, fit in shown["fit"].items()
        for table in (parameters_table, modes_table)
    ]
    for name, own in shown["study"].items():
        tables += study_tables(name, own)
    tables += [prediction_table(name, own, results.units) for name, own in shown["predict"].items()]
    for name, own in shown["compare"].items():
        tables += comparison_tables(name, own)
    for name, own in shown["reliability"].items():
        tables += [
            curve_table(name, own, most=6),
            prior_table(name, own),
            adjustment_table(name, own),
        ]
    return [table for table in tables if table.rows]


def print_results(results: Results) -> None:
    for table in _closing_tables(results):
        print_table(table)
    if results.manifest["simulated_data"]:
        say("\nThe data in this job are simulated.")
    for warning in results.warnings:
        say(f"warning: {warning}")
