"""[experiment]: the groups' test profiles and their data."""

import math
from dataclasses import replace
from pathlib import Path, PureWindowsPath
from typing import Annotated, Any, NamedTuple

from hpcdamage import limits
from hpcdamage.errors import InputError, located, unknown
from hpcdamage.experiment.plausibility import plausibility_warnings
from hpcdamage.experiment.specimens import Experiment, Group
from hpcdamage.loads.profile import Profile
from hpcdamage.schema.base import Accepts, Quantity, described
from hpcdamage.schema.groups import (
    DataSchema,
    GroupSchema,
    LayoutSchema,
    filled_group,
    read_sheet,
)
from hpcdamage.schema.histories import HistoryFileSchema, HistorySchema
from hpcdamage.schema.profiles import pattern_of, profile_of
from hpcdamage.schema.reading import Reading
from hpcdamage.schema.stress_levels import has_stress_levels, with_groups_strength
from hpcdamage.schema.validation import validated

# The rate of the hemlock tests behind every published parameter set.
PUBLISHED_RATE = 388_440.0


class ExperimentSchema(DataSchema):
    standard_rate: Quantity | None = described(
        None,
        "The loading rate of the ramp that defines short-term strength.",
        unit="rate",
        shown="required, if there are groups",
    )
    short_term_strength: Quantity | None = described(
        None,
        'The strength of which a stress level, such as `"75%"`, is a share.',
        unit="stress",
        shown="the median of the standard ramps",
    )
    files: dict[str, Annotated[dict[str, Any], Accepts(LayoutSchema)]] = described(
        {}, "By the name of a data file: keys for reading it, which apply to that file alone."
    )
    groups: dict[str, Annotated[dict[str, Any], Accepts(GroupSchema)]] = described(
        {}, "By name: each group of specimens that had the same test."
    )


def chosen_groups(names: list[str] | None, experiment: Experiment) -> Experiment:
    known = [group.name for group in experiment.groups]
    for name in names or []:
        if name not in known:
            raise unknown("group", name, known)
    return experiment.subset(names)


def _profile(settings: GroupSchema, standard_rate: float, reading: Reading) -> Profile:
    if settings.history is None:
        if extra := settings.stated("steps", "repeat"):
            raise InputError(f"{' and '.join(extra)} need a `history`")
        return profile_of(settings, standard_rate, reading)
    record = {"history": settings.history, "steps": settings.steps, "repeat": settings.repeat}
    if isinstance(settings.history, dict):
        with located("history"):
            options = validated(HistoryFileSchema, settings.history).model_dump(exclude_unset=True)
        record |= options | {"history": options["file"]}
        del record["file"]
    return pattern_of(settings, HistorySchema(**record), standard_rate, reading)


def _has_stress_levels(settings: GroupSchema) -> bool:
    return has_stress_levels(settings.hold, settings.history)


def _data_keys(settings: DataSchema) -> dict[str, Any]:
    given = settings.model_fields_set & set(DataSchema.model_fields)
    return {key: getattr(settings, key) for key in given}


def _file_layouts(settings: ExperimentSchema) -> dict[str, dict[str, Any]]:
    layouts = {}
    for name, table in settings.files.items():
        with located(f"experiment.files.{name}"):
            layouts[name] = validated(LayoutSchema, table).model_dump(exclude_unset=True)
    return layouts


def _warn_of_unused(
    settings: ExperimentSchema, groups: dict[str, GroupSchema], reading: Reading
) -> None:
    options = [key for key in DataSchema.model_fields if key != "data"]
    with_data = {
        name: group
        for name, group in groups.items()
        if group.data is not None or settings.data is not None
    }
    with reading.at("experiment"):
        overridden = [
            key
            for key in settings.stated(*options)
            if all(group.stated(key) for group in with_data.values())
        ]
        reading.unused(overridden, "as no group's data are read with it")
    for name, group in groups.items():
        if name not in with_data:
            with reading.at(f"experiment.groups.{name}"):
                reading.unused(group.stated(*options), "without `data`")


def _standard_rate(settings: ExperimentSchema, reading: Reading) -> float:
    if settings.standard_rate is not None:
        return reading.positive("standard_rate", settings.standard_rate, "rate")
    if settings.groups or settings.data is not None or reading.units.forces:
        raise InputError("the key 'standard_rate' is missing. It is the short-term test's rate.")
    reading.notes.append("standard_rate is not set, so it is the papers' 388440 psi/h")
    return PUBLISHED_RATE


class _DataSource(NamedTuple):
    """A table, with the groups that share it out by its group column."""

    options: DataSchema
    groups: list[str]


