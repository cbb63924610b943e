"""The keys of a reliability task, its plan, its run and its cost."""

from dataclasses import dataclass, replace
from typing import Annotated, Literal

from pydantic import Field

from hpcdamage import limits
from hpcdamage.analysis.calibration import CodeDesign
from hpcdamage.analysis.grounds import Basis
from hpcdamage.analysis.reliability import (
    Curve,
    Reliability,
    ReliabilityAnalysis,
    ReliabilityPlan,
    Setting,
)
from hpcdamage.analysis.tolerance_limits import METHODS, tolerance_limit
from hpcdamage.cluster.context import Context
from hpcdamage.errors import unknown
from hpcdamage.experiment.specimens import Experiment
from hpcdamage.keys.histories import affordable
from hpcdamage.keys.loads import LoadKeys, Service, service_of
from hpcdamage.keys.reading import Reading
from hpcdamage.keys.section import Listed, Names, Quantity, UsedDraws, Whole
from hpcdamage.loads import eurocode
from hpcdamage.loads.service import RecordedLoad, UncertainLoad
from hpcdamage.models import DamageModel
from hpcdamage.models.stepped import Stepped
from hpcdamage.numerics.units import Units
from hpcdamage.tasks.fit.cost import is_hard, likely_draws, python_seconds
from hpcdamage.tasks.fit.result import FitTask
from hpcdamage.tasks.subjects import Subjects
from hpcdamage.tasks.task import SECONDS_A_FIGURE, Forecast, Inputs, Site

Phi = Annotated[float, Field(ge=1e-3, le=1e3)]
Beta = Annotated[float, Field(ge=0, le=6)]
_DURATIONS = {"wind": "short", "sustained": "long", "pulse": "short"}  # any other is medium


class ServiceKeys(LoadKeys):
    phi: Annotated[list[Phi], Listed, Field(max_length=200)] = []
    target_beta: Annotated[list[Beta], Listed] = [2.5, 3.0, 3.5]
    lives: Annotated[Whole, Field(ge=100, le=limits.LIVES)] = 100_000
    draws: UsedDraws | None = None
    estimator: Literal["conditional", "plain"] = "conditional"
    over_time: bool = True
    over_time_phi: Phi | None = None
    material: Literal["timber", "glulam"] = "timber"
    service_class: Literal[1, 2, 3] = 1
    load_duration: Literal["permanent", "long", "medium", "short", "instantaneous"] | None = None


class ReliabilityKeys(ServiceKeys):
    fits: Names | None = None
    at: dict[str, Quantity] = {}


@dataclass(frozen=True)
class InService:
    subjects: Subjects
    service: ReliabilityPlan
    setting: Setting


def _code_design(keys: ServiceKeys, service: Service, reading: Reading) -> CodeDesign | None:
    if keys.format != "eurocode":
        reading.unused(
            keys.stated("material", "service_class", "load_duration"), 'without format = "eurocode"'
        )
        return None
    # The code takes the shortest of the loads that act together.
    classes = [_DURATIONS.get(kind.rpartition("-")[2], "medium") for kind in service.kinds]
    shortest = max(classes, key=eurocode.DURATIONS.index, default="permanent")
    duration = keys.load_duration or shortest
    k_mod = eurocode.K_MOD[keys.service_class][eurocode.DURATIONS.index(duration)]
    if keys.service_class == 2:
        reading.unused(["service_class"], "on k_mod, which is the same in classes 1 and 2")
    return CodeDesign(eurocode.GAMMA_M[keys.material], k_mod, duration)


def _strength(
    keys: ServiceKeys, experiment: Experiment, reading: Reading
) -> tuple[float | None, str]:
    """And where it comes from."""
    value = keys.characteristic_strength
    if value is None:
        return None, "the fitted fifth percentile"
    if (
        isinstance(value, str)
        and not value.strip()[:1].isdigit()
        and value.strip()[:1] not in ".+-"
    ):
        with reading.at("characteristic_strength"):
            if (method := value.lower().replace("-", "")) not in METHODS:
                raise unknown("tolerance limit", value, METHODS)
            limit, size = tolerance_limit(experiment, method)
        return limit, f"the {method} 5% tolerance limit, at 75% confidence, of {size} ramp tests"
    return reading.positive("characteristic_strength", value, "stress"), "as the job gives it"


