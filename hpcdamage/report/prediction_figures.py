"""Figures of predictions."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from hpcdamage.analysis.prediction import madison_ratio
from hpcdamage.job.results import Results
from hpcdamage.numerics.units import Units
from hpcdamage.record import Record
from hpcdamage.report.reliability_figures import load_figure
from hpcdamage.report.style import (
    BANDS_NOTE,
    Picture,
    finite,
    fit_looks,
    line_with_band,
    literal,
    panels,
    picture,
)


def _along_time(
    fits: Record, quantity: str, axis: str, labels: tuple[str, str], caption: str
) -> Picture:
    figure, (axes,) = panels(1)
    for own, look in fit_looks(fits):
        line_with_band(
            axes, own[quantity][axis], own[quantity]["estimate"], own[quantity]["interval"], look
        )
    time = own[quantity][axis]
    axes.set(
        xlabel=labels[0], ylabel=labels[1], xscale="log" if time[-1] > 100 * time[0] else "linear"
    )
    axes.legend()
    return picture(figure, quantity.replace("_", "-"), caption + BANDS_NOTE)


def _sideways(axes: Any, table: Record, heights: Any, look: dict[str, Any]) -> None:
    axes.fill_betweenx(
        heights, *finite(table["interval"]).T, color=look["color"], alpha=0.16, linewidth=0
    )
    axes.plot(finite(table["estimate"]), heights, **look)


def _strengths(fits: Record, quantity: str, units: Units, caption: str) -> Picture:
    figure, (axes,) = panels(1)
    for own, look in fit_looks(fits):
        _sideways(axes, own[quantity], own[quantity]["quantile"], look)
        if quantity == "residual_strength":
            before = own["original_strength"]
            axes.plot(
                before["estimate"], before["quantile"], "--", color=look["color"], linewidth=0.9
            )
    axes.set(
        xlabel=f"{quantity.replace('_', ' ')} [{units.stress}]", ylabel="share of pieces below"
    )
    axes.legend()
    return picture(figure, quantity.replace("_", "-"), caption + BANDS_NOTE)


def _damage(fits: Record, labels: dict[str, str], units: Units) -> Picture:
    figure, axes = panels(len(labels))
    for panel, (name, (own, look)) in zip(axes, zip(fits, fit_looks(fits))):
        table = own["damage"]
        line_with_band(panel, table["time"], table["estimate"], table["interval"], look)
        mean = own["mean_damage"]["estimate"]
        panel.plot(table["time"], mean, "--", color=look["color"], linewidth=0.9)
        panel.set(title=literal(name), xlabel=f"time [{units.time}]", ylabel=literal(labels[name]))
        panel.set_xscale("log" if table["time"][-1] > 100 * table["time"][0] else "linear")
    return picture(
        figure, "damage", "Median and (dashed) mean damage, or the gamma shape." + BANDS_NOTE
    )


def _stress_ratio(fits: Record, units: Units) -> Picture:
    figure, (axes,) = panels(1)
    for own, look in fit_looks(fits):
        _sideways(axes, own["time_at_stress_ratio"], own["time_at_stress_ratio"]["ratio"], look)
    hours = np.geomspace(1e-3, 1e7, 50)
    axes.plot(
        units.outward(hours, "time"),
        madison_ratio(hours),
        "--",
        color="black",
        label="Madison curve",
    )
    axes.set(xscale="log", xlim=units.outward(hours[[0, -1]], "time"), ylim=(0.3, 1.1))
    axes.set(
        xlabel=f"median time to failure [{units.time}]", ylabel="load / median short-term strength"
    )
    axes.legend()
    return picture(
        figure, "time-at-stress-ratio", "Time to failure under a constant load." + BANDS_NOTE
    )


def prediction_figures(results: Results, name: str) -> Iterator[Picture]:
    fits, units = results.shown["predict"][name], results.units
    record = results.records("predict")[name]
    first, time = next(iter(fits.values())), f"[{units.time}]"
    yield load_figure(record["load"], units, "load", "The load.")
    yield _along_time(
        fits, "failure_probability", "time", (f"time {time}", "share failed"), "Failure time."
    )
    with np.errstate(invalid="ignore"):
        if np.ptp(first["stress_at_failure"]["estimate"]) > 0:
            yield _strengths(
                fits, "stress_at_failure", units, "Stress at failure, among pieces that fail."
            )
    labels = {fit: own for fit, own in record["damage_labels"].items() if "damage" in fits[fit]}
    if labels:
        yield _damage({fit: fits[fit] for fit in labels}, labels, units)
    if "age" in first:
        age = f"{first['age']:,.6g} {units.time}"
        labelled = f"further time {time}", "share of survivors failed"
        caption = f"Residual life after {age}."
        yield _along_time(fits, "residual_failure_probability", "residual_time", labelled, caption)
        caption = f"Survivors' strength after {age}; dashed, as it was at first."
        yield _strengths(fits, "residual_strength", units, caption)
    if "time_at_stress_ratio" in first:
        yield _stress_ratio(fits, units)
