"""A plan in summary.json, in files, and in the report."""

import json
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import TypeVar

from hpcdamage.analysis.value_of_information import ExpectedSpread
from hpcdamage.display.blocks import Code, Finding, Part, Placed, Topic
from hpcdamage.display.figures import Picture
from hpcdamage.display.rows import NamedRows
from hpcdamage.display.tables import Table, in_prose, listed, number, with_interval
from hpcdamage.display.times import time_text
from hpcdamage.numerics.units import Units
from hpcdamage.tasks.plan.figures import gain_map
from hpcdamage.tasks.plan.result import NextTest, OneGroupTest, PlannedGroup
from hpcdamage.tasks.task import TaskView
from hpcdamage.trees import Tree, to_tree

Held = TypeVar("Held", PlannedGroup, OneGroupTest)


def in_units(result: NextTest, units: Units) -> NextTest:
    def converted(test: Held) -> Held:
        return units.converted(units.converted(test, "stress", ("hold",)), "time", ("duration",))

    best = replace(result.best, groups=[converted(group) for group in result.best.groups])
    return replace(result, candidates=[converted(test) for test in result.candidates], best=best)


def _quoted(text: float | str) -> str:
    return json.dumps(text, ensure_ascii=False)


def job_lines(view: TaskView[NextTest]) -> str:
    """The best design, as groups of a job file."""
    result, units, groups = view.result, view.units, []
    for position, group in enumerate(result.best.groups, start=1):
        name = _quoted(f"{view.name}-{position}")
        lines = [
            f"[experiment.groups.{name}]  # {group.specimens} specimens",
            f'hold = "{group.hold:.5g} {units.stress}"',
            f'duration = "{group.duration:.7g} {units.time}"',
        ]
        if result.reload:
            lines.append("reload = true")
        if result.piece:
            pairs = (f"{_quoted(name)} = {_quoted(value)}" for name, value in result.piece.items())
            lines.append(f"covariates = {{ {', '.join(pairs)} }}")
        groups.append("\n".join(lines) + "\n")
    return "\n".join(groups)


def summary(view: TaskView[NextTest]) -> Tree:
    tree = to_tree(view.result)
    tree["best"]["toml"] = job_lines(view)
    return tree | {"warnings": view.warnings}


def _with_units(row: Tree, units: Units) -> Tree:
    hold, duration = row.pop("hold"), row.pop("duration")
    return {f"hold [{units.stress}]": hold, f"duration [{units.time}]": duration} | row


def csv_rows(view: TaskView[NextTest]) -> Iterator[NamedRows]:
    for group in view.result.best.groups:
        breaks = {key: getattr(group, key).estimate for key in ("breaks_on_ramp", "breaks_in_hold")}
        yield "best", [_with_units(vars(group) | breaks, view.units)]
    yield "candidates", [_with_units(to_tree(test), view.units) for test in view.result.candidates]


def _load_cells(test: PlannedGroup | OneGroupTest, units: Units) -> list[str]:
    return [f"{number(test.hold)} {units.stress}", time_text(test.duration * units.time_factor)]


def answer_text(view: TaskView[NextTest]) -> str:
    """The best design and its gain, as a sentence."""
    result = view.result
    groups = [
        "{:,} at {} for {}".format(group.specimens, *_load_cells(group, view.units))
        for group in result.best.groups
    ]
    return (
        f"The best test of {result.specimens:,} more pieces ({listed(groups)}) should narrow K_D "
        f"by {result.narrowing(result.best):.0%}."
    )


def findings(views: list[TaskView[NextTest]]) -> Iterator[Finding]:
    for view in views:
        result = view.result
        text = (
            f"{answer_text(view)} Twice the pieces would give "
            f"{result.narrowing(result.twice_the_specimens):.0%}, and twice the time "
            f"{result.narrowing(result.twice_the_time):.0%}."
        )
        yield Finding(Topic.ANSWER, f"Plan {view.name}: {text}" if views[1:] else text, rank=7)


def _spread_cells(result: NextTest, spread: ExpectedSpread) -> list[str]:
    sd = f"{number(spread.expected_sd, '.3g')} ± {number(spread.se, '.1g')}"
    return [sd, number(spread.expected_width, ".3g"), f"{result.narrowing(spread):.0%}"]


_SPREAD_HEADER = ["sd of K_D", "width of its 95% interval", "narrower by"]


def _gain_table(view: TaskView[NextTest]) -> Table:
    result = view.result
    rows = [
        ["today", number(result.sd_now, ".3g"), number(result.width_now, ".3g"), ""],
        ["after the best test", *_spread_cells(result, result.best)],
        ["with twice the pieces", *_spread_cells(result, result.twice_the_specimens)],
        ["with twice the time", *_spread_cells(result, result.twice_the_time)],
    ]
    note = (
        f"For K_D at β = {result.beta:g} in reliability.{result.reliability}, by "
        f"{in_prose(result.fit)}. These are means over the results that the test might give, if "
        "the models are right and each failure is timed."
    )
    return Table(f"Plan {view.name}: the expected gain", ["", *_SPREAD_HEADER], rows, note)


def _design_table(view: TaskView[NextTest]) -> Table:
    rows = [
        [
            *_load_cells(group, view.units),
            f"{group.specimens:,}",
            *(
                with_interval(breaks.estimate, breaks.interval, ".0f")
                for breaks in (group.breaks_on_ramp, group.breaks_in_hold)
            ),
        ]
        for group in view.result.best.groups
    ]
    header = ["hold", "duration", "pieces", "should break on the ramp", "in the hold"]
    return Table(f"Plan {view.name}: the best design", header, rows)


def closing(view: TaskView[NextTest]) -> list[Table]:
    return [_gain_table(view), _design_table(view)._replace(note=f"\n{job_lines(view)}")]


def report(views: list[TaskView[NextTest]]) -> Iterator[Placed]:
    for view in views:
        result = view.result
        yield Part.NEXT_TEST, _gain_table(view)
        yield Part.NEXT_TEST, _design_table(view)
        yield Part.NEXT_TEST, Code(job_lines(view))
        yield from view.placed(
            Part.NEXT_TEST, [Picture("map", partial(gain_map, result, view.units))]
        )
        rows = [
            [
                *_load_cells(test, view.units),
                *_spread_cells(result, test),
                f"{test.breaks_in_hold:.1f}",
            ]
            for test in result.candidates
        ]
        header = ["hold", "duration", *_SPREAD_HEADER, "break in the hold"]
        yield Part.NEXT_TEST, Table(f"Plan {view.name}: each candidate alone", header, rows)
