"""The checks of the first page. Each is a function from an answer to a verdict, listed here."""

from collections.abc import Callable
from typing import NamedTuple

from hpcdamage.conclusions.answer import Answer
from hpcdamage.conclusions.checks import (
    converged,
    durations,
    fits_data,
    forecast,
    model_choice,
    prior,
    weak_tail,
)
from hpcdamage.conclusions.verdict import Check
from hpcdamage.tasks.plan.outputs import answer_text


class Question(NamedTuple):
    text: str  # to which "yes" is a pass
    judge: Callable[[Answer], Check]
    is_mended_by_tests: bool = False  # so that its remedy ends with the plan for the next one


QUESTIONS = {
    "converged": Question("Did the fits converge?", converged.judge),
    "fits_data": Question("Do the models fit the data?", fits_data.judge),
    "weak_tail": Question("Do they fit the weak tail?", weak_tail.judge),
    "durations": Question(
        "Do the tests cover the durations?", durations.judge, is_mended_by_tests=True
    ),
    "model_choice": Question("Is the choice of model settled?", model_choice.judge),
    "prior": Question("Do the data outweigh the prior?", prior.judge, is_mended_by_tests=True),
    "forecast": Question("Do they forecast unseen data?", forecast.judge),
}


def _judged(question: Question, answer: Answer) -> Check:
    check = question.judge(answer)
    if check.verdict == "pass" and not all(answer.fits[fit].converged for fit in answer.carriers):
        return Check("unknown", "That takes converged fits.")
    if (
        check.verdict == "pass"
        or not (question.is_mended_by_tests and answer.curve)
        or answer.survivor
    ):
        return check
    remedy = answer_text(answer.plan) if answer.plan else "A [plan] task finds the best next test."
    return Check(check.verdict, f"{check.text} {remedy}")


def checks_of(answer: Answer) -> dict[str, Check]:
    return {name: _judged(question, answer) for name, question in QUESTIONS.items()}
