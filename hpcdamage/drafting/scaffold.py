"""`hpcdamage init --from`: a commented job, drafted from the user's own data files."""

import json
import re
import tomllib
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from hpcdamage import limits
from hpcdamage.drafting.examples import write_new_job
from hpcdamage.drafting.recommendation import recommended_analysis
from hpcdamage.errors import InputError, located
from hpcdamage.experiment.reader import Layout, read_data_table
from hpcdamage.experiment.specimens import Experiment
from hpcdamage.experiment.vocabulary import COLUMN_NAMES
from hpcdamage.job.plan import load_job
from hpcdamage.keys.experiment import PUBLISHED_RATE
from hpcdamage.numerics.units import Units
from hpcdamage.tables.columns import Vocabulary
from hpcdamage.tables.grid import Source, Table, text_of
from hpcdamage.tables.numbers import numbers, settle_decimal
from hpcdamage.tables.text import folded, read_bytes

_RAMP_FILE = re.compile(r"ramp_(\d+(?:\.\d+)?(?:e[-+]?\d+)?)", re.IGNORECASE)
_TEST_NAME = re.compile(
    r"(?:^|.*[_ -])(\d{2,}(?:\.\d+)?)[_ -](\d+(?:\.\d+)?)([YMWD])", re.IGNORECASE
)
_PERIODS = {"y": "years", "m": "months", "w": "weeks", "d": "days"}
_FOUR_YEARS = '"35064 h"'  # the authors count a leap day


def _quoted(text: str) -> str:
    return json.dumps(text, ensure_ascii=False).replace("\x7f", "\\u007f")


@dataclass
class _Draft:
    groups: dict[str, dict[str, str]] = field(default_factory=dict)
    units: dict[str, str] = field(default_factory=lambda: {"stress": "psi", "time": "h"})
    rates: list[float] = field(default_factory=list)
    to_do: list[str] = field(default_factory=list)

    @property
    def has_hold(self) -> bool:
        return any("hold" in keys for keys in self.groups.values())

    def add(self, name: str, keys: dict[str, str]) -> None:
        if name in self.groups:
            raise InputError(f"two files hold a group named '{name}'. Rename one.")
        self.groups[name] = keys


def _duration(count: str, period: str) -> str:
    return (
        _FOUR_YEARS
        if (float(count), period.lower()) == (4, "y")
        else f'"{count} {_PERIODS[period.lower()]}"'
    )


def _is_reloaded(times: np.ndarray, duration: str) -> bool:
    """Reloads come just after the end, each at its own time; survivors are marked far past it."""
    end = Units().quantity(duration.strip('"'), "time")
    return bool(((times > end) & (times < end + 1)).any())


def _authors_file(path: Path, table: Table, draft: _Draft) -> None:
    data = {"data": _quoted(path.name)}
    if ramp := _RAMP_FILE.fullmatch(path.stem):
        draft.rates.append(float(ramp[1]))
        draft.add(path.stem, data | {"rate": f'"{ramp[1]} psi/h"'})
        return
    test = _TEST_NAME.fullmatch(path.stem)
    if not test:
        draft.to_do.append(
            f"'{path.stem}' is taken as a ramp at the standard rate; add its hold or rate"
        )
        draft.add(path.stem, data)
        return
    settle_decimal(table, [len(table.columns) - 1])
    times = numbers(table, len(table.columns) - 1, Units(), "time")
    duration = _duration(test[2], test[3])
    keys = {"duration": duration, "reload": str(_is_reloaded(times, duration)).lower()}
    if len(table.columns) == 1:
        draft.add(path.stem, data | {"hold": f'"{test[1]} psi"'} | keys)
        return
    loads = list(dict.fromkeys(map(text_of, table.columns[0])))
    names = {load: f"{path.stem}-{load}" if len(loads) > 1 else path.stem for load in loads}
    labels = ", ".join(f"{_quoted(load)} = {_quoted(name)}" for load, name in names.items())
    data |= {"columns": "{ group = 1, time = 2 }", "labels": f"{{ {labels} }}"}
    for load, name in names.items():
        draft.add(name, data | {"hold": _quoted(f"{load} psi")} | keys)


def _group_keys(name: str, cells: dict[str, np.ndarray], draft: _Draft) -> dict[str, str]:
    """A hold, from the rows where they show it, or else from a name such as 4500-1y."""
    outcomes, test = cells.get("outcome", np.array([])), _TEST_NAME.fullmatch(name)
    if not test and not np.isin(outcomes, ["hold", "reload"]).any():
        return {}
    keys = {"hold": '"?"', "duration": '"?"', "reload": str("reload" in outcomes).lower()}
    if test:
        keys |= {"hold": test[1], "duration": _duration(test[2], test[3])}
    if (
        "stress" in cells
        and len(outcomes)
        and np.isfinite(held := cells["stress"][outcomes == "hold"]).any()
    ):
        keys["hold"] = f"{np.nanmedian(held):.12g}"
    if (
        "time" in cells
        and len(outcomes)
        and np.isfinite(ends := cells["time"][outcomes == "survived"]).any()
    ):
        keys["duration"] = f"{np.nanmax(ends):.12g}"
    elif "time" in cells and test and not len(outcomes):
        hours = cells["time"] * Units().factor("time", draft.units["time"])
        keys["reload"] = str(_is_reloaded(hours, keys["duration"])).lower()
    action = "fill in" if '"?"' in keys.values() else "confirm"
    draft.to_do.append(f"{action} the hold and duration of '{name}'")
    return keys


