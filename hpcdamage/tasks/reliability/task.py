"""The keys of a reliability task, its plan, its run and its cost."""

from dataclasses import dataclass, replace
from typing import Annotated, Literal

from pydantic import Field

from hpcdamage import limits
from hpcdamage.analysis.grounds import Basis
from hpcdamage.analysis.reliability import Curve, Reliability, ReliabilityAnalysis, ReliabilityPlan
from hpcdamage.cluster.context import Context
from hpcdamage.keys.loads import LoadKeys, affordable, service_load
from hpcdamage.keys.reading import Reading
from hpcdamage.keys.section import Listed, Names, Quantity, UsedDraws, Whole
from hpcdamage.loads.service import RecordedLoad
from hpcdamage.models import DamageModel
from hpcdamage.models.gamma.model import GammaProcess
from hpcdamage.models.stepped import Stepped
from hpcdamage.numerics.units import Units
from hpcdamage.tasks.fit.cost import is_hard, likely_draws, python_seconds
from hpcdamage.tasks.fit.result import FitTask
from hpcdamage.tasks.subjects import Subjects
from hpcdamage.tasks.task import SECONDS_A_FIGURE, Forecast, Inputs, Site

Phi = Annotated[float, Field(ge=1e-3, le=1e3)]
Beta = Annotated[float, Field(ge=0, le=6)]
_A_LIFE = {"one effect": 8e-8, "gamma": 4e-7, "several effects": 8e-7}


class ServiceKeys(LoadKeys):
    phi: Annotated[list[Phi], Listed, Field(max_length=200)] = []
    target_beta: Annotated[list[Beta], Listed] = [2.5, 3.0, 3.5]
    lives: Annotated[Whole, Field(ge=100, le=limits.LIVES)] = 100_000
    draws: UsedDraws | None = None
    estimator: Literal["conditional", "plain"] = "conditional"
    over_time: bool = True
    over_time_phi: Phi | None = None


class ReliabilityKeys(ServiceKeys):
    fits: Names | None = None
    at: dict[str, Quantity] = {}


@dataclass(frozen=True)
class InService:
    subjects: Subjects
    service: ReliabilityPlan


def plan_service(keys: ServiceKeys, reading: Reading) -> ReliabilityPlan:
    load, strength = service_load(keys, reading), keys.characteristic_strength
    draws = affordable(500, 16, load.history, 2000) if isinstance(load, RecordedLoad) else 500
    if not keys.over_time:
        reading.unused(keys.stated("over_time_phi"), "when over_time is false")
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
        keys.over_time_phi if keys.over_time else None,
    )


def plan(keys: ReliabilityKeys, site: Site) -> InService:
    service = plan_service(keys, site.reading)
    return InService(Subjects.named(keys.fits, keys.at, site), service)


def _basis(fit: FitTask, inputs: Inputs) -> Basis:
    """Where BIC chose among rivals, the result has the winner's priors."""
    result = inputs[fit]
    points = result.integration.points if result.integration else fit.plan.fit.model.default_points
    return Basis(fit.plan.filled(inputs), result.priors, 0 if result.pointwise is None else points)


def run(context: Context, plan: InService, inputs: Inputs, key: int) -> Reliability:
    posteriors, averages = plan.subjects.posteriors(inputs), plan.subjects.averages(inputs)
    bases = {fit.name: _basis(fit, inputs) for fit in plan.subjects.fits}
    return ReliabilityAnalysis(context, plan.service, posteriors, key, averages, bases).run()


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
    kind = "several effects" if model.effects > 1 else "one effect"
    a_life = _A_LIFE["gamma" if isinstance(model.core, GammaProcess) else kind]
    if not isinstance(model.core, Stepped):
        a_life = 30 * python_seconds(model, 1025) / 1025 * 50
    a_life *= 2 if is_hard(model) and draws > 1 else 1
    # With few draws, more of each one's lives are kept.
    return plan.lives * (2e-5 + a_life * max(min(plan.draws, draws), 100))


def forecast(plan: InService) -> Forecast:
    fits = [task.plan.fit for task in plan.subjects.fits]
    shared = sum(curve_seconds(plan.service, fit.model, likely_draws(fit)) for fit in fits)
    return Forecast(shared, 4 * SECONDS_A_FIGURE + 0.3 * len(fits))
