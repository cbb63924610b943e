"""Reliability in summary.json, in CSV files, and in the report."""

from collections.abc import Iterator
from dataclasses import fields

import numpy as np

from hpcdamage.analysis.curves import CurveTable
from hpcdamage.analysis.reliability_result import Reliability
from hpcdamage.display.blocks import Part, Placed
from hpcdamage.display.rows import NamedRows, load_rows, rows_from_columns
from hpcdamage.display.tables import Table, status_marks
from hpcdamage.tasks.fit.outputs import curve_columns
from hpcdamage.tasks.reliability import figures, old_member, tables
from hpcdamage.tasks.task import TaskView
from hpcdamage.trees import Tree, to_tree

_HOW_TO_READ = (
    "β is the reliability index of the posterior mean probability of failure. K_D is the φ that "
    "reaches a target β, over the φ that would reach it if wood did not weaken under load (DOL). "
    "Intervals show what the data leave uncertain, if the model is right; MC error is the "
    "simulation's own. A few years of tests cannot confirm a model over decades."
)
_K_D_COLUMNS = "beta phi_with_dol phi_without_dol estimate interval se draws_off_curve"


def summary(view: TaskView[Reliability]) -> Tree:
    summaries = {}
    for name, curve in view.result.fits.items():
        # A fit, unlike an average, has this key even where its value is unknown.
        tree: Tree = {"equivalent_plain_lives": None} if curve.draws else {}
        tree |= to_tree(curve)
        if curve.survivor:
            del tree["survivor"]
            tree |= old_member.summary(curve.survivor)
        if name in view.result.duration_curves:
            tree["duration_curve"] = curve_columns(view.result.duration_curves[name], view.units)
        tree["warnings"] = curve.warnings + (view.warnings if status_marks(curve) else [])
        summaries[name] = tree
    return summaries


def csv_rows(view: TaskView[Reliability]) -> Iterator[NamedRows]:
    for fit, curve in view.result.fits.items():
        for adjustment in curve.k_d:
            columns = {key: getattr(adjustment, key) for key in _K_D_COLUMNS.split()}
            yield "k_d", rows_from_columns(columns, fit=fit)
        columns = {field.name: getattr(curve, field.name) for field in fields(CurveTable)}
        if curve.survivor:
            yield from old_member.csv_rows(fit, curve.survivor, view.units)
            columns |= old_member.annual_columns(curve.survivor)
        yield "curve", rows_from_columns(columns, fit=fit)
        if curve.eurocode:
            for target in curve.eurocode.calibrated:
                for name, factor in (("gamma_m", target.gamma_m), ("k_mod", target.k_mod)):
                    columns = {**vars(factor), "interval": np.array(factor.interval)}
                    yield (
                        "eurocode",
                        rows_from_columns(columns, fit=fit, beta=target.beta, factor=name),
                    )
        if curve.over_time:
            columns = to_tree(curve.over_time)
            phi = columns.pop("phi")
            time = {f"time [{view.units.time}]": columns.pop("time")}
            yield "over-time", rows_from_columns(time | columns, fit=fit, phi=phi)
    yield "sample-load", load_rows(view.result.sample_load, view.units)


def closing(view: TaskView[Reliability]) -> list[Table]:
    return [
        tables.curve_table(view, rows_per_fit=6),  # the report has the whole curve
        tables.prior_table(view),
        tables.adjustment_table(view),
        tables.eurocode_table(view),
        *old_member.tables(view),
    ]


def report(views: list[TaskView[Reliability]]) -> Iterator[Placed]:
    for view in views:
        yield Part.ANSWER, tables.adjustment_table(view)
        yield Part.ANSWER, tables.eurocode_table(view)
        if view.result.has_past:
            yield from old_member.report(view)
        else:
            yield from view.placed(Part.ANSWER, [figures.curve_figure(view.result.fits)])
        yield Part.BASIS, tables.prior_table(view)
        yield Part.BASIS, tables.influence_table(view)
        yield Part.SERVICE, tables.curve_table(view)._replace(note=tables.strength_note(view))
        yield from view.placed(Part.SERVICE, figures.detail_figures(view))
    if not all(view.result.has_past for view in views):
        yield Part.ANSWER, _HOW_TO_READ
        yield Part.SERVICE, tables.code_table()