def _data_sources(
    settings: ExperimentSchema, groups: dict[str, GroupSchema], layouts: dict[str, dict[str, Any]]
) -> list[_DataSource]:
    sources: dict[str, _DataSource] = {}
    for name, group in groups.items():
        given = _data_keys(settings) | _data_keys(group)
        if isinstance(file := given.get("data"), str | Path):  # either slash may end a folder
            given |= layouts.get(PureWindowsPath(file).name, {}) | _data_keys(group)
        options = DataSchema.model_validate(given | {"resolution": None})
        if options.data is not None:
            is_file = isinstance(options.data, str | Path)
            identity = repr(options) if is_file else str(id(options.data))
            sources.setdefault(identity, _DataSource(options, [])).groups.append(name)
    if settings.data is not None and all(group.stated("data") for group in groups.values()):
        raise InputError(
            "experiment.data has no group to go to. Add [experiment.groups.NAME] for each."
        )
    return list(sources.values())


def plan_experiment(values: Any, reading: Reading, covariates: tuple[str, ...] = ()) -> Experiment:
    """Reads [experiment] and its data. `covariates` are the columns that any task uses as such."""
    with located("experiment"):
        settings = validated(ExperimentSchema, values)
        standard_rate = _standard_rate(settings, reading)
        if settings.short_term_strength is not None:
            strength = reading.positive(
                "short_term_strength", settings.short_term_strength, "stress"
            )
            reading.short_term_strength = strength

    groups, resolutions, group_settings = {}, {}, {}
    for name, table in settings.groups.items():
        with reading.at(f"experiment.groups.{name}"):
            of_group = group_settings[name] = validated(GroupSchema, table)
            # Until the ramps are read, any strength will do to tell what kind of test this is.
            trial = replace(reading, short_term_strength=1e-6, notes=[], warnings=[])
            profile = _profile(
                of_group, standard_rate, trial if _has_stress_levels(of_group) else reading
            )
            groups[name] = Group(name, profile)
            resolution = settings.resolution if of_group.resolution is None else of_group.resolution
            if resolution:
                resolutions[name] = reading.positive("resolution", resolution, "time")

    layouts = _file_layouts(settings)
    sources = _data_sources(settings, group_settings, layouts)
    _warn_of_unused(settings, group_settings, reading)
    sheets = [
        read_sheet(source.options, [groups[name] for name in source.groups], covariates, reading)
        for source in sources
    ]
    sheet_of = {name: sheet for source, sheet in zip(sources, sheets) for name in source.groups}

    def needs_strength(name: str) -> bool:
        rows = sheet_of[name].entries[name] if name in sheet_of else []
        has_share_column = any(not math.isnan(row.share) for row in rows)
        return _has_stress_levels(group_settings[name]) or has_share_column

    def fill(group: Group, reading: Reading) -> None:
        name = group.name
        resolution = resolutions.get(name, 0.0)
        groups[name] = filled_group(
            group, group_settings[name], sheet_of.get(name), resolution, covariates, reading
        )

    # Groups with stress levels come last, since the ramps give the strength that they need.
    with_levels = [name for name in groups if needs_strength(name)]
    for name, of_group in group_settings.items():
        if name not in with_levels:
            with reading.at(f"experiment.groups.{name}"):
                reading.unused(of_group.stated("short_term_strength"), "without a stress level")
            fill(groups[name], reading)
    if reading.short_term_strength is None:
        reading.short_term_strength = Experiment(
            standard_rate, tuple(groups.values())
        ).median_strength()
    for name in with_levels:
        of_group, group = group_settings[name], groups[name]
        with reading.at(f"experiment.groups.{name}"):
            so_far = Experiment(standard_rate, tuple(groups.values()))
            group_reading = with_groups_strength(of_group.short_term_strength, so_far, reading)
            if of_group.short_term_strength in groups:
                reading.ramps_behind_loads[name] = [str(of_group.short_term_strength)]
            elif of_group.short_term_strength is None and settings.short_term_strength is None:
                reading.ramps_behind_loads[name] = [ramps.name for ramps in so_far.standard_ramps]
            if _has_stress_levels(of_group):
                group = Group(name, _profile(of_group, standard_rate, group_reading))
        fill(group, group_reading)
    experiment = Experiment(standard_rate, tuple(groups.values()))

    for sheet in sheets:
        reading.adopt(Path(sheet.place).name, sheet.table)
    reading.strength_is_stated = settings.short_term_strength is not None
    data = [source.options.data for source in sources]
    files = dict.fromkeys(str(file) for file in data if isinstance(file, str | Path))
    for name in sorted(layouts.keys() - {PureWindowsPath(file).name for file in files}):
        reading.notes.append(f"experiment.files has no effect for {name}, which is not read")
    with located(", ".join(files) or "experiment"):
        limits.at_most(experiment.size, limits.SPECIMENS, "specimens")
        reading.warnings += plausibility_warnings(experiment, reading.units)
    return experiment
