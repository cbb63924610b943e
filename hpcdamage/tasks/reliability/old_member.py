"""The outputs that only a member with a past has."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from hpcdamage.analysis.calibration import IntervalEstimate
from hpcdamage.analysis.reliability_result import FitReliability, Reliability, Survivor
from hpcdamage.display.blocks import Part, Placed
from hpcdamage.display.figures import (
    BANDS_NOTE,
    GREY,
    Drawing,
    Picture,
    fit_styles,
    legend_above,
    line_with_band,
    panels,
)
from hpcdamage.display.rows import NamedRows, rows_from_columns
from hpcdamage.display.tables import Table, number, span, with_interval
from hpcdamage.numerics.units import Units
from hpcdamage.tasks.reliability.tables import curve_label
from hpcdamage.tasks.task import TaskView
from hpcdamage.trees import Tree, to_tree


def annual_columns(survivor: Survivor) -> Tree:
    names = "annual_beta", "annual_beta_se", "annual_beta_interval", "worst_year"
    return {name: getattr(survivor, name) for name in names}


def _chances(survivor: Survivor) -> Tree:
    tree: Tree = {}
    for name, chance in (("pf_past", survivor.pf_past), ("pf_proof", survivor.pf_proof)):
        if chance:
            tree |= {
                name: chance.estimate,
                f"{name}_interval": chance.interval,
                f"{name}_se": chance.se,
            }
    return tree


def summary(survivor: Survivor) -> Tree:
    tree = _chances(survivor) | annual_columns(survivor) | {"greatest_load": survivor.greatest_load}
    return tree | ({"proof_levels": survivor.proof_levels} if survivor.proof_levels else {})


def csv_rows(fit: str, survivor: Survivor, units: Units) -> Iterator[NamedRows]:
    def with_stress_unit(columns: Tree) -> Tree:
        return {
            f"stress [{units.stress}]" if key == "stress" else key: columns[key] for key in columns
        }

    for load in survivor.greatest_load:
        yield "greatest-load", rows_from_columns(with_stress_unit(vars(load)), fit=fit)
    yield "past", rows_from_columns(_chances(survivor), fit=fit)
    if survivor.proof_levels:
        columns = with_stress_unit(to_tree(survivor.proof_levels))
        yield "proof-levels", rows_from_columns(columns, fit=fit, phi=columns.pop("phi"))


def _chance_text(chance: IntervalEstimate | None) -> str:
    return with_interval(chance.estimate, chance.interval, ".3g") if chance else ""


def _survivors(result: Reliability) -> Iterator[tuple[str, FitReliability, Survivor]]:
    return (
        (curve_label(fit, curve), curve, curve.survivor)
        for fit, curve in result.fits.items()
        if curve.survivor
    )


def tables(view: TaskView[Reliability]) -> list[Table]:
    title, survivors = f"Reliability {view.name}", list(_survivors(view.result))
    loads = [
        [
            label,
            f"{load.beta:g}",
            number(load.phi, ".3f"),
            span(load.interval, ".3f"),
            number(load.se, ".3f"),
            number(load.stress),
        ]
        for label, _, survivor in survivors
        for load in survivor.greatest_load
    ]
    header = [
        "fit",
        "beta",
        "greatest phi",
        "95% interval",
        "MC error",
        f"stress [{view.units.stress}]",
    ]
    chances = [
        [label, _chance_text(survivor.pf_past), _chance_text(survivor.pf_proof)]
        for label, _, survivor in survivors
    ]
    return [
        Table(f"{title}: the greatest future load, given survival", header, loads),
        Table(
            f"{title}: the chance of having failed",
            ["fit", "in the past", "under the proof load"],
            chances,
        ),
    ]


def _annual_table(view: TaskView[Reliability]) -> Table:
    rows = [
        [
            label,
            f"{phi:g}",
            f"{year}",
            number(beta, ".2f"),
            span(interval, ".2f"),
            number(se, ".3f"),
        ]
        for label, curve, survivor in _survivors(view.result)
        for phi, beta, se, interval, year in zip(curve.phi, *annual_columns(survivor).values())
    ]
    header = ["fit", "phi", "year", "beta", "95% interval", "MC error"]
    return Table(f"Reliability {view.name}: the worst year", header, rows)


def _betas(result: Reliability) -> Drawing:
    figure, (life, year) = panels(2, height=2.7)
    for curve, style in fit_styles(result.fits):
        assert curve.survivor
        order, survivor = np.argsort(curve.phi), curve.survivor
        for axes, beta, interval in (
            (life, curve.beta, curve.beta_interval),
            (year, survivor.annual_beta, survivor.annual_beta_interval),
        ):
            line_with_band(axes, curve.phi[order], beta[order], interval[order], style)
    for load in survivor.greatest_load:
        life.axhline(load.beta, color=GREY, linewidth=0.5, linestyle=":")
    year.sharey(life)
    life.set(title="for the remaining life", ylabel="reliability index β")
    year.set(title="for the worst year")
    for axes in (life, year):
        axes.set_xlabel("performance factor φ of the future load")
    legend_above(figure)
    return Drawing(figure, "The member's reliability, given that it has survived." + BANDS_NOTE)


def _proof_levels(result: Reliability, units: Units) -> Drawing | None:
    if not (result.setting and result.setting.proof):
        return None
    figure, (gain, risk) = panels(2, height=2.9)
    for curve, style in fit_styles(result.fits):
        assert curve.survivor and curve.survivor.proof_levels
        levels = curve.survivor.proof_levels
        stress = levels.stress[1:]
        line_with_band(gain, stress, levels.beta[1:], levels.beta_interval[1:], style)
        gain.axhline(levels.beta[0], color=style["color"], linewidth=0.6, linestyle=":")
        line_with_band(
            risk, stress, 100 * levels.pf_proof[1:], 100 * levels.pf_proof_interval[1:], style
        )
    for axes in (gain, risk):
        axes.axvline(
            float(units.to_job_units(result.setting.proof.stress, "stress")),
            color=GREY,
            linewidth=0.6,
        )
        axes.set_xlabel(f"proof stress [{units.stress}]")
    gain.set(
        title="gain, if it survives",
        ylabel=f"β for the remaining life, at φ = {result.sample_phi:g}",
    )
    risk.set(title="risk", ylabel="chance that the test breaks it [%]", ylim=(0, None))
    legend_above(figure)
    caption = (
        "The proof load at other levels. The upright line is the job's, and a dotted one is β with "
        "no proof."
    )
    return Drawing(figure, caption + BANDS_NOTE)


def report(view: TaskView[Reliability]) -> Iterator[Placed]:
    yield from view.placed(Part.FIGURE, [Picture("phi-beta", partial(_betas, view.result))])
    yield from ((Part.ANSWER, table) for table in tables(view))
    yield from view.placed(
        Part.ANSWER, [Picture("proof", partial(_proof_levels, view.result, view.units))]
    )
    yield Part.SERVICE, _annual_table(view)
