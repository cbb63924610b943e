"""A forecast of a fit's time, from counts and from typical times on one recent server core.

A default fit chooses its points and draws as it runs, so those are guesses here, and all the
constants are rough. They change the forecast and the sharing of ranks, never a result.
benchmarks/defaults.py compares the forecasts with measured times.
"""

import time

import numpy as np

from hpcdamage.analysis.simulation import Design
from hpcdamage.experiment.specimens import LOADING, Group
from hpcdamage.inference.diagnostics import LOWEST_ESS
from hpcdamage.inference.evidence import BRIDGE_DRAWS
from hpcdamage.inference.plan import PRIOR_DRAWS, FitPlan
from hpcdamage.loads.profile import Profile
from hpcdamage.models import DamageModel
from hpcdamage.models.canadian.model import Canadian
from hpcdamage.models.compiled import SteppedModel
from hpcdamage.models.gamma.model import GammaProcess
from hpcdamage.tasks.fit.priors import prior_medians
from hpcdamage.tasks.fit.result import FitTaskPlan
from hpcdamage.tasks.task import SECONDS_A_FIGURE, CostEstimate

_SECONDS_PER_SPECIMEN = 4e-8  # to simulate it, under a model with several random effects
_GAMMA_COST = 20
_CHECK_SPECIMENS = 250_000  # that the predictive checks simulate, for each group
_ONE_EFFECT_SHARE = 0.6  # of that time, under a model with one
_SECONDS_PER_STEP = 2e-6  # of the sampler, apart from the likelihood
_SECONDS_PER_MIXTURE = 0.04  # to fit one mixture proposal
_SECONDS_PER_RANKED_DRAW = 0.2  # for its kernel-density likelihood
_SECONDS_PER_EFFECT = 2e-8  # at each point of a Monte Carlo likelihood
_SECONDS_PER_ROW = 3e-10  # likewise
_PYTHON_OVERHEAD_SECONDS = 2e-4  # of one inversion of a user's model
_UNSAMPLED_FIT_SECONDS = 0.005  # least squares, or given parameters
_UNSAMPLED_ASSESSMENT_SECONDS = 0.5
_ASSESSMENT_SECONDS = 3  # the serial part, for a sampled fit

GRID_SPECIMENS = 1025  # the size of the grid on which models/generic.py inverts a user's model
_ROWS_PER_PROFILE = 16  # an exact likelihood's fixed cost for each load profile, in rows
_MAX_KNOTS_WITH_HOLD = 60  # for each profile; between knots the integral is interpolated
_MAX_KNOTS_OF_RAMP = 15
_OTHER_PROFILE_COST = 2.5  # of a knot, unless its group has one profile at the standard rate
_PATTERN_SEGMENT_COST = 6  # for each row, in knots

_TYPICAL_SHARDS = 100
_ANNEALING_STAGES = 11  # of a typical population
_EXTRA_MIXTURES = 6  # beyond one for each annealing stage and each temperature
_COARSE_STEP_COST = 0.4  # of a population's step, which uses fewer points than the chains
_MAXIMUM_STEPS_PER_DIMENSION = 150  # to find the maximum likelihood
_MODE_SEARCH_STEPS_PER_DIMENSION = 600
_SEQUENTIAL_STEPS_PER_DIMENSION = 150  # of those and the population's, that follow one another
_INTEGRATION_ERROR_STEPS = 2000
# The search in inference/abc_tolerance.py anneals a population, then simulates 3 + 3 + 10 times its
# size. With no population, it runs 22,500 steps at each of 20 tolerances.
_TOLERANCE_SEARCH_STAGES = _ANNEALING_STAGES + 16
_TOLERANCE_SEARCH_STEPS = 450_000

# ABC, and fits of more than a few parameters, are expected to extend their draws to reach the ESS.
_FEW_PARAMETERS = 4
_EXTENSION = 1.4
_WIDE_ESS = 1200  # that many short chains reach before their nested R-hat passes
_RIVAL_COST = 0.8  # as a share of the first model's; rivals are tried only while BIC improves
_SPECIMENS_AT_DEFAULT_POINTS = 700


