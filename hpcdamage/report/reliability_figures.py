"""Figures of reliability, and of loads."""

from collections.abc import Iterator

import numpy as np

from hpcdamage.analysis.code_values import CODE_VALUES
from hpcdamage.job.results import Results
from hpcdamage.numerics import HOURS_PER_YEAR
from hpcdamage.numerics.units import Units
from hpcdamage.record import Record
from hpcdamage.report.style import (
    BANDS_NOTE,
    COLOURS,
    GREY,
    Picture,
    fit_looks,
    line_with_band,
    panels,
    picture,
)


def curve_figure(fits: Record) -> Picture:
    figure, (axes,) = panels(1)
    for own, look in fit_looks(fits):
        order, keys = np.argsort(own["phi"]), ("phi", "beta", "beta_interval", "beta_without_dol")
        phi, beta, interval, without_dol = (own[key][order] for key in keys)
        line_with_band(axes, phi, beta, interval, look)
        axes.plot(phi, without_dol, "--", color=look["color"], linewidth=0.9)
    axes.plot([], [], "--", color=GREY, linewidth=0.9, label="without duration of load")
    for target in next(iter(fits.values()))["k_d"]:
        axes.axhline(target["beta"], color=GREY, linewidth=0.5, linestyle=":")
    axes.set(xlabel="performance factor φ", ylabel="reliability index β")
    axes.legend()
    return picture(figure, "phi-beta", "Reliability against the performance factor." + BANDS_NOTE)


def _adjustments(fits: Record) -> Picture:
    figure, (axes, codes) = panels(2, height=3.0)
    codes.sharey(axes)
    for offset, (own, look) in zip(np.linspace(-0.08, 0.08, len(fits) + 2)[1:], fit_looks(fits)):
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
    for own, look in fit_looks(fits):
        table = own["over_time"]
        years = table["time"] * units.time_factor / HOURS_PER_YEAR
        line_with_band(chance, years, table["pf"], table["pf_interval"], look)
        share.plot(years, table["share_of_failures"], **look | {"label": None})
    chance.set(xlabel="time in service [years]", ylabel="probability of failure", ylim=(0, None))
    share.set(
        xlabel="time of failure [years]", ylabel="share of all failures by then", ylim=(0, 1.02)
    )
    figure.legend(loc="outside upper center", ncols=4)
    return picture(figure, "over-time", f"Failure over time, at φ = {table['phi']:g}." + BANDS_NOTE)


def load_figure(load: Record, units: Units, name: str, caption: str) -> Picture:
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
    fits = results.shown["reliability"][name]
    load = results.records("reliability")[name]["sample_load"]
    yield curve_figure(fits)
    first = next(iter(fits.values()))
    if first["k_d"]:
        yield _adjustments(fits)
    if "over_time" in first:
        yield _over_time(fits, results.units)
    yield load_figure(
        load, results.units, "sample-load", f"One life's load, at φ = {load['phi']:g}."
    )
