"""Figures of a prediction."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from hpcdamage.analysis.pooling import Band
from hpcdamage.analysis.prediction import Prediction, madison_ratio
from hpcdamage.display.figures import (
    BANDS_NOTE,
    Picture,
    finite,
    fit_looks,
    line_with_band,
    literal,
    load_figure,
    panels,
    picture,
)
from hpcdamage.numerics import Array
from hpcdamage.numerics.units import Units


def _time_scale(time: Array) -> str:
    return "log" if time[-1] > 100 * time[0] else "linear"


def _along_time(
    result: Prediction, quantity: str, axis: str, labels: tuple[str, str], caption: str
) -> Picture:
    (figure, (axes,)), time = panels(1), result.axes[axis]
    for own, look in fit_looks(result.fits):
        band = own.quantities[quantity]
        line_with_band(axes, time, band.estimate, band.interval, look)
    axes.set(xlabel=labels[0], ylabel=labels[1], xscale=_time_scale(time))
    axes.legend()
    return picture(figure, quantity.replace("_", "-"), caption + BANDS_NOTE)


def _sideways(axes: Any, band: Band, heights: Array, look: dict[str, Any]) -> None:
    axes.fill_betweenx(
        heights, *finite(band.interval).T, color=look["color"], alpha=0.16, linewidth=0
    )
    axes.plot(finite(band.estimate), heights, **look)


def _strengths(result: Prediction, quantity: str, units: Units, caption: str) -> Picture:
    (figure, (axes,)), shares = panels(1), result.axes["quantile"]
    for own, look in fit_looks(result.fits):
        _sideways(axes, own.quantities[quantity], shares, look)
        if quantity == "residual_strength":
            before = own.quantities["original_strength"].estimate
            axes.plot(before, shares, "--", color=look["color"], linewidth=0.9)
    axes.set(
        xlabel=f"{quantity.replace('_', ' ')} [{units.stress}]", ylabel="share of pieces below"
    )
    axes.legend()
    return picture(figure, quantity.replace("_", "-"), caption + BANDS_NOTE)


def _damage(result: Prediction, units: Units) -> Iterator[Picture]:
    fits = {name: own for name, own in result.fits.items() if "damage" in own.quantities}
    if not fits:
        return
    (figure, axes), time = panels(len(fits)), result.axes["time"]
    for panel, name, (own, look) in zip(axes, fits, fit_looks(fits)):
        median, mean = own.quantities["damage"], own.quantities["mean_damage"]
        line_with_band(panel, time, median.estimate, median.interval, look)
        panel.plot(time, mean.estimate, "--", color=look["color"], linewidth=0.9)
        panel.set(title=literal(name), xlabel=f"time [{units.time}]", xscale=_time_scale(time))
        panel.set_ylabel(literal(result.damage_labels[name]))
    caption = "Median and (dashed) mean damage, or the gamma shape."
    yield picture(figure, "damage", caption + BANDS_NOTE)


def _stress_ratio(result: Prediction, units: Units) -> Picture:
    figure, (axes,) = panels(1)
    for own, look in fit_looks(result.fits):
        _sideways(axes, own.quantities["time_at_stress_ratio"], result.axes["ratio"], look)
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


def prediction_figures(result: Prediction, units: Units) -> Iterator[Picture]:
    first, time = next(iter(result.fits.values())).quantities, f"[{units.time}]"
    yield load_figure(result.load, units, "load", "The load.")
    labels = f"time {time}", "share failed"
    yield _along_time(result, "failure_probability", "time", labels, "Failure time.")
    with np.errstate(invalid="ignore"):
        stress_varies = np.ptp(first["stress_at_failure"].estimate) > 0
    if stress_varies:
        caption = "Stress at failure, among pieces that fail."
        yield _strengths(result, "stress_at_failure", units, caption)
    yield from _damage(result, units)
    if result.age is not None:
        age = f"{result.age:,.6g} {units.time}"
        labels, caption = (
            (f"further time {time}", "share of survivors failed"),
            f"Residual life after {age}.",
        )
        yield _along_time(result, "residual_failure_probability", "residual_time", labels, caption)
        caption = f"Survivors' strength after {age}; dashed, as it was at first."
        yield _strengths(result, "residual_strength", units, caption)
    if "time_at_stress_ratio" in first:
        yield _stress_ratio(result, units)
