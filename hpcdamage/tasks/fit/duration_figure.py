"""The duration-of-load curves of all the fits, with the data and the codes."""

from itertools import cycle
from typing import Any

import numpy as np

from hpcdamage.analysis.code_values import CODE_POINTS, EUROCODE_STEPS
from hpcdamage.analysis.duration_curve import HOURS
from hpcdamage.analysis.prediction import madison_ratio
from hpcdamage.display.figures import (
    GREY,
    Picture,
    fit_looks,
    line_with_band,
    literal,
    panels,
    picture,
)
from hpcdamage.display.times import time_axis
from hpcdamage.tasks.fit.result import FitResult

_MOST_FITS, _MOST_GROUPS = 7, 4


def _codes(axes: Any) -> None:
    axes.plot(HOURS, madison_ratio(HOURS), color="black", linewidth=0.8, label="Madison curve")
    edges, values = [HOURS[0], *EUROCODE_STEPS], list(EUROCODE_STEPS.values())
    axes.stairs(values, edges, baseline=None, color=GREY, linewidth=0.9, label="Eurocode 5 k_mod")
    for (name, points), marker in zip(CODE_POINTS.items(), "+x"):
        axes.plot(
            list(points), list(points.values()), marker, color="black", markersize=6, label=name
        )


def duration_figure(fits: dict[str, FitResult]) -> Picture | None:
    curves = {name: own for name, own in list(fits.items())[:_MOST_FITS] if own.duration_curve}
    if not curves:
        return None
    figure, (axes,) = panels(1)
    figure.set_size_inches(7.6, 3.3)
    drawn = [own.duration_curve for own in curves.values() if own.duration_curve]
    for curve, (_, look) in zip(drawn, fit_looks(curves, list(fits))):
        line_with_band(axes, curve.hours, curve.level, curve.interval, look | {"marker": ""})
    data = max(drawn, key=lambda own: len(own.points))
    for (group, points), marker in zip(data.points.items(), cycle("os^D")):
        label = f"data: {literal(group)[:20]}" if len(data.points) <= _MOST_GROUPS else "data"
        look = {
            "color": "#333333",
            "markersize": 2.6 if len(points.hours) > 3 else 6,
            "markerfacecolor": "none",
            "markeredgewidth": 0.8,
        }
        axes.plot(points.hours, points.level, marker, label=label, **look)
    _codes(axes)
    lowest = min(0.45, *(np.min(own.interval) for own in drawn))
    axes.set(
        xlim=HOURS[[0, -1]], ylim=(max(lowest - 0.03, 0), 1.2), xlabel="time under constant load"
    )
    axes.set_ylabel("load / short-term strength")
    time_axis(axes)
    entries = dict(zip(*axes.get_legend_handles_labels()[::-1]))
    figure.legend(entries.values(), entries, loc="outside right upper", fontsize=8)
    caption = "The load that half the pieces bear, with 95% bands."
    if data.points:
        source = (
            "fitted, for want of ramp tests" if data.strengths_are_fitted else "from the ramp tests"
        )
        caption += f" A broken piece's strength is that of its rank, {source}."
    return picture(
        figure,
        "duration-of-load",
        caption + " The NDS's factors are rescaled from ten years by the Madison curve.",
    )
