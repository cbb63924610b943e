"""[reliability], [predict], [simulate] and [study]."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from hpcdamage import limits
from hpcdamage.analysis.prediction import PredictionPlan
from hpcdamage.analysis.reliability import ReliabilityPlan
from hpcdamage.analysis.simulation import Design
from hpcdamage.errors import InputError, unknown
from hpcdamage.experiment.specimens import Experiment, Group
from hpcdamage.job import schema
from hpcdamage.job.document import Reading
from hpcdamage.job.plan_experiment import profile_of
from hpcdamage.job.plan_load import recorded_history, service_load
from hpcdamage.loads.history import History
from hpcdamage.loads.service import RecordedLoad


def _affordable(usual: int, fewest: int, history: History, segments: int) -> int:
    """A default that shrinks once a record is longer than `segments`."""
    return int(np.clip(usual * segments / len(history.slope), fewest, usual))


def plan_reliability(keys: schema.Service, reading: Reading) -> ReliabilityPlan:
    load, strength = service_load(keys, reading), keys.characteristic_strength
    draws = _affordable(500, 16, load.history, 2000) if isinstance(load, RecordedLoad) else 500
    return ReliabilityPlan(
        load,
        None
        if strength is None
        else reading.positive("characteristic_strength", strength, "stress"),
        tuple(keys.phi),
        tuple(keys.target_beta),
        keys.lives,
        keys.draws or draws,
        keys.estimator == "plain",
        keys.over_time,
        keys.over_time_phi,
    )


def chosen_groups(names: list[str] | None, experiment: Experiment) -> Experiment:
    known = [group.name for group in experiment.groups]
    for name in names or []:
        if name not in known:
            raise unknown("group", name, known)
    return experiment.subset(names)


def plan_prediction(
    keys: schema.Predict, experiment: Experiment, reading: Reading
) -> PredictionPlan:
    profile_keys = keys.model_fields_set & set(schema.Loading.model_fields)
    if (keys.group is not None) + (keys.history is not None) + bool(profile_keys) > 1:
        raise InputError("give one load: a `group`, a `history`, or `rate`, `hold` and `duration`")
    if keys.history is not None:
        history = recorded_history(keys.history, keys.steps, keys, reading)
        last_stress = float(history.stress_at(history.length))
        service, end = history.then(History.steps([np.inf], [last_stress])), history.length
    else:
        profile = profile_of(keys, experiment.standard_rate, reading)
        if keys.group is not None:
            profile = chosen_groups([keys.group], experiment).groups[0].profile
        history, end = profile.history(), profile.duration
        service = replace(profile, duration=math.inf, reload=False).history()
    age = end if keys.age is None else reading.positive("age", keys.age, "time")
    times = np.unique([reading.positive("times", time, "time") for time in keys.times])
    if len(times) and times[-1] > history.length * (1 + 1e-9):
        raise InputError(
            f"times go past the end of the load, at {reading.units.show(history.length, 'time')}"
        )
    return PredictionPlan(
        history,
        service,
        age if math.isfinite(age) else None,
        tuple(times.tolist()),
        keys.draws or _affordable(200, 8, history, 1000),
        keys.specimens or 2 ** round(math.log2(_affordable(2048, 32, history, 100))),
        keys.stress_ratio,
    )


def plan_design(
    keys: schema.Trial, specimens: Any, matching: float, experiment: Experiment, reading: Reading
) -> Design:
    names = keys.groups or (list(specimens) if isinstance(specimens, dict) else None)
    groups = chosen_groups(names, experiment).groups
    if not groups:
        raise InputError("there are no groups to simulate. Add [experiment.groups.NAME].")
    sizes = [
        specimens.get(group.name, 0) if isinstance(specimens, dict) else specimens or group.size
        for group in groups
    ]
    if not all(sizes):
        raise InputError(
            f"`specimens` must say how many to put in group '{groups[sizes.index(0)].name}'"
        )
    limits.at_most(sum(sizes), limits.SPECIMENS, "specimens")
    rate_range = None
    if keys.rate_range:
        if any(group.profile.has_hold for group in groups):
            raise InputError("rate_range is for ramp groups only")
        low, high = sorted(reading.positive("rate_range", rate, "rate") for rate in keys.rate_range)
        rate_range = low, high
    empty = replace(experiment, groups=tuple(Group(group.name, group.profile) for group in groups))
    return Design(empty, tuple(sizes), matching, rate_range)
