"""A prediction's plan, run and cost."""

import math
from dataclasses import dataclass, replace

import numpy as np

from hpcdamage import limits
from hpcdamage.analysis.prediction import NEVER, Prediction, PredictionPlan, predict
from hpcdamage.cluster.context import Context
from hpcdamage.display.tables import piece_text
from hpcdamage.errors import InputError
from hpcdamage.experiment.specimens import Experiment
from hpcdamage.loads.history import History
from hpcdamage.models.compiled import SteppedModel
from hpcdamage.schema.experiment import chosen_groups
from hpcdamage.schema.histories import HistorySchema, affordable, recorded_history
from hpcdamage.schema.profiles import ProfileSchema, profile_of, require_whole
from hpcdamage.schema.reading import Reading
from hpcdamage.schema.stress_levels import has_stress_levels
from hpcdamage.tasks.fit.cost import likely_draws, specimen_seconds
from hpcdamage.tasks.predict.schema import PredictSchema
from hpcdamage.tasks.subjects import Subjects
from hpcdamage.tasks.task import SECONDS_A_FIGURE, CostEstimate, Inputs, PlanningContext

# More draws and specimens give smaller errors, and take longer. To bound the time, each default
# shrinks towards its minimum once the load has more segments than are named here.
_DEFAULT_DRAWS = 200
_MIN_DRAWS = 8
_SEGMENTS_AT_DEFAULT_DRAWS = 1000
_DEFAULT_SPECIMENS = 2048
_MIN_SPECIMENS = 32
_SEGMENTS_AT_DEFAULT_SPECIMENS = 100
# A user's model steps through every cycle, so its residual life is followed only to this many times
# the job's repeats.
_RESIDUAL_REPEATS = 10
# For the forecast: a specimen's rough cost, in simulated tests.
_TESTS_PER_SPECIMEN = 25
_TESTS_PER_SEGMENT = 6
_FIGURES = 5


@dataclass(frozen=True)
class PredictTaskPlan:
    subjects: Subjects
    prediction: PredictionPlan


def _continued_load(pattern: History, repeats: int, sums_cycles: bool) -> History:
    """The load that survivors go on carrying: more cycles, or else the last stress."""
    if repeats > 1:
        max_repeats = limits.CYCLES if sums_cycles else _RESIDUAL_REPEATS * repeats
        return pattern.repeated(max(min(math.ceil(NEVER / pattern.length), max_repeats), repeats))
    return pattern.then(History.steps([np.inf], [float(pattern.stress_at(pattern.length))]))


def _plan_prediction(
    settings: PredictSchema, experiment: Experiment, sums_cycles: bool, reading: Reading
) -> PredictionPlan:
    profile_keys = settings.stated(*ProfileSchema.model_fields)
    if sum([settings.group is not None, settings.history is not None, bool(profile_keys)]) > 1:
        raise InputError("give one load: a `group`, a `history`, or `rate`, `hold` and `duration`")
    if settings.history is not None:
        pattern = recorded_history(settings, reading)
        history = pattern.repeated(settings.repeat)
        service = _continued_load(pattern, settings.repeat, sums_cycles)
        end = history.length
    else:
        reading.unused(
            settings.stated(*HistorySchema.model_fields.keys() - {"history"}), "without `history`"
        )
        profile = require_whole(profile_of(settings, experiment.standard_rate, reading))
        if settings.group is not None:
            [group] = chosen_groups([settings.group], experiment).groups
            if len(np.unique(group.rows["hold"])) > 1:
                raise InputError(
                    f"the specimens of group '{group.name}' have their own loads. Give one `hold` "
                    "and `duration` instead."
                )
            profile = group.profile
        history = profile.history()
        end = profile.duration
        service = replace(profile, duration=math.inf, reload=False).history()
        if profile.pattern:
            service = _continued_load(profile.pattern, profile.repeats, sums_cycles)
    age = end if settings.age is None else reading.positive("age", settings.age, "time")
    times = np.unique([reading.positive("times", time, "time") for time in settings.times])
    if len(times) and times[-1] > history.length * (1 + 1e-9):  # allows for rounding
        raise InputError(
            f"times go past the end of the load, at {reading.units.show(history.length, 'time')}"
        )
    draws = affordable(_DEFAULT_DRAWS, _MIN_DRAWS, history, _SEGMENTS_AT_DEFAULT_DRAWS)
    specimens = affordable(
        _DEFAULT_SPECIMENS, _MIN_SPECIMENS, history, _SEGMENTS_AT_DEFAULT_SPECIMENS
    )
    return PredictionPlan(
        history=history,
        service=service,
        age=age if math.isfinite(age) else None,
        times=tuple(times.tolist()),
        draws=settings.draws or draws,
        specimens=settings.specimens or 2 ** round(math.log2(specimens)),
        stress_ratio=settings.stress_ratio,
    )


def plan(settings: PredictSchema, planning: PlanningContext) -> PredictTaskPlan:
    subjects = Subjects.named(settings.fits, settings.at, planning)
    models = [fit.plan.fit.model for fit in subjects.fits]
    # Built-in models sum the damage of repeated cycles without stepping through each.
    sums_cycles = all(isinstance(model.core, SteppedModel) for model in models)
    prediction = _plan_prediction(settings, planning.experiment, sums_cycles, planning.reading)
    if subjects.piece and has_stress_levels(settings.hold, settings.history):
        planning.reading.warn(
            "its stress level is a share of the experiment's short-term strength, and not of that "
            f"of pieces with {piece_text(subjects.piece)}. For those, give the load as a stress."
        )
    if prediction.service.unlisted and not sums_cycles:
        prediction.service.written_out()  # refuses too many segments
        planning.reading.warn(
            f"for a model of your own, residual life is followed to {_RESIDUAL_REPEATS} times "
            "`repeat`"
        )
    return PredictTaskPlan(subjects, prediction)


def run(context: Context, plan: PredictTaskPlan, inputs: Inputs, key: int) -> Prediction:
    posteriors = plan.subjects.posteriors(inputs)
    averages = plan.subjects.averages(inputs)
    prediction = predict(context, plan.prediction, posteriors, averages, key)
    return replace(prediction, piece=plan.subjects.piece or None)


def cost_estimate(plan: PredictTaskPlan) -> CostEstimate:
    prediction = plan.prediction
    fits = [task.plan.fit for task in plan.subjects.fits]
    one_each = sum(
        min(prediction.draws, likely_draws(fit)) * specimen_seconds(fit.model) for fit in fits
    )
    segments = len(prediction.history.slope)
    tests = prediction.specimens * (_TESTS_PER_SPECIMEN + _TESTS_PER_SEGMENT * segments)
    return CostEstimate(shared=one_each * tests + _FIGURES * SECONDS_A_FIGURE)
