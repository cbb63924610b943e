"""What the first page says of the fits."""

import re
from collections.abc import Iterator

import numpy as np

from hpcdamage.analysis.duration_curve import FIFTY_YEARS, LOWEST_LEVEL
from hpcdamage.analysis.weak_tail import misfit
from hpcdamage.display.blocks import Finding, Topic
from hpcdamage.display.tables import in_prose, listed, with_interval
from hpcdamage.tasks.fit.result import FitResult
from hpcdamage.tasks.task import View


def _convergence(views: list[View[FitResult]]) -> Finding:
    fitted = [view for view in views if view.result.method != "given"]
    stuck = [f"'{view.name}'" for view in fitted if not view.result.converged]
    text = {1: "Yes.", 2: "Yes, both."}.get(len(fitted), f"Yes, all {len(fitted)}.")
    if stuck:
        text = f"No: {listed(stuck)} did not. Rely on no number that comes from such a fit."
    elif not fitted:
        text = "Nothing was fitted: the parameters are given."
    return Finding(Topic.CHECK, text, 1, "Did the fits converge?", bool(stuck))


def _weak_tail(views: list[View[FitResult]]) -> Finding:
    checked = {view.name: misfit(view.result.weak_tail) for view in views if view.result.weak_tail}
    good = [in_prose(name) for name, own in checked.items() if not own]
    bad = [
        f"{in_prose(name)} (expects {own.expected:.2g} of the weakest pieces; {own.observed} broke)"
        for name, own in checked.items()
        if own
    ]
    text = " ".join([f"Yes: {listed(good)}."] * bool(good) + [f"No: {listed(bad, 3)}."] * bool(bad))
    if not checked:
        text = "Not checked. That takes failures on a ramp, and a fit with an exact likelihood."
    return Finding(
        Topic.CHECK,
        "Yes." if good and not bad else text,
        2,
        "Do the models fit the weak tail?",
        bool(bad),
    )


def _levels(views: list[View[FitResult]]) -> Iterator[Finding]:
    parts: list[str] = []
    has_no_holds = False
    for view in views:
        if own := view.result.duration_curve:
            at = np.searchsorted(own.hours, FIFTY_YEARS)
            level = with_interval(own.level[at], own.interval[at], ".0%", first=not parts)
            level = re.sub(rf"\b{LOWEST_LEVEL:.0%}", r"under \g<0>", level)  # the search ends there
            parts.append(level + f" by {in_prose(view.name)}" * (len(views) > 1))
            has_no_holds |= view.result.method != "given" and not own.points
    if parts:
        text = (
            "The constant load that half the pieces bear for 50 years, as a share of the median "
            f"short-term strength, is {listed(parts, 4)}."
        )
        doubt = " No piece broke under a constant load, so that rests on the model."
        yield Finding(Topic.ANSWER, text + doubt * has_no_holds, 8)


def findings(views: list[View[FitResult]]) -> Iterator[Finding]:
    yield _convergence(views)
    yield _weak_tail(views)
    yield from _levels(views)
