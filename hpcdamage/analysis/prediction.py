"""What a fit predicts under a given load, with posterior bands and Monte Carlo errors."""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from hpcdamage.analysis.posterior_bands import Band, pooled_band
from hpcdamage.analysis.prediction_screening import screening_warnings
from hpcdamage.analysis.uncertainty import Average
from hpcdamage.cluster import stops
from hpcdamage.cluster.context import Context
from hpcdamage.cluster.shards import map_shards, side_by_side
from hpcdamage.inference.plan import Posterior
from hpcdamage.loads.history import History, Outline
from hpcdamage.models import DamageModel
from hpcdamage.numerics import Array
from hpcdamage.numerics.streams import derive_key, sobol_normals

NEVER = 1e9  # hours; a failure after over 100,000 years counts as none
# The axes of the predictions.
_QUANTILE_LEVELS = np.array([0.01, 0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95, 0.99])
_STRESS_RATIOS = np.arange(100, 35, -5) / 100
_RESIDUAL_TIMES = np.geomspace(1.0, 1e7, 43)  # hours, six to a decade
_TIME_POINTS = 50  # by default: a smooth curve, against the length of the table

_MIN_SAMPLES = 16  # a fit with fewer draws repeats them, so that their scatter gives an error
_DAMAGE_PIECES = 256  # fewer than for failure times, since damage is computed at every time
# A pilot sample only places the ends of the default times, so it is small.
_PILOT_DRAWS = 3
_PILOT_PIECES = 256
_ENDLESS_LOAD_HOURS = 1e6  # where the default times end if the load does not: 114 years


@dataclass(frozen=True)
class PredictionPlan:
    """`history` is the whole load. `service` is the load that survivors go on carrying."""

    history: History
    service: History
    age: float | None = None
    times: tuple[float, ...] = ()
    draws: int = 200
    specimens: int = 1024
    stress_ratio: bool = True


@dataclass(frozen=True)
class FitPrediction:
    """The predictions of one fit or average."""

    quantities: dict[str, Band]
    converged: bool
    warnings: list[str]
    weights: dict[str, float] | None = None  # of an average
    refuted: bool | None = None  # for an average, if any fit that carries it is


@dataclass(frozen=True)
class Prediction:
    fits: dict[str, FitPrediction]
    axes: dict[str, Array]  # along which the quantities run
    age: float | None
    load: Outline
    damage_labels: dict[str, str]
    piece: dict[str, float | str] | None = None  # the covariates that it is for


def madison_ratio(hours: Array) -> Array:
    """Wood's (1951) curve: the share of short-term strength that clear wood bears for so long."""
    return (18.3 + 108.4 / (3600 * hours) ** 0.04635) / 100


def _quantiles(sample: Array, levels: Any = _QUANTILE_LEVELS) -> Array:
    """Quantiles of a sample that may hold infinite values. They are NaN if it is empty."""
    if not len(sample):
        return np.full(np.shape(levels), np.nan)
    method: Any = "averaged_inverted_cdf" if np.isfinite(sample).all() else "inverted_cdf"
    return np.quantile(sample, levels, method=method)


def _empirical_cdf(times: Array, grid: Array) -> Array:
    return np.searchsorted(np.sort(times), grid, side="right") / (len(times) or math.nan)


def _lifetimes(model: DamageModel, theta: Array, z: Array, history: History) -> Array:
    stops.check()
    times = model.failure_times(theta, z, model.readable(history))
    return np.where(times > NEVER, np.inf, times)


def _simulated_quantities(
    plan: PredictionPlan, model: DamageModel, theta: Array, grid: Array, key: int
) -> dict[str, Array]:
    """Every predicted quantity for one draw, from one quasi-random sample of pieces."""
    history = plan.history
    z = sobol_normals(key, model.effects, plan.specimens)
    times = _lifetimes(model, theta, z, history)
    stress = history.stress_at(times[np.isfinite(times)])
    quantities = {
        "failure_probability": _empirical_cdf(times, grid),
        "failure_time": _quantiles(times),
        "mean_failure_time": np.mean(times),
        "stress_at_failure": _quantiles(stress),
        "mean_stress_at_failure": stress.mean() if len(stress) else np.nan,
    }
    damage = model.damage(theta, z[:, :_DAMAGE_PIECES], model.readable(history), grid)
    if damage is not None:
        quantities |= {"damage": np.median(damage, axis=1), "mean_damage": damage.mean(axis=1)}
    if plan.age is not None:
        lives = times if plan.service is history else _lifetimes(model, theta, z, plan.service)
        alive = lives > plan.age
        remaining = lives[alive] - plan.age
        reloaded = plan.service.until(plan.age).then(History.ramp(model.standard_rate))
        ramp_hours = model.failure_times(theta, z, model.readable(reloaded))[alive] - plan.age
        quantities |= {
            "survival": alive.mean(),
            "residual_life": _quantiles(remaining),
            "median_residual_life": _quantiles(remaining, levels=0.5),
            "residual_failure_probability": _empirical_cdf(remaining, _RESIDUAL_TIMES),
            "residual_strength": _quantiles(model.standard_rate * ramp_hours),
            "original_strength": _quantiles(model.strengths(theta, z)[alive]),
        }
    if plan.stress_ratio:
        # With a single effect, the median piece has both the median strength and the median time.
        pieces = np.zeros((1, 1)) if model.effects == 1 else z
        median_strength = np.median(model.strengths(theta, pieces))
        loads = (History.steps([np.inf], [ratio * median_strength]) for ratio in _STRESS_RATIOS)
        quantities["time_at_stress_ratio"] = np.array(
            [_quantiles(_lifetimes(model, theta, pieces, load), levels=0.5) for load in loads]
        )
    return {name: np.asarray(quantity, dtype=float) for name, quantity in quantities.items()}


