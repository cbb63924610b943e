"""The keys of [fit.NAME]."""

from dataclasses import fields
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import ConfigDict, Field

from hpcdamage import limits
from hpcdamage.models import MODELS
from hpcdamage.schema.base import (
    REQUIRED,
    Accepts,
    FileName,
    FileSchema,
    Listed,
    Names,
    Positive,
    Quantity,
    Schema,
    UnitsSchema,
    Whole,
    described,
)
from hpcdamage.schema.description import Key, KeyTable, keys_of

_BUILT_IN_MODELS = dict(MODELS)  # before any user registers theirs
ModelName = Literal[tuple(_BUILT_IN_MODELS)] | str  # type: ignore[valid-type]
Steps = Annotated[Whole, Field(ge=1, le=limits.ITERATIONS)]
Draws = Annotated[Whole, Field(ge=1, le=limits.DRAWS)]
Covariates = list[str] | dict[str, Quantity] | str
Phases = Annotated[list[Literal["ramp", "hold", "reload"]], Listed]
PaperOrTable = Annotated[Any, Accepts(Literal["paper"] | dict[str, Quantity])]


class DrawsFileSchema(FileSchema):
    file: FileName = described(REQUIRED, "A table with one column for each parameter.")
    units: Annotated[dict[str, Any] | None, Accepts(UnitsSchema)] = described(
        None, "The units of its numbers.", shown="the job's; psi and hours if it has no header"
    )


class FitSchema(Schema):
    """Any other key must be an option of the model."""

    model_config = ConfigDict(extra="allow")

    model: Annotated[str, Accepts(ModelName)] = described(
        REQUIRED, f"The damage model: {', '.join(f'`{name}`' for name in MODELS)}, or your own."
    )
    method: Literal["tempering", "abc", "least-squares", "given", "prior"] | None = described(
        None,
        "`tempering` samples the posterior with the likelihood, and `abc` with simulations. "
        "`least-squares` is the US model's regression. `given` takes `parameters` as they are. "
        "`prior` draws from the priors and uses no data, to plan a first test.",
        shown="`tempering`; `given` if there are `parameters`",
    )
    groups: Names | None = described(None, "The groups to fit.", shown="all")
    simulated: str | None = described(
        None, "The name of a `[simulate]` task, whose data are fitted instead."
    )
    covariates: Covariates = described(
        [],
        "Columns that shift log strength. A table also gives their values for the reference "
        "piece, which the other parameters describe.",
    )
    damage_covariates: Covariates = described([], "Columns that shift the log rate of damage.")
    categories: Annotated[list[str], Listed] = described(
        [], "Covariates whose numbers are only labels."
    )
    kernel_density: Annotated[Whole, Field(ge=0, le=10_000)] | bool = described(
        0, "How many draws to rank by the papers' kernel-density likelihood."
    )

    chains: Annotated[Whole, Field(ge=1, le=limits.CHAINS)] = described(
        4,
        "Independent ladders, each of which gives one chain of draws. A fit that sets none of "
        "`chains`, `temperatures`, `warmup`, `draws`, `thin`, `ladder` and `max_temperature` runs "
        "120 short tempered chains, and the defaults shown for those keys do not apply.",
    )
    temperatures: Annotated[Whole, Field(ge=1, le=limits.TEMPERATURES)] | None = described(
        None,
        "Tempered chains in each ladder.",
        shown="8; 2 where the likelihood is an integral; 16 with `evidence = true`; 1 for ABC",
    )
    warmup: Annotated[Whole, Field(ge=0, le=limits.ITERATIONS)] | None = described(
        None,
        "Iterations that tune the sampler and are not kept.",
        shown="3000; 1000 where the likelihood is an integral; 100,000 for ABC",
    )
    population: Annotated[Whole, Field(ge=0, le=limits.DRAWS)] | None = described(
        None,
        "Steps in each stage of the annealed population from which the chains start. 0 starts "
        "them from the optimiser instead.",
        shown="3000 or 6000; 20,000 for ABC; it follows a `warmup` that you set",
    )
    draws: Draws | None = described(
        None,
        "Draws kept from each chain, which runs `warmup + draws × thin` iterations.",
        shown="1000; 500 for ABC",
    )
    thin: Steps | None = described(None, "Iterations for each draw kept.", shown="5; 1000 for ABC")
    swap_every: Annotated[Whole, Field(ge=1, le=10_000)] = described(
        5, "Iterations between attempts to swap temperatures."
    )
    ladder: Literal["adaptive", "geometric", "power"] = described(
        "adaptive",
        "How temperatures are spaced: tuned in warm-up, or fixed as `geometric` or `power` "
        "(fifth powers down to the prior).",
    )
    max_temperature: Annotated[float, Field(gt=1, le=1e12)] = described(
        20.0, "The hottest temperature.", shown="20; 2 in a default ladder of two"
    )
    priors: PaperOrTable = described(
        None,
        '`"paper"` for the published priors, or a table of priors by parameter. '
        '`base = "paper"` in the table combines the two.',
        shown="the model's",
    )
    prior_width: Annotated[float, Field(gt=0, le=100)] = described(
        1.0,
        "Multiplies the standard deviation of each normal, half-normal or lognormal prior that you "
        "do not state, to show how much the priors matter.",
    )
    start: dict[str, Quantity] = described(
        {},
        "Parameter values: one more place to look for a mode. The chains begin there with "
        "`population = 0`, and under ABC.",
        shown="from the data",
    )
    optimise: bool = described(
        True, "With `false`, the chains begin at `start` without first climbing to a mode."
    )
    proposal: Annotated[Any, Accepts(Literal["adaptive", "paper"] | dict[str, Quantity])] = (
        described(
            None,
            '`"paper"` for the published random walk, or a table of its standard deviations.',
            shown='`"adaptive"`',
        )
    )
    target_ess: Positive | None = described(
        None,
        "Half as many draws are added again until each parameter has this effective sample size.",
        shown="400, unless you set `draws` or `target_rhat`",
    )
    target_rhat: Annotated[float, Field(gt=1)] | None = described(
        None,
        "Draws are likewise added until no parameter's R-hat is above this. Nested R-hat is "
        "allowed a fifth of the margin above 1.",
        shown="1.05, unless you set `draws` or `target_ess`",
    )
    max_draws: Draws | None = described(
        None,
        "The most draws that a chain takes to meet the targets.",
        shown="10 or 12 times the first draws",
    )

    evidence: Literal[True, False, "bridge", "power-posterior"] = described(
        False,
        'Estimates the evidence, for Bayes factors. `"bridge"` uses bridge sampling. The others '
        'extend the ladders to the prior: `true` for stepping stones, or `"power-posterior"`. '
        "Not for ABC.",
    )
    points: Annotated[Whole, Field(ge=16, le=2**20)] | None = described(
        None,
        "Points in the likelihood's integral, where it is one; N for the 2018 models.",
        shown="enough for `integration_tolerance`",
    )
    integration_tolerance: Positive = described(
        0.3, "The error allowed in the log-likelihood's integral."
    )

    tolerance: Positive | Literal["auto"] = described(
        "auto", "For ABC: how near a simulation's summaries must come to the data's."
    )
    summary: Literal["log-time", "strength"] | None = described(
        None,
        "For ABC: whether quantiles of `log-time` or of `strength` are compared. Strength is in "
        "ksi, whatever the job's units.",
        shown="by the data",
    )

    phases: Phases = described(
        ["ramp", "hold", "reload"], "For least squares: the phases whose failures are used."
    )
    scores: Literal["blom", "exact"] = described(
        "blom", "For least squares: Blom's approximate normal scores, or `exact` ones."
    )
    response: Literal["total-time", "time-under-load"] = described(
        "total-time",
        "For least squares: whether a hold failure's time includes the ramp, or is only its "
        "`time-under-load`.",
    )

    parameters: Annotated[Any, Accepts(Path | DrawsFileSchema | dict[str, Quantity])] = described(
        None,
        "For `given`: a table of values, or a file of draws. Their names settle `breakpoints`, "
        "`shape` and a skew, unless you do. The US model also takes `{ b, c, w }`.",
    )

    @property
    def ladder_evidence(self) -> str:
        return "power_posterior" if self.evidence == "power-posterior" else "stepping_stone"

    @classmethod
    def key_table(cls) -> KeyTable:
        keys = *keys_of(cls), *model_options()
        return KeyTable(keys, selector="model", built_in=tuple(_BUILT_IN_MODELS))


