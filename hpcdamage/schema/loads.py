"""The load in service, with its design format and its model uncertainties."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Any, Literal

from pydantic import Field

from hpcdamage.errors import InputError
from hpcdamage.loads import eurocode
from hpcdamage.loads.distributions import Distribution
from hpcdamage.loads.presets import DEAD_LOAD
from hpcdamage.loads.processes import LoadProcess, Source
from hpcdamage.loads.service import DesignLoad, RecordedLoad, ServiceLoad, UncertainLoad
from hpcdamage.numerics import HOURS_PER_YEAR
from hpcdamage.numerics.streams import generator
from hpcdamage.numerics.units import round_significant
from hpcdamage.schema.base import Accepts, Positive, Quantity, Schema, described
from hpcdamage.schema.histories import HistorySchema, recorded_history
from hpcdamage.schema.live_loads import LiveLoad, distribution_of, live_loads, uncertainty_of
from hpcdamage.schema.load_tables import DeadLoad, OneLoad, RandomValue
from hpcdamage.schema.reading import Reading
from hpcdamage.schema.validation import validated

_LONGEST_LIFE = 1000 * HOURS_PER_YEAR
_PARTS = ("sustained", "pulse", "own")  # kinds from which users build one load of their own
_DESIGN_KEYS = (
    *("dead_load", "dead_to_live", "dead_factor", "live_factor", "characteristic_strength"),
    *("format", "live_share"),
)


Uncertainty = Annotated[Any, Accepts(RandomValue)]


class LoadSchema(Schema):
    format: Literal["canadian", "eurocode"] = described(
        "canadian", "The design format. `eurocode` gives k_mod, and changes several defaults."
    )
    load: Annotated[Any, Accepts(OneLoad | LoadProcess | list[OneLoad | LoadProcess])] = described(
        "residential",
        "The live load: a name, a table with a `kind`, or a list of these, which are summed. A "
        "table with a `history` is the whole load instead, and phi multiplies it.",
    )
    dead_load: Annotated[Any, Accepts(DeadLoad)] = described(
        None,
        "The distribution of the dead load, as a share of its design value.",
        shown="`{ mean = 1.05, sd = 0.1 }`",
    )
    dead_to_live: Annotated[float, Field(ge=0, le=1e6)] = described(
        0.25, "The design dead load over the design live load."
    )
    live_share: Annotated[float, Field(gt=0, le=1)] = described(
        0.5, "For `eurocode`: the live load's share of the mean total. It sets `dead_to_live`."
    )
    dead_factor: Positive = described(1.25, "The code's factor on the dead load.")
    live_factor: Positive = described(1.5, "The code's factor on the live load.")
    service_life: Quantity = described("50 years", "How long the member serves.", unit="time")
    characteristic_strength: Quantity | None = described(
        None,
        'The strength that the design uses. `"lognormal"` or `"nonparametric"` takes the lower 75% '
        "confidence limit on the fifth percentile of the standard ramps.",
        unit="stress",
        shown="the fit's fifth percentile",
    )
    strength_uncertainty: Uncertainty = described(
        None,
        "A random factor on strength for the error of the design model, drawn once a life, such "
        "as `{ cov = 0.1 }`. It is lognormal with a mean of 1, unless you say otherwise.",
    )
    load_uncertainty: Uncertainty = described(None, "The same kind of factor, on the whole load.")


@dataclass(frozen=True)
class Service:
    """A load in service, with what the report says of it."""

    load: ServiceLoad
    live_loads: tuple[LiveLoad, ...]  # that act
    words: str
    assumptions: tuple[str, ...] = ()

    @property
    def duration_class(self) -> str:
        """The codes take the shortest of the loads that act together."""
        classes = [load.duration_class for load in self.live_loads]
        return max(classes, key=eurocode.DURATIONS.index, default="permanent")


def _recorded(settings: LoadSchema, hours: float, reading: Reading) -> tuple[RecordedLoad, Any]:
    values = dict(settings.load)
    uncertainty = values.pop("uncertainty", None)
    with reading.at("load"):
        record = validated(HistorySchema, values)
        history = recorded_history(record, reading).repeated(record.repeat).written_out()
    if unused := settings.stated(*_DESIGN_KEYS):
        raise InputError(
            f"a recorded history is the whole load, so {', '.join(unused)} cannot apply"
        )
    if settings.stated("service_life"):
        if hours > history.length * (1 + 1e-9):
            raise InputError("service_life is longer than the recorded history")
        history = history.until(hours)
    return RecordedLoad(history.as_steps()), uncertainty


def _dead(
    settings: LoadSchema, loads: list[LiveLoad], reading: Reading
) -> tuple[Distribution, Distribution | None]:
    """The dead load's distribution, and any factor for its uncertainty."""
    dead = eurocode.DEAD_LOAD if settings.format == "eurocode" else DEAD_LOAD
    value = settings.dead_load
    factor = next((load.uncertainty for load in loads if load.kind == "dead"), None)
    with reading.at("dead_load"):
        if isinstance(value, dict) and "uncertainty" in value:
            value = dict(value)
            with reading.at("uncertainty"):
                factor = uncertainty_of(value.pop("uncertainty"), reading)
            value = value or None
        return dead if value is None else distribution_of(value, reading, default=dead), factor