def _data_table(path: Path, table: Table, draft: _Draft) -> None:
    roles = Vocabulary(COLUMN_NAMES).assign(table)
    measured: dict[str, tuple[int, str | None]]
    measured = {kind: roles[kind] for kind in ("time", "stress") if kind in roles}
    settle_decimal(table, [position for position, _ in measured.values()])
    draft.units |= {kind: unit for kind, (_, unit) in measured.items() if unit}
    cells = {
        kind: numbers(table, position, Units(), "none") for kind, (position, _) in measured.items()
    }
    if "outcome" in roles:
        cells["outcome"] = np.array(
            [folded(text_of(cell)) for cell in table.columns[roles["outcome"][0]]]
        )
    names = np.array(
        list(map(text_of, table.columns[roles["group"][0]]))
        if "group" in roles
        else [path.stem] * len(table.lines)
    )
    limits.at_most(len(set(names)), 1000, "groups")
    for name in dict.fromkeys(names.tolist()):
        own = {kind: values[names == name] for kind, values in cells.items()}
        keys = _group_keys(name, own, draft)
        if (
            "hold" not in keys
            and {"time", "stress"} <= set(own)
            and np.isfinite(own["stress"] / own["time"]).any()
        ):
            rate = np.nanmedian(own["stress"] / own["time"])
            draft.rates.append(float(f"{rate * Units.named(**draft.units).factor('rate'):.7g}"))
            keys["rate"] = f"{rate:.7g}"
        draft.add(name, {"data": _quoted(path.name)} | keys)


def _as_drafted(text: str, paths: list[Path]) -> Experiment | None:
    """The experiment, unless the user must fill something in first."""
    keys, sources = tomllib.loads(text), {path.name: str(path) for path in paths}
    for group in keys["experiment"]["groups"].values():
        group["data"] = sources[group["data"]]
    try:
        return load_job(keys, {}).experiment
    except InputError:
        return None


def write_from_files(folder: Path, paths: list[Path]) -> tuple[Path, list[str]]:
    """The job's path, and what the user must still confirm."""
    draft, contents = _Draft(), {}
    for path in paths:
        with located(path):
            if path.name in contents or path.name == "job.toml":
                raise InputError("two files would have this name in the new folder")
            contents[path.name] = read_bytes(path, limits.FILE_BYTES)
            has_commas = re.search(rb"\d,\s*\d+\.\d", contents[path.name])
            pairs = bool(has_commas and _TEST_NAME.fullmatch(path.stem))
            table = read_data_table(Source(path), Layout({"time": 2} if pairs else {}), [])
            if not any(table.names) and len(table.columns) > 1 + pairs:
                raise InputError(
                    "it has several columns and no known header. Add one, such as group,time."
                )
            if any(table.names) and not _RAMP_FILE.fullmatch(path.stem):
                _data_table(path, table, draft)
            else:
                _authors_file(path, table, draft)
    # The standard test is the ramp that is nearest to the published one, of about a minute.
    rate = min(
        draft.rates, key=lambda own: abs(np.log(own / PUBLISHED_RATE)), default=PUBLISHED_RATE
    )
    unit = "lbf/h" if Units.named(**draft.units).forces else "psi/h"
    if not draft.rates:
        draft.to_do.append(
            f"set standard_rate: {PUBLISHED_RATE:g} {unit} is only the papers' value"
        )
    lines = ["# Written from the data files. Read it through, then: hpcdamage check job.toml"]
    lines += [f"# To do: {' '.join(item.split())}." for item in draft.to_do]
    lines += ["seed = 1", "", "[units]                           # of bare numbers and results"]
    lines += [f"{kind} = {_quoted(own)}" for kind, own in draft.units.items()]
    lines += [
        "",
        "[experiment]",
        f'standard_rate = "{rate:.12g} {unit}"    # the ramp that defines short-term strength',
    ]
    for name, keys in draft.groups.items():
        lines += [
            "",
            f"[experiment.groups.{_quoted(name)}]",
            *(f"{key} = {value}" for key, value in keys.items()),
        ]
    lines += recommended_analysis(_as_drafted("\n".join(lines), paths), draft.has_hold)
    contents["job.toml"] = "\n".join([*lines, ""]).encode()
    return write_new_job(folder, contents), draft.to_do
