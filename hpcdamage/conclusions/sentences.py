"""The answer in words, for the first page and the terminal."""

import math
import re
from collections.abc import Iterator

import numpy as np

from hpcdamage.analysis.curves import ROUNDING
from hpcdamage.analysis.duration_curve import FIFTY_YEARS, LOWEST_LEVEL
from hpcdamage.conclusions import old_member
from hpcdamage.conclusions.answer import Answer
from hpcdamage.conclusions.checks import checks_of
from hpcdamage.conclusions.verdict import Check
from hpcdamage.display.blocks import Finding, Topic
from hpcdamage.display.tables import (
    in_prose,
    listed,
    listed_fits,
    number,
    piece_text,
    status_marks,
    with_interval,
)
from hpcdamage.display.times import time_text

# Of the upper end of an interval to the lower. A wider interval spans more than all of a code's
# classes of load, so no estimate is given.
_MAX_INTERVAL_RATIO = 2.5


def _caveat(answer: Answer) -> str:
    """The sentence that precedes the answer if its fits are refuted or have not converged."""
    reasons = []
    if refuted := [fit for fit in answer.carriers if answer.fits[fit].refuted]:
        reasons.append(
            f"the data refute {listed_fits(refuted, most=3)}, on which this answer rests"
        )
    if answer.curve and not answer.curve.converged:
        reasons.append("a fit has not converged")
    return f"Not to be relied on, since {', and '.join(reasons)}. " if reasons else ""


def _why_no_estimate(answer: Answer) -> str | None:
    if answer.is_uninformed:
        return "any figure would come from the model and its prior, and not from the data"
    if not (answer.target and (factor := answer.factor(answer.name))):
        return None
    low, high = factor.interval
    if high > _MAX_INTERVAL_RATIO * low:
        return f"anything from {low:.2f} to {high:.2f} fits them, at β = {answer.target.beta:.1f}"
    if answer.target.is_outside_interval:
        return "they leave room for a few extreme laws, which carry most of the risk"
    return None


def _headline(answer: Answer) -> Finding:
    assert answer.curve and answer.reliability
    curve, setting, target = answer.curve, answer.setting, answer.target
    name = answer.factor_name
    load = setting.load
    if math.isfinite(setting.hours):
        load = f"{time_text(setting.hours)} of {load}"
    source = (
        f"the average of {len(curve.weights)} models" if curve.weights else in_prose(answer.name)
    )
    if answer.target_beta and not curve.weights and len(answer.reliability.fits) > 1:
        source += ", the lowest of the fits"
        any_refuted = any(answer.fits[fit].refuted for fit in answer.reliability.fits)
        if any_refuted and not answer.fits[answer.name].refuted:
            source += " that are not refuted"
    if answer.survivor:
        cause = _why_no_estimate(answer)
        text = old_member.headline(answer, load, source)
        if cause:
            text = f"These tests cannot say what this member may carry: {cause}."
    elif cause := _why_no_estimate(answer):
        text = f"These tests cannot give the duration-of-load factor {name} under {load}: {cause}."
    elif target and (factor := answer.factor(answer.name)):
        text = (
            f"Under {load}, the duration-of-load factor {name} is "
            f"{with_interval(factor.estimate, factor.interval, first=True)} at a target "
            f"reliability index β of {target.beta:.1f}, by {source}."
        )
    else:
        middle = len(curve.phi) // 2
        beta = with_interval(curve.beta[middle], curve.beta_interval[middle], first=True)
        text = f"No {name} reaches the target. " if curve.k_d else ""
        phi = f"φ = {curve.phi[middle]:g}"
        text += f"Under {load}, the reliability index β is {beta} at {phi}, by {source}."
    caveat = _caveat(answer)
    return Finding(Topic.ANSWER, caveat + text, rank=1, is_worrying=bool(caveat or cause))


def _resistance_factor(answer: Answer) -> Iterator[str]:
    """Sentences on phi or gamma_M, which covers all but duration of load, and on the code's."""
    assert answer.curve
    eurocode, target = answer.curve.eurocode, answer.target
    if calibrated := answer.calibrated(answer.name):
        gamma_m = calibrated.gamma_m
        yield f"That k_mod goes with γ_M = {with_interval(gamma_m.estimate, gamma_m.interval)}."
    elif target and answer.curve.characteristic_strength:
        phi = target.phi_without_dol
        shown = with_interval(phi, target.phi_without_dol_interval or (phi, phi))
        yield f"K_D goes with a performance factor φ of {shown}, in a resistance of φ × K_D × R₀."
    if not eurocode:
        return
    code, beta = eurocode.code, eurocode.beta_of_code
    code_factors = (
        f"Eurocode 5 has k_mod = {code.k_mod:.2f} (duration class: {code.load_duration}) and "
        f"γ_M = {code.gamma_m:.2f}"
    )
    if code.design_loads:
        yield (
            f"This is not the code's case: the member carries {code.design_loads:g} times the live "
            f"load that it is designed for. {code_factors}."
        )
    else:
        reached = with_interval(beta.estimate, beta.interval, style=".1f")
        yield f"{code_factors}, which would give this material β = {reached}."