def _time_grid(plan: PredictionPlan, posteriors: dict[str, Posterior]) -> Array:
    """The plan's times, or else ones that span the load or the failures of a pilot sample."""
    history = plan.history
    if plan.times:
        return np.array(plan.times)
    if len(history.slope) > _TIME_POINTS and not history.unlisted:  # a long record
        return np.linspace(0, history.length, _TIME_POINTS + 1)[1:]
    failures = np.concatenate(
        [
            _lifetimes(
                fit.model, theta, sobol_normals(0, fit.model.effects, _PILOT_PIECES), history
            )
            for fit in posteriors.values()
            for theta in fit.thinned(_PILOT_DRAWS).draws
        ]
    )
    failures = failures[np.isfinite(failures)]
    last = history.length
    if last == math.inf:
        ends_in_ramp = history.slope[-1] > 0
        last = failures.max(initial=history.starts[-1]) if ends_in_ramp else _ENDLESS_LOAD_HOURS
    # The times span at least a factor of 3, and at most 12 decades.
    first = max(min(failures.min(initial=last), last / 3), 1e-12 * last)
    return np.geomspace(first, last or 1.0, _TIME_POINTS)


def _mean_and_variance(samples: list[Array], repeats: int) -> Array:
    """Each draw's mean over its repeats, and the Monte Carlo variance of that mean.

    Where a repeat is infinite, the median replaces the mean.
    """
    by_repeat = np.stack(samples, axis=-1).reshape(*samples[0].shape, -1, repeats)
    with np.errstate(invalid="ignore"):
        has_infinite = np.isinf(by_repeat).any(axis=-1)
        means = np.where(has_infinite, np.median(by_repeat, axis=-1), by_repeat.mean(axis=-1))
        return np.array([means, by_repeat.var(axis=-1, ddof=1) / repeats])


def _quantities_by_draw(
    context: Context, plan: PredictionPlan, posterior: Posterior, grid: Array, key: int
) -> dict[str, Array]:
    model = posterior.model
    draws = posterior.draws
    repeats = max(2, math.ceil(min(_MIN_SAMPLES, plan.draws) / len(draws)))

    def compute(shard: int) -> dict[str, Array]:
        theta = draws[shard // repeats]
        return _simulated_quantities(plan, model, theta, grid, derive_key(key, shard))

    samples = map_shards(context, compute, len(draws) * repeats)
    return {
        name: _mean_and_variance([sample[name] for sample in samples], repeats)
        for name in samples[0]
    }


def _summary(
    average: Average, by_fit: dict[str, dict[str, Array]], posteriors: dict[str, Posterior]
) -> FitPrediction:
    """Posterior means of the probabilities, and posterior medians of the other quantities."""
    bands = {
        name: pooled_band(
            average,
            {fit: quantities[name] for fit, quantities in by_fit.items()},
            by_mean=name.endswith(("probability", "survival")),
            tilts={fit: posteriors[fit].integral_tilt for fit in by_fit},
        )
        for name in next(iter(by_fit.values()))
        # Damage means something different in each model, so it has no average.
        if "damage" not in name or len(by_fit) == 1
    }
    warnings = []
    for name, pieces, description in (
        ("stress_at_failure", "failures", "the stress at failure"),
        ("residual_life", "survivors", "residual life and strength"),
    ):
        left_out = bands[name].draws_left_out if name in bands else None
        if left_out and left_out < 1:
            warnings.append(
                f"{left_out:.1%} of the draws had no {pieces} among their simulated pieces, and "
                f"are left out of {description}. Raise `specimens` if that part matters."
            )
    return FitPrediction(
        quantities=bands,
        converged=all(posteriors[fit].converged for fit in average.weights),
        warnings=warnings,
        weights=average.weights if len(by_fit) > 1 else None,
        refuted=any(posteriors[fit].refuted for fit in average.carriers),
    )


def predict(
    context: Context,
    plan: PredictionPlan,
    posteriors: dict[str, Posterior],
    averages: dict[str, Average],
    key: int,
) -> Prediction:
    grid = context.remember("times", lambda _: _time_grid(plan, posteriors))
    computations = {
        fit: partial(
            _quantities_by_draw,
            context.within(f"fit {fit}"),
            plan,
            posterior.thinned(plan.draws),
            grid,
            derive_key(key, fit),
        )
        for fit, posterior in posteriors.items()
    }
    by_fit = side_by_side(context, computations)
    fits_and_averages = {fit: Average.of_one(fit) for fit in posteriors} | averages
    summaries = {
        name: _summary(average, {fit: by_fit[fit] for fit in average.weights}, posteriors)
        for name, average in fits_and_averages.items()
    }

    def screened(fit: str) -> FitPrediction:
        summary = summaries[fit]
        warnings = screening_warnings(
            context.within(f"screening {fit}"),
            posteriors[fit],
            plan.draws,
            plan.specimens,
            plan.history,
            np.minimum(grid, NEVER),
            summary.quantities["failure_probability"],
            derive_key(key, fit, "screen"),
        )
        return replace(summary, warnings=[*summary.warnings, *warnings])

    summaries |= side_by_side(context, {fit: partial(screened, fit) for fit in posteriors})
    return Prediction(
        fits=summaries,
        axes={
            "time": grid,
            "quantile": _QUANTILE_LEVELS,
            "residual_time": _RESIDUAL_TIMES,
            "ratio": _STRESS_RATIOS,
        },
        age=plan.age,
        load=plan.history.until(min(plan.history.length, grid[-1])).outline(),
        damage_labels={fit: posterior.model.damage_label for fit, posterior in posteriors.items()},
    )