def plan_service(
    keys: ServiceKeys, experiment: Experiment, reading: Reading
) -> tuple[ReliabilityPlan, Setting]:
    service, (strength, source) = service_of(keys, reading), _strength(keys, experiment, reading)
    load, code = service.load, _code_design(keys, service, reading)
    base = load.base if isinstance(load, UncertainLoad) else load
    draws = affordable(500, 16, base.history, 2000) if isinstance(base, RecordedLoad) else 500
    if not keys.over_time:
        reading.unused(keys.stated("over_time_phi"), "when over_time is false")
    targets = (
        [eurocode.TARGET_BETA] if code and not keys.stated("target_beta") else keys.target_beta
    )
    plan = ReliabilityPlan(
        load,
        strength,
        tuple(keys.phi),
        tuple(targets),
        keys.lives,
        keys.draws or draws,
        keys.estimator == "plain",
        keys.over_time,
        keys.over_time_phi if keys.over_time else None,
        code,
    )
    return plan, Setting(service.words, load.hours, 0.0, source, list(service.assumptions))


def plan(keys: ReliabilityKeys, site: Site) -> InService:
    service, setting = plan_service(keys, site.experiment, site.reading)
    subjects = Subjects.named(keys.fits, keys.at, site)
    if subjects.piece:
        piece = " and ".join(f"{name} {own}" for name, own in subjects.piece.items())
        setting = replace(setting, load=f"{setting.load}, on pieces with {piece}")
        if "tolerance" in setting.strength_source:
            site.reading.warn(
                "the tolerance limit is that of all the ramp tests, whatever their covariates"
            )
    return InService(subjects, service, setting)


def _basis(fit: FitTask, inputs: Inputs) -> Basis:
    """Where BIC chose among rivals, the result has the winner's priors."""
    result = inputs[fit]
    points = result.integration.points if result.integration else fit.plan.fit.model.default_points
    return Basis(fit.plan.filled(inputs), result.priors, 0 if result.pointwise is None else points)


def run(context: Context, plan: InService, inputs: Inputs, key: int) -> Reliability:
    posteriors, averages = plan.subjects.posteriors(inputs), plan.subjects.averages(inputs)
    bases = {fit.name: _basis(fit, inputs) for fit in plan.subjects.fits}
    found = ReliabilityAnalysis(context, plan.service, posteriors, key, averages, bases).run()
    seen = [
        own.experiment.rows["earliest"].max(initial=0.0) for own in bases.values() if own.priors
    ]
    return replace(found, setting=replace(plan.setting, longest_test=min(seen, default=0.0)))


def _curve_in_units(own: Curve, units: Units) -> Curve:
    specimens = own.influential_specimens and [
        units.converted(units.converted(row, "time", ("time",)), "stress", ("stress",))
        for row in own.influential_specimens
    ]
    over_time = own.over_time and units.converted(own.over_time, "time", ("time",))
    own = replace(own, influential_specimens=specimens, over_time=over_time)
    return units.converted(own, "stress", ("characteristic_strength",))


def in_units(result: Reliability, units: Units) -> Reliability:
    fits = {name: _curve_in_units(own, units) for name, own in result.fits.items()}
    return replace(result, fits=fits, sample_load=result.sample_load.in_units(units))


def curve_seconds(plan: ReliabilityPlan, model: DamageModel, draws: int) -> float:
    if isinstance(model.core, Stepped):
        a_life = model.core.seconds_a_life
    else:
        a_life = 30 * python_seconds(model, 1025) / 1025 * 50
    a_life *= 2 if is_hard(model) and draws > 1 else 1
    # With few draws, more of each one's lives are kept.
    return plan.lives * (2e-5 + a_life * max(min(plan.draws, draws), 100))


def forecast(plan: InService) -> Forecast:
    fits = [task.plan.fit for task in plan.subjects.fits]
    shared = sum(curve_seconds(plan.service, fit.model, likely_draws(fit)) for fit in fits)
    return Forecast(shared, 4 * SECONDS_A_FIGURE + 0.6 * len(fits), 120)
