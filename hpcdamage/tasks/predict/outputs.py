"""A prediction in summary.json, in CSV files, and in the report."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from hpcdamage.analysis.prediction import Outlook, Prediction, madison_ratio
from hpcdamage.display.blocks import Heading, Part, Placed
from hpcdamage.display.rows import along, csv_files, load_rows
from hpcdamage.display.tables import Table, fit_label, number, span
from hpcdamage.numerics.units import Units
from hpcdamage.tasks.predict.figures import prediction_figures
from hpcdamage.tasks.task import View
from hpcdamage.trees import Tree, to_tree

_QUANTITIES = {
    # Each quantity's unit, and the axis that it runs along.
    "failure_probability": ("none", "time"),
    "failure_time": ("time", "quantile"),
    "mean_failure_time": ("time", None),
    "stress_at_failure": ("stress", "quantile"),
    "mean_stress_at_failure": ("stress", None),
    "damage": ("none", "time"),
    "mean_damage": ("none", "time"),
    "survival": ("none", None),
    "residual_life": ("time", "quantile"),
    "median_residual_life": ("time", None),
    "residual_failure_probability": ("none", "residual_time"),
    "residual_strength": ("stress", "quantile"),
    "original_strength": ("stress", "quantile"),
    "time_at_stress_ratio": ("time", "ratio"),
}


def in_units(result: Prediction, units: Units) -> Prediction:
    def outlook(own: Outlook) -> Outlook:
        quantities = {
            name: units.converted(own.quantities[name], kind, ("estimate", "interval"), ("se",))
            for name, (kind, _) in _QUANTITIES.items()
            if name in own.quantities
        }
        return replace(own, quantities=quantities)

    return replace(
        units.converted(result, "time", ("age",)),
        fits={name: outlook(own) for name, own in result.fits.items()},
        axes={
            k: units.outward(v, "time") if k.endswith("time") else v for k, v in result.axes.items()
        },
        load=result.load.in_units(units),
    )


def _columns(view: View[Prediction], own: Outlook, quantity: str) -> Tree:
    axis, band = _QUANTITIES[quantity][1], own.quantities[quantity]
    columns = ({axis: view.result.axes[axis]} if axis else {}) | to_tree(band)
    if quantity == "time_at_stress_ratio":
        hours = band.estimate * view.units.time_factor
        columns["madison_ratio"] = np.where(np.isinf(hours), np.nan, madison_ratio(hours))
    return columns


def summary(view: View[Prediction]) -> Tree:
    """An infinite time is the word "never", since null would say that it is unknown."""
    shown: Tree = {}
    for name, own in view.result.fits.items():
        warnings = own.warnings + view.warnings * (not own.converged)
        shown[name] = {"converged": own.converged, "warnings": warnings}
        shown[name] |= {} if view.result.age is None else {"age": view.result.age}
        for quantity in own.quantities:
            columns = shown[name][quantity] = _columns(view, own, quantity)
            for key in ("estimate", "interval") if _QUANTITIES[quantity][0] == "time" else ():
                times = columns[key]
                columns[key] = np.where(np.isposinf(times), "never", np.asarray(times, object))
    return shown


def _rows(view: View[Prediction]) -> Iterator[tuple[str, list[Tree]]]:
    for fit, own in view.result.fits.items():
        for quantity in own.quantities:
            kind, axis = _QUANTITIES[quantity]
            columns = {
                f"{key} [{view.units.time}]" if key.endswith("time") else key: values
                for key, values in _columns(view, own, quantity).items()
                if key != "draws_left_out"
            }
            name = quantity.replace("_", "-") if axis else "summary"
            yield name, along(columns, fit=fit, quantity=quantity, unit=view.units.label(kind))
    yield "load", load_rows(view.result.load, view.units)


def files(view: View[Prediction]) -> dict[str, bytes]:
    return csv_files(view.stem, _rows(view))


def table(view: View[Prediction]) -> Table:
    rows, median = [], list(view.result.axes["quantile"]).index(0.5)
    for fit, outlook in view.result.fits.items():
        for quantity, own in outlook.quantities.items():
            kind, axis = _QUANTITIES[quantity]
            if axis not in (None, "quantile") or quantity == "median_residual_life":
                continue
            unit = f" [{view.units.label(kind)}]" * (kind != "none")
            label = "median " * bool(axis) + quantity.replace("_", " ") + unit
            parts = own.estimate, own.interval, own.se
            estimate, interval, se = (part[median] if axis else part for part in parts)
            if np.isfinite(estimate) or (axis and kind == "time"):
                cells = number(estimate), span(interval), number(se, ".2g")
                rows.append([fit_label(fit, outlook.converged), label, *cells])
    header = ["fit", "quantity", "estimate", "95% interval", "MC error"]
    return Table(f"Prediction {view.name}", header, rows)


def report(views: list[View[Prediction]]) -> Iterator[Placed]:
    for view in views:
        yield Part.ANSWER, table(view)
        yield Part.SERVICE, Heading(f"Prediction {view.name}")
        yield from view.placed(Part.SERVICE, prediction_figures(view.result, view.units))
