"""Reads a job file, applies overrides, and finds the files that it names."""

import hashlib
import importlib.util
import re
import sys
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import cloudpickle

from hpcdamage import limits
from hpcdamage.errors import InputError, located
from hpcdamage.job import schema
from hpcdamage.numerics.units import Units
from hpcdamage.tables.grid import Source
from hpcdamage.tables.text import decode, read_bytes

_FILE_KEYS = ("data", "parameters", "history", "file")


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
            own = Path(value).expanduser()
            value = str(own.resolve() if len(str(own)) < 4000 and own.exists() else value)
        place[key] = value


@dataclass
class Reading:
    """What turning one job into a plan needs, and what it learns on the way."""

    folder: Path
    units: Units = field(default_factory=Units)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    hashes: dict[str, str] = field(default_factory=dict)

    def path(self, name: Any) -> Path:
        if not isinstance(name, str | Path):
            raise InputError(f"should be the name of a file, not {name!r}")
        path = self.folder / str(name).replace("\\", "/")
        path = Path(name).expanduser() if str(name).startswith("~/") else path
        with located(path):
            content = read_bytes(path, limits.FILE_BYTES)
        self.hashes[str(name)] = hashlib.sha256(content).hexdigest()
        return path

    def source(self, name: Any, options: schema.FileOptions) -> Source:
        return Source(self.path(name), options.sheet, options.encoding, options.decimal)

    def positive(self, key: str, value: Any, kind: str) -> float:
        with located(key):
            number = self.units.quantity(value, kind)
            if not 1e-30 < number < 1e30:
                raise InputError(f"must be positive and of a sensible size, not {value}")
        return number

    def load_plugin(self, name: str) -> str:
        """Runs a user's module, and returns its digest. Other ranks get its classes by value."""
        path = self.path(name)
        module_name = f"hpcdamage_plugin_{self.hashes[name][:12]}"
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
        return self.hashes[name]