def specimen_seconds(model: DamageModel) -> float:
    """To simulate one test."""
    return _SECONDS_PER_SPECIMEN * (_GAMMA_COST if isinstance(model.core, GammaProcess) else 1)


def python_seconds(model: DamageModel, specimens: int) -> float:
    """Times one call of `failure_times`, since a user's model can cost anything."""
    theta = prior_medians(model)
    z = np.zeros((model.effects, specimens))
    history = Profile(model.standard_rate, hold=3000.0, duration=1e4, reload=True).history()
    began = time.perf_counter()
    model.failure_times(theta, z, history)
    return time.perf_counter() - began


def _count_profiles(group: Group) -> int:
    """The number of distinct combinations of loading and covariates among its rows."""
    columns = [*(group.rows[name] for name in LOADING), *group.covariates.values()]
    return len(set(zip(*(column.tolist() for column in columns)))) or 1


def _count_rows(group: Group, size: int) -> int:
    """A group that is yet to be simulated will have one row for each specimen."""
    return len(group.rows) if group.size == size else size


def _knots(group: Group, size: int, standard_rate: float) -> float:
    """The number of times at which the integral is computed, each weighted by its cost.

    A knot on a reload at the standard rate counts as 1.
    """
    rows = _count_rows(group, size)
    profile = group.profile
    if profile.pattern:
        segments = 1 + len(profile.pattern.slope)
        return rows * _PATTERN_SEGMENT_COST * segments * (1 + profile.is_counted) / 2
    profiles = _count_profiles(group)
    knot_cost = 1.0 if profile.rate == standard_rate and profiles == 1 else _OTHER_PROFILE_COST
    max_knots = _MAX_KNOTS_WITH_HOLD if profile.has_hold else _MAX_KNOTS_OF_RAMP
    return knot_cost * min(rows, profiles * max_knots)


def _likelihood_seconds(model: DamageModel, data: Design, points: int) -> float:
    groups = list(zip(data.pieces.groups, data.sizes))
    rows = sum(_count_rows(group, size) for group, size in groups)
    profiles = sum(_count_profiles(group) for group, _ in groups)
    if not isinstance(model.core, SteppedModel):
        grids = points if model.effects > 1 else 1
        grid_seconds = 2 * python_seconds(model, GRID_SPECIMENS) + _PYTHON_OVERHEAD_SECONDS
        return profiles * grids * grid_seconds
    if model.likelihood_kind == "quadrature":
        knots = sum(_knots(group, size, model.standard_rate) for group, size in groups)
        return model.core.seconds_a_point * points * knots
    if model.likelihood_kind == "monte-carlo":
        return points * (_SECONDS_PER_EFFECT * model.effects + _SECONDS_PER_ROW * rows)
    return model.core.seconds_a_point * (rows + _ROWS_PER_PROFILE * profiles)


def _likely_points(model: DamageModel, specimens: int) -> int:
    """The points that the chains will choose for their integral, which grow with the data."""
    relative_size = specimens / _SPECIMENS_AT_DEFAULT_POINTS
    growth = relative_size ** (0.6 if relative_size < 1 else 0.9)
    multiple = growth * (1 + 0.7 * is_slow_to_integrate(model))
    # inference/methods.py keeps the chains within this range of the default.
    return round(model.default_points * np.clip(multiple, 0.5, 4))


