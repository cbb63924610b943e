"""Reads a job file, applies overrides, and runs its plugins."""

import importlib.util
import re
import sys
import tomllib
import warnings
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from types import GenericAlias
from typing import Annotated, Any

import cloudpickle
from pydantic import Field, create_model

from hpcdamage import limits
from hpcdamage.errors import InputError
from hpcdamage.schema.base import Accepts, Schema, UnitsSchema, Whole, described
from hpcdamage.schema.description import json_type
from hpcdamage.schema.experiment import ExperimentSchema
from hpcdamage.schema.reading import Reading
from hpcdamage.schema.validation import validated
from hpcdamage.tables.text import decode, read_bytes
from hpcdamage.tasks import KINDS
from hpcdamage.trees import Tree

_FILE_KEYS = ("data", "parameters", "history", "file")
_LONGEST_PATH = 4000  # asking Linux about a longer one raises an error


class JobSchema(Schema):
    title: str | None = described(None, "The report's title.", shown="the file's name")
    simulated_data: bool = described(False, "Labels the results as coming from simulated data.")
    seed: Annotated[Whole, Field(ge=0)] = described(
        1, "With a task's name, it fixes all of that task's random numbers."
    )
    plugins: list[str] = described(
        [], "Python files to run first. They are code: run only jobs that you trust."
    )
    units: Annotated[dict[str, Any], Accepts(UnitsSchema)] = described(
        {},
        "The units of bare numbers, unlabelled columns, priors and results.",
        shown="psi and hours",
    )
    experiment: Annotated[dict[str, Any], Accepts(ExperimentSchema)] = described(
        {}, "The tests, and their data."
    )


@cache
def _with_tasks(schemas: tuple[tuple[str, type[Schema]], ...]) -> type[JobSchema]:
    """JobSchema with a key for each kind of task, which holds its tables by name."""
    kinds: dict[str, Any] = {}
    for name, schema in schemas:
        tables: Any = Annotated[dict[str, Tree], Accepts(GenericAlias(dict, (str, schema)))]
        kinds[name] = tables, described({}, f"By name: each [{name}.NAME] task.")
    with warnings.catch_warnings():  # pydantic has a deprecated method of that name
        warnings.filterwarnings("ignore", 'Field name "validate"')
        return create_model("JobSchema", __base__=JobSchema, **kinds)


def _whole_schema() -> type[JobSchema]:
    schemas: Any = tuple((name, kind.schema) for name, kind in KINDS.items())
    return _with_tasks(schemas)


def validated_document(values: Tree) -> JobSchema:
    return validated(_whole_schema(), values)


def json_schema() -> Tree:
    """For editors. It knows each key's type; only `check` knows whether keys suit one another."""
    draft = "http://json-schema.org/draft-07/schema#"
    return {"$schema": draft, "title": "hpcdamage job"} | json_type(_whole_schema())


def read_toml(path: Path, notes: list[str]) -> tuple[dict[str, Any], str]:
    text = decode(read_bytes(path, limits.JOB_BYTES), notes)
    try:
        return tomllib.loads(re.sub("[\u00a0\u202f]", " ", text)), text
    except RecursionError:
        raise InputError("its brackets are nested too deeply") from None
    except ValueError as error:
        place = re.search(r"line (\d+)", str(error))
        line = (text.split("\n")[int(place[1]) - 1] if place else "").strip()
        remedy = "Text and quantities go in straight double quotes, and each key appears once."
        if "\\" in line:
            remedy = "Write paths with / or in single quotes."
        elif re.search(r"=\s*\d+,\d", line):
            remedy = "Write numbers with a decimal point and no commas."
        raise InputError(f"{error}: {line[:80]}\n{remedy}") from None


def parse_override(text: str) -> tuple[str, Any]:
    key, equals, value = text.partition("=")
    if not equals:
        raise InputError(f"--set {text}: write KEY=VALUE, as in --set fit.gamma.draws=2000")
    try:
        return key.strip(), tomllib.loads(f"value = {value}")["value"]
    except ValueError:
        return key.strip(), value


def apply_overrides(document: dict[str, Any], overrides: Mapping[str, Any]) -> None:
    for dotted, value in overrides.items():
        *tables, key = [
            quoted or bare for quoted, bare in re.findall(r'"([^"]*)"|([^.]+)', dotted)
        ] or [""]
        place = document
        for table in tables:
            place = place.setdefault(table, {})
            if not isinstance(place, dict):
                raise InputError(f"--set {dotted}: '{table}' is a value, not a table")
        # A file named on the command line is looked for where the user is, then beside the job.
        if key in _FILE_KEYS and isinstance(value, str | Path):
            path = Path(value).expanduser()
            exists = len(str(path)) < _LONGEST_PATH and path.exists()
            value = str(path.resolve() if exists else value)
        place[key] = value


def load_plugin(name: str, reading: Reading) -> str:
    """Runs a user's module, and returns its digest. Other ranks get its classes by value."""
    path = reading.path(name)
    module_name = f"hpcdamage_plugin_{reading.hashes[name][:12]}"
    specification = importlib.util.spec_from_file_location(module_name, path)
    if not specification or not specification.loader:
        raise InputError(f"the plugin {path} should be a Python file")
    module = sys.modules[module_name] = importlib.util.module_from_spec(specification)
    try:
        specification.loader.exec_module(module)
    except Exception as error:
        raise InputError(
            f"the plugin {path} failed with {type(error).__name__}: {error}"
        ) from error
    cloudpickle.register_pickle_by_value(module)
    return reading.hashes[name]
