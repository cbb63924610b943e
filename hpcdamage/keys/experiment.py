"""[experiment]: the groups' test profiles and their data."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np

from hpcdamage import limits
from hpcdamage.errors import InputError, located, unknown
from hpcdamage.experiment.own_loads import with_typical_load
from hpcdamage.experiment.reader import Layout, read_data_table, read_entries
from hpcdamage.experiment.rows import Entry, RowMaker
from hpcdamage.experiment.sense import sense_check
from hpcdamage.experiment.specimens import ROW, Experiment, Group
from hpcdamage.keys.histories import HistoryKeys
from hpcdamage.keys.profiles import Loading, pattern_of, profile_of, require_whole
from hpcdamage.keys.reading import Reading
from hpcdamage.keys.section import FileOptions, Quantity, Size
from hpcdamage.keys.validation import validated
from hpcdamage.loads.profile import Outcome, Profile
from hpcdamage.tables.grid import Table
from hpcdamage.tables.in_memory import table_in_memory

# The rate of the hemlock tests behind every published parameter set.
PUBLISHED_RATE = 388_440.0


class DataOptions(FileOptions):
    data: Any = None  # a file name; from Python, also a DataFrame or a dict of columns
    labels: dict[str, str | dict[Literal["group", "outcome"], str]] = {}
    resolution: Quantity | None = None


class GroupKeys(Loading, DataOptions, HistoryKeys):
    """The options for files are those of its data. A file of `history` is a table with its own."""

    counts: dict[Literal["ramp", "hold", "reload", "survived"], Size] = {}
    covariates: dict[str, Quantity] = {}


class HistoryFile(FileOptions):
    file: str


class ExperimentKeys(DataOptions):
    standard_rate: Quantity | None = None
    short_term_strength: Quantity | None = None
    groups: dict[str, dict[str, Any]] = {}


def chosen_groups(names: list[str] | None, experiment: Experiment) -> Experiment:
    known = [group.name for group in experiment.groups]
    for name in names or []:
        if name not in known:
            raise unknown("group", name, known)
    return experiment.subset(names)


def _profile(keys: GroupKeys, standard_rate: float, reading: Reading) -> Profile:
    if keys.history is None:
        if extra := keys.stated("steps", "repeat"):
            raise InputError(f"{' and '.join(extra)} need a `history`")
        return profile_of(keys, standard_rate, reading)
    record = {"history": keys.history, "steps": keys.steps, "repeat": keys.repeat}
    if isinstance(keys.history, dict):
        with located("history"):
            options = validated(HistoryFile, keys.history).model_dump(exclude_unset=True)
        record |= options | {"history": options["file"]}
        del record["file"]
    return pattern_of(keys, HistoryKeys(**record), standard_rate, reading)


def _uses_shares(keys: GroupKeys) -> bool:
    return "%" in f"{keys.hold}{keys.history if isinstance(keys.history, list) else ''}"


class _Sheet(NamedTuple):
    """A table, and its rows by group."""

    place: str | Path
    table: Table
    entries: dict[str, list[Entry]]


def _read(
    options: DataOptions, groups: list[Group], covariates: tuple[str, ...], reading: Reading
) -> _Sheet:
    layout = Layout(options.columns, dict[str, Any](options.labels), covariates)
    source = reading.source(options.data, options) if isinstance(options.data, str | Path) else None
    place = source.path if source else "data"
    with located(place):
        names = [group.name for group in groups]
        table = read_data_table(source, layout, names) if source else table_in_memory(options.data)
        table.decimal, table.dates = options.decimal, options.dates
        sheet = _Sheet(place, table, read_entries(table, layout, groups, reading.units))
    if not source:
        reading.unused(options.stated("sheet", "encoding"), "on data that are no file")
    reading.headers += filter(None, table.names)
    return sheet


def _filled(
    group: Group,
    keys: GroupKeys,
    sheet: _Sheet | None,
    resolution: float,
    covariates: tuple[str, ...],
    reading: Reading,
) -> Group:
    maker = RowMaker(group, resolution, reading.units)
    if sheet:
        with located(sheet.place):
            for entry in sheet.entries[group.name]:
                try:
                    is_share = not math.isnan(entry.share)
                    maker.add(
                        entry._replace(hold=reading.of_share(entry.share)) if is_share else entry
                    )
                except InputError as error:
                    raise InputError(f"line {entry.line}: {error}") from None
            with located(f"group '{group.name}'"):
                notes, warnings = maker.finish()
        sheet.table.notes += [f"group '{group.name}': {note}" for note in notes]
        sheet.table.warnings += [f"group '{group.name}': {warning}" for warning in warnings]
        reading.notes += [f"group '{group.name}' has no rows in the data"] * (not maker.rows)
    with reading.at(f"experiment.groups.{group.name}"):
        with located("counts"):
            maker.resolution = 0.0
            for name, count in keys.counts.items():
                if group.profile.has_hold and group.profile.duration == math.inf:
                    raise InputError("they need the group's `duration`")
                blank = ("",) * len(covariates)
                maker.add(Entry(0, Outcome[name.upper()], number=float(count), covariates=blank))
        stated = {
            k: f"{v:.13g}" if isinstance(v, float | int) else v for k, v in keys.covariates.items()
        }
        values = {
            name: np.array([str(own[at]) or stated.get(name, "") for own in maker.covariates], str)
            for at, name in enumerate(covariates)
        }
        reading.group_covariates[group.name] = stated
        idle = [f"covariates.{name}" for name in stated if name not in covariates]
        reading.idle_covariates += [f"experiment.groups.{group.name}: {own}" for own in idle]
        group, warnings = with_typical_load(
            Group(group.name, group.profile, np.array(maker.rows, ROW), values)
        )
        for warning in warnings:
            reading.warn(warning)
        if require_whole(group.profile).has_hold and group.profile.duration == math.inf:
            raise InputError("a `hold` needs a `duration`, counted from the start of loading")
    return group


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


def plan_experiment(values: Any, reading: Reading, covariates: tuple[str, ...] = ()) -> Experiment:
    """`covariates` are the columns that any task uses as such."""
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
        if keys.short_term_strength is not None:
            strength = reading.positive("short_term_strength", keys.short_term_strength, "stress")
            reading.short_term_strength = strength
    groups, resolutions, settings = {}, {}, {}
    for name, group_values in keys.groups.items():
        with reading.at(f"experiment.groups.{name}"):
            own = settings[name] = validated(GroupKeys, group_values)
            # Until the ramps are read, any strength will do to tell what kind of test this is.
            trial = replace(reading, short_term_strength=1e-6, notes=[], warnings=[])
            groups[name] = Group(
                name, _profile(own, standard_rate, trial if _uses_shares(own) else reading)
            )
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
    sheets: dict[str, _Sheet] = {}
    for options, names in sources.values():
        sheets |= dict.fromkeys(
            names, _read(options, [groups[n] for n in names], covariates, reading)
        )

    def needs_strength(name: str) -> bool:
        entries = sheets[name].entries[name] if name in sheets else []
        return _uses_shares(settings[name]) or any(not math.isnan(own.share) for own in entries)

    for waited in (False, True):
        for name in (name for name in settings if needs_strength(name) == waited):
            own, group = settings[name], groups[name]
            if _uses_shares(own):
                with reading.at(f"experiment.groups.{name}"):
                    group = Group(name, _profile(own, standard_rate, reading))
            arguments = sheets.get(name), resolutions.get(name, 0.0), covariates
            groups[name] = _filled(group, own, *arguments, reading)
        experiment = Experiment(standard_rate, tuple(groups.values()))
        if not waited and reading.short_term_strength is None:
            reading.short_term_strength = experiment.median_strength()
    for sheet in {id(own): own for own in sheets.values()}.values():
        reading.adopt(Path(sheet.place).name, sheet.table)
    reading.strength_is_stated = keys.short_term_strength is not None
    files = dict.fromkeys(
        str(o.data) for o, _ in sources.values() if isinstance(o.data, str | Path)
    )
    with located(", ".join(files) or "experiment"):
        limits.at_most(experiment.size, limits.SPECIMENS, "specimens")
        reading.warnings += sense_check(experiment, reading.units)
    return experiment