def fitting_forecast(plan: FitPlan, data: Design, assess: bool) -> CostEstimate:
    """With `assess`, it includes the search for the best parameters and their likelihood."""
    if not plan.has_chains:
        assessment = _UNSAMPLED_ASSESSMENT_SECONDS + _SECONDS_PER_RANKED_DRAW * plan.kernel_density
        return CostEstimate(shared=_UNSAMPLED_FIT_SECONDS + (assessment if assess else 0))
    model = plan.model
    schedule = plan.sampling
    specimens = sum(data.sizes)
    population = schedule.population_size
    dimensions = len(plan.space.free)
    draws = schedule.draws
    if schedule.target_ess and (plan.method == "abc" or dimensions > _FEW_PARAMETERS):
        usual_ess = _WIDE_ESS if schedule.narrow else LOWEST_ESS
        extended = _EXTENSION * draws * max(schedule.target_ess / usual_ess, 1)
        draws = min(round(extended), schedule.max_draws)
    steps = chain_steps = schedule.likelihoods_per_step * (schedule.warmup + draws * schedule.thin)
    if plan.method == "abc":
        search_steps = 0
        if plan.tolerance is None:
            search_steps = _TOLERANCE_SEARCH_STAGES * population or _TOLERANCE_SEARCH_STEPS
        steps += population * _ANNEALING_STAGES + search_steps
        if isinstance(model, SteppedModel):
            share = 1 if model.effects > 1 else _ONE_EFFECT_SHARE
            simulation_seconds = specimen_seconds(model) * specimens * share
        else:
            simulation_seconds = len(data.sizes) * python_seconds(model, max(data.sizes))
        seconds = steps * (_SECONDS_PER_STEP + simulation_seconds)
        seconds += _SECONDS_PER_RANKED_DRAW * plan.kernel_density
    else:
        points = plan.points or model.default_points
        reweighting_steps = 0
        if model.likelihood_kind == "quadrature" and not plan.points:
            points = _likely_points(model, specimens)
            reweighting_steps = 3 * schedule.chains * draws + _INTEGRATION_ERROR_STEPS
        bridge_steps = BRIDGE_DRAWS if plan.evidence else 0
        maximum_steps = _MAXIMUM_STEPS_PER_DIMENSION * dimensions if assess else 0
        steps += reweighting_steps + bridge_steps + maximum_steps
        if population:
            step_cost = _COARSE_STEP_COST if reweighting_steps else 1
            annealing_steps = population * _ANNEALING_STAGES * step_cost
            steps += _MODE_SEARCH_STEPS_PER_DIMENSION * dimensions + annealing_steps
        seconds = steps * (_SECONDS_PER_STEP + _likelihood_seconds(model, data, points))
    mixtures = (_ANNEALING_STAGES if population else 0) + schedule.temperatures + _EXTRA_MIXTURES
    serial = _SECONDS_PER_MIXTURE * mixtures + (_ASSESSMENT_SECONDS if assess else 0)
    if population:
        serial += _SEQUENTIAL_STEPS_PER_DIMENSION * dimensions * seconds / steps
    candidates = 1 + _RIVAL_COST * len(plan.rivals)
    chained = candidates * seconds * chain_steps / steps
    return CostEstimate(
        shared=candidates * seconds - chained,
        serial=candidates * serial,
        shards=_TYPICAL_SHARDS,
        chained=chained,
        chains=schedule.chains if schedule.hot_every > 1 else schedule.replicas,
    )


def is_slow_to_integrate(model: DamageModel) -> bool:
    """With lognormal strength, the amended form's second term often governs the weak tail."""
    return type(model.core) is Canadian and model.core.strength == "lognormal"


def likely_draws(plan: FitPlan) -> int:
    if plan.method == "prior":
        return PRIOR_DRAWS
    return plan.schedule.chains * plan.schedule.draws if plan.given is None else len(plan.given)


def cost_estimate(plan: FitTaskPlan) -> CostEstimate:
    sizes = tuple(group.size for group in plan.data.groups)
    design = plan.source.plan.design if plan.source else Design(plan.data, sizes)
    forecast = fitting_forecast(plan.fit, design, assess=True)
    if plan.is_refit:
        return forecast._replace(method=plan.fit.method)
    figure_seconds = 2 * SECONDS_A_FIGURE if design.sizes else 0.0
    check_seconds = _CHECK_SPECIMENS * len(design.sizes) * specimen_seconds(plan.fit.model)
    return forecast._replace(
        shared=forecast.shared + figure_seconds + check_seconds, method=plan.fit.method
    )
