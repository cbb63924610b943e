"""Writes what is made from the schemas: the manual's tables of keys, and the Python settings.

Run it with `make generate` after you change a key. A test fails until you have.
"""

import inspect
import re
from collections.abc import Iterable
from pathlib import Path
from types import NoneType
from typing import Any, Literal, get_args, get_origin

from hpcdamage.api.keywords import SETTINGS
from hpcdamage.job.document import JobSchema
from hpcdamage.loads.processes import LoadProcess
from hpcdamage.schema import load_tables
from hpcdamage.schema.base import Schema
from hpcdamage.schema.description import Key, choices_of, keys_of
from hpcdamage.tasks.fit.schema import model_options

ROOT = Path(__file__).resolve().parents[1]
MANUAL = ROOT / "docs" / "job-file.md"
SETTINGS_MODULE = ROOT / "hpcdamage" / "api" / "settings.py"
# In the manual, <!-- keys: FitSchema chains max_draws --> asks for that range of a schema's keys.
_TABLE = re.compile(r"(<!-- keys: ([^>]*) -->\n).*?(<!-- end -->)", re.DOTALL)
_PLAIN_TYPES = {
    bool: "bool",
    int: "int",
    float: "float",
    str: "str",
    NoneType: "None",
    Path: "str | PathLike[str]",
    LoadProcess: "LoadProcess",
    Any: "Any",
}
_HEAD = '''"""The types of keyword settings. `make generate` writes this file from the schemas."""

from collections.abc import Mapping, Sequence
from os import PathLike
from typing import Any, Literal, TypedDict

from numpy.typing import NDArray

from hpcdamage.loads.processes import LoadProcess
'''


def _schemas(base: type[Schema] = Schema) -> dict[str, type[Schema]]:
    schemas = {}
    for schema in base.__subclasses__():
        schemas |= {schema.__name__: schema} | _schemas(schema)
    return schemas | {"JobSchema": JobSchema}


def _declared_keys(name: str, first: str = "", last: str = "") -> list[Key]:
    """Without those that the schema inherits unchanged."""
    schema = _schemas()[name]
    inherited = {key for base in schema.__bases__ for key in base.model_fields}
    inherited -= inspect.get_annotations(schema).keys()
    keys = [key for key in keys_of(schema) if key.name not in inherited]
    names = [key.name for key in keys]
    return keys[names.index(first) : names.index(last) + 1] if first else keys


def _requested_keys(request: str) -> Iterable[Key]:
    for source, *arguments in map(str.split, request.split(",")):
        if source == "model_options":
            yield from model_options()
        elif source == "load":
            yield from load_tables.preset_keys(*arguments)
        elif source.isupper():
            yield from getattr(load_tables, source)
        else:
            yield from _declared_keys(source, *arguments)


def _markdown_table(request: str) -> str:
    keys = list({key.name: key for key in _requested_keys(request)}.values())
    rows = [["Key", "Default", "Unit", "Meaning"], ["---"] * 4]
    rows += [[f"`{key.name}`", key.default_text, key.unit, key.meaning] for key in keys]
    if not any(key.unit for key in keys):
        rows = [[*row[:2], row[3]] for row in rows]
    return "".join(f"| {' | '.join(row)} |\n" for row in rows)


def manual() -> str:
    text = MANUAL.read_text(encoding="utf-8")
    return _TABLE.sub(lambda match: f"{match[1]}\n{_markdown_table(match[2])}\n{match[3]}", text)


def _python_forms(annotation: Any) -> Iterable[str]:
    origin, arguments = get_origin(annotation), get_args(annotation)
    if origin is Literal:
        yield f"Literal[{', '.join(map(repr, arguments))}]"
    elif origin is list:
        elements = _python_type(arguments[0])
        yield f"Sequence[{elements}]"
        if re.search(r"\b(float|int)\b", elements):
            yield "NDArray[Any]"
    elif origin is dict:
        yield f"Mapping[str, {_python_type(arguments[1])}]"
    elif isinstance(annotation, type) and annotation in _PLAIN_TYPES:
        yield from _PLAIN_TYPES[annotation].split(" | ")
    else:  # a table within a table, whose keys are checked when the function runs
        yield "Mapping[str, Any]"


def _python_type(annotation: Any, *, is_optional: bool = False) -> str:
    forms = [form for choice in choices_of(annotation) for form in _python_forms(choice.annotation)]
    if "Any" in forms:
        return "Any"
    if "str" in forms:  # which takes in any names
        forms = [form for form in forms if not form.startswith("Literal['")]
    if "Mapping[str, Any]" in forms:
        forms = [form for form in forms if not form.startswith("Mapping")] + ["Mapping[str, Any]"]
    if is_optional:
        forms.append("None")
    return " | ".join(sorted(dict.fromkeys(forms), key=lambda form: form == "None"))


def settings_module() -> str:
    """Before ruff formats it."""
    lines = [_HEAD]
    for name, keys in SETTINGS.items():
        owner = name.removesuffix("Settings")
        user = (
            "a group"
            if owner == "Group"
            else f"`{owner if owner == 'Experiment' else owner.lower()}`"
        )
        lines += [
            f"\nclass {name}(TypedDict, total=False):",
            f'    """The settings of {user}."""\n',
        ]
        for key in keys:
            lines.append(
                f"    {key.name}: {_python_type(key.annotation, is_optional=key.default is None)}"
            )
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    MANUAL.write_text(manual(), encoding="utf-8")
    SETTINGS_MODULE.write_text(settings_module(), encoding="utf-8")
