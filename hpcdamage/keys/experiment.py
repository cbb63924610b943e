"""[experiment]: the groups' test profiles and their data."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal

import numpy as np

from hpcdamage import limits
from hpcdamage.errors import InputError, located, unknown
from hpcdamage.experiment.reader import Layout, fill_groups, read_data_table
from hpcdamage.experiment.rows import Entry, RowMaker
from hpcdamage.experiment.sense import sense_check
from hpcdamage.experiment.specimens import ROW, Experiment, Group
from hpcdamage.keys.reading import Reading
from hpcdamage.keys.section import FileOptions, Quantity, Section, Size
from hpcdamage.keys.validation import validated
from hpcdamage.loads.profile import Outcome, Profile
from hpcdamage.tables.grid import Table

# The rate of the hemlock tests behind every published parameter set.
PUBLISHED_RATE = 388_440.0


class DataOptions(FileOptions):
    data: Any = None  # a file name; from Python, also a DataFrame or a dict of columns
    labels: dict[str, str | dict[Literal["group", "outcome"], str]] = {}
    resolution: Quantity | None = None


class Loading(Section):
    rate: Quantity | None = None
    hold: Quantity | None = None
    duration: Quantity | None = None
    reload: bool = False


class GroupKeys(Loading, DataOptions):
    counts: dict[Literal["ramp", "hold", "reload", "survived"], Size] = {}


class ExperimentKeys(DataOptions):
    standard_rate: Quantity | None = None
    groups: dict[str, dict[str, Any]] = {}


def chosen_groups(names: list[str] | None, experiment: Experiment) -> Experiment:
    known = [group.name for group in experiment.groups]
    for name in names or []:
        if name not in known:
            raise unknown("group", name, known)
    return experiment.subset(names)


def profile_of(keys: Loading, standard_rate: float, reading: Reading) -> Profile:
    rate, hold, duration = (
        default if value is None else reading.positive(key, value, kind)
        for key, value, kind, default in (
            ("rate", keys.rate, "rate", standard_rate),
            ("hold", keys.hold, "stress", math.inf),
            ("duration", keys.duration, "time", math.inf),
        )
    )
    if keys.hold is None and (keys.duration is not None or keys.reload):
        raise InputError("`duration` and `reload` need a `hold`")
    if keys.reload and keys.duration is None:
        raise InputError("`reload` needs a `duration`")
    if keys.hold is not None and hold / rate >= duration:
        raise InputError(
            f"the ramp takes {reading.units.show(hold / rate, 'time')} to reach the hold, which is "
            "longer than `duration`. Check the units of both, and of the rate."
        )
    return Profile(rate, hold, duration, keys.reload)


def _cells(values: Any) -> list[Any]:
    """As objects, NumPy's dates and spans of time would become bare numbers."""
    is_temporal = isinstance(values, np.ndarray) and values.dtype.kind in "mM"
    return list(
        np.asarray(values.astype(f"{values.dtype.kind}8[us]") if is_temporal else values, object)
    )


def _table_in_memory(data: Any) -> Table:
    try:
        named = (
            dict(data.items())
            if hasattr(data, "columns") or isinstance(data, dict)
            else {"time": data}
        )
        for values in named.values():
            limits.at_most(len(values), limits.SPECIMEN_ROWS, "rows")
        columns = [_cells(values) for values in named.values()]
    except InputError:
        raise
    except (TypeError, ValueError):
        raise InputError(
            f"data should be a file name, or columns of values, not {data!r}"
        ) from None
    if len({len(column) for column in columns}) != 1:
        raise InputError("the columns of the data differ in length")
    numeric = int | float | np.integer | np.floating
    cells = [
        [float(v) if isinstance(v, numeric) and not isinstance(v, bool) else str(v) for v in column]
        for column in columns
    ]
    return Table(list(map(str, named)), cells, list(range(1, len(cells[0]) + 1)))


