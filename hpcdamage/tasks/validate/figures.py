"""Figures of a validation."""

import numpy as np

from hpcdamage.analysis.forecast import Count
from hpcdamage.display.figures import (
    MAX_PANELS,
    Drawing,
    Style,
    as_points,
    escaped_label,
    finite,
    legend_above,
    line_styles,
    panels,
)
from hpcdamage.display.tables import number
from hpcdamage.display.times import time_axis, time_text
from hpcdamage.numerics.units import Units
from hpcdamage.tasks.validate.result import Validation

_MAX_MOMENTS = 6  # in a panel; more would crowd their labels


def _styles(result: Validation) -> dict[str, Style]:
    """In the job's order, so that a fit has the colour that it has in other figures."""
    styles = dict(line_styles(result.cases[0].fits))
    return {
        name: style | ({"color": "#444444", "marker": "*"} if result.fits[name].is_average else {})
        for name, style in styles.items()
    }


def _tick(count: Count, units: Units) -> str:
    if count.phase == "hold":
        return time_text(count.time * units.time_factor).replace(" ", "\n")
    return f"{number(count.stress, '.3g' if count.stress < 100 else '.0f')}\n{count.phase}"


def _shown(counts: list[Count], group: str) -> list[int]:
    """The positions of a group's counts: each phase's last, and then others while there is room."""
    positions = [index for index, count in enumerate(counts) if count.group == group]
    if sum(counts[index].phase == "hold" for index in positions) > 2:  # which a reload would dwarf
        positions = [index for index in positions if counts[index].phase != "reload"]
    ends = list({counts[index].phase: index for index in positions}.values())
    others = [index for index in positions if index not in ends]
    others.sort(key=lambda index: (counts[index].phase != "hold", index % 2))
    return sorted([*ends, *others][:_MAX_MOMENTS])


def forecasts(result: Validation, units: Units) -> Drawing | None:
    shown = [
        (case, group)
        for case in result.cases
        for group in dict.fromkeys(count.group for count in next(iter(case.fits.values())).counts)
    ][:MAX_PANELS]
    if not shown:
        return None
    figure, all_axes = panels(len(shown))
    styles = _styles(result)
    offsets = np.linspace(-0.36, 0.36, len(styles) + 2)[1:-1]
    for axes, (case, group) in zip(all_axes, shown):
        for offset, (name, style) in zip(offsets, styles.items()):
            counts = [case.fits[name].counts[at] for at in _shown(case.fits[name].counts, group)]
            places = np.arange(len(counts)) + offset
            lows, highs = np.transpose([count.interval for count in counts])
            axes.vlines(places, lows, highs, color=style["color"], linewidth=1)
            predicted = [count.predicted for count in counts]
            axes.plot(places, predicted, **as_points(style) | {"markersize": 3.5})
        places = np.arange(len(counts))
        observed = np.array([[count.observed, count.observed + count.unknown] for count in counts])
        axes.hlines(observed[:, 0], places - 0.42, places + 0.42, color="black", label="observed")
        axes.bar(places, np.ptp(observed, axis=1), 0.84, observed[:, 0], color="black", alpha=0.1)
        axes.set_xticks(places, [_tick(count, units) for count in counts], fontsize=6.5)
        title = case.name if case.leave_out == [group] else f"{case.name}:\n{group}"
        axes.set_title("\n".join(map(escaped_label, title.split("\n"))))
        axes.set(ylabel=f"broken, of {counts[0].pieces}", xlim=(-0.6, len(counts) - 0.4))
        axes.set_ylim(bottom=0)
    legend_above(figure)
    return Drawing(
        figure,
        "The hidden pieces that broke by each time in the hold, or each stress "
        f"[{units.stress}] on a ramp, beside each refit's forecast and its 95% interval.",
    )


def k_d_over_time(result: Validation, units: Units) -> Drawing | None:
    cuts = [case for case in result.cases if case.cut_at]
    if not (cuts and all(standing.k_d for standing in result.fits.values())):
        return None
    figure, (axes,) = panels(1)
    hours = units.time_factor * np.array([*(case.cut_at for case in cuts), result.longest_test])
    styles = _styles(result)
    spread = (hours[-1] / hours[0]) ** 0.02  # so that the fits' bars do not overlap
    for offset, (name, style) in zip(np.geomspace(1 / spread, spread, len(styles)), styles.items()):
        factors = [*(case.fits[name].k_d for case in cuts), result.fits[name].k_d]
        estimates, lows, highs = finite(
            np.array([(k_d.estimate, *k_d.interval) for k_d in factors if k_d])
        ).T
        axes.vlines(hours * offset, lows, highs, color=style["color"], linewidth=1)
        axes.plot(hours * offset, estimates, **style | {"linewidth": 0.8, "markersize": 5})
    axes.set(xlabel="time since the tests began", ylabel="adjustment factor $K_D$")
    time_axis(axes)
    legend_above(figure)
    return Drawing(figure, "K_D and its 95% interval, had the tests been stopped at each time.")
