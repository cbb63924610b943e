"""Tables of reliability and predictions."""

import math

import numpy as np

from hpcdamage.analysis.code_values import CODE_VALUES
from hpcdamage.job.presentation import PREDICTIONS
from hpcdamage.numerics.units import Units
from hpcdamage.record import Record
from hpcdamage.report.tables import Table, fit_label, number, span


def adjustment_table(name: str, fits: Record) -> Table:
    rows = [
        [
            fit_label(fit, result),
            f"{own['beta']:g}",
            number(own["estimate"], ".3f"),
            span(own["interval"], ".3f"),
            *(number(own[key], ".3f") for key in ("se", "phi_with_dol", "phi_without_dol")),
        ]
        for fit, result in fits.items()
        for own in result["k_d"]
    ]
    header = ["fit", "beta", "K_D", "95% interval", "MC error", "phi", "phi, no DOL"]
    return Table(f"Reliability {name}: adjustment factor", header, rows)


def curve_table(name: str, fits: Record, most: int = 1000) -> Table:
    rows = []
    for fit, own in fits.items():
        for at in range(0, len(own["phi"]), math.ceil(len(own["phi"]) / most)):
            rows.append(
                [
                    fit_label(fit, own),
                    f"{own['phi'][at]:g}",
                    number(own["pf"][at], ".3g"),
                    number(own["beta"][at], ".2f"),
                    span(own["beta_interval"][at], ".2f"),
                    number(own["beta_se"][at], ".3f"),
                    number(own["beta_without_dol"][at], ".2f"),
                ]
            )
    header = ["fit", "phi", "p_f", "beta", "95% interval", "MC error", "beta, no DOL"]
    return Table(f"Reliability {name}: phi and beta", header, rows)


def code_table() -> Table:
    rows = [
        [
            f"{own['code']} {own['factor']}",
            own["reference"],
            ", ".join(f"{k} {v:g}" for k, v in own["values"].items()),
        ]
        for own in CODE_VALUES
    ]
    note = (
        "K_D here is relative to the short-term test of about a minute, so it is not "
        "directly any of these."
    )
    return Table("Values in design codes", ["factor", "relative to", "values"], rows, note)


def prediction_table(name: str, fits: Record, units: Units) -> Table:
    rows = []
    for fit, result in fits.items():
        for quantity, (kind, axis) in PREDICTIONS.items():
            has_one_value = axis in (None, "quantile") and quantity != "median_residual_life"
            if quantity not in result or not has_one_value:
                continue
            own = result[quantity]
            at = list(own["quantile"]).index(0.5) if axis else ()
            unit = f" [{units.label(kind)}]" * (kind != "none")
            label = "median " * bool(axis) + quantity.replace("_", " ") + unit
            estimate, interval, se = (own[key][at] for key in ("estimate", "interval", "se"))
            if np.isfinite(estimate) or (axis and kind == "time"):
                cells = number(estimate), span(interval), number(se, ".2g")
                rows.append([fit_label(fit, result), label, *cells])
    header = ["fit", "quantity", "estimate", "95% interval", "MC error"]
    return Table(f"Prediction {name}", header, rows)