def _fill(
    options: DataOptions,
    groups: list[Group],
    resolutions: dict[str, float],
    reading: Reading,
) -> list[Group]:
    layout = Layout(options.columns, dict[str, Any](options.labels))
    source = reading.source(options.data, options) if isinstance(options.data, str | Path) else None
    place = source.path if source else "data"
    with located(place):
        names = [group.name for group in groups]
        table = read_data_table(source, layout, names) if source else _table_in_memory(options.data)
        table.decimal, table.dates = options.decimal, options.dates
        filled = fill_groups(table, layout, groups, resolutions, reading.units)
    reading.adopt(Path(place).name, table)
    if not source:
        reading.unused(options.stated("sheet", "encoding"), "on data that are no file")
    return filled


def _with_counts(group: Group, keys: GroupKeys, reading: Reading) -> Group:
    maker = RowMaker(group, 0.0, reading.units)
    for name, count in keys.counts.items():
        outcome = Outcome[name.upper()]
        maker.add(Entry(0, outcome, None, math.nan, math.nan, math.nan, math.nan, float(count)))
    return replace(group, rows=np.concatenate([group.rows, np.array(maker.rows, ROW)]))


def _data_keys(keys: DataOptions) -> dict[str, Any]:
    given = keys.model_fields_set & set(DataOptions.model_fields)
    return {key: getattr(keys, key) for key in given}


def _warn_of_unused(keys: ExperimentKeys, groups: dict[str, GroupKeys], reading: Reading) -> None:
    options = [key for key in DataOptions.model_fields if key != "data"]
    with_data = [own for own in groups.values() if not (own.data is keys.data is None)]
    with reading.at("experiment"):
        unreached = [key for key in keys.stated(*options) if all(g.stated(key) for g in with_data)]
        reading.unused(unreached, "as no group's data are read with it")
    for name, own in groups.items():
        if own.data is keys.data is None:
            with reading.at(f"experiment.groups.{name}"):
                reading.unused(own.stated(*options), "without `data`")


def plan_experiment(values: Any, reading: Reading) -> Experiment:
    with located("experiment"):
        keys = validated(ExperimentKeys, values)
        if keys.standard_rate is not None:
            standard_rate = reading.positive("standard_rate", keys.standard_rate, "rate")
        elif keys.groups or keys.data is not None or reading.units.forces:
            raise InputError(
                "the key 'standard_rate' is missing. It is the short-term test's rate."
            )
        else:
            standard_rate = PUBLISHED_RATE
            reading.notes.append("standard_rate is not set, so it is the papers' 388440 psi/h")
    groups, resolutions, settings = {}, {}, {}
    for name, group_values in keys.groups.items():
        with located(f"experiment.groups.{name}"):
            own = settings[name] = validated(GroupKeys, group_values)
            groups[name] = Group(name, profile_of(own, standard_rate, reading))
            if own.hold is not None and own.duration is None:
                raise InputError("a `hold` needs a `duration`, counted from the start of loading")
            if resolution := own.resolution if own.resolution is not None else keys.resolution:
                resolutions[name] = reading.positive("resolution", resolution, "time")
    # Groups that name the same table share it out by its group column.
    sources: dict[str, tuple[DataOptions, list[str]]] = {}
    for name, own in settings.items():
        given = _data_keys(keys) | _data_keys(own)
        options = DataOptions.model_validate(given | {"resolution": None})
        if options.data is not None:
            identity = (
                repr(options) if isinstance(options.data, str | Path) else str(id(options.data))
            )
            sources.setdefault(identity, (options, []))[1].append(name)
    if keys.data is not None and not any(
        "data" not in own.model_fields_set for own in settings.values()
    ):
        raise InputError(
            "experiment.data has no group to go to. Add [experiment.groups.NAME] for each."
        )
    _warn_of_unused(keys, settings, reading)
    for options, names in sources.values():
        filled = _fill(options, [groups[name] for name in names], resolutions, reading)
        groups |= {group.name: group for group in filled}
        reading.notes += [f"group '{g.name}' has no rows in the data" for g in filled if not g.size]
    for name, own in settings.items():
        with located(f"experiment.groups.{name}.counts"):
            groups[name] = _with_counts(groups[name], own, reading)
    experiment = Experiment(standard_rate, tuple(groups.values()))
    files = dict.fromkeys(
        str(o.data) for o, _ in sources.values() if isinstance(o.data, str | Path)
    )
    with located(", ".join(files) or "experiment"):
        limits.at_most(experiment.size, limits.SPECIMENS, "specimens")
        reading.warnings += sense_check(experiment, reading.units)
    return experiment
