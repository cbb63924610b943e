"""Figures of reliability."""

from collections.abc import Iterator

import numpy as np

from hpcdamage.analysis.code_values import CODE_VALUES
from hpcdamage.analysis.reliability import Curve, Reliability
from hpcdamage.display.figures import (
    BANDS_NOTE,
    GREY,
    Picture,
    fit_looks,
    line_with_band,
    load_figure,
    panels,
    picture,
)
from hpcdamage.numerics import HOURS_PER_YEAR
from hpcdamage.numerics.units import Units
from hpcdamage.tasks.task import View


def curve_figure(fits: dict[str, Curve]) -> Picture:
    figure, (axes,) = panels(1)
    for own, look in fit_looks(fits):
        order = np.argsort(own.phi)
        phi, beta, interval = own.phi[order], own.beta[order], own.beta_interval[order]
        line_with_band(axes, phi, beta, interval, look)
        axes.plot(phi, own.beta_without_dol[order], "--", color=look["color"], linewidth=0.9)
    axes.plot([], [], "--", color=GREY, linewidth=0.9, label="without duration of load")
    for target in next(iter(fits.values())).k_d:
        axes.axhline(target.beta, color=GREY, linewidth=0.5, linestyle=":")
    axes.set(xlabel="performance factor φ", ylabel="reliability index β")
    axes.legend()
    return picture(figure, "phi-beta", "Reliability against the performance factor." + BANDS_NOTE)


def _adjustments(fits: dict[str, Curve]) -> Picture:
    figure, (axes, codes) = panels(2, height=3.0)
    codes.sharey(axes)
    for offset, (own, look) in zip(np.linspace(-0.08, 0.08, len(fits) + 2)[1:], fit_looks(fits)):
        betas = [entry.beta + offset for entry in own.k_d]
        axes.vlines(
            betas, *np.transpose([entry.interval for entry in own.k_d]), color=look["color"]
        )
        axes.plot(betas, [entry.estimate for entry in own.k_d], linestyle="", markersize=5, **look)
    axes.set(xlabel="target reliability index β", ylabel="adjustment factor $K_D$")
    axes.set_xticks([entry.beta for entry in next(iter(fits.values())).k_d])
    for place, code in enumerate(CODE_VALUES):
        for term, value in code.values.items():
            codes.plot(place, value, "_", color="black", markersize=10)
            codes.annotate(
                term.replace(" or ", "\nor "),
                (place, value),
                (7, 0),
                textcoords="offset points",
                va="center",
                fontsize=7,
            )
    names = [f"{code.code.split(',')[0]}\n{code.factor}" for code in CODE_VALUES]
    codes.set(xticks=range(len(names)), xticklabels=names, xlim=(-0.3, len(names) - 0.2))
    figure.legend(loc="outside upper center", ncols=4)
    return picture(
        figure,
        "k_d",
        "K_D with 95% intervals, beside code values, whose reference durations differ.",
    )


def _over_time(fits: dict[str, Curve], phi: float, units: Units) -> Picture:
    figure, (chance, share) = panels(2, height=2.9)
    for own, look in fit_looks(fits):
        table = own.over_time
        assert table
        years = table.time * units.time_factor / HOURS_PER_YEAR
        line_with_band(chance, years, table.pf, table.pf_interval, look)
        share.plot(years, table.share_of_failures, **look | {"label": None})
    chance.set(xlabel="time in service [years]", ylabel="probability of failure", ylim=(0, None))
    share.set(
        xlabel="time of failure [years]", ylabel="share of all failures by then", ylim=(0, 1.02)
    )
    figure.legend(loc="outside upper center", ncols=4)
    return picture(figure, "over-time", f"Failure over time, at φ = {phi:g}." + BANDS_NOTE)


def detail_figures(view: View[Reliability]) -> Iterator[Picture]:
    fits, phi = view.result.fits, view.result.sample_phi
    first = next(iter(fits.values()))
    if first.k_d:
        yield _adjustments(fits)
    if first.over_time:
        yield _over_time(fits, phi, view.units)
    caption = f"One life's load, at φ = {phi:g}."
    yield load_figure(view.result.sample_load, view.units, "sample-load", caption)
