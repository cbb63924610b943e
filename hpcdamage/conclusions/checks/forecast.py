"""Did refits of the models that carry the answer predict the data that were hidden from them?"""

from hpcdamage.analysis.goodness_of_fit import SIGNIFICANCE
from hpcdamage.conclusions.answer import Answer
from hpcdamage.conclusions.verdict import Check
from hpcdamage.display.tables import in_prose, listed_fits, span
from hpcdamage.tasks.task import TaskView
from hpcdamage.tasks.validate.result import Validation
from hpcdamage.tasks.validate.tables import moment_text


def _having(answer: Answer, fit: str) -> list[TaskView[Validation]]:
    return [view for view in answer.validations if fit in view.result.fits]


def _missed_in(answer: Answer, fit: str) -> TaskView[Validation] | None:
    """Several tasks are several tests, so each must be stricter."""
    views = _having(answer, fit)
    worst = min(views, key=lambda view: view.result.fits[fit].p, default=None)
    return worst if worst and worst.result.fits[fit].p * len(views) < SIGNIFICANCE else None


def _standings(answer: Answer, fit: str, quality: str) -> list[bool]:
    return [getattr(view.result.fits[fit], quality) for view in _having(answer, fit)]


def _remedy(answer: Answer, missed: list[str]) -> str:
    sound = [
        fit
        for fit in answer.rivals
        if fit not in missed and not answer.fits[fit].refuted
        if any(_standings(answer, fit, "could_fail")) and all(_standings(answer, fit, "converged"))
    ]
    if sound:
        return f"Heed {listed_fits(sound, most=3, last='or')} instead."
    if not any(answer.fits[fit].model == "free-form" for fit in answer.rivals):
        return 'Try model = "free-form", whose interval widens beyond the tests.'
    return "Check that group's records, and take the interval as too narrow."


def judge(answer: Answer) -> Check:
    if not answer.validations:
        return Check("unknown", "That takes a [validate] task.")
    missed = sorted(fit for fit in answer.fits if _missed_in(answer, fit))
    for fit in answer.carriers:
        if view := _missed_in(answer, fit):
            case, count = view.result.worst(fit)
            others = [other for other in missed if other != fit]
            also = f" Also missed: {listed_fits(others, most=3)}." if others else ""
            return Check(
                "fail",
                f"{case.name[0].upper()}{case.name[1:]}, {in_prose(fit)} forecast "
                f"{span(count.interval, '.0f')} "
                f"breaks in {count.group} {moment_text(count, view.units)}, and there were "
                f"{count.observed}.{also} {_remedy(answer, missed)}",
            )
    aside = f" The forecasts of {listed_fits(missed, most=4)} missed." if missed else ""
    for fit in answer.carriers:
        if not _having(answer, fit):
            return Check("unknown", f"No [validate] task has refitted {in_prose(fit)}.{aside}")
        if not all(_standings(answer, fit, "converged")):
            return Check("unknown", f"A refit of {in_prose(fit)} has not converged.{aside}")
        if not any(_standings(answer, fit, "could_fail")):
            text = f"The forecasts of {in_prose(fit)} under load were too vague to be found wrong."
            return Check("unknown", text + aside)
    cases = len(
        {case.name for view in _having(answer, answer.carriers[0]) for case in view.result.cases}
    )
    return Check(
        "pass",
        f"Refits of {listed_fits(answer.carriers, most=3)} forecast what was hidden from them, in "
        f"{cases} {'cases' if cases > 1 else 'case'}.{aside}",
    )
