"""Figures of a fit."""

from collections.abc import Iterator
from itertools import cycle, islice

import numpy as np

from hpcdamage.analysis.checks import GroupCheck
from hpcdamage.display.figures import (
    COLOURS,
    GREY,
    MOST_PANELS,
    Picture,
    finite,
    literal,
    log_time_axis,
    panels,
    picture,
)
from hpcdamage.inference.least_squares import ProbabilityPlot
from hpcdamage.loads.profile import OUTCOME_NAMES, Outcome
from hpcdamage.numerics.units import Units
from hpcdamage.tasks.fit.result import FitResult
from hpcdamage.tasks.task import View

_MOST_CHAINS, _TRACE_POINTS, _BARS = 6, 250, 12


def _distributions(checks: dict[str, GroupCheck], units: Units) -> Picture:
    figure, axes = panels(len(checks))
    for own, (group, check) in zip(axes, checks.items()):
        time = check.time
        own.plot(time, check.replicates.T, color=GREY, linewidth=0.4, alpha=0.5)
        own.fill_between(time, *check.curve_band.T, color=COLOURS[0], alpha=0.3, linewidth=0)
        own.plot(time, check.curve, color=COLOURS[0])
        own.plot(
            check.observed_time,
            check.observed_share,
            "o",
            color=COLOURS[1],
            markersize=2.5,
        )
        own.set(title=literal(group), xlabel=f"time [{units.time}]", ylabel="share failed")
        log_time_axis(own)
    caption = (
        "Share failed against time. Points: data, where times are known. Line and band: the fit "
        "and its 95% interval. Grey: data sets simulated from the fit."
    )
    return picture(figure, "distributions", caption)


def _densities(checks: dict[str, GroupCheck], units: Units) -> Picture | None:
    timed = {group: own for group, own in checks.items() if len(own.observed_time) > 2 * _BARS}
    if not timed:
        return None
    figure, axes = panels(len(timed))
    for own, (group, check) in zip(axes, timed.items()):
        kept = np.linspace(0, len(check.observed_time) - 1, _BARS + 1).astype(int)
        edges = check.observed_time[kept]
        heights = np.diff(check.observed_share[kept]) / np.diff(np.log10(edges))
        own.stairs(heights, edges, fill=True, color=COLOURS[1], alpha=0.4)
        time = check.time
        middles = np.sqrt(time[:-1] * time[1:])
        own.plot(middles, np.diff(check.curve) / np.diff(np.log10(time)), color=COLOURS[0])
        own.set(title=literal(group), xlabel=f"time [{units.time}]", ylabel="share a decade")
        log_time_axis(own)
    caption = "Failures against time, before any reload. Bars: data. Line: the fit."
    return picture(figure, "densities", caption)


def _quantiles(checks: dict[str, GroupCheck], units: Units) -> Picture:
    figure, axes = panels(len(checks))
    for own, (group, check) in zip(axes, checks.items()):
        low, middle, high = finite(check.stress).T
        observed = finite(check.observed_stress)
        own.fill_between(middle, low, high, color=COLOURS[0], alpha=0.2, linewidth=0)
        own.plot(middle, middle, color=COLOURS[0], linewidth=1)
        own.plot(middle, observed, "o", color=COLOURS[1], markersize=2.5)
        own.set(
            title=literal(group),
            xlabel=f"fitted stress [{units.stress}]",
            ylabel=f"observed [{units.stress}]",
        )
        own.locator_params(nbins=4)
    caption = (
        "Stress at failure, observed against fitted, rank by rank. The band holds 95% of "
        "simulated data sets."
    )
    return picture(figure, "qq", caption)


def _counts(checks: dict[str, GroupCheck], units: Units) -> Picture | None:
    cells = [
        (
            f"{literal(group)}, {phase}",
            check.observed_counts[at],
            check.counts[at],
            check.counts_band[at],
        )
        for group, check in checks.items()
        for at, phase in enumerate(OUTCOME_NAMES)
        if check.counts_band[at, 1] > check.counts_band[at, 0]
    ]
    if not cells:
        return None
    labels, observed, predicted, bands = zip(*cells)
    figure, (axes,) = panels(1)
    figure.set_figheight(1.1 + 0.2 * len(cells))
    axes.hlines(range(len(cells)), *np.transpose(bands), color=COLOURS[0], linewidth=4, alpha=0.35)
    axes.plot(
        predicted,
        range(len(cells)),
        "|",
        color=COLOURS[0],
        markersize=9,
        label="predicted, 95% range",
    )
    axes.plot(observed, range(len(cells)), "o", color=COLOURS[1], label="observed")
    axes.set(
        yticks=range(len(cells)),
        yticklabels=labels,
        xlabel="specimens",
        ylim=(len(cells) - 0.4, -0.6),
    )
    figure.legend(loc="outside upper center", ncols=2)
    return picture(figure, "counts", "Specimens by the phase in which they broke.")


def _probability_plots(plots: dict[str, ProbabilityPlot], units: Units) -> Picture:
    figure, axes = panels(len(plots))
    for own, (group, plot) in zip(axes, plots.items()):
        observed, fitted = np.exp(plot.observed), np.exp(plot.fitted)
        for phase in np.unique(plot.outcome):
            at, spread = plot.outcome == phase, np.exp(plot.half_width)
            own.plot(fitted[at], plot.score[at], color=COLOURS[0])
            for edge in (fitted / spread, fitted * spread):
                own.plot(edge[at], plot.score[at], "--", color=COLOURS[0], linewidth=0.7)
            own.plot(
                observed[at],
                plot.score[at],
                "s" if phase == Outcome.RELOAD else "o",
                color=COLOURS[1],
                markersize=2,
            )
            for score in (plot.score_low, plot.score_high):
                own.plot(observed[at], finite(score[at]), ":", color=GREY, linewidth=0.9)
        own.set(title=literal(group), xlabel=f"time [{units.time}]", ylabel="score")
        log_time_axis(own)
    caption = (
        "Probability plots; a reload (squares) is timed from its own start. Dashed: 95% confidence "
        "band of the fitted curve. Dotted: 95% Kolmogorov-Smirnov band around the data."
    )
    return picture(figure, "probability", caption)


def check_figures(view: View[FitResult]) -> Iterator[Picture]:
    if checks := dict(islice(view.result.checks.items(), MOST_PANELS)):
        for draw in (_distributions, _densities, _quantiles, _counts):
            if drawn := draw(checks, view.units):
                yield drawn
    if regression := view.result.least_squares:
        yield _probability_plots(dict(islice(regression.plots.items(), MOST_PANELS)), view.units)


def trace_figures(view: View[FitResult]) -> Iterator[Picture]:
    fit, draws = view.result, view.result.named(view.result.theta)
    if not fit.sampler:
        return
    figure, axes = panels(len(fit.free), height=1.35)
    for own, parameter in zip(axes, fit.free):
        values = draws[parameter][:_MOST_CHAINS]
        kept = np.arange(0, values.shape[1], max(1, values.shape[1] // _TRACE_POINTS))
        for chain, colour in zip(values, cycle(COLOURS)):
            own.plot(kept, chain[kept], color=colour, linewidth=0.45, alpha=0.8)
        unit = view.units.label(fit.parameter_units[parameter])
        own.set_title(literal(parameter) + f" [{unit}]" * bool(unit))
        spans_decades = values.min() > 0 and values.max() > 300 * np.quantile(values, 0.05)
        own.set_yscale("log" if spans_decades else "linear")
    figure.supxlabel("draw", fontsize=9)
    yield picture(
        figure, "traces", "Each chain's draws. Chains that have converged overlap, with no drift."
    )
