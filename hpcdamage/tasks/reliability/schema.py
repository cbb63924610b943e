"""The keys of [reliability.NAME]."""

from typing import Annotated, Any, Literal

from pydantic import Field

from hpcdamage import limits
from hpcdamage.schema.base import Accepts, Listed, SubjectsSchema, UsedDraws, Whole, described
from hpcdamage.schema.loads import LoadSchema
from hpcdamage.schema.past import PastSchema, ProofSchema

Phi = Annotated[float, Field(ge=1e-3, le=1e3)]
Beta = Annotated[float, Field(ge=0, le=6)]


LoadDuration = Literal["permanent", "long", "medium", "short", "instantaneous"]


class ServiceSchema(LoadSchema):
    phi: Annotated[list[Phi], Listed, Field(max_length=200)] = described(
        [],
        "Performance factors at which to compute the curve. Where a target lies beyond them, more "
        "are computed, and listed as `added_phi`.",
        shown="a grid that covers the targets",
    )
    target_beta: Annotated[list[Beta], Listed] = described(
        [2.5, 3.0, 3.5], "Reliability indices at which to give K_D."
    )
    lives: Annotated[Whole, Field(ge=100, le=limits.LIVES)] = described(
        100_000, "Each draw's failure probability is as precise as a count over this many lives."
    )
    draws: UsedDraws | None = described(
        None,
        "Posterior draws to use.",
        shown="500; more where rare draws carry the risk, and fewer for a long history",
    )
    estimator: Literal["conditional", "plain"] = described(
        "conditional",
        "`conditional` integrates strength out of each life; `plain` counts failures.",
    )
    over_time: bool = described(True, "Whether to give the failure probability through the life.")
    over_time_phi: Phi | None = described(
        None, "The performance factor for `over_time`.", shown="the `phi` nearest 1"
    )
    material: Literal["timber", "glulam"] = described(
        "timber", "For `eurocode`: `timber` or `glulam`, whose partial factor is shown."
    )
    service_class: Literal[1, 2, 3] = described(
        1, "For `eurocode`: the class, 1 to 3, whose k_mod is shown."
    )
    load_duration: LoadDuration | None = described(
        None,
        "For `eurocode`: the class whose k_mod is shown: `permanent`, `long`, `medium`, `short` "
        "or `instantaneous`.",
        shown="that of the shortest load",
    )


class ReliabilitySchema(SubjectsSchema, ServiceSchema):
    past: Annotated[dict[str, Any] | None, Accepts(PastSchema)] = described(
        None,
        "What the member has survived: a table with a `history`, or with `age` and `phi`. The "
        "task's load, `phi` and `service_life` are then the future's.",
    )
    proof: Annotated[dict[str, Any] | None, Accepts(ProofSchema)] = described(
        None, "A proof load that it survives after any past: a `stress` and a `duration`."
    )
