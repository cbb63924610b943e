"""A job's conclusions: its answer in sentences, and the verdicts of its checks."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar

from hpcdamage.analysis.reliability_result import Reliability
from hpcdamage.conclusions import sentences
from hpcdamage.conclusions.answer import Answer, answers_of, headline, without_reliability
from hpcdamage.conclusions.checks import checks_of
from hpcdamage.conclusions.verdict import Check
from hpcdamage.display.blocks import Finding
from hpcdamage.tasks.compare.task import Comparison
from hpcdamage.tasks.fit.result import FitResult
from hpcdamage.tasks.plan.result import NextTest
from hpcdamage.tasks.task import TaskView
from hpcdamage.tasks.validate.result import Validation

__all__ = ["Check", "Conclusions", "checks_of"]


@dataclass(frozen=True)
class Conclusions:
    KINDS: ClassVar = ("fit", "compare", "reliability", "validate", "plan")  # that `of` takes

    answer: Answer  # the headline of the first reliability task, or else that of the fits
    every_answer: dict[str, dict[str, Answer]]  # by reliability task, and by fit or average

    @classmethod
    def of(
        cls,
        fits: list[TaskView[FitResult]],
        comparisons: list[TaskView[Comparison]],
        reliabilities: list[TaskView[Reliability]],
        validations: list[TaskView[Validation]],
        plans: list[TaskView[NextTest]],
    ) -> "Conclusions":
        rankings = [ranking for view in comparisons if (ranking := view.result.ranking)]
        fits_answer = without_reliability({view.name: view.result for view in fits}, rankings)
        fits_answer = replace(fits_answer, validations=validations)
        answers = {view.name: answers_of(view, fits_answer, plans) for view in reliabilities}
        first_answer = next(map(headline, answers.values()), fits_answer)
        return cls(answer=first_answer, every_answer=answers)

    def about(self, view: TaskView[Any], fit: str | None = None) -> "Conclusions | None":
        """The conclusions of one task, or of its part for one fit, if it draws any."""
        if isinstance(view.result, FitResult):
            return Conclusions.of([view], [], [], self.answer.validations, [])
        if isinstance(view.result, Reliability):
            answers = self.every_answer[view.name]
            return Conclusions(headline(answers) if fit is None else answers[fit], {})
        return None

    @cached_property
    def checks(self) -> dict[str, Check]:
        return checks_of(self.answer)

    def findings(self) -> Iterator[Finding]:
        """Every sentence about the first reliability task, and the headline of each other one."""
        if self.answer.curve:
            yield from sentences.of_reliability(self.answer)
        for task, answers in list(self.every_answer.items())[1:]:
            yield sentences.of_another_task(task, headline(answers), self.checks)
        yield from sentences.fifty_year_load(self.answer)
