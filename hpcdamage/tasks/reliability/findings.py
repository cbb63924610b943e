"""What the first page says of reliability. The first task gets it all, and others their answer."""

import math
from collections.abc import Iterator

from hpcdamage.analysis.calibration import Calibration
from hpcdamage.analysis.curves import Adjustment
from hpcdamage.analysis.reliability import Curve, Reliability, Setting
from hpcdamage.display.blocks import Finding, Topic
from hpcdamage.display.tables import in_prose, number, with_interval
from hpcdamage.display.times import time_text
from hpcdamage.tasks.task import View

_UNKNOWN_SETTING = Setting("the job's load", math.nan, 0.0, "", [])
_MOSTLY_PRIOR, _FAR_BEYOND = 0.5, 50


def _middle(own: Curve) -> Adjustment | None:
    reached = sorted((a for a in own.k_d if math.isfinite(a.estimate)), key=lambda a: a.beta)
    return reached[(len(reached) - 1) // 2] if reached else None


def _headline(fits: dict[str, Curve]) -> tuple[str, Curve]:
    """An average, or else the fit that gives the lowest factor."""
    averages = [(name, own) for name, own in fits.items() if own.weights]
    return (
        averages[0]
        if averages
        else min(fits.items(), key=lambda pair: getattr(_middle(pair[1]), "estimate", math.inf))
    )


def _by_eurocode(own: Calibration, target: Adjustment | None) -> str:
    code, beta = own.code, own.beta_of_code
    gamma_m = next(
        (one.gamma_m for one in own.calibrated if target and one.beta == target.beta), None
    )
    needed = (
        f" It goes with γ_M = {with_interval(gamma_m.estimate, gamma_m.interval)}."
        if gamma_m
        else ""
    )
    return (
        f"{needed} Eurocode 5 has k_mod = {code.k_mod:.2f} (duration class: {code.load_duration}) "
        f"and γ_M = {code.gamma_m:.2f}, which would give this material β = "
        f"{with_interval(beta.estimate, beta.interval, '.1f')}."
    )


def _answer(view: View[Reliability], setting: Setting) -> Finding:
    fits = view.result.fits
    name, own = _headline(fits)
    target, factor = _middle(own), "k_mod" if own.eurocode else "K_D"
    lasting = f"{time_text(setting.hours)} of " if math.isfinite(setting.hours) else ""
    source = f"the average of {len(own.weights)} models" if own.weights else in_prose(name)
    source += ", the lowest of the fits" * (not own.weights and len(fits) > 1 and bool(target))
    if target:
        value = with_interval(target.estimate, target.interval, first=True)
        text = (
            f"Under {lasting}{setting.load}, the duration-of-load factor {factor} is {value} at a "
            f"target reliability index β of {target.beta:.1f}, by {source}."
        )
    else:
        at = len(own.phi) // 2
        beta = with_interval(own.beta[at], own.beta_interval[at], first=True)
        reason = f"No {factor} reaches the target. " * bool(own.k_d)
        text = (
            f"{reason}Under {lasting}{setting.load}, the reliability index β is {beta} at "
            f"φ = {own.phi[at]:g}, by {source}."
        )
    if target and own.characteristic_strength and not own.eurocode:
        text += f" It goes with a performance factor φ of {target.phi_with_dol:.2f}."
    warning = "Not to be relied on, since a fit has not converged. " * (not own.converged)
    return Finding(Topic.ANSWER, warning + text, 1, is_worrying=not own.converged)


def _disagreement(fits: dict[str, Curve]) -> Iterator[Finding]:
    _, headline = _headline(fits)
    if not (target := _middle(headline)):
        return
    values = sorted(
        (one.estimate, name)
        for name, own in fits.items()
        for one in own.k_d
        if one.beta == target.beta and not own.weights and math.isfinite(one.estimate)
    )
    if len(values) < 2:
        yield Finding(
            Topic.ANSWER, "Only one model was used, and the interval holds only if it is right.", 2
        )
        return
    (low, lowest), (high, highest) = values[0], values[-1]
    text = f"The models on their own give from {low:.2f} ({lowest}) to {high:.2f} ({highest})"
    if low < target.interval[0] - 0.005 or high > target.interval[1] + 0.005:
        text += ", which reaches outside that interval"
    if headline.weights:
        best = max(headline.weights, key=headline.weights.__getitem__)
        text += f". {headline.weights[best]:.0%} of the average's weight is on {in_prose(best)}"
    yield Finding(Topic.ANSWER, f"{text}.", 2)


def _prior(own: Curve) -> Finding:
    question, prior = "How much comes from the prior?", own.prior_sensitivity
    if own.is_uninformed:
        return Finding(
            Topic.CHECK, "Nearly all: these tests cannot show this factor.", 3, question, True
        )
    if not prior:
        text = "Not known: that needs 30 draws or more, of fits that were sampled under a prior."
        return Finding(Topic.CHECK, text, 3, question)
    moved = max(abs(value - prior.estimate) for value in prior.k_d)
    share = f"About {prior.share_from_prior:.0%} of the factor's variance. " * math.isfinite(
        prior.share_from_prior
    )
    text = f"{share}Priors 11% wider or narrower move it by {number(moved, '.3f')} at most."
    return Finding(Topic.CHECK, text, 3, question, prior.share_from_prior > _MOSTLY_PRIOR)


def _extrapolation(setting: Setting) -> Finding:
    question, test = "How far beyond the tests does it reach?", setting.longest_test
    if not test:
        return Finding(
            Topic.CHECK, "Not known, since the parameters came without their tests.", 4, question
        )
    ratio = setting.hours / test
    text = f"The longest test lasted {time_text(test)}"
    if ratio > 1.5:
        times = f"{float(f'{ratio:.2g}'):,.10g} times as long"
        text += f", and the service life is {times}. Only the model spans the rest"
    return Finding(Topic.CHECK, f"{text}.", 4, question, ratio > _FAR_BEYOND)


def findings(views: list[View[Reliability]]) -> Iterator[Finding]:
    first, *others = views
    setting, (_, own) = first.result.setting or _UNKNOWN_SETTING, _headline(first.result.fits)
    yield _answer(first, setting)
    if own.eurocode:
        yield Finding(Topic.ANSWER, _by_eurocode(own.eurocode, _middle(own)).strip(), 1)
    yield from _disagreement(first.result.fits)
    yield from (
        _answer(view, view.result.setting or _UNKNOWN_SETTING)._replace(rank=3) for view in others
    )
    if own.k_d:
        yield _prior(own)
    yield _extrapolation(setting)
    facts = list(setting.assumptions)
    if own.characteristic_strength:
        strength = f"{number(own.characteristic_strength)} {first.units.stress}"
        source = f", {setting.strength_source}" * bool(setting.strength_source)
        facts.insert(0, f"The characteristic strength is {strength}{source}.")
    yield Finding(Topic.ASSUMPTION, " ".join(facts), 1)
