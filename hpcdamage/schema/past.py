"""A member's past and its proof load, as the job writes them."""

from typing import Annotated, Any

from pydantic import Field

from hpcdamage.errors import InputError
from hpcdamage.loads.history import History
from hpcdamage.loads.past import Proof, RandomPast
from hpcdamage.loads.processes import LoadProcess
from hpcdamage.loads.service import DesignLoad, base_of, is_recorded
from hpcdamage.numerics import HOURS_PER_YEAR
from hpcdamage.schema.base import REQUIRED, Accepts, Quantity, Schema, described
from hpcdamage.schema.histories import HistorySchema, recorded_history
from hpcdamage.schema.load_tables import OneLoad
from hpcdamage.schema.loads import LoadSchema, Service, service_of
from hpcdamage.schema.reading import Reading
from hpcdamage.schema.validation import validated

_OLDEST = 1000 * HOURS_PER_YEAR


class PastSchema(HistorySchema):
    age: Quantity | None = described(
        None, "In place of a `history`: how long the member has borne a random load.", unit="time"
    )
    phi: Annotated[float, Field(ge=1e-3, le=1e3)] | None = described(
        None, "With `age`: the performance factor that sets the size of that load."
    )
    load: Annotated[Any, Accepts(OneLoad | LoadProcess | list[OneLoad | LoadProcess])] = described(
        None, "With `age`: the live load of those years.", shown="the task's"
    )


class ProofSchema(Schema):
    stress: Quantity = described(
        REQUIRED, "The whole stress in the test, dead load included.", unit="stress"
    )
    duration: Quantity = described(REQUIRED, "How long it is held.", unit="time")


def past_service(
    table: Any, task: LoadSchema, future: Service, reading: Reading
) -> tuple[History | RandomPast, str]:
    """Also gives its load in words."""
    settings = validated(PastSchema, table)
    if settings.history is not None:
        if extra := settings.stated("age", "phi", "load"):
            raise InputError(f"a `history` is the whole past, so {', '.join(extra)} cannot apply")
        history = recorded_history(settings, reading).repeated(settings.repeat).written_out()
        return history.as_steps(), "its recorded load"
    if settings.age is None or settings.phi is None:
        raise InputError("give either a `history`, or both `age` and `phi`")
    reading.unused(settings.stated(*HistorySchema.model_fields), "without `history`")
    if is_recorded(future.load):
        raise InputError(
            "a random past needs a random future, with which it shares its dead load. Give the "
            "past as a `history`, or the task a `load` by name."
        )
    if (age := reading.positive("age", settings.age, "time")) > _OLDEST:
        raise InputError("age is over the limit of 1,000 years")
    load, words = None, future.words
    if settings.load is not None:
        if isinstance(settings.load, dict) and "history" in settings.load:
            raise InputError("give a known past as `history`, without `age` and `phi`")
        keys = {"load": settings.load, "service_life": f"{age!r} h"}
        service = service_of(task.model_copy(update=keys), reading)
        load, words = base_of(service.load), service.words
    assert load is None or isinstance(load, DesignLoad)
    return RandomPast(age, settings.phi, load), f"{words} at φ = {settings.phi:g}"


def proof_of(table: Any, reading: Reading) -> Proof:
    settings = validated(ProofSchema, table)
    return Proof(
        reading.positive("stress", settings.stress, "stress"),
        reading.positive("duration", settings.duration, "time"),
    )
