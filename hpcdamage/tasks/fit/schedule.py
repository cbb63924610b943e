"""A sampler's schedule, from a fit's settings and the defaults for its method."""

import math
from dataclasses import replace
from typing import NamedTuple

from hpcdamage import limits
from hpcdamage.errors import InputError
from hpcdamage.inference.diagnostics import HIGHEST_RHAT, LOWEST_ESS
from hpcdamage.inference.tempering.schedule import Schedule
from hpcdamage.schema.reading import Reading
from hpcdamage.tasks.fit.schema import FitSchema

SCHEDULE_KEYS = (
    *("chains", "temperatures", "warmup", "draws", "thin", "swap_every", "ladder"),
    *("max_temperature", "optimise", "population", "target_ess", "target_rhat", "max_draws"),
)


class _Defaults(NamedTuple):
    temperatures: int
    warmup: int
    draws: int
    thin: int


_SHAPE_KEYS = ("chains", "temperatures", "warmup", "draws", "thin", "ladder", "max_temperature")
# A fit that states none of those keys has this many replicas, in ladders of these shapes. A longer
# run or ladder mixes better and takes longer. A fit adds draws if these are too few.
_WIDE_REPLICAS = 120
_WIDE = _Defaults(temperatures=2, warmup=200, draws=50, thin=10)
_WIDE_INTEGRAL = _Defaults(temperatures=2, warmup=60, draws=40, thin=4)
_WIDE_ABC = _Defaults(temperatures=1, warmup=2000, draws=25, thin=240)
_WIDE_LADDERS = _Defaults(temperatures=15, warmup=1000, draws=500, thin=5)
_WIDE_INTEGRAL_LADDERS = _Defaults(temperatures=15, warmup=300, draws=250, thin=3)
_WIDE_EXACT_POPULATION = 6000  # longer walks steady its evidence, and an exact likelihood is cheap
_MAX_WIDE_EXTENSION = 12
_WIDE_INTEGRAL_WORK = 3  # times _MAX_WORK, since nested R-hat passes at about three times the ESS

# The defaults of the other keys, for a fit that states any.
_TEMPERING_DEFAULTS = _Defaults(temperatures=8, warmup=3000, draws=1000, thin=5)
# The warm-up and draws are those of Yang, Zidek and Wong (2019), who thin by 10,000.
_ABC_DEFAULTS = _Defaults(temperatures=1, warmup=100_000, draws=500, thin=1000)
# An integral is too costly for a long ladder. The population and the mode search find the modes,
# which shortens the warm-up, and one warm rung frees a chain that sticks.
_QUADRATURE_WARMUP = 1000
_QUADRATURE_POPULATION = 3000  # what the usual warm-up and chains would give
_SHORT_LADDER_TEMPERATURES = 2
_SHORT_LADDER_MAX_TEMPERATURE = 2.0

_EVIDENCE_TEMPERATURES = 16  # a ladder that reaches the prior needs more rungs
# The evidence integrates over the rungs, and takes its error from batches of rounds and draws.
_MIN_EVIDENCE_TEMPERATURES = 3
_MIN_EVIDENCE_DRAWS = 20
_MIN_EVIDENCE_ROUNDS = 8
_MIN_POPULATION = 100  # a mixture proposal is fitted to each stage's states

_MAX_EXTENSION = 10  # of the draws; it bounds the time spent on a fit that will not converge
# Some minutes of one core, by the kind of likelihood. An integral counts once for each point.
_MAX_WORK = {"quadrature": 1.05e7, "monte-carlo": 1e5}


def schedule_of(settings: FitSchema, method: str, likelihood_kind: str = "exact") -> Schedule:
    """Many short chains, unless the settings state their shape or leave them no population."""
    narrow = _narrow_schedule(settings, method, likelihood_kind)
    has_fixed_steps = settings.proposal not in (None, "adaptive")
    if settings.stated(*_SHAPE_KEYS) or has_fixed_steps or not narrow.population_size:
        return narrow
    is_integral = likelihood_kind == "quadrature"
    if narrow.reaches_prior:
        shape = _WIDE_INTEGRAL_LADDERS if is_integral else _WIDE_LADDERS
    elif method == "abc":
        shape = _WIDE_ABC
    else:
        shape = _WIDE_INTEGRAL if is_integral else _WIDE
    population = narrow.population_size
    if shape == _WIDE and likelihood_kind == "exact":
        population = settings.population or _WIDE_EXACT_POPULATION
    chains = _WIDE_REPLICAS // shape.temperatures
    return replace(
        narrow,
        **shape._asdict(),
        chains=chains,
        max_temperature=narrow.max_temperature
        if narrow.reaches_prior
        else _SHORT_LADDER_MAX_TEMPERATURE,
        max_draws=min(
            settings.max_draws or _MAX_WIDE_EXTENSION * shape.draws, limits.DRAWS // chains
        ),
        population=population,
        hot_every=1 if narrow.reaches_prior else settings.swap_every,
        most_work=narrow.most_work * (_WIDE_INTEGRAL_WORK if is_integral else 1),
        narrow=narrow,
    )


