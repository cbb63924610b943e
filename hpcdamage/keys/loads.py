"""Loads as the job writes them: presets, sums of processes, and recorded histories."""

import inspect
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from hpcdamage import limits
from hpcdamage.errors import InputError, located, suggest, unknown
from hpcdamage.keys.reading import Reading
from hpcdamage.keys.section import FileOptions, Positive, Quantity, Section, Whole
from hpcdamage.keys.validation import validated
from hpcdamage.loads.distributions import Distribution
from hpcdamage.loads.history import History
from hpcdamage.loads.presets import DEAD_LOAD, LOADS
from hpcdamage.loads.processes import LoadProcess, Source
from hpcdamage.loads.records import history_from, read_history
from hpcdamage.loads.service import DesignLoad, RecordedLoad, ServiceLoad
from hpcdamage.numerics import HOURS_PER_YEAR
from hpcdamage.numerics.streams import generator
from hpcdamage.numerics.units import split_quantity

_SHAPES = ("shape", "cov")
_LONGEST_LIFE = 1000 * HOURS_PER_YEAR
_DESIGN_KEYS = "dead_load", "dead_to_live", "dead_factor", "live_factor", "characteristic_strength"


class HistoryKeys(FileOptions):
    history: Any = None  # a file name, or [time, stress] pairs
    steps: bool = False
    repeat: Annotated[Whole, Field(ge=1, le=limits.CYCLES)] = 1


class LoadKeys(Section):
    load: Any = "residential"
    dead_load: Any = None
    dead_to_live: Annotated[float, Field(ge=0, le=1e6)] = 0.25
    dead_factor: Positive = 1.25
    live_factor: Positive = 1.5
    service_life: Quantity = "50 years"
    characteristic_strength: Quantity | None = None


def _plain(value: Any) -> float:
    number, unit = split_quantity(value)
    if unit:
        raise InputError(
            f"'{value}' should be a bare number: loads are shares of their design value"
        )
    return number


def _distribution(value: Any, default: Any, is_time: bool, reading: Reading) -> Distribution:
    """A number is a constant. A table that is not whole takes the rest from the default."""
    keys = dict(value) if isinstance(value, dict) else {"value": value}
    family = str(keys.pop("distribution", "")).lower()
    numbers = {
        key: reading.units.quantity(entry, "time")
        if is_time and key not in _SHAPES
        else _plain(entry)
        for key, entry in keys.items()
    }
    if {"sd", "cov"} <= numbers.keys():
        reading.unused(["sd"], "beside cov")
        del numbers["sd"]
    usual = default.family if isinstance(default, Distribution) else ""
    if not family and numbers.keys() == {"value"}:
        family = "constant"
    elif not family and "mean" in numbers and numbers.keys() & {"sd", "cov"}:
        family = "normal"
        if usual not in ("", family):
            reading.warn(
                f"it was read as normal, though the default is {usual}. Name its `distribution`."
            )
    if not usual or family not in ("", usual):
        return Distribution.named(family or "exponential", numbers)
    amended = default.amended(numbers)
    if len(numbers) < len(amended.settings):
        reading.note(f"the default fills in the rest, so it is {amended}" + " (hours)" * is_time)
    return amended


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
        with reading.at(key):
            wanted = str(accepted[key].annotation)
            if "Distribution" in wanted:
                is_time = key.endswith(("duration", "gap"))
                keys[key] = _distribution(entry, accepted[key].default, is_time, reading)
            elif "float" in wanted:
                keys[key] = _plain(entry)
            elif "str" in wanted:
                keys[key] = str(entry)
    if missing := [k for k, p in accepted.items() if p.default is p.empty and k not in keys]:
        raise InputError(f"{kind} load needs {', '.join(missing)}")
    if kind == "wind" and "pressure_mean" in keys:
        reading.unused(["pressure_mean"], "since the design load grows with it. Use `share`.")
    if kind == "dead" and share != 1:
        reading.unused(["share"], "on the dead load. Use `dead_load`.")
    made = LOADS[kind](**keys)
    return [process.scaled(share) for process in (made if isinstance(made, list) else [made])]


def recorded_history(keys: HistoryKeys, reading: Reading) -> History:
    if isinstance(keys.history, str | Path):
        source = reading.source(keys.history, keys)
        with located(source.path):
            history, table = read_history(source, keys.columns, keys.steps, reading.units)
        reading.adopt(source.path.name, table)
        return history
    reading.unused(keys.stated(*FileOptions.model_fields), "on a history that is no file")
    with located("history"):
        try:
            points = [
                (reading.units.quantity(t, "time"), reading.quantity(s, "stress"))
                for t, s in keys.history
            ]
        except InputError:
            raise
        except (TypeError, ValueError):
            raise InputError("should be a file name, or a list of [time, stress] pairs") from None
        time, stress = np.reshape(points, (-1, 2)).T
        return history_from(time, stress, keys.steps)


def service_load(keys: LoadKeys, reading: Reading) -> ServiceLoad:
    hours = reading.positive("service_life", keys.service_life, "time")
    if isinstance(keys.load, dict) and "history" in keys.load:
        with reading.at("load"):
            record = validated(HistoryKeys, keys.load)
            history = recorded_history(record, reading).repeated(record.repeat).written_out()
        if unused := keys.stated(*_DESIGN_KEYS):
            raise InputError(
                f"a recorded history is the whole load, so {', '.join(unused)} cannot apply"
            )
        if keys.stated("service_life"):
            if hours > history.length * (1 + 1e-9):
                raise InputError("service_life is longer than the recorded history")
            history = history.until(hours)
        return RecordedLoad(history.as_steps())
    if hours > _LONGEST_LIFE:
        raise InputError("service_life is over the limit of 1,000 years")
    dead = DEAD_LOAD
    if keys.dead_load is not None:
        with reading.at("dead_load"):
            dead = _distribution(keys.dead_load, dead, False, reading)
    with reading.at("load"):
        live = tuple(_processes(keys.load, reading))
        load = DesignLoad(dead, live, hours, keys.dead_to_live, keys.dead_factor, keys.live_factor)
        if not load.sample(Source(generator("trial"), 16)).stress.any():
            raise InputError("this load is zero nearly all the time")
    if not live:
        reading.unused(keys.stated("dead_to_live", "live_factor"), "without a live load")
    elif not keys.dead_to_live:
        reading.unused(keys.stated("dead_load", "dead_factor"), "when dead_to_live is 0")
    return load


def affordable(usual: int, fewest: int, history: History, segments: int) -> int:
    """A default that shrinks once a record is longer than `segments`."""
    return int(np.clip(usual * segments / len(history.slope), fewest, usual))
