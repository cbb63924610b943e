"""Parameter values that users give: in the job, or as a file of draws."""

import math
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from hpcdamage import limits
from hpcdamage.errors import InputError, located, unknown
from hpcdamage.inference.equations import REPORT_NAMES
from hpcdamage.job import schema
from hpcdamage.job.document import Reading
from hpcdamage.job.validation import validated
from hpcdamage.models import DamageModel
from hpcdamage.models.us.model import US
from hpcdamage.numerics import Array
from hpcdamage.numerics.units import Units, split_quantity
from hpcdamage.tables.columns import Vocabulary
from hpcdamage.tables.grid import Table, read_table
from hpcdamage.tables.numbers import numbers, settle_decimal
from hpcdamage.tables.text import folded


def named_values(values: dict[str, Any], model: DamageModel, units: Units) -> dict[str, float]:
    kinds, found = {parameter.name: parameter.unit for parameter in model.parameters}, {}
    for name, value in values.items():
        if name not in kinds:
            raise unknown("parameter", name, kinds)
        with located(name):
            number, unit = split_quantity(value)
            if unit and kinds[name].startswith(("none", "log_")):
                raise InputError("should be a bare number, for the job's [units]")
            found[name] = float(units.inward(number, kinds[name], unit))
    return found


def _from_report_form(values: dict[str, Any], model: US, units: Units) -> tuple[US, Array]:
    if "skew" in model.names:
        raise InputError("b, c and w have no skew. Give A, B, w and skew.")
    b, c = (units.quantity(values[name], "per_stress") for name in "bc")
    w = split_quantity(values["w"])[0]
    if min(b, c, w) <= 0:
        raise InputError("b, c and w must be positive")
    model = model if math.isfinite(model.median_strength) else replace(model, median_strength=1 / c)
    scale = model.median_strength / (math.log(2) ** w if model.strength == "weibull" else 1.0)
    return model, np.array([[b / c + math.log(units.time_factor), b * scale, w]])


def _authors_layout(table: Table, model: DamageModel) -> tuple[DamageModel, Array]:
    """No header, psi and hours; the US model's second column is B over the median strength."""
    if len(table.columns) != len(model.names):
        raise InputError(
            f"it has no known header and {len(table.columns)} columns, but this model has "
            f"{len(model.names)} parameters: {', '.join(model.names)}"
        )
    settle_decimal(table, list(range(len(table.columns))))
    draws = np.array([numbers(table, at, Units(), "none") for at in range(len(table.columns))]).T
    table.notes.append("it has no header, so it was read in the authors' order, in psi and hours")
    if isinstance(model, US):
        ratio = np.nanmedian(draws[:, 0] / draws[:, 1])
        if not ratio > 20:
            raise InputError(
                "its second column should be B over the median strength. Add the header A,B,w."
            )
        if math.isnan(model.median_strength):
            model = replace(model, median_strength=float(f"{ratio:.3g}"))
        draws[:, 1] *= model.median_strength
    return model, draws


def _from_file(
    keys: schema.DrawsFile, model: DamageModel, reading: Reading
) -> tuple[DamageModel, Array]:
    units, source = reading.units, reading.source(keys.file, keys)
    if keys.units is not None:
        units = Units.named(**validated(schema.UnitNames, keys.units).model_dump())
    vocabulary = Vocabulary({name: (folded(name),) for name in model.names}, keys.columns)
    with located(source.path):
        table = read_table(source, vocabulary.recognise, wide=True)
        limits.at_most(len(table.lines), limits.DRAWS, "draws")
        if roles := vocabulary.assign(table):
            if missing := [name for name in model.names if name not in roles]:
                raise InputError(
                    f"it has no column for {', '.join(missing)}. Check the model's options."
                )
            if "skew" not in model.names and "skew" in map(folded, table.names):
                raise InputError('it has a column for skew. Set strength = "generalised-gamma".')
            settle_decimal(table, [position for position, _ in roles.values()])
            columns = []
            for parameter in model.parameters:
                position, unit = roles[parameter.name]
                columns.append(
                    numbers(table, position, units, parameter.unit, re.sub("^log ", "", unit or ""))
                )
            draws = np.array(columns).T
        else:
            model, draws = _authors_layout(table, model)
        for line, theta in zip(table.lines, draws):
            if fault := model.invalid(theta):
                raise InputError(f"line {line}: {fault}")
    reading.notes += [f"{source.path.name}: {note}" for note in table.notes]
    return model, draws


def given_parameters(value: Any, model: DamageModel, reading: Reading) -> tuple[DamageModel, Array]:
    """The model, with any option that the values settle, and one row a draw."""
    if isinstance(value, str | Path):
        value = {"file": str(value)}
    if not isinstance(value, dict):
        raise InputError(f"should be a table of {', '.join(model.names)}, or a file of draws")
    if "file" in value:
        return _from_file(validated(schema.DrawsFile, value), model, reading)
    if isinstance(model, US) and set(value) == set(REPORT_NAMES):
        model, draws = _from_report_form(value, model, reading.units)
    else:
        found = named_values(value, model, reading.units)
        if missing := [name for name in model.names if name not in found]:
            raise InputError(f"no value for {', '.join(missing)}")
        draws = np.array([[found[name] for name in model.names]])
    if fault := model.invalid(draws[0]):
        raise InputError(fault)
    return model, draws
