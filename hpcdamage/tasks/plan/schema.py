"""The keys of [plan.NAME]."""

from typing import Annotated, Any

from pydantic import Field

from hpcdamage.schema.base import REQUIRED, Accepts, Quantity, Schema, Size, Whole, described

MIN_DRAWS = 200  # the regression has up to a hundred terms


class CandidateSchema(Schema):
    hold: Quantity = described(REQUIRED, "The constant load.", unit="stress")
    duration: Quantity = described(REQUIRED, "How long it stays on.", unit="time")


Candidates = list[Annotated[dict[str, Any], Accepts(CandidateSchema)]]


class PlanSchema(Schema):
    reliability: str | None = described(
        None,
        "The reliability task whose K_D, at its middle target, is to be narrowed.",
        shown="the job's first",
    )
    fit: str | None = described(
        None,
        "The fit or average in that task to plan for.",
        shown="its first average, or else the fit with the lowest K_D that is not refuted",
    )
    specimens: Size = described(REQUIRED, "The number of pieces to be tested.")
    max_duration: Quantity | None = described(
        None,
        "The longest that the test may last. Loads and durations are then searched.",
        unit="time",
    )
    candidates: Annotated[Candidates, Field(max_length=200)] = described(
        [], "In place of `max_duration`: the tests to choose from, each a `hold` and a `duration`."
    )
    reload: bool = described(False, "Whether the survivors will be ramped to failure.")
    draws: Annotated[Whole, Field(ge=MIN_DRAWS, le=10_000)] = described(
        2000, "Posterior draws from which to simulate the tests."
    )