def _acting(loads: list[LiveLoad]) -> list[LiveLoad]:
    return [load for load in loads if load.processes and load.share]


def design_loads(loads: Sequence[LiveLoad]) -> float:
    """How many design live loads these add up to. Parts of the user's own making count as one."""
    parts = [load.share for load in loads if load.kind in _PARTS]
    return round_significant(
        sum(load.share for load in loads if load.kind not in _PARTS) + max(parts, default=0)
    )


def _designed(
    settings: LoadSchema, hours: float, reading: Reading
) -> tuple[DesignLoad, list[LiveLoad]]:
    if hours > _LONGEST_LIFE:
        raise InputError("service_life is over the limit of 1,000 years")
    is_eurocode = settings.format == "eurocode"
    with reading.at("load"):
        loads = live_loads(
            "imposed" if is_eurocode and not settings.stated("load") else settings.load,
            is_eurocode,
            reading,
        )
    live = tuple(process for live_load in loads for process in live_load.processes)
    dead, factor = _dead(settings, loads, reading)
    load = DesignLoad(
        dead, live, hours, settings.dead_to_live, settings.dead_factor, settings.live_factor, factor
    )
    if is_eurocode:
        shares = Counter[str]()
        for acting in _acting(loads):
            shares.update({acting.action: acting.share})
        usual: dict[str, Any] = {
            "dead_to_live": eurocode.dead_to_live(settings.live_share, shares or {"imposed": 1}),
            "dead_factor": eurocode.DEAD_FACTOR,
            "live_factor": eurocode.LIVE_FACTOR,
        }
        load = replace(
            load, **{key: value for key, value in usual.items() if not settings.stated(key)}
        )
    if not is_eurocode or settings.stated("dead_to_live"):
        reading.unused(
            settings.stated("live_share"), 'beside dead_to_live, or without format = "eurocode"'
        )
    whole = [acting for acting in _acting(loads) if is_eurocode or acting.kind not in _PARTS]
    if len(whole) > 1 and design_loads(whole) > 1:
        reading.warn(
            f"the member is designed for one live load, but its loads add up to "
            f"{design_loads(whole):g} design loads, so its reliability is not that of a code's "
            "design. Give them each a `share`, with a sum of 1."
        )
    with reading.at("load"):
        if not load.sample(Source(generator("trial"), 16)).stress.any():
            raise InputError("this load is zero nearly all the time")
    if not live:
        reading.unused(
            settings.stated("dead_to_live", "live_factor", "live_share"), "without a live load"
        )
    elif not load.dead_to_live:
        reading.unused(settings.stated("dead_load", "dead_factor"), "when dead_to_live is 0")
    return load, loads


def _with_its_share(load: LiveLoad) -> str:
    return load.words if load.share == 1 else f"{load.share:g} × {load.words}"


def _spread(name: str, factor: Distribution) -> str:
    return f"{name} {factor.mean:.3g} ± {factor.sd:.2g}"


def service_of(settings: LoadSchema, reading: Reading) -> Service:
    hours = reading.positive("service_life", settings.service_life, "time")
    stated: dict[str, Any] = {}  # each uncertainty, by its key
    base: DesignLoad | RecordedLoad
    if isinstance(settings.load, dict) and "history" in settings.load:
        base, stated["load.uncertainty"] = _recorded(settings, hours, reading)
        loads, words, assumptions = list[LiveLoad](), "the recorded load", []
    else:
        base, loads = _designed(settings, hours, reading)
        words = " and ".join(map(_with_its_share, _acting(loads))) or "dead load"
        factors = f"{base.dead_factor:g} on dead load"
        if base.live:
            factors += (
                f" and {base.live_factor:g} on live load, in the ratio {base.dead_to_live:.3g} to 1"
            )
        assumptions = [f"The design has factors of {factors}."]
    stated |= {key: getattr(settings, key) for key in ("strength_uncertainty", "load_uncertainty")}
    uncertainties = {}
    for key, value in stated.items():
        if value is not None:
            with reading.at(key):
                uncertainties[key] = uncertainty_of(value, reading)
        elif settings.format == "eurocode" and key.endswith("_uncertainty"):
            uncertainties[key] = eurocode.UNCERTAINTY
    listed = [
        _spread(key.replace(".", "_").split("_")[0], factor)
        for key, factor in uncertainties.items()
    ]
    listed += [
        _spread(live.kind.rpartition("-")[2], live.uncertainty)
        for live in loads
        if live.uncertainty and live.processes
    ]
    if isinstance(base, DesignLoad) and base.dead_uncertainty:
        listed.append(_spread("dead load", base.dead_uncertainty))
    assumptions.append(
        f"Factors for model uncertainty: {', '.join(listed)}."
        if listed
        else "No model uncertainty is added."
    )
    factors_on_load = tuple(
        factor.reciprocal() if key.startswith("strength") else factor
        for key, factor in uncertainties.items()
    )
    load = UncertainLoad(base, factors_on_load) if uncertainties else base
    return Service(load, tuple(_acting(loads)), words, tuple(assumptions))
