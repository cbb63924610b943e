"""The keys of [factors.NAME]."""

from typing import Annotated, Any

from pydantic import Field

from hpcdamage import limits
from hpcdamage.loads.processes import LoadProcess
from hpcdamage.schema.base import Accepts, Listed, SubjectsSchema, UsedDraws, Whole, described
from hpcdamage.schema.load_tables import OneLoad
from hpcdamage.tasks.reliability.schema import Beta, ServiceSchema

Load = Annotated[Any, Accepts(OneLoad | LoadProcess | list[OneLoad | LoadProcess])]
Ratio = Annotated[float, Field(ge=0, le=1e6)]
CELL_DRAWS = 300  # fewer than a reliability task's, since a table has many cells
Side = Field(min_length=1, max_length=30)  # of the table


class FactorsSchema(SubjectsSchema, ServiceSchema):
    loads: Annotated[list[Load], Listed, Side] | None = described(
        None, "The table's loads, each written as a reliability task's `load`.", shown="`load`"
    )
    dead_to_live: Annotated[list[Ratio], Listed, Side] = described(  # type: ignore[assignment]
        [0.25, 0.5, 1.0, 2.0], "The table's ratios of design dead load to design live load."
    )
    target_beta: Annotated[list[Beta], Listed, Field(min_length=1, max_length=1)] = described(
        [3.0], "The one reliability index that the factors are for.", shown="3; 3.8 for `eurocode`"
    )
    lives: Annotated[Whole, Field(ge=100, le=limits.LIVES)] = described(
        20_000, "As for a reliability task, in each cell."
    )
    draws: UsedDraws | None = described(
        None, "Posterior draws to use.", shown=f"{CELL_DRAWS}; more where rare draws carry the risk"
    )
