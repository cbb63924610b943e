"""The keys of a prediction, its plan, its run and its cost."""

import math
from dataclasses import dataclass, replace
from typing import Annotated

import numpy as np
from pydantic import Field

from hpcdamage.analysis.prediction import Prediction, PredictionPlan, predict
from hpcdamage.cluster.context import Context
from hpcdamage.errors import InputError
from hpcdamage.experiment.specimens import Experiment
from hpcdamage.keys.experiment import Loading, chosen_groups, profile_of
from hpcdamage.keys.loads import HistoryKeys, affordable, recorded_history
from hpcdamage.keys.reading import Reading
from hpcdamage.keys.section import Listed, Names, Quantity, UsedDraws, Whole
from hpcdamage.loads.history import History
from hpcdamage.tasks.fit.cost import A_SPECIMEN, likely_draws
from hpcdamage.tasks.subjects import Subjects
from hpcdamage.tasks.task import SECONDS_A_FIGURE, Forecast, Inputs, Site


class PredictKeys(Loading, HistoryKeys):
    fits: Names | None = None
    group: str | None = None
    age: Quantity | None = None
    times: Annotated[list[Quantity], Listed, Field(max_length=2000)] = []
    draws: UsedDraws | None = None
    specimens: Annotated[Whole, Field(ge=16, le=2**20)] | None = None
    stress_ratio: bool = True


@dataclass(frozen=True)
class UnderLoad:
    subjects: Subjects
    prediction: PredictionPlan


def _prediction(keys: PredictKeys, experiment: Experiment, reading: Reading) -> PredictionPlan:
    profile_keys = keys.stated(*Loading.model_fields)
    if (keys.group is not None) + (keys.history is not None) + bool(profile_keys) > 1:
        raise InputError("give one load: a `group`, a `history`, or `rate`, `hold` and `duration`")
    if keys.history is not None:
        history = recorded_history(keys, reading)
        last_stress = float(history.stress_at(history.length))
        service, end = history.then(History.steps([np.inf], [last_stress])), history.length
    else:
        reading.unused(
            keys.stated(*HistoryKeys.model_fields.keys() - {"history"}), "without `history`"
        )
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
        keys.draws or affordable(200, 8, history, 1000),
        keys.specimens or 2 ** round(math.log2(affordable(2048, 32, history, 100))),
        keys.stress_ratio,
    )


def plan(keys: PredictKeys, site: Site) -> UnderLoad:
    prediction = _prediction(keys, site.experiment, site.reading)
    return UnderLoad(Subjects.named(keys.fits, site), prediction)


def run(context: Context, plan: UnderLoad, inputs: Inputs, key: int) -> Prediction:
    posteriors, averages = plan.subjects.posteriors(inputs), plan.subjects.averages(inputs)
    return predict(context, plan.prediction, posteriors, averages, key)


def forecast(plan: UnderLoad) -> Forecast:
    own = plan.prediction
    draws = sum(min(own.draws, likely_draws(fit.plan.fit)) for fit in plan.subjects.fits)
    work = draws * own.specimens * (40 + 6 * len(own.history.slope))
    return Forecast(A_SPECIMEN * work, 5 * SECONDS_A_FIGURE)
