"""Loads as the job writes them: presets, sums of processes, and recorded histories."""

import inspect
from pathlib import Path
from typing import Any

import numpy as np

from hpcdamage.errors import InputError, located, suggest, unknown
from hpcdamage.job import schema
from hpcdamage.job.document import Reading
from hpcdamage.job.validation import validated
from hpcdamage.loads.distributions import Distribution
from hpcdamage.loads.history import History
from hpcdamage.loads.presets import LOADS
from hpcdamage.loads.processes import LoadProcess, Source
from hpcdamage.loads.records import history_from, read_history
from hpcdamage.loads.service import DesignLoad, RecordedLoad, ServiceLoad
from hpcdamage.numerics import HOURS_PER_YEAR
from hpcdamage.numerics.streams import generator
from hpcdamage.numerics.units import split_quantity

_SHAPES = ("shape", "cov")
_LONGEST_LIFE = 1000 * HOURS_PER_YEAR
_DESIGN_KEYS = {
    "dead_load",
    "dead_to_live",
    "dead_factor",
    "live_factor",
    "characteristic_strength",
}


def _plain(value: Any) -> float:
    number, unit = split_quantity(value)
    if unit:
        raise InputError(
            f"'{value}' should be a bare number: loads are shares of their design value"
        )
    return number


def _distribution(value: Any, is_time: bool, reading: Reading) -> Distribution:
    """Unless named, a value is constant, a mean is exponential, and a mean and spread normal."""
    keys = dict(value) if isinstance(value, dict) else {"value": value}
    implied = {frozenset(["value"]): "constant", frozenset(["mean"]): "exponential"}
    family = keys.pop("distribution", implied.get(frozenset(keys), "normal"))
    numbers = {
        key: reading.units.quantity(entry, "time")
        if is_time and key not in _SHAPES
        else _plain(entry)
        for key, entry in keys.items()
    }
    return Distribution.named(str(family).lower(), numbers)


def _processes(value: Any, reading: Reading) -> list[LoadProcess]:
    if isinstance(value, list):
        return [process for part in value for process in _processes(part, reading)]
    if isinstance(value, LoadProcess):
        return [value]
    if isinstance(value, str):
        kind, _, city = value.partition("-")
        value = {"kind": "snow", "city": city} if kind == "snow" and city else {"kind": value}
    if not isinstance(value, dict):
        raise InputError(f"should be a name ({', '.join(LOADS)}), a table or a list, not {value!r}")
    keys = dict(value)
    kind = str(keys.pop("kind", "snow" if keys.keys() & {"city", "A"} else "residential"))
    share = _plain(keys.pop("share", 1.0))
    if kind not in LOADS:
        raise unknown("load", kind, LOADS)
    if share < 0:
        raise InputError("share must not be negative")
    accepted = inspect.signature(LOADS[kind]).parameters
    for key, entry in keys.items():
        if key not in accepted:
            raise InputError(
                f"unknown key '{key}' for {kind} load. {suggest(key, ['kind', 'share', *accepted])}"
            )
        with located(key):
            wanted = str(accepted[key].annotation)
            if "Distribution" in wanted:
                keys[key] = _distribution(entry, key.endswith(("duration", "gap")), reading)
            elif "float" in wanted:
                keys[key] = _plain(entry)
            elif "str" in wanted:
                keys[key] = str(entry)
    if missing := [k for k, p in accepted.items() if p.default is p.empty and k not in keys]:
        raise InputError(f"{kind} load needs {', '.join(missing)}")
    made = LOADS[kind](**keys)
    return [process.scaled(share) for process in (made if isinstance(made, list) else [made])]


def recorded_history(
    value: Any, steps: bool, options: schema.FileOptions, reading: Reading
) -> History:
    if isinstance(value, str | Path):
        source = reading.source(value, options)
        with located(source.path):
            history, notes = read_history(source, options.columns, steps, reading.units)
        reading.notes += [f"{source.path.name}: {note}" for note in notes]
        return history
    with located("history"):
        try:
            points = [
                (reading.units.quantity(t, "time"), reading.units.quantity(s, "stress"))
                for t, s in value
            ]
        except InputError:
            raise
        except (TypeError, ValueError):
            raise InputError("should be a file name, or a list of [time, stress] pairs") from None
        time, stress = np.reshape(points, (-1, 2)).T
        return history_from(time, stress, steps)


def service_load(keys: schema.Service, reading: Reading) -> ServiceLoad:
    hours = reading.positive("service_life", keys.service_life, "time")
    if isinstance(keys.load, dict) and "history" in keys.load:
        with located("load"):
            recorded = validated(schema.Recorded, keys.load)
            history = recorded_history(recorded.history, recorded.steps, recorded, reading)
        if unused := sorted(_DESIGN_KEYS & keys.model_fields_set):
            raise InputError(
                f"a recorded history is the whole load, so {', '.join(unused)} cannot apply"
            )
        if "service_life" in keys.model_fields_set:
            if hours > history.length * (1 + 1e-9):
                raise InputError("service_life is longer than the recorded history")
            history = history.until(hours)
        return RecordedLoad(history.as_steps())
    if hours > _LONGEST_LIFE:
        raise InputError("service_life is over the limit of 1,000 years")
    with located("dead_load"):
        dead = _distribution(
            {"mean": 1.05, "sd": 0.1} if keys.dead_load is None else keys.dead_load, False, reading
        )
    with located("load"):
        live = tuple(_processes(keys.load, reading))
        load = DesignLoad(dead, live, hours, keys.dead_to_live, keys.dead_factor, keys.live_factor)
        if not load.sample(Source(generator("trial"), 16)).stress.any():
            raise InputError("this load is zero nearly all the time")
    return load
