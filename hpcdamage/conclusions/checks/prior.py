"""Does K_D come more from the data than from the prior?"""

import math

from hpcdamage.analysis.sensitivity import MAX_PRIOR_SHARE, fixed_parameters
from hpcdamage.conclusions.answer import Answer
from hpcdamage.conclusions.verdict import Check
from hpcdamage.display.tables import listed, number


def judge(answer: Answer) -> Check:
    factor = answer.factor_name
    fits = [answer.fits[name] for name in answer.carriers]
    if not answer.curve:
        return Check("unknown", "That takes a reliability task.")
    if answer.is_uninformed:
        remedy = "Add the tests that are named above."
        return Check("fail", f"Nearly all of {factor} would come from the prior. {remedy}")
    if fixed := list(dict.fromkeys(name for fit in fits for name in fixed_parameters(fit.priors))):
        return Check(
            "fail",
            f"The fit holds {listed(fixed, most=4)} fixed, which is all prior: the interval, and "
            "the prior's share of it, leave that out. Give a distribution in place of the number.",
        )
    if any(fit.method in ("given", "least-squares") for fit in fits):
        return Check("unknown", "Given parameters and least squares have no prior to weigh.")
    if answer.survivor:
        return Check("unknown", "That is measured only for a new member.")
    sensitivity = answer.curve.prior_sensitivity
    if not (sensitivity and math.isfinite(sensitivity.share_from_prior)):
        return Check("unknown", f"That takes a {factor}, and 30 draws or more of every fit.")
    change = max(abs(k_d - sensitivity.estimate) for k_d in sensitivity.k_d)
    # A power p scales a normal prior's width by 1 / sqrt(p): about 11% for 0.8 and for 1.25.
    text = (
        f"About {sensitivity.share_from_prior:.0%} of {factor}'s variance is the prior's. Priors "
        f"11% wider or narrower move it by {number(max(change, 0.001), '.3f')} at most."
    )
    if sensitivity.share_from_prior <= MAX_PRIOR_SHARE:
        return Check("pass", text)
    return Check("fail", f"{text} Longer tests, at lower loads, would help.")
