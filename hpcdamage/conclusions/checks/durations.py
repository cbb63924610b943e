"""Do the tests cover the durations of load that decide K_D?"""

import numpy as np

from hpcdamage.analysis.duration_coverage import MIN_COVERED_SHARE, DurationCoverage
from hpcdamage.conclusions.answer import Answer
from hpcdamage.conclusions.verdict import Check
from hpcdamage.display.times import rough_time_text, time_text
from hpcdamage.numerics import HOURS_PER_YEAR

_MAX_ADVISED_HOLD = 10 * HOURS_PER_YEAR  # a longer test is not practical
_NOTABLE_RATIO = 1.5  # of service life to longest test; a smaller one is not worth a mention


def _longest_test_text(longest_test: float, service_life: float) -> str:
    text = f"The longest test lasted {time_text(longest_test)}"
    ratio = service_life / longest_test
    if ratio > _NOTABLE_RATIO:
        text += f", and the service life is {float(f'{ratio:.2g}'):,.10g} times as long"
    return f"{text}."


def _gap_and_remedy(answer: Answer, durations: DurationCoverage) -> str:
    hold_hours = durations.best_addition
    starts, ends = durations.tested.T
    before = ends[ends < hold_hours].max(initial=0)
    after = starts[starts > hold_hours].min(initial=np.inf)
    gap = ""
    if before and after < np.inf:
        gap = f"They show nothing between {rough_time_text(before)} and {rough_time_text(after)}. "
    if hold_hours <= _MAX_ADVISED_HOLD:
        return f"{gap}Add a hold of about {rough_time_text(hold_hours)}, and time its failures."
    if any(answer.fits[fit].model == "free-form" for fit in answer.rivals):
        return f"{gap}Short of longer tests, heed the interval of the free-form law."
    return f'{gap}Short of longer tests, add model = "free-form", whose interval allows for that.'


def judge(answer: Answer) -> Check:
    durations, factor = answer.durations, answer.factor_name
    if not answer.curve:
        return Check("unknown", "That takes a reliability task.")
    if answer.is_uninformed:
        remedy = "Add a constant-load test in which some pieces break, beside ramp tests."
        return Check("fail", f"They cannot show what share of its strength wood keeps. {remedy}")
    if any(answer.fits[fit].method == "given" for fit in answer.carriers):
        return Check("unknown", "The parameters came without their tests.")
    longest = durations.longest_test if durations else answer.setting.longest_test
    aside = _longest_test_text(longest, answer.setting.hours) if longest else ""
    if answer.survivor:
        return Check("unknown", f"That is traced only for a new member. {aside}".strip())
    if not durations:
        cause = f"There is no {factor} to trace to its durations."
        if answer.target and answer.curve.refuted is None:  # formats 1 and 2 lack that field
            cause = "An earlier release stored this answer. Run the job with --fresh."
        return Check("unknown", f"{cause} {aside}".strip())
    deciding = " to ".join(dict.fromkeys(map(rough_time_text, durations.deciding)))
    text = f"{factor} is decided by loads of {deciding}, and the tests cover "
    if durations.covered_share >= MIN_COVERED_SHARE:
        return Check("pass", f"{text}{durations.covered_share:.0%} of that. {aside}")
    # A smaller share would be shown as 0%.
    text += f"only {durations.covered_share:.0%}" if durations.covered_share >= 0.005 else "none"
    return Check("fail", f"{text} of that. {aside} {_gap_and_remedy(answer, durations)}")
