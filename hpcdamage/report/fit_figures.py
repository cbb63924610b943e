"""Figures of fits, comparisons and studies."""

from collections.abc import Iterator
from itertools import cycle

import numpy as np

from hpcdamage.job.results import Results
from hpcdamage.loads.profile import OUTCOME_NAMES, Outcome
from hpcdamage.numerics.units import Units
from hpcdamage.record import Record
from hpcdamage.report.style import (
    COLOURS,
    GREY,
    Picture,
    finite,
    literal,
    log_time_axis,
    looks,
    panels,
    picture,
)

_MOST_PANELS, _MOST_CHAINS, _TRACE_POINTS, _BARS = 24, 6, 250, 12


def _first(groups: Record) -> Record:
    return dict(list(groups.items())[:_MOST_PANELS])


def _distributions(checks: Record, units: Units) -> Picture:
    figure, axes = panels(len(checks))
    for own, (group, check) in zip(axes, checks.items()):
        time = units.outward(check["time"], "time")
        own.plot(time, check["replicates"].T, color=GREY, linewidth=0.4, alpha=0.5)
        own.fill_between(time, *check["curve_band"].T, color=COLOURS[0], alpha=0.3, linewidth=0)
        own.plot(time, check["curve"], color=COLOURS[0])
        own.plot(
            units.outward(check["observed_time"], "time"),
            check["observed_share"],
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


def _densities(checks: Record, units: Units) -> Picture | None:
    timed = {group: own for group, own in checks.items() if len(own["observed_time"]) > 2 * _BARS}
    if not timed:
        return None
    figure, axes = panels(len(timed))
    for own, (group, check) in zip(axes, timed.items()):
        kept = np.linspace(0, len(check["observed_time"]) - 1, _BARS + 1).astype(int)
        edges = units.outward(check["observed_time"][kept], "time")
        heights = np.diff(check["observed_share"][kept]) / np.diff(np.log10(edges))
        own.stairs(heights, edges, fill=True, color=COLOURS[1], alpha=0.4)
        time = units.outward(check["time"], "time")
        middles = np.sqrt(time[:-1] * time[1:])
        own.plot(middles, np.diff(check["curve"]) / np.diff(np.log10(time)), color=COLOURS[0])
        own.set(title=literal(group), xlabel=f"time [{units.time}]", ylabel="share a decade")
        log_time_axis(own)
    caption = "Failures against time, before any reload. Bars: data. Line: the fit."
    return picture(figure, "densities", caption)


def _quantiles(checks: Record, units: Units) -> Picture:
    figure, axes = panels(len(checks))
    for own, (group, check) in zip(axes, checks.items()):
        low, middle, high = finite(units.outward(check["stress"], "stress")).T
        observed = finite(units.outward(check["observed_stress"], "stress"))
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


def _counts(checks: Record, units: Units) -> Picture | None:
    cells = [
        (
            f"{literal(group)}, {phase}",
            check["observed_counts"][at],
            check["counts"][at],
            check["counts_band"][at],
        )
        for group, check in checks.items()
        for at, phase in enumerate(OUTCOME_NAMES)
        if check["counts_band"][at, 1] > check["counts_band"][at, 0]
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


def _probability_plots(plots: Record, units: Units) -> Picture:
    figure, axes = panels(len(plots))
    for own, (group, plot) in zip(axes, plots.items()):
        observed, fitted = (
            units.outward(np.exp(plot[key]), "time") for key in ("observed", "fitted")
        )
        for phase in np.unique(plot["outcome"]):
            at, spread = plot["outcome"] == phase, np.exp(plot["half_width"])
            own.plot(fitted[at], plot["score"][at], color=COLOURS[0])
            for edge in (fitted / spread, fitted * spread):
                own.plot(edge[at], plot["score"][at], "--", color=COLOURS[0], linewidth=0.7)
            own.plot(
                observed[at],
                plot["score"][at],
                "s" if phase == Outcome.RELOAD else "o",
                color=COLOURS[1],
                markersize=2,
            )
            for key in ("score_low", "score_high"):
                own.plot(observed[at], finite(plot[key][at]), ":", color=GREY, linewidth=0.9)
        own.set(title=literal(group), xlabel=f"time [{units.time}]", ylabel="score")
        log_time_axis(own)
    caption = (
        "Probability plots; a reload (squares) is timed from its own start. Dashed: 95% confidence "
        "band of the fitted curve. Dotted: 95% Kolmogorov-Smirnov band around the data."
    )
    return picture(figure, "probability", caption)


def check_figures(results: Results, name: str) -> Iterator[Picture]:
    record, units = results.records("fit")[name], results.units
    if checks := _first(record.get("checks", {})):
        for draw in (_distributions, _densities, _quantiles, _counts):
            if drawn := draw(checks, units):
                yield drawn
    if "least_squares" in record:
        yield _probability_plots(_first(record["least_squares"]["plots"]), units)


def trace_figures(results: Results, name: str) -> Iterator[Picture]:
    record, draws = results.records("fit")[name], results.draws(name)
    if "sampler" not in record:
        return
    figure, axes = panels(len(record["free"]), height=1.35)
    for own, parameter in zip(axes, record["free"]):
        values = draws[parameter][:_MOST_CHAINS]
        kept = np.arange(0, values.shape[1], max(1, values.shape[1] // _TRACE_POINTS))
        for chain, colour in zip(values, cycle(COLOURS)):
            own.plot(kept, chain[kept], color=colour, linewidth=0.45, alpha=0.8)
        unit = results.shown["fit"][name]["parameters"][parameter]["unit"]
        own.set_title(literal(parameter) + f" [{unit}]" * bool(unit))
        spans_decades = values.min() > 0 and values.max() > 300 * np.quantile(values, 0.05)
        own.set_yscale("log" if spans_decades else "linear")
    figure.supxlabel("draw", fontsize=9)
    yield picture(
        figure, "traces", "Each chain's draws. Chains that have converged overlap, with no drift."
    )


def comparison_figures(results: Results, name: str) -> Iterator[Picture]:
    comparison = results.shown["compare"][name]
    if not (rows := comparison.get("by_phase", [])[: 4 * _MOST_PANELS]):
        return
    figure, (axes,) = panels(1)
    figure.set_figheight(1.3 + 0.22 * len(rows))
    for fit, look in looks(comparison["fits"]):
        if fit != comparison["best"]:
            axes.plot(
                finite([row["gain"][fit] for row in rows]),
                range(len(rows)),
                linestyle="",
                markersize=5,
                **look,
            )
    axes.axvline(0, color=GREY, linewidth=0.8)
    labels = [f"{literal(row['group'])}, {row['phase']} ({row['specimens']})" for row in rows]
    axes.set(yticks=range(len(rows)), yticklabels=labels, ylim=(len(rows) - 0.4, -0.6))
    axes.set_xlabel(
        f"{comparison['by_phase_basis']} score, less that of {literal(comparison['best'])}"
    )
    figure.legend(loc="outside upper center", ncols=4)
    yield picture(
        figure, "by-phase", "Where each fit gains (right) or loses (left) against the favoured one."
    )


def study_figures(results: Results, name: str) -> Iterator[Picture]:
    scenarios = results.shown["study"][name]["scenarios"]
    scenarios = [own for own in scenarios if own["parameters"]][:_MOST_PANELS]
    if not scenarios:
        return
    figure, axes = panels(len(scenarios), height=2.8)
    for own, scenario in zip(axes, scenarios):
        first = next(iter(scenario["parameters"].values()))
        places = np.arange(len(first["coverage"]))
        error = 200 * np.array(list(first["coverage_se"].values()))
        own.bar(places, 2 * error, bottom=-error, color=GREY, alpha=0.2)
        offsets = np.linspace(-0.3, 0.3, len(scenario["parameters"]))
        for offset, (parameter, look) in zip(offsets, looks(scenario["parameters"])):
            excess = [
                100 * share - float(level)
                for level, share in scenario["parameters"][parameter]["coverage"].items()
            ]
            own.plot(places + offset, excess, linestyle="", **look)
        own.set(
            xticks=places,
            xticklabels=list(first["coverage"]),
            xlabel="nominal coverage [%]",
            ylabel="excess coverage [%]",
        )
        own.set_title(
            f"n = {np.mean(scenario['specimens']):.0f}, matching {scenario['matching']:g}"
        )
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=5)
    yield picture(
        figure,
        "coverage",
        "Coverage in simulated experiments. Grey: two standard errors of chance.",
    )
