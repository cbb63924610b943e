"""A reliability task's plan, run and cost."""

from dataclasses import dataclass, replace

from hpcdamage.analysis.calibration import CodeDesign
from hpcdamage.analysis.duration_coverage import longest_test
from hpcdamage.analysis.duration_curve import FIFTY_YEARS, duration_curve
from hpcdamage.analysis.old_member import OldMemberAnalysis
from hpcdamage.analysis.reliability import ReliabilityAnalysis
from hpcdamage.analysis.reliability_result import FitReliability, Reliability, Setting
from hpcdamage.analysis.sensitivity import Basis
from hpcdamage.analysis.service_cases import ReliabilityPlan
from hpcdamage.cluster.context import Context
from hpcdamage.display.times import time_text
from hpcdamage.errors import InputError
from hpcdamage.loads import eurocode
from hpcdamage.loads.history import History
from hpcdamage.loads.past import Past
from hpcdamage.loads.service import RecordedLoad, base_of, is_recorded
from hpcdamage.models import DamageModel
from hpcdamage.models.compiled import SteppedModel
from hpcdamage.models.covariates import WithCovariates
from hpcdamage.numerics.units import Units
from hpcdamage.schema.histories import affordable
from hpcdamage.schema.loads import Service, design_loads, service_of
from hpcdamage.schema.past import past_service, proof_of
from hpcdamage.schema.reading import Reading
from hpcdamage.tasks.fit.cost import (
    GRID_SPECIMENS,
    is_slow_to_integrate,
    likely_draws,
    python_seconds,
)
from hpcdamage.tasks.fit.kernels import service_kernels
from hpcdamage.tasks.fit.result import FitTask
from hpcdamage.tasks.reliability.schema import ReliabilitySchema, ServiceSchema
from hpcdamage.tasks.reliability.strength import characteristic_strength
from hpcdamage.tasks.subjects import Subjects
from hpcdamage.tasks.task import SECONDS_A_FIGURE, CostEstimate, Inputs, Kernel, PlanningContext

# More draws give a smaller error, and take longer. To bound the time, the default shrinks towards
# the minimum once a recorded load has more segments than are named here.
DEFAULT_DRAWS = 500
_MIN_DRAWS = 16
_SEGMENTS_AT_DEFAULT_DRAWS = 2000

# Rough figures for the forecast, which change no result.
_LOAD_SECONDS_PER_LIFE = 1.2e-5  # the part of a life's time that does not grow with the draws
_MIN_COSTED_DRAWS = 100  # with fewer draws, more of each one's lives are kept
_PYTHON_CALLS_PER_LIFE = 30  # a user's model is solved by bisection
_TESTS_PER_LIFE = 50  # the cost of one such call for a service life, in laboratory tests
_SERIAL_SECONDS_PER_FIT = 0.4
_COST_OF_A_PAST = 2.5
_FIGURES = 4
_SHARDS = 120  # at the default number of lives


@dataclass(frozen=True)
class ReliabilityTaskPlan:
    subjects: Subjects
    service: ReliabilityPlan
    setting: Setting
    has_fewer_ramps: bool = False  # whether the strength rests on only some of the ramp tests


def _code_design(settings: ServiceSchema, service: Service, reading: Reading) -> CodeDesign | None:
    if settings.format != "eurocode":
        reading.unused(
            settings.stated("material", "service_class", "load_duration"),
            'without format = "eurocode"',
        )
        return None
    duration = settings.load_duration or service.duration_class
    k_mod = eurocode.K_MOD[settings.service_class][eurocode.DURATIONS.index(duration)]
    if settings.service_class == 2:
        reading.unused(["service_class"], "on k_mod, which is the same in classes 1 and 2")
    carried = design_loads(service.live_loads)
    carries_design_load = carried == 1 or not service.live_loads
    return CodeDesign(
        gamma_m=eurocode.GAMMA_M[settings.material],
        k_mod=k_mod,
        load_duration=duration,
        design_loads=None if carries_design_load else carried,
    )


def plan_service(settings: ServiceSchema, reading: Reading) -> tuple[ReliabilityPlan, Setting]:
    """Plans all that does not depend on the fits. The characteristic strength is left unset."""
    return _planned(settings, service_of(settings, reading), reading)


