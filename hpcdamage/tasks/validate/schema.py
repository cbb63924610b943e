"""The keys of [validate.NAME]."""

from typing import Annotated

from pydantic import Field

from hpcdamage.schema.base import Listed, Names, Quantity, Schema, described

_MAX_CASES = 100  # each refits every model


class ValidateSchema(Schema):
    fits: Names | None = described(
        None,
        "The fits to refit, all of the same data. A comparison's name stands for its average, "
        "whose weights are refitted too.",
        shown="every fit by likelihood, and their averages",
    )
    cut_at: Annotated[list[Quantity], Listed, Field(max_length=_MAX_CASES)] = described(
        [],
        "Times, each a case in which all that happened later is hidden.",
        unit="time",
        shown="a tenth and a hundredth of the longest hold, unless you set `leave_out`",
    )
    leave_out: Annotated[list[str | list[str]], Listed, Field(max_length=_MAX_CASES)] = described(
        [],
        "Groups, each hidden in turn. Groups in an inner list are hidden together.",
        shown="every group, unless you set `cut_at`",
    )
    reliability: str | bool = described(
        True,
        "The reliability task whose K_D each refit gives, or `false` for no K_D.",
        shown="the job's first; with none, that task's defaults",
    )
