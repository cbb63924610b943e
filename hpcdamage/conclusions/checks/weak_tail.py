"""Do the models fit the weakest pieces, and do the tests reach as far into the tail as beta?"""

from scipy.special import ndtr

from hpcdamage.analysis.weak_tail import first_misfit
from hpcdamage.conclusions.answer import Answer
from hpcdamage.conclusions.verdict import Check
from hpcdamage.display.tables import in_prose, listed_fits

# n pieces count as reaching a tail probability of 1 / (2 n), since that of the weakest lies between
# 1 / (2 n) and 2 / n about half the time.
_TAIL_REACH = 2.0
_DEFAULT_ONE_IN = 200  # with no target beta: it takes 100 pieces, 5 below the fifth percentile


def judge(answer: Answer) -> Check:
    misfits = {
        name: count
        for name, fit in answer.fits.items()
        if (count := first_misfit(fit.weak_tail or []))
    }
    for name in answer.carriers:
        if count := misfits.get(name):
            is_skewed = answer.fits[name].options.get("strength") == "generalised-gamma"
            remedy = "Check those records"
            if not is_skewed:
                remedy += ', or try a model with strength = "generalised-gamma"'
            text = f"expects {count.expected:.2g} of the weakest pieces; {count.observed} broke"
            return Check("fail", f"The fit {in_prose(name)} {text}. {remedy}.")
    aside = f" It is misfitted by {listed_fits(list(misfits), most=3)}." if misfits else ""
    tails = [answer.fits[name].weak_tail or [] for name in answer.carriers]
    if any(answer.fits[name].weak_tail == [] for name in answer.carriers):
        cause = "no piece broke on a first ramp, or the model's likelihood is only simulated"
        return Check("unknown", f"The weakest pieces could not be counted: {cause}.{aside}")
    if not (tails and all(tails)):
        return Check("unknown", f"That takes a fit to data with failures on a ramp.{aside}")
    size = min(tail[0].specimens for tail in tails)
    reach = f"The tests reach down to about 1 piece in {size:,}"
    one_in = 1 / ndtr(-answer.target_beta) if answer.target_beta else _DEFAULT_ONE_IN
    is_deep_enough = _TAIL_REACH * size >= one_in
    if answer.target_beta:
        needed = f"β = {answer.target_beta:g} rests on 1 in {float(f'{one_in:.2g}'):,.0f}"
        reach += f", {'and' if is_deep_enough else 'but'} {needed}"
    if is_deep_enough:
        return Check("pass", f"{reach}.{aside}")
    return Check("unknown", f"{reach}. Below the weakest, only the model speaks.{aside}")
