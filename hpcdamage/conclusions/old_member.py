"""The answer in words, for a member that has survived a past."""

import math
from collections.abc import Iterator

import numpy as np

from hpcdamage.conclusions.answer import Answer
from hpcdamage.display.blocks import Finding, Topic
from hpcdamage.display.tables import number, with_interval
from hpcdamage.display.times import time_text

NOT_MODELLED = "Decay, cracks and connections are not modelled, so the member must be inspected."


def _survived(answer: Answer) -> str:
    parts = [answer.setting.past]
    if proof := answer.setting.proof:
        stress = number(float(answer.units.to_job_units(proof.stress, "stress")))
        parts.append(
            f"a proof load of {stress} {answer.units.stress} for {time_text(proof.duration)}"
        )
    return " and then ".join(filter(None, parts))


def _beta_at_usual_phi(answer: Answer, first: bool) -> str:
    assert answer.curve and answer.survivor and answer.reliability
    curve, survivor, phi = answer.curve, answer.survivor, answer.reliability.sample_phi
    at = int(np.flatnonzero(curve.phi == phi)[0])
    if math.isnan(curve.beta[at]):
        return f"At φ = {phi:g}, failure is too {'rare' if curve.pf[at] < 0.5 else 'sure'} for a β."
    beta = with_interval(curve.beta[at], curve.beta_interval[at], first=first)
    text = f"At φ = {phi:g}, β is {beta} for the remaining life"
    if math.isfinite(annual := survivor.annual_beta[at]):
        text += (
            f", and {with_interval(annual, survivor.annual_beta_interval[at])} for its worst year"
        )
    return f"{text}."


def headline(answer: Answer, future: str, source: str) -> str:
    assert answer.survivor and answer.curve
    opening = f"This member, having survived {_survived(answer)},"
    if not (load := answer.survivor.quoted_load):
        beta = _beta_at_usual_phi(answer, first=True)
        return f"{opening} faces {future}. {beta} That is by {source}."
    kind = "a design stress" if answer.curve.characteristic_strength else "a peak stress"
    return (
        f"{opening} may carry {future} at a performance factor φ of up to "
        f"{with_interval(load.phi, load.interval, first=True)}: {kind} of {number(load.stress)} "
        f"{answer.units.stress}. That is for a reliability index β of {load.beta:.1f}, by {source}."
    )


def _percent(chance: float) -> str:
    return f"{100 * chance:.2g}%" if chance < 0.1 else f"{chance:.0%}"


def details(answer: Answer) -> Iterator[str]:
    assert answer.survivor
    if answer.survivor.quoted_load:
        yield _beta_at_usual_phi(answer, first=False)
    if answer.setting.past:
        failed = _percent(answer.survivor.pf_past.estimate)
        yield f"Of such members, {failed} would have failed by now."
    if risk := answer.survivor.pf_proof:
        low, high = map(_percent, risk.interval)
        interval = "" if low == high else f" ({low} to {high})"
        yield f"The chance that the proof load breaks it is {_percent(risk.estimate)}{interval}."


def limits(answer: Answer) -> Iterator[Finding]:
    assert answer.survivor
    text, is_unlikely = NOT_MODELLED, answer.survivor.is_unlikely
    if is_unlikely:
        text = f"Almost no piece would survive that past, so check its loads and units. {text}"
    yield Finding(Topic.ANSWER, text, rank=1, is_worrying=is_unlikely)
