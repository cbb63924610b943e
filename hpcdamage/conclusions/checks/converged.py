"""Did the fits converge? Every fit of an average counts, since its weight may be wrong if not."""

from hpcdamage.conclusions.answer import Answer
from hpcdamage.conclusions.verdict import Check
from hpcdamage.display.tables import listed_fits


def judge(answer: Answer) -> Check:
    fitted = [name for name, fit in answer.fits.items() if fit.is_fitted]
    unconverged = [name for name in fitted if not answer.fits[name].converged]
    if set(unconverged) & set(answer.weights):
        remedy = "Its warning names the setting that carries it on."
        return Check("fail", f"Not converged: {listed_fits(unconverged, most=3)}. {remedy}")
    aside = ""
    if unconverged:
        aside = f"Not converged, but no part of this answer: {listed_fits(unconverged, most=3)}."
    if not set(fitted) & set(answer.weights):
        return Check("unknown", f"Nothing was fitted for this answer. {aside}".strip())
    marginals = [
        marginal
        for name in answer.weights
        for marginal in answer.fits[name].parameters.values()
        if marginal.ess and marginal.rhat
    ]
    text = "The regression has reached its least squares."
    if marginals:
        ess = min(marginal.ess or 0 for marginal in marginals)
        rhat = max(marginal.rhat or 0 for marginal in marginals)
        text = f"The lowest effective sample size is {ess:,.0f}, and the highest R-hat {rhat:.2f}."
    return Check("pass", f"{text} {aside}".strip())
