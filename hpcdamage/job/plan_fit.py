"""[fit.NAME]: a model, a method and its settings."""

import math
from dataclasses import fields, replace
from typing import Any, Literal, get_args, get_origin

from hpcdamage import limits
from hpcdamage.errors import InputError, located, suggest, unknown
from hpcdamage.experiment.specimens import Experiment
from hpcdamage.inference.diagnostics import HIGHEST_RHAT, LOWEST_ESS
from hpcdamage.inference.fit import FitPlan, Regression
from hpcdamage.inference.tempering.setup import Schedule
from hpcdamage.job import schema
from hpcdamage.job.document import Reading
from hpcdamage.job.parameters import given_parameters, named_values
from hpcdamage.job.plan_priors import plan_priors
from hpcdamage.models import MODELS, DamageModel
from hpcdamage.models.gamma.model import GammaProcess
from hpcdamage.models.us.model import US
from hpcdamage.numerics.units import Units, split_quantity, tidy

SCHEDULE_KEYS = (
    *("chains", "temperatures", "warmup", "draws", "thin", "swap_every", "ladder"),
    *("max_temperature", "optimise", "population", "target_ess", "target_rhat", "max_draws"),
)
_SAMPLER_KEYS = {*SCHEDULE_KEYS, "priors", "start", "proposal"}
_KEYS_BY_METHOD = {
    "tempering": _SAMPLER_KEYS | {"evidence", "points", "integration_tolerance"},
    "abc": _SAMPLER_KEYS | {"tolerance", "summary"},
    "least-squares": {"phases", "scores", "response"},
    "given": {"parameters"},
}
_MOST_BREAKPOINTS, _SMALLEST_POPULATION = 3, 100
_MOST_WORK = 2.5e7  # likelihoods times points: a few minutes of one core


def _option(key: str, value: Any, field: Any, reading: Reading) -> Any:
    if "unit" in field.metadata:
        return reading.positive(key, value, field.metadata["unit"])
    choices = get_args(field.type) if get_origin(field.type) is Literal else ()
    if choices and (value not in choices or isinstance(value, bool)):
        raise InputError(f"{key} should be one of {', '.join(map(repr, choices))}, not {value!r}")
    return value


def _models(keys: schema.Fit, standard_rate: float, reading: Reading) -> list[DamageModel]:
    """Several, where BIC is to choose among them."""
    kind = MODELS.get(keys.model) or MODELS.get(keys.model.lower())
    options = dict(keys.model_extra or {})
    if kind is None:
        raise unknown("model", keys.model, MODELS)
    known = {field.name: field for field in fields(kind) if field.name != "standard_rate"}
    for key in options:
        if key not in known:
            raise InputError(
                f"unknown key '{key}'. {suggest(key, [*schema.Fit.model_fields, *known])}"
            )
    variants: list[dict[str, Any]] = [{}]
    if issubclass(kind, GammaProcess):
        if options.get("shape") == "two-power" and "breakpoints" in options:
            raise InputError("the two-power shape has no breakpoints")
        if options.get("breakpoints") == "auto":
            del options["breakpoints"]
            variants = [{"breakpoints": count} for count in range(_MOST_BREAKPOINTS + 1)]
        elif not options.keys() & {"shape", "breakpoints"} and isinstance(keys.parameters, dict):
            given = keys.parameters.keys()  # their names show the shape
            breaks = min(sum(name.startswith("t_") for name in given), _MOST_BREAKPOINTS)
            if "c" in given:
                variants = [{"shape": "two-power"}]
            elif "a_1" in given:
                variants = [{"breakpoints": breaks}]
    settings = {key: _option(key, value, known[key], reading) for key, value in options.items()}
    return [kind(standard_rate, **settings, **variant) for variant in variants]


def _proposal(value: Any, plan: FitPlan, units: Units) -> tuple[float, ...]:
    free, model = plan.space.free, plan.model
    if value in (None, "adaptive"):
        return ()
    if value == "paper":
        sizes = {parameter.name: parameter.paper_step for parameter in model.parameters}
    elif isinstance(value, dict):
        kinds = {parameter.name: parameter.unit for parameter in model.parameters}
        named_values(value, model, units)
        sizes = {
            n: tidy(split_quantity(v)[0] * units.affine(kinds[n])[0]) for n, v in value.items()
        }
    else:
        raise InputError('should be "adaptive", "paper", or a table of standard deviations')
    if missing := [name for name in free if not sizes.get(name, 0) > 0]:
        raise InputError(
            f"there is no positive step for {', '.join(missing)}. Give a table with each."
        )
    return tuple(sizes[name] for name in free)