def _planned(
    settings: ServiceSchema, service: Service, reading: Reading
) -> tuple[ReliabilityPlan, Setting]:
    load = service.load
    code = _code_design(settings, service, reading)
    base = base_of(load)
    draws = DEFAULT_DRAWS
    if isinstance(base, RecordedLoad):
        draws = affordable(DEFAULT_DRAWS, _MIN_DRAWS, base.history, _SEGMENTS_AT_DEFAULT_DRAWS)
    if not settings.over_time:
        reading.unused(settings.stated("over_time_phi"), "when over_time is false")
    targets = settings.target_beta
    if code and not settings.stated("target_beta"):
        targets = [eurocode.TARGET_BETA]
        if load.hours != FIFTY_YEARS:
            reading.warn(
                f"the default target_beta of {eurocode.TARGET_BETA} is for 50 years, and this life "
                f"lasts {time_text(load.hours)}. State the target that you want for it."
            )
    plan = ReliabilityPlan(
        load=load,
        phi=tuple(settings.phi),
        target_beta=tuple(targets),
        lives=settings.lives,
        draws=settings.draws or draws,
        plain=settings.estimator == "plain",
        over_time=settings.over_time,
        over_time_phi=settings.over_time_phi if settings.over_time else None,
        code=code,
    )
    description = Setting(
        load=service.words,
        hours=load.hours,
        longest_test=0.0,
        strength_source="",
        assumptions=list(service.assumptions),
    )
    return plan, description


def _plan_with_past(
    settings: ReliabilitySchema, reading: Reading
) -> tuple[ReliabilityPlan, Setting]:
    future = service_of(settings, reading)
    plan, description = _planned(settings, future, reading)
    past, words = Past(), ""
    if settings.past is not None:
        with reading.at("past"):
            service, words = past_service(settings.past, settings, future, reading)
        past = Past(service)
        words = f"{time_text(past.hours)} of {words}"
        if isinstance(service, History) and not settings.draws:
            draws = affordable(plan.draws, _MIN_DRAWS, service, _SEGMENTS_AT_DEFAULT_DRAWS)
            plan = replace(plan, draws=draws)
    if settings.proof is not None:
        with reading.at("proof"):
            past = replace(past, proof=proof_of(settings.proof, reading))
    if is_recorded(future.load) and "uncertainty" in settings.load:
        raise InputError("with a past, use load_uncertainty, which acts on the whole of a life")
    idle = "over_time", "over_time_phi", "material", "service_class", "load_duration"
    reading.unused(settings.stated(*idle), "on a member with a past")
    plan = replace(plan, past=past, code=None, over_time=False, over_time_phi=None)
    return plan, replace(description, past=words, proof=past.proof)


def _with_default_draws(
    service: ReliabilityPlan, subjects: Subjects, draws: int
) -> ReliabilityPlan:
    """More are added where needed, unless a long history or a plain count makes each costly."""
    given = [fit.plan.fit.given for fit in subjects.fits]
    has_more = any(thetas is None or len(thetas) > draws for thetas in given)
    is_costly = service.draws < draws or service.plain
    return replace(service, draws=min(service.draws, draws), adds_draws=has_more and not is_costly)


def plan(
    settings: ReliabilitySchema, planning: PlanningContext, default_draws: int = DEFAULT_DRAWS
) -> ReliabilityTaskPlan:
    is_new = settings.past is None and settings.proof is None
    service, description = (plan_service if is_new else _plan_with_past)(settings, planning.reading)
    subjects = Subjects.named(settings.fits, settings.at, planning)
    with planning.reading.at("characteristic_strength"):
        strength = characteristic_strength(settings.characteristic_strength, subjects, planning)
    service = replace(
        service, characteristic_strength=strength.shared, tolerance_limits=strength.by_fit
    )
    if not settings.draws:
        service = _with_default_draws(service, subjects, default_draws)
    description = replace(description, strength_source=strength.source)
    if subjects.piece:
        piece = " and ".join(f"{name} {value}" for name, value in subjects.piece.items())
        description = replace(description, load=f"{description.load}, on pieces with {piece}")
    return ReliabilityTaskPlan(subjects, service, description, strength.has_fewer_ramps)