def _narrow_schedule(settings: FitSchema, method: str, likelihood_kind: str) -> Schedule:
    reaches_prior = settings.evidence in (True, "power-posterior") and method == "tempering"
    if settings.ladder == "power" and not reaches_prior:
        raise InputError('ladder = "power" ends at the prior, so it needs evidence = true')
    if settings.population and settings.population < _MIN_POPULATION:
        raise InputError(f"population should be 0, or at least {_MIN_POPULATION}")
    relies_on_population = (
        likelihood_kind == "quadrature" and settings.optimise and settings.population != 0
    )
    has_short_ladder = relies_on_population and not (
        reaches_prior or settings.temperatures or settings.stated("max_temperature")
    )
    if method == "abc":
        defaults = _ABC_DEFAULTS
    else:
        defaults = _TEMPERING_DEFAULTS
        if relies_on_population:
            defaults = defaults._replace(warmup=_QUADRATURE_WARMUP)
        if reaches_prior:
            defaults = defaults._replace(temperatures=_EVIDENCE_TEMPERATURES)
        elif has_short_ladder:
            defaults = defaults._replace(temperatures=_SHORT_LADDER_TEMPERATURES)
    temperatures = settings.temperatures or defaults.temperatures
    warmup = defaults.warmup if settings.warmup is None else settings.warmup
    draws = settings.draws or defaults.draws
    thin = settings.thin or defaults.thin
    population = settings.population
    if relies_on_population and settings.warmup is None and population is None:
        population = _QUADRATURE_POPULATION
    if reaches_prior and temperatures < _MIN_EVIDENCE_TEMPERATURES:
        raise InputError(
            f"evidence = true needs at least {_MIN_EVIDENCE_TEMPERATURES} temperatures; or use "
            'evidence = "bridge"'
        )
    if settings.evidence and (
        draws < _MIN_EVIDENCE_DRAWS or draws * thin < _MIN_EVIDENCE_ROUNDS * settings.swap_every
    ):
        raise InputError(
            f"the evidence needs at least {_MIN_EVIDENCE_DRAWS} draws, and {_MIN_EVIDENCE_ROUNDS} "
            "rounds of swaps"
        )
    limits.at_most(
        settings.chains * temperatures, limits.REPLICAS, "replicas (chains x temperatures)"
    )
    limits.at_most(settings.chains * draws, limits.DRAWS, "draws over all chains")
    limits.at_most(draws * thin, limits.ITERATIONS, "iterations")
    # With neither draws nor a target stated, a fit runs until it converges or reaches a limit.
    open_ended = not (settings.draws or settings.target_ess or settings.target_rhat)
    limits_work = open_ended and not settings.max_draws
    return Schedule(
        chains=settings.chains,
        temperatures=temperatures,
        warmup=warmup,
        draws=draws,
        thin=thin,
        swap_every=settings.swap_every,
        ladder=settings.ladder,
        max_temperature=_SHORT_LADDER_MAX_TEMPERATURE
        if has_short_ladder
        else settings.max_temperature,
        reaches_prior=reaches_prior,
        optimise=settings.optimise,
        target_ess=settings.target_ess or (float(LOWEST_ESS) if open_ended else 0.0),
        target_rhat=settings.target_rhat or (HIGHEST_RHAT if open_ended else math.inf),
        max_draws=min(
            settings.max_draws or _MAX_EXTENSION * draws, limits.DRAWS // settings.chains
        ),
        population=population,
        hot_every=settings.swap_every if relies_on_population else 1,
        most_work=_MAX_WORK.get(likelihood_kind, math.inf) if limits_work else math.inf,
    )


def warn_of_unused(settings: FitSchema, schedule: Schedule, reading: Reading) -> None:
    if schedule.temperatures == 1:
        reading.unused(
            settings.stated("swap_every", "ladder", "max_temperature"), "with 1 temperature"
        )
    elif schedule.reaches_prior and schedule.ladder != "geometric":
        reading.unused(
            settings.stated("max_temperature"),
            f"when the {schedule.ladder} ladder reaches the prior",
        )
    elif schedule.temperatures == 2:
        reading.unused(settings.stated("ladder"), "with 2 temperatures")
    if not schedule.has_targets:
        reading.unused(
            settings.stated("max_draws"), "with `draws` and no target_ess or target_rhat"
        )
    elif schedule.max_draws < schedule.draws:
        reading.unused(
            settings.stated("max_draws"), f"below the {schedule.draws} draws that come first"
        )