# The meaning of each option of the built-in models, and its default where that needs words.
_MODEL_OPTIONS = {
    "strength": (
        "The distribution of strength: `lognormal`, `weibull` or `generalised-gamma`.",
        "",
    ),
    "median_strength": ("The fixed median of the US model's strength.", "that of the ramps"),
    "shape": ("How the gamma process grows in time: `broken-power` or `two-power`.", ""),
    "breakpoints": ('Changes of power in a broken power law: 0 to 3, or `"auto"` for BIC.', ""),
    "level_step": ("The spacing of the gamma process's load levels.", "20 psi, for lumber"),
    "reference_time": ("The unit of time in which the 2018 models' rates are.", "31 s"),
    "resolution": ("The width of the window in which the 2018 likelihood counts failures.", "1 s"),
}


def model_options() -> tuple[Key, ...]:
    """The keys that some built-in model adds to a fit."""
    options = {}
    for option in (option for model in _BUILT_IN_MODELS.values() for option in fields(model)[1:]):
        meaning, shown = _MODEL_OPTIONS[option.name]
        users = [
            f"`{name}`" for name, model in _BUILT_IN_MODELS.items() if hasattr(model, option.name)
        ]
        unit = option.metadata.get("unit", "")
        annotation: Any = Quantity if unit else option.type
        if option.name == "breakpoints":
            annotation |= Literal["auto"]
        meaning = f"For {', '.join(users)}. {meaning}"
        options[option.name] = Key(option.name, annotation, option.default, meaning, unit, shown)
    return tuple(options.values())
