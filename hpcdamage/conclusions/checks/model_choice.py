"""Can the data tell the leading models apart, and does it matter?"""

from hpcdamage.analysis.comparison import Ranking
from hpcdamage.conclusions.answer import Answer
from hpcdamage.conclusions.verdict import Check
from hpcdamage.display.tables import in_prose, listed_fits

_NEGLIGIBLE_DIFFERENCE = 0.05  # the step in which codes give their factors


def _leading(unrefuted: list[str], ranking: Ranking) -> list[str]:
    """The best fit by leave-one-out, and then all those that it does not clearly beat."""
    scores = {fit: loo.estimate for fit in unrefuted if (loo := ranking.fits[fit].loo)}
    ranked = sorted(scores, key=lambda fit: -scores[fit])
    leading = []
    for fit in ranked:
        difference = ranking.loo_difference(ranked[0], fit)
        if not (difference and difference.is_clear):
            leading.append(fit)
    return leading


def _scored_together(answer: Answer, fits: list[str]) -> Ranking | None:
    """The first comparison that has a leave-one-out score for each of these fits."""
    for ranking in answer.rankings:
        if all(fit in ranking.fits and ranking.fits[fit].loo for fit in fits):
            return ranking
    return None


def _judge_without_rivals(answer: Answer, unrefuted: list[str]) -> Check:
    """Refuting the rest settles nothing, since a model that was not tried may fit as well."""
    if len(answer.rivals) < 2:
        return Check("unknown", "Only one model was used. Fit others, and compare them.")
    if not unrefuted:
        return Check("unknown", "It takes two models that the data do not refute.")
    text = f"The data refute the others, so {in_prose(unrefuted[0])} has no rival here."
    return Check("unknown", f"{text} Fit more models, and compare them.")


def judge(answer: Answer) -> Check:
    unrefuted = [fit for fit in answer.rivals if not answer.fits[fit].refuted]
    if len(unrefuted) < 2:
        return _judge_without_rivals(answer, unrefuted)
    if answer.is_uninformed:
        return Check("unknown", f"These tests give no {answer.factor_name} to compare.")
    ranking = _scored_together(answer, unrefuted)
    leading = _leading(unrefuted, ranking) if ranking else unrefuted
    if len(leading) == 1 and leading == answer.carriers:
        return Check("pass", f"Leave-one-out clearly favours {in_prose(leading[0])}.")
    # The answer's own models count too, or it could rest on one that the data do not favour.
    trailing = [fit for fit in answer.carriers if fit in unrefuted and fit not in leading]
    factors = [factor.estimate for fit in leading + trailing if (factor := answer.factor(fit))]
    finding = f"Leave-one-out cannot separate {listed_fits(leading, most=3)}"
    if not ranking:
        finding = f"No leave-one-out scores compare {listed_fits(unrefuted, most=3)}"
    elif len(leading) == 1:
        others = listed_fits(trailing, most=2) or "the rest"
        finding = f"Leave-one-out favours {in_prose(leading[0])} over {others}"
    if len(factors) < len(leading + trailing):
        return Check("unknown", f"{finding}, and not all have a {answer.factor_name} to compare.")
    spread = f"{answer.factor_name} runs from {min(factors):.2f} to {max(factors):.2f}"
    if max(factors) - min(factors) <= _NEGLIGIBLE_DIFFERENCE:
        if len({answer.fits[fit].model for fit in unrefuted}) == 1:
            return Check("unknown", "The fits agree, but all are of one model. Fit others too.")
        return Check("pass", f"{finding}, but it hardly matters: {spread}.")
    if not ranking:
        return Check(
            "unknown", f"{finding}, whose {spread}. Fit them by likelihood, and compare them."
        )
    remedy = "Allow for that range, or test at the durations where their curves part."
    if len(leading) == 1:
        remedy = 'Take the answer from their average, with weights = "stacking".'
    return Check("fail", f"{finding}, whose {spread}. {remedy}")