def schedule_of(keys: schema.Fit, method: str, is_integral: bool = False) -> Schedule:
    abc, reaches_prior = method == "abc", keys.evidence is True and method == "tempering"
    if keys.ladder == "power" and not reaches_prior:
        raise InputError('ladder = "power" ends at the prior, so it needs evidence = true')
    if keys.population and keys.population < _SMALLEST_POPULATION:
        raise InputError(f"population should be 0, or at least {_SMALLEST_POPULATION}")
    # An integral is too costly for a long ladder. The population and its scouts find the modes,
    # and one warm rung frees a chain that sticks.
    is_lean = is_integral and keys.optimise and keys.population != 0
    is_short = is_lean and not (
        reaches_prior or keys.temperatures or "max_temperature" in keys.model_fields_set
    )
    temperatures = keys.temperatures or (
        1 if abc else 16 if reaches_prior else 2 if is_short else 8
    )
    warmup, population = keys.warmup, keys.population
    if warmup is None:
        warmup = 100_000 if abc else 1000 if is_lean else 3000
        population = population or 3000 if is_lean else population
    if reaches_prior and temperatures < 3:
        raise InputError(
            'evidence = true needs at least 3 temperatures; or use evidence = "bridge"'
        )
    draws = keys.draws or (500 if abc else 1000)
    thin = keys.thin or (1000 if abc else 5)
    if keys.evidence and (draws < 20 or draws * thin < 8 * keys.swap_every):
        raise InputError("the evidence needs at least 20 draws, and 8 rounds of swaps")
    limits.at_most(keys.chains * temperatures, limits.REPLICAS, "replicas (chains x temperatures)")
    limits.at_most(keys.chains * draws, limits.DRAWS, "draws over all chains")
    limits.at_most(draws * thin, limits.ITERATIONS, "iterations")
    # Left to itself, a fit goes on until it has converged, within reason.
    open_ended = not (keys.draws or keys.target_ess or keys.target_rhat)
    return Schedule(
        chains=keys.chains,
        temperatures=temperatures,
        warmup=warmup,
        draws=draws,
        thin=thin,
        swap_every=keys.swap_every,
        ladder=keys.ladder,
        max_temperature=2.0 if is_short else keys.max_temperature,
        reaches_prior=reaches_prior,
        optimise=keys.optimise,
        target_ess=keys.target_ess or (float(LOWEST_ESS) if open_ended else 0.0),
        target_rhat=keys.target_rhat or (HIGHEST_RHAT if open_ended else math.inf),
        max_draws=min(keys.max_draws or 10 * draws, limits.DRAWS // keys.chains),
        population=population,
        hot_every=keys.swap_every if is_lean else 1,
        most_work=_MOST_WORK if is_integral and open_ended and not keys.max_draws else math.inf,
    )


def _sampled(keys: schema.Fit, plan: FitPlan, names: list[str], units: Units) -> FitPlan:
    model = plan.model
    with located("start"):
        own = {k: v for k, v in keys.start.items() if k in model.names or k not in names}
        start = named_values(own, model, units)
    plan = replace(
        plan,
        priors=plan_priors(keys.priors, model, names, units),
        start=start,
        evidence=bool(keys.evidence) and plan.method == "tempering",
        points=keys.points or 0,
        integration_tolerance=keys.integration_tolerance,
        summary=keys.summary,
        tolerance=None if keys.tolerance == "auto" else keys.tolerance,
    )
    if not plan.space.free:
        raise InputError('every parameter is fixed. Use method = "given".')
    _ = plan.space.log_ordered_share  # refuses priors that leave no room
    with located("proposal"):
        proposal = _proposal(keys.proposal, plan, units)
    if proposal and keys.population:
        raise InputError("fixed steps learn nothing from a population. Leave one of the two out.")
    is_integral = model.likelihood_kind == "quadrature" and plan.method == "tempering"
    schedule = schedule_of(keys, plan.method, is_integral and not proposal)
    return replace(plan, schedule=replace(schedule, proposal_sd=proposal))


def plan_fit(keys: schema.Fit, experiment: Experiment, reading: Reading, label: str) -> FitPlan:
    """`experiment` supplies options that default to a property of the data."""
    method = keys.method or ("tempering" if keys.parameters is None else "given")
    other_keys = set().union(*_KEYS_BY_METHOD.values()) - _KEYS_BY_METHOD[method]
    if unused := sorted(keys.model_fields_set & other_keys):
        reading.warnings.append(f'{label}: method "{method}" does not use {", ".join(unused)}')
    models = [m.completed_by(experiment) for m in _models(keys, experiment.standard_rate, reading)]
    ranked = 100 if keys.kernel_density is True else int(keys.kernel_density)
    plan = FitPlan(models[0], method, kernel_density=ranked)
    if method == "given":
        if len(models) > 1 or keys.parameters is None:
            raise InputError('method = "given" needs `parameters`, and a number of breakpoints')
        with located("parameters"):
            model, draws = given_parameters(keys.parameters, plan.model, reading)
        if isinstance(model, US) and math.isnan(model.median_strength):
            raise InputError(
                "with no ramp data to take it from, the US model needs median_strength"
            )
        return replace(plan, model=model, given=draws)
    if method == "least-squares":
        if not isinstance(plan.model, US):
            raise InputError('least squares fits only model = "us". Use method = "tempering".')
        if plan.model.strength == "generalised-gamma":
            raise InputError('least squares cannot estimate a skew. Use method = "tempering".')
        regression = Regression(
            tuple(keys.phases), keys.scores, keys.response, reading.units.time_factor
        )
        return replace(plan, regression=regression)
    names = [name for model in models for name in model.names]
    first, *rivals = (_sampled(keys, replace(plan, model=m), names, reading.units) for m in models)
    return replace(first, rivals=tuple(rivals))
