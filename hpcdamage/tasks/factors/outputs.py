"""A table of factors in summary.json, in CSV files, and in the report."""

from collections.abc import Iterator
from functools import partial

from hpcdamage.analysis.calibration import IntervalEstimate
from hpcdamage.analysis.duration_coverage import MIN_COVERED_SHARE
from hpcdamage.analysis.sensitivity import MAX_PRIOR_SHARE
from hpcdamage.display.blocks import Finding, Part, Placed, Topic
from hpcdamage.display.figures import Picture
from hpcdamage.display.rows import NamedRows
from hpcdamage.display.tables import Table, fit_label, in_prose, listed, number, span, with_interval
from hpcdamage.display.times import time_text
from hpcdamage.tasks.factors import figures
from hpcdamage.tasks.factors.result import Cell, FactorTable, FactorTables, Recommendation
from hpcdamage.tasks.task import TaskView
from hpcdamage.trees import Tree, to_tree


def summary(view: TaskView[FactorTables]) -> Tree:
    """The answer's table is at the top, and every fit's under `fits`."""
    tree = to_tree(view.result)
    del tree["hours"]
    return tree | tree["fits"][view.result.fit] | {"warnings": view.warnings}


def _columns(entry: Cell | Recommendation, table: FactorTable) -> Tree:
    def of_factor(name: str, factor: IntervalEstimate) -> Tree:
        low, high = factor.interval
        return {
            name: factor.estimate,
            f"{name}_low": low,
            f"{name}_high": high,
            f"{name}_se": factor.se,
        }

    return {
        **of_factor("k_d", entry.k_d),
        **of_factor("k_mod" if entry.k_mod else "on_code_basis", entry.on_code_basis),
        "code": entry.code.value,
        "code_is_second_hand": entry.code.is_second_hand,
        "converged": table.converged,
        "refuted": table.refuted,
    }


def csv_rows(view: TaskView[FactorTables]) -> Iterator[NamedRows]:
    for fit, table in view.result.fits.items():
        for cell in table.cells:
            place = {"fit": fit, "load": cell.load, "dead_to_live": cell.dead_to_live}
            design = {"phi_without_dol": cell.phi_without_dol, "beta_with_recommended": cell.beta}
            shares = {name: getattr(cell, name) for name in ("covered_share", "share_from_prior")}
            yield "cells", [place | _columns(cell, table) | design | shares]
        for row in table.recommended:
            betas = dict(zip(("beta_low", "beta_high"), row.beta_range))
            yield "recommended", [{"fit": fit, "load": row.load} | _columns(row, table) | betas]


def _factor_text(entry: Cell | Recommendation, first: bool = False) -> str:
    factor = entry.k_mod or entry.k_d
    return with_interval(factor.estimate, factor.interval, first=first)


def _beside_code(entry: Cell | Recommendation) -> str:
    mark = "*" if entry.code.is_second_hand else ""
    return f"{number(entry.on_code_basis.estimate, '.2f')} against {entry.code.value:.2f}{mark}"


def _label(result: FactorTables, fit: str) -> str:
    table = result.fits[fit]
    label = fit_label(fit, table, is_average=bool(table.weights))
    return f"{label} (FROM THE PRIOR)" if table.is_uninformed else label


def _by_load(table: FactorTable) -> Iterator[tuple[Recommendation, list[Cell]]]:
    return (
        (row, [cell for cell in table.cells if cell.load == row.load]) for row in table.recommended
    )


def _ratios(table: FactorTable) -> list[str]:
    first, *others = (
        f"{ratio:g}" for ratio in dict.fromkeys(cell.dead_to_live for cell in table.cells)
    )
    return [f"dead/live {first}", *others]