def _range_of_models(answer: Answer) -> Iterator[str]:
    if not (headline := answer.factor(answer.name)):
        return
    refuted = [fit for fit in answer.rivals if answer.fits[fit].refuted]
    factors = sorted(
        (factor.estimate, fit)
        for fit in answer.rivals
        if fit not in refuted and (factor := answer.factor(fit))
    )
    if len(factors) > 1:
        (low, lowest), (high, highest) = factors[0], factors[-1]
        models = "The models that are not refuted" if refuted else "The models on their own"
        text = f"{models} give from {low:.2f} ({lowest}) to {high:.2f} ({highest})"
        is_wider = low < headline.interval[0] - ROUNDING or high > headline.interval[1] + ROUNDING
        yield f"{text}, which reaches outside that interval." if is_wider else f"{text}."
    elif factors and len(answer.weights) > 1:
        [(estimate, fit)] = factors
        yield f"The one model that is not refuted, {in_prose(fit)}, gives {estimate:.2f}."
    elif len(answer.weights) == 1:
        yield "The interval holds only if that one model is right."
    if len(answer.weights) > 1:
        best = answer.carriers[0]
        text = f"{answer.weights[best]:.0%} of the average's weight is on {in_prose(best)}"
        on_refuted = sum(answer.weights.get(fit, 0.0) for fit in refuted if fit != best)
        if on_refuted > 0.005:  # less would be shown as 0%
            text += f", and {on_refuted:.0%} on refuted models"
        yield f"{text}."


def _assumptions(answer: Answer) -> Iterator[str]:
    assert answer.curve
    strength, source = answer.curve.characteristic_strength, answer.setting.strength_source
    if strength:
        shown = f"{number(strength)} {answer.units.stress}"
        yield f"The characteristic strength R₀ is {', '.join(filter(None, [shown, source]))}."
    if strength and answer.curve.eurocode and (ratio := answer.curve.eurocode.five_minute_ratio):
        yield (
            f"The code's factors refer to a five-minute test, in which the model makes that "
            f"{number(ratio * strength)} {answer.units.stress}."
        )
    yield from answer.setting.assumptions


def of_reliability(answer: Answer) -> Iterator[Finding]:
    yield _headline(answer)
    if not _why_no_estimate(answer):
        details = old_member.details if answer.survivor else _resistance_factor
        yield Finding(Topic.ANSWER, " ".join(details(answer)), rank=2)
        yield Finding(Topic.ANSWER, " ".join(_range_of_models(answer)), rank=2)
    if answer.survivor:
        yield from old_member.limits(answer)
    yield Finding(Topic.ASSUMPTION, " ".join(_assumptions(answer)), rank=1)


def of_another_task(task: str, answer: Answer, first_tasks_checks: dict[str, Check]) -> Finding:
    """A later task's headline, with any check that it fails and the first task does not."""
    finding = _headline(answer)
    failed = [
        name.replace("_", " ")
        for name, check in checks_of(answer).items()
        if check.verdict == "fail" and first_tasks_checks[name].verdict != "fail"
    ]
    text = f"In reliability.{task}: {finding.text}"  # its load and models may be the first task's
    if failed:
        noun = "checks" if len(failed) > 1 else "check"
        text += f" It also fails the {noun} of {listed(failed)}."
    if answer.curve and answer.curve.eurocode and answer.curve.eurocode.code.design_loads:
        text += " Its loads are not the code's case."
    if answer.survivor:
        text += f" {old_member.NOT_MODELLED}"
    return finding._replace(text=text, rank=3)


def fifty_year_load(answer: Answer) -> Iterator[Finding]:
    if answer.is_uninformed or answer.survivor:
        return
    shown = answer.rivals if answer.reliability else list(answer.fits)
    shown = [fit for fit in shown if not answer.fits[fit].refuted] or shown
    curves = {fit: curve for fit in shown if (curve := answer.duration_curve(fit))}
    pieces = {fit: piece_text(curve.piece or {}) for fit, curve in curves.items()}
    shared_piece = next(iter(pieces.values())) if len(set(pieces.values())) == 1 else ""
    parts: list[str] = []
    for fit in sorted(curves, key=lambda fit: -answer.weights.get(fit, 0.0)):
        curve = curves[fit]
        index = np.searchsorted(curve.hours, FIFTY_YEARS)
        is_first = not (parts or answer.curve)
        part = with_interval(curve.level[index], curve.interval[index], style=".0%", first=is_first)
        # No lower level is computed, so that one is an upper bound.
        part = re.sub(rf"\b{LOWEST_LEVEL:.0%}", r"under \g<0>", part)
        faults = status_marks(answer.fits[fit])
        if len(answer.fits) > 1 or faults:
            part += f" by {in_prose(fit)}{faults}"
        if pieces[fit] != shared_piece:
            part += f" for {pieces[fit]}"
        parts.append(part)
    if not parts:
        return
    which_pieces = f"the pieces with {shared_piece}" if shared_piece else "the pieces"
    text = (
        f"The constant load that half {which_pieces} bear for 50 years, as a share of the median "
        f"short-term strength, is {listed(parts, most=4)}."
    )
    if any(answer.fits[fit].is_fitted and not curves[fit].points for fit in curves):
        text += " No piece broke under a constant load, so that rests on the model."
    yield Finding(Topic.ANSWER, text, rank=8)
