"""Figures of reliability and predictions."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from hpcdamage.analysis.prediction import madison_ratio
from hpcdamage.analysis.reliability import CODE_VALUES
from hpcdamage.job.results import Results
from hpcdamage.numerics import HOURS_PER_YEAR
from hpcdamage.numerics.units import Units
from hpcdamage.report.style import (
    COLOURS,
    GREY,
    Picture,
    finite,
    line_with_band,
    literal,
    looks,
    panels,
    picture,
)

Record = dict[str, Any]
_BANDS = " Bands are 95% posterior intervals."


def _looks(fits: Record) -> Iterator[tuple[Record, dict[str, Any]]]:
    for name, look in looks(fits):
        yield (
            fits[name],
            look | {"label": look["label"] + " (not converged)" * (not fits[name]["converged"])},
        )


def curve_figure(fits: Record) -> Picture:
    figure, (axes,) = panels(1)
    for own, look in _looks(fits):
        order = np.argsort(own["phi"])
        line_with_band(
            axes, own["phi"][order], own["beta"][order], own["beta_interval"][order], look
        )
        axes.plot(
            own["phi"][order],
            own["beta_without_dol"][order],
            "--",
            color=look["color"],
            linewidth=0.9,
        )
    axes.plot([], [], "--", color=GREY, linewidth=0.9, label="without duration of load")
    for target in next(iter(fits.values()))["k_d"]:
        axes.axhline(target["beta"], color=GREY, linewidth=0.5, linestyle=":")
    axes.set(xlabel="performance factor φ", ylabel="reliability index β")
    axes.legend()
    return picture(figure, "phi-beta", "Reliability against the performance factor." + _BANDS)


def _adjustments(fits: Record) -> Picture:
    figure, (axes, codes) = panels(2, height=3.0)
    codes.sharey(axes)
    for offset, (own, look) in zip(np.linspace(-0.08, 0.08, len(fits) + 2)[1:], _looks(fits)):
        betas = [entry["beta"] + offset for entry in own["k_d"]]
        axes.vlines(
            betas, *np.transpose([entry["interval"] for entry in own["k_d"]]), color=look["color"]
        )
        axes.plot(
            betas, [entry["estimate"] for entry in own["k_d"]], linestyle="", markersize=5, **look
        )
    axes.set(xlabel="target reliability index β", ylabel="adjustment factor $K_D$")
    axes.set_xticks([entry["beta"] for entry in next(iter(fits.values()))["k_d"]])
    for place, code in enumerate(CODE_VALUES):
        for term, value in code["values"].items():
            codes.plot(place, value, "_", color="black", markersize=10)
            codes.annotate(
                term.replace(" or ", "\nor "),
                (place, value),
                (7, 0),
                textcoords="offset points",
                va="center",
                fontsize=7,
            )
    names = [f"{str(code['code']).split(',')[0]}\n{code['factor']}" for code in CODE_VALUES]
    codes.set(xticks=range(len(names)), xticklabels=names, xlim=(-0.3, len(names) - 0.2))
    figure.legend(loc="outside upper center", ncols=4)
    return picture(
        figure,
        "k_d",
        "K_D with 95% intervals, beside code values, whose reference durations differ.",
    )


def _over_time(fits: Record, units: Units) -> Picture:
    figure, (chance, share) = panels(2, height=2.9)
    for own, look in _looks(fits):
        table = own["over_time"]
        years = table["time"] * units.time_factor / HOURS_PER_YEAR
        line_with_band(chance, years, table["pf"], table["pf_interval"], look)
        share.plot(years, table["share_of_failures"], **look | {"label": None})
    chance.set(xlabel="time in service [years]", ylabel="probability of failure", ylim=(0, None))
    share.set(
        xlabel="time of failure [years]", ylabel="share of all failures by then", ylim=(0, 1.02)
    )
    figure.legend(loc="outside upper center", ncols=4)
    return picture(figure, "over-time", f"Failure over time, at φ = {table['phi']:g}." + _BANDS)


def _load(load: Record, units: Units, name: str, caption: str) -> Picture:
    figure, (axes,) = panels(1)
    figure.set_figheight(2.3)
    in_years = load["time"][-1] > 2 * HOURS_PER_YEAR
    time = load["time"] / HOURS_PER_YEAR if in_years else units.outward(load["time"], "time")
    axes.plot(time, units.outward(load["stress"], "stress"), color=COLOURS[0], linewidth=0.9)
    axes.set(
        xlabel=f"time [{'years' if in_years else units.time}]",
        ylabel=f"stress [{units.stress}]",
        ylim=(0, None),
    )
    return picture(figure, name, caption)


def reliability_figures(results: Results, name: str) -> Iterator[Picture]:
    fits, load = (
        results.shown["reliability"][name],
        results.records("reliability")[name]["sample_load"],
    )
    yield curve_figure(fits)
    first = next(iter(fits.values()))
    if first["k_d"]:
        yield _adjustments(fits)
    if "over_time" in first:
        yield _over_time(fits, results.units)
    yield _load(load, results.units, "sample-load", f"One life's load, at φ = {load['phi']:g}.")


def _along_time(
    fits: Record, quantity: str, axis: str, labels: tuple[str, str], caption: str
) -> Picture:
    figure, (axes,) = panels(1)
    for own, look in _looks(fits):
        line_with_band(
            axes, own[quantity][axis], own[quantity]["estimate"], own[quantity]["interval"], look
        )
    time = own[quantity][axis]
    axes.set(
        xlabel=labels[0], ylabel=labels[1], xscale="log" if time[-1] > 100 * time[0] else "linear"
    )
    axes.legend()
    return picture(figure, quantity.replace("_", "-"), caption + _BANDS)


def _sideways(axes: Any, table: Record, heights: Any, look: dict[str, Any]) -> None:
    axes.fill_betweenx(
        heights, *finite(table["interval"]).T, color=look["color"], alpha=0.16, linewidth=0
    )
    axes.plot(finite(table["estimate"]), heights, **look)


def _strengths(fits: Record, quantity: str, units: Units, caption: str) -> Picture:
    figure, (axes,) = panels(1)
    for own, look in _looks(fits):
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
    return picture(figure, quantity.replace("_", "-"), caption + _BANDS)


def _damage(fits: Record, labels: dict[str, str], units: Units) -> Picture:
    figure, axes = panels(len(labels))
    for panel, (name, (own, look)) in zip(axes, zip(fits, _looks(fits))):
        table = own["damage"]
        line_with_band(panel, table["time"], table["estimate"], table["interval"], look)
        mean = own["mean_damage"]["estimate"]
        panel.plot(table["time"], mean, "--", color=look["color"], linewidth=0.9)
        panel.set(title=literal(name), xlabel=f"time [{units.time}]", ylabel=literal(labels[name]))
        panel.set_xscale("log" if table["time"][-1] > 100 * table["time"][0] else "linear")
    return picture(
        figure, "damage", "Median and (dashed) mean damage, or the gamma shape." + _BANDS
    )


def _stress_ratio(fits: Record, units: Units) -> Picture:
    figure, (axes,) = panels(1)
    for own, look in _looks(fits):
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
        figure, "time-at-stress-ratio", "Time to failure under a constant load." + _BANDS
    )


def prediction_figures(results: Results, name: str) -> Iterator[Picture]:
    fits, record, units = (
        results.shown["predict"][name],
        results.records("predict")[name],
        results.units,
    )
    first, time = next(iter(fits.values())), f"[{units.time}]"
    yield _load(record["load"], units, "load", "The load.")
    yield _along_time(
        fits, "failure_probability", "time", (f"time {time}", "share failed"), "Failure time."
    )
    with np.errstate(invalid="ignore"):
        if np.ptp(first["stress_at_failure"]["estimate"]) > 0:
            yield _strengths(
                fits, "stress_at_failure", units, "Stress at failure, among pieces that fail."
            )
    if labels := {
        fit: label for fit, label in record["damage_labels"].items() if "damage" in fits[fit]
    }:
        yield _damage({fit: fits[fit] for fit in labels}, labels, units)
    if "age" in first:
        age = f"{first['age']:,.6g} {units.time}"
        labelled = f"further time {time}", "share of survivors failed"
        yield _along_time(
            fits,
            "residual_failure_probability",
            "residual_time",
            labelled,
            f"Residual life after {age}.",
        )
        yield _strengths(
            fits,
            "residual_strength",
            units,
            f"Survivors' strength after {age}; dashed, as it was at first.",
        )
    if "time_at_stress_ratio" in first:
        yield _stress_ratio(fits, units)