def _factor_table(view: TaskView[FactorTables], fit: str) -> Table:
    result, table = view.result, view.result.fits[fit]
    rows = [
        [row.load, *map(_factor_text, cells), _factor_text(row), span(row.beta_range, ".2f")]
        for row, cells in _by_load(table)
    ]
    title = f"Factors {view.name}: {result.factor} at β = {result.target_beta:g}"
    title += f", by {_label(result, fit)}"
    error = max((cell.k_mod or cell.k_d).se for cell in table.cells)
    note = (
        "The recommended factor keeps β nearest its target over the ratios, each with the φ that "
        f"would reach it if wood did not weaken. The largest MC error is {number(error, '.1g')}."
    )
    return Table(title, ["load", *_ratios(table), "recommended", "leaves β of"], rows, note)


def _code_table(view: TaskView[FactorTables]) -> Table:
    result, table = view.result, view.result.fits[view.result.fit]
    rows = [
        [
            row.load,
            row.code.duration_class,
            *map(_beside_code, cells),
            _beside_code(row),
        ]
        for row, cells in _by_load(table)
    ]
    note = f"Both are relative to {result.basis}"
    if result.factor == "K_D":
        note += (
            ", which for ours is residential load at a ratio of 0.25. *Second-hand: these values "
            "and classes are from other people's notes, not from the standard."
        )
    else:
        note += ". The values are from the JCSS model code; each load's class is second-hand."
    header = ["load", "the code's class", *_ratios(table), "recommended"]
    return Table(f"Factors {view.name}: ours against {result.code}", header, rows, note)


def tables(view: TaskView[FactorTables]) -> list[Table]:
    return [_factor_table(view, view.result.fit), _code_table(view)]


def _doubts(table: FactorTable) -> Iterator[str]:
    """The checks `durations` and `prior`, for each load at its worst ratio."""
    extrapolated, from_prior = [], []
    for row, cells in _by_load(table):
        covered = [cell.covered_share for cell in cells if cell.covered_share is not None]
        if covered and min(covered) < MIN_COVERED_SHARE:
            extrapolated.append(f"{row.load} ({min(covered):.0%})")
        if (share := max(cell.share_from_prior or 0.0 for cell in cells)) > MAX_PRIOR_SHARE:
            from_prior.append(f"{row.load} ({share:.0%})")
    if extrapolated:
        yield (
            "The tests cover under half of the durations that decide the factor for "
            f"{listed(extrapolated, most=7)}, so there it is mostly the model's extrapolation."
        )
    if from_prior:
        yield f"Over half of the factor's variance is the prior's for {listed(from_prior, most=7)}."


def findings(views: list[TaskView[FactorTables]]) -> Iterator[Finding]:
    for view in views:
        result, table = view.result, view.result.fits[view.result.fit]
        if table.is_uninformed:
            text = (
                f"These tests cannot give a table of {result.factor}: it would come from the prior."
            )
            yield Finding(Topic.ANSWER, text, rank=3, is_worrying=True)
            continue
        factors = [
            f"{_factor_text(row, first=row is table.recommended[0])} for {row.load}"
            for row in table.recommended
        ]
        betas = [beta for row in table.recommended for beta in row.beta_range]
        faults = {"the data refute": table.refuted, "has not converged": not table.converged}
        caveat = "".join(
            f"Not to be relied on, since it rests on a fit that {fault}. "
            for fault in faults
            if faults[fault]
        )
        text = (
            f"{caveat}Over {time_text(result.hours)}, the recommended {result.factor} is "
            f"{listed(factors, most=7)}, by {in_prose(result.fit)}. Over the ratios of dead to "
            f"live load, they leave β from {span([min(betas), max(betas)], '.2f')}, for a target "
            f"of {result.target_beta:g}."
        )
        text = " ".join([text, *_doubts(table)])
        yield Finding(Topic.ANSWER, text, rank=3, is_worrying=bool(caveat))


def report(views: list[TaskView[FactorTables]]) -> Iterator[Placed]:
    for view in views:
        yield from ((Part.FACTORS, table) for table in tables(view))
        yield from view.placed(
            Part.FACTORS, [Picture("table", partial(figures.factors, view.result))]
        )
        others = (fit for fit in view.result.fits if fit != view.result.fit)
        yield from ((Part.FACTORS, _factor_table(view, fit)._replace(note="")) for fit in others)
