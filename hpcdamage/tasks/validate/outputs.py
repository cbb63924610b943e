"""A validation in summary.json, in CSV files, and in the report."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from hpcdamage.display.blocks import Finding, Part, Placed, Topic
from hpcdamage.display.figures import Picture
from hpcdamage.display.rows import NamedRows
from hpcdamage.display.tables import in_prose, listed_fits, with_interval
from hpcdamage.display.times import time_text
from hpcdamage.numerics.units import Units
from hpcdamage.tasks.task import TaskView
from hpcdamage.tasks.validate import figures, tables
from hpcdamage.tasks.validate.result import Case, Factor, Forecast, Skipped, Validation
from hpcdamage.trees import Tree, to_tree

# An interval that has narrowed by less, since the last cut, is hardly gaining from more time.
_WORTHWHILE_NARROWING = 0.15


def _not_run(skipped: Skipped) -> str:
    return f"The case '{skipped.case}' is not run: {skipped.reason}."


def warnings_of(result: Validation) -> Iterator[str]:
    yield from (_not_run(case) for case in result.skipped if case.was_asked_for or not result.cases)
    for case in result.cases:
        fits = [name for name, made in case.fits.items() if not (made.converged or made.weights)]
        if fits:
            yield (
                f"In '{case.name}', the refit of {listed_fits(fits)} has not converged, so its "
                "forecast is not judged. Raise the fit's max_draws."
            )


def _forecast_in_units(forecast: Forecast, shift: float, units: Units) -> Forecast:
    counts = [
        units.converted(units.converted(count, "time", ("time",)), "stress", ("stress",))
        for count in forecast.counts
    ]
    return replace(forecast, counts=counts, log_score=forecast.log_score + shift)


def in_units(result: Validation, units: Units) -> Validation:
    """Shifts the scores, since a density per hour becomes one per unit of time."""
    shifts = [case.densities * math.log(units.time_factor) for case in result.cases]
    cases = [
        replace(
            units.converted(case, "time", ("cut_at",)),
            fits={name: _forecast_in_units(made, shift, units) for name, made in case.fits.items()},
        )
        for case, shift in zip(result.cases, shifts)
    ]
    standings = {
        name: replace(standing, log_score=standing.log_score + sum(shifts))
        for name, standing in result.fits.items()
    }
    return units.converted(replace(result, cases=cases, fits=standings), "time", ("longest_test",))


def summary(view: TaskView[Validation]) -> Tree:
    result = view.result
    return {
        "ranking": list(result.fits),
        "fits": {
            name: to_tree(standing) | {"failed": standing.failed}
            for name, standing in result.fits.items()
        },
        "cases": result.cases,
        "skipped": [{"case": case.case, "reason": case.reason} for case in result.skipped],
        "warnings": view.warnings,
    }


def _k_d_cells(k_d: Factor | None) -> Tree:
    values = (k_d.estimate, *k_d.interval) if k_d else (math.nan,) * 3
    return dict(zip(("k_d", "k_d_low", "k_d_high"), values))


def csv_rows(view: TaskView[Validation]) -> Iterator[NamedRows]:
    units = view.units
    for name, standing in view.result.fits.items():
        row = {
            "fit": name,
            "log_score": standing.log_score,
            "difference": standing.difference.estimate,
            "difference_se": standing.difference.se,
            "p": standing.p,
            "failed": standing.failed,
            "could_fail": standing.could_fail,
            "converged": standing.converged,
        }
        yield "ranking", [row | _k_d_cells(standing.k_d)]
    for case in view.result.cases:
        for name, made in case.fits.items():
            first = {"case": case.name, "fit": name, "converged": made.converged}
            yield "cases", [first | {"log_score": made.log_score} | _k_d_cells(made.k_d)]
            for count in made.counts:
                row = {
                    "group": count.group,
                    "phase": count.phase,
                    f"time [{units.time}]": count.time,
                    f"stress [{units.stress}]": count.stress,
                    "pieces": count.pieces,
                    "observed": count.observed,
                    "unknown": count.unknown,
                    "predicted": count.predicted,
                    "low": count.interval[0],
                    "high": count.interval[1],
                    "p": count.p,
                }
                yield "counts", [first | row]


def _since_last_cut(view: TaskView[Validation]) -> str:
    """How K_D has moved, by the first average or else the best fit."""
    result = view.result
    cuts: list[Case] = [case for case in result.cases if case.cut_at]
    if not cuts:
        return ""
    name = min(result.fits, key=lambda name: not result.fits[name].is_average)
    case = cuts[-1]
    then, now = case.fits[name].k_d, result.fits[name].k_d
    if not (case.cut_at and then and now and case.fits[name].converged) or now.is_uninformed:
        return ""
    widths = np.ptp([then.interval, now.interval], axis=1)
    if not np.isfinite([*widths, then.estimate, now.estimate]).all():
        return ""
    if not then.interval[0] <= now.estimate <= then.interval[1]:
        advice = "It has left that interval, so longer tests may move it again."
    elif widths[1] < (1 - _WORTHWHILE_NARROWING) * widths[0]:
        advice = "The later results narrowed it, so waiting has been worthwhile."
    else:
        advice = "The later results hardly narrowed it."
    source = "" if result.fits[name].is_average else f" by {in_prose(name)}"
    return (
        f"Tests stopped at {time_text(case.cut_at * view.units.time_factor)} would have given K_D "
        f"= {with_interval(then.estimate, then.interval)}{source}, against "
        f"{with_interval(now.estimate, now.interval)} now. {advice}"
    )


def findings(views: list[TaskView[Validation]]) -> Iterator[Finding]:
    for view in views:
        yield Finding(Topic.ANSWER, _since_last_cut(view), rank=9)


def report(views: list[TaskView[Validation]]) -> Iterator[Placed]:
    for view in views:
        result = view.result
        pictures = [
            Picture("forecast", partial(figures.forecasts, result, view.units)),
            Picture("k_d", partial(figures.k_d_over_time, result, view.units)),
        ]
        yield Part.FORECASTS, tables.ranking_table(view)
        yield from view.placed(Part.FORECASTS, pictures)
        yield Part.FORECASTS, tables.k_d_table(view)
        yield Part.FORECASTS, tables.counts_table(view)
        for case in result.cases:
            yield from ((Part.FORECASTS, f"In '{case.name}': {note}") for note in case.notes)
        yield from ((Part.FORECASTS, _not_run(case)) for case in result.skipped)
