"""The outcome of a check."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

Verdict: TypeAlias = Literal["pass", "fail", "unknown"]
IN_WORDS: dict[Verdict, str] = {"pass": "Yes", "fail": "No", "unknown": "Cannot tell"}


@dataclass(frozen=True)
class Check:
    """The outcome of one check of an answer, such as whether its models fit the data.

    `Results.checks` holds one under each of the names `converged`, `fits_data`, `weak_tail`,
    `durations`, `model_choice`, `prior` and `forecast`.

    Attributes:
        verdict: `"pass"` if the check could have failed and did not, `"fail"` if it failed, and
            `"unknown"` if the data or the job gave it no means to fail.
        text: The evidence for the verdict, in the sentences that the report shows. The text of a
            failure ends with a remedy.
    """

    verdict: Verdict
    text: str