def _basis(fit: FitTask, inputs: Inputs) -> Basis:
    """The data and priors behind a fit. The priors are the result's, as BIC may choose a rival."""
    result = inputs[fit]
    points = result.integration.points if result.integration else fit.plan.fit.model.default_points
    tests = fit.plan.filled(inputs)
    if not {"hold", "reload"} & set(fit.plan.fit.regression.phases):  # so it saw only ramps
        tests = tests.subset([group.name for group in tests.groups if not group.profile.has_hold])
    return Basis(
        tests,
        result.priors,
        points=0 if result.pointwise is None else points,
        is_fitted=result.method != "given",
    )


def run(context: Context, plan: ReliabilityTaskPlan, inputs: Inputs, key: int) -> Reliability:
    posteriors = plan.subjects.posteriors(inputs)
    averages = plan.subjects.averages(inputs)
    bases = {fit.name: _basis(fit, inputs) for fit in plan.subjects.fits}
    analysis = OldMemberAnalysis if plan.service.past else ReliabilityAnalysis
    reliability = analysis(context, plan.service, posteriors, key, averages, bases).run()
    # A fit stores the duration-of-load curve of its reference piece. Any other piece needs one.
    curves = {}
    for fit in plan.subjects.fits:
        posterior = posteriors[fit.name]
        tests = bases[fit.name].experiment
        model = posterior.model
        is_another_piece = (
            isinstance(model, WithCovariates) and model.piece != inputs[fit].reference_piece
        )
        if is_another_piece and (curve := duration_curve(context, posterior, tests, key)):
            curves[fit.name] = curve
    fitted = [basis.experiment for basis in bases.values() if basis.is_fitted]
    setting = replace(plan.setting, longest_test=min(map(longest_test, fitted), default=0.0))
    return replace(reliability, setting=setting, duration_curves=curves)


def _curve_in_units(curve: FitReliability, units: Units) -> FitReliability:
    if curve.influential_specimens:
        specimens = [
            units.converted(units.converted(specimen, "time", ("time",)), "stress", ("stress",))
            for specimen in curve.influential_specimens
        ]
        curve = replace(curve, influential_specimens=specimens)
    if survivor := curve.survivor:
        loads = [units.converted(load, "stress", ("stress",)) for load in survivor.greatest_load]
        levels = survivor.proof_levels and units.converted(
            survivor.proof_levels, "stress", ("stress",)
        )
        curve = replace(curve, survivor=replace(survivor, greatest_load=loads, proof_levels=levels))
    if curve.over_time:
        curve = replace(curve, over_time=units.converted(curve.over_time, "time", ("time",)))
    if curve.durations:
        durations = units.converted(curve.durations, "time", ("time", "tested", "longest_test"))
        curve = replace(curve, durations=durations)
    return units.converted(curve, "stress", ("characteristic_strength",))


def in_units(result: Reliability, units: Units) -> Reliability:
    fits = {name: _curve_in_units(curve, units) for name, curve in result.fits.items()}
    return replace(result, fits=fits, sample_load=result.sample_load.in_units(units))


def kernels(plan: ReliabilityTaskPlan) -> dict[str, Kernel]:
    return {
        name: kernel
        for fit in plan.subjects.fits
        for name, kernel in service_kernels(fit.plan).items()
    }


def curve_seconds(plan: ReliabilityPlan, model: DamageModel, draws: int) -> float:
    """A forecast of the core-seconds for the curve of one fit that has this many draws."""
    if isinstance(model.core, SteppedModel):
        life_seconds = model.core.seconds_a_life
    else:
        grid_seconds = python_seconds(model, GRID_SPECIMENS)
        life_seconds = _PYTHON_CALLS_PER_LIFE * grid_seconds / GRID_SPECIMENS * _TESTS_PER_LIFE
    if is_slow_to_integrate(model) and draws > 1:
        life_seconds *= 2
    costed_draws = max(min(plan.draws, draws), _MIN_COSTED_DRAWS)
    seconds = plan.lives * (_LOAD_SECONDS_PER_LIFE + life_seconds * costed_draws)
    return seconds * (_COST_OF_A_PAST if plan.past else 1)


def cost_estimate(plan: ReliabilityTaskPlan) -> CostEstimate:
    fits = [task.plan.fit for task in plan.subjects.fits]
    return CostEstimate(
        shared=sum(curve_seconds(plan.service, fit.model, likely_draws(fit)) for fit in fits)
        + _FIGURES * SECONDS_A_FIGURE,
        serial=_SERIAL_SECONDS_PER_FIT * len(fits),
        shards=_SHARDS,
    )
