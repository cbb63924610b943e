"""The phi-beta curve, K_D and failure over time, for fits and for averages of them."""

import math
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.special import ndtri

from hpcdamage.analysis.curves import WITH_DOL, Curves, band, beta_error, beta_of, phi_at
from hpcdamage.analysis.failure_chance import Estimator, ratio_and_error
from hpcdamage.cluster.context import Context
from hpcdamage.cluster.shards import sum_shards
from hpcdamage.inference.fit import Posterior
from hpcdamage.loads.processes import Source
from hpcdamage.loads.service import RecordedLoad, ServiceLoad
from hpcdamage.numerics import Array
from hpcdamage.numerics.streams import derive_key, generator, normals

DEFAULT_LIVES = 100_000
_BETA_ERROR, _RESOLVED_BETA = 0.02, 5.3
_MOST_REFINEMENT = 16
_HOPELESS = 0.2  # no design fails so often, so precision there is not worth more work
_EFFORTS = (3, 8, 20)
_WIDEST_GAP = 1.4
_PILOT_GRID = np.geomspace(0.03, 12, 19)
_HORIZONS = (0.002, 0.02, 0.06, 0.12, 0.2, 0.4, 0.6, 0.8, 1.0)

# Their reference durations differ from each other's, and from the one-minute test behind K_D.
CODE_VALUES: list[dict[str, Any]] = [
    {"code": code, "factor": factor, "reference": reference, "values": values}
    for code, factor, reference, values in [
        ("CSA O86", "K_D", "standard-term load", {"long": 0.65, "standard": 1.0, "short": 1.15}),
        (
            "NDS (LRFD)",
            "lambda",
            "a ten-minute load",
            {"dead": 0.6, "occupancy or snow": 0.8, "wind": 1.0},
        ),
        (
            "Eurocode 5, service classes 1 and 2",
            "k_mod",
            "a five-minute test",
            {"permanent": 0.6, "long": 0.7, "medium": 0.8, "short": 0.9, "instantaneous": 1.1},
        ),
    ]
]


@dataclass(frozen=True)
class ReliabilityPlan:
    load: ServiceLoad
    characteristic_strength: float | None = None
    phi: tuple[float, ...] = ()
    target_beta: tuple[float, ...] = (2.5, 3.0, 3.5)
    lives: int = DEFAULT_LIVES
    draws: int = 500
    plain: bool = False
    over_time: bool = True
    over_time_phi: float | None = None


def fifth_percentile(posterior: Posterior) -> float:
    """Of short-term strength, over the posterior."""
    model, draws, random = posterior.model, posterior.thinned(200).draws, generator("percentile")
    each = 200_000 // len(draws)
    strata = random.permuted(np.arange(each * len(draws)).reshape(each, -1), axis=1).T
    strengths = []
    for index, theta in enumerate(draws):
        z = normals(derive_key("percentile", index), model.effects, each)
        z[0] = ndtri((strata[index] + 0.5) / strata.size)
        strengths.append(model.strengths(theta, z))
    return float(np.quantile(strengths, 0.05, method="inverted_cdf"))


def _plain_ratio(chance: Array, error: Array, lives: int) -> Array:
    """Each draw's variance over that of plain lives, with duration of load, at its worst phi."""
    own = chance[WITH_DOL, :, :-1]
    ratios = error[WITH_DOL, :, :-1] ** 2 / np.maximum(own * (1 - own) / lives, 1e-20)
    return ratios[chance[WITH_DOL, :, -1] < _HOPELESS].max(axis=0, initial=0.0)


def _wanted_error(lives: int) -> float:
    return _BETA_ERROR * math.sqrt(max(1.0, DEFAULT_LIVES / lives))


def _estimate(context: Context, estimator: Estimator, refine: bool) -> tuple[Array, Array, int]:
    """Adds shards until the mean curve's beta is resolved."""
    rounds, most = context.within("rounds").state, estimator.shards * _MOST_REFINEMENT
    while True:
        count = rounds.get("shards", estimator.shards)
        chance, error = ratio_and_error(sum_shards(context, estimator, count))
        matters = np.abs(beta_of(chance[..., -1])) < _RESOLVED_BETA
        worst = beta_error(chance[..., -1], error[..., -1])[matters].max(initial=0)
        shortfall = (worst / _wanted_error(estimator.lives)) ** 2
        if shortfall <= 1 or count >= most or not refine:
            return chance, error, count
        rounds["shards"] = min(math.ceil(count * min(1.25 * shortfall, 4)), most)


def _sharpen(context: Context, estimator: Estimator, chance: Array, error: Array) -> None:
    """Redoes, with more kept lives, each draw that is less precise than plain lives would be."""
    for effort, next_effort in pairwise((*_EFFORTS, math.inf)):
        ratio = _plain_ratio(chance, error, estimator.lives)
        needy = np.flatnonzero((ratio > 1) & ((ratio < 0.75 * effort) | (next_effort == math.inf)))
        if len(needy):
            few = Posterior(estimator.posterior.model, estimator.posterior.draws[needy])
            own = replace(
                estimator, posterior=few, effort=int(effort), key=derive_key(estimator.key, effort)
            )
            better = ratio_and_error(
                sum_shards(context.within(f"effort {effort}"), own, own.shards)
            )
            chance[..., needy], error[..., needy] = (values[..., :-1] for values in better)


def _needed_range(
    context: Context, estimator: Estimator, phi: Array, targets: Array
) -> list[float]:
    """From a rough pilot: the values of phi between which the draws cross the targets."""
    betas = beta_of(ratio_and_error(sum_shards(context, estimator, min(estimator.shards, 6)))[0])
    crossings = [phi_at(phi, curve, target) for curve in betas for target in targets]
    found = np.concatenate(crossings)
    found = found[np.isfinite(found)] if np.isfinite(found).any() else phi[[6, -6]]
    return [float(found.min() / 1.12), float(found.max() * 1.08)]


def _round_grid(low: float, high: float) -> Array:
    rough = (high - low) / 16
    step = min(
        s for m in (1, 2, 5, 10) if (s := m * 10.0 ** math.floor(math.log10(rough))) >= rough
    )
    multiples = np.arange(max(1, math.floor(low / step)), math.ceil(high / step) + 1)
    return np.array([float(f"{value:.6g}") for value in multiples * step])


def _covering(shown: Array, low: float, high: float) -> Array:
    """The shown values, with more wherever the range that K_D needs has too few."""
    nodes = np.unique([*shown, min(low, shown.min()), max(high, shown.max())])
    filled = [
        np.geomspace(left, right, math.ceil(math.log(right / left, _WIDEST_GAP)) + 1)[1:-1]
        for left, right in pairwise(nodes)
        if right > low and left < high
    ]
    return np.unique(np.concatenate([nodes, *filled]))


def _over_time(context: Context, estimator: Estimator, scale: float) -> tuple[Array, Array]:
    """Failures by each horizon, for each draw and overall, as shares of the whole life's mean."""
    shorter = replace(
        estimator,
        posterior=estimator.posterior.thinned(96),
        scales=np.array([scale]),
        horizons=tuple(share * estimator.load.hours for share in _HORIZONS),
    )
    sums = sum_shards(context, shorter, min(shorter.shards, max(8, shorter.shards // 8)))
    chance = ratio_and_error(sums)[0][WITH_DOL]
    shares = chance / max(chance[-1, -1], 1e-300)
    return shares[:, :-1], shares[:, -1]


def _time_table(
    plan: ReliabilityPlan, phi: float, parts: list[tuple[Any, float, float]]
) -> dict[str, Any]:
    """Each part is `_over_time`'s result, the whole life's probability, and a weight."""
    mean = np.sum([weight * whole * shares for (_, shares), whole, weight in parts], axis=0)
    draws = np.hstack([whole * by_draw for (by_draw, _), whole, _ in parts])
    weights = np.hstack([np.full(len(d[0]), weight / len(d[0])) for (d, _), _, weight in parts])
    return {
        "phi": phi,
        "time": np.array(_HORIZONS) * plan.load.hours,
        "pf": mean,
        "pf_interval": band(draws, weights),
        "share_of_failures": mean / max(mean[-1], 1e-300),
    }


def _warnings(plan: ReliabilityPlan, result: dict[str, Any]) -> list[str]:
    found = [
        f"K_D at beta {entry['beta']:g} is out of reach: the curve does not cross that beta"
        + (" for every draw." if math.isfinite(entry["estimate"]) else ".")
        for entry in result["k_d"]
        if not np.isfinite([entry["estimate"], *entry["interval"]]).all()
    ]
    found += [
        f"K_D at beta {entry['beta']:g} lies outside its own interval: a few extreme draws carry "
        "most of the probability of failure, so the data cannot settle it."
        for entry in result["k_d"]
        if entry["interval"][0] - 0.005 > entry["estimate"]
        or entry["estimate"] > entry["interval"][1] + 0.005
    ]
    if np.isnan(result["beta"]).any():
        listed = ", ".join(f"{phi:g}" for phi in result["phi"][np.isnan(result["beta"])])
        found.append(
            f"At phi {listed}, no failures (or no survivors) were found, so beta is unknown."
        )
    rough = result["beta_se"] > 1.25 * _wanted_error(plan.lives)
    if rough.any():
        found.append(
            f"The Monte Carlo error of beta reaches {result['beta_se'][rough].max():.2f}, where "
            f"beta is {result['beta'][rough].min():.1f} or more. Raise `lives` if that "
            "part matters."
        )
    return found


def _strengths(
    plan: ReliabilityPlan, own: dict[str, float], averages: dict[str, dict[str, float]]
) -> dict[str, float]:
    """What phi multiplies. Fits that are averaged must carry the same loads."""
    common = 1.0 if isinstance(plan.load, RecordedLoad) else plan.characteristic_strength
    if common is None and averages:
        common = sum(own[name] * weight for name, weight in next(iter(averages.values())).items())
    return {name: common or strength for name, strength in own.items()}


def reliability(
    context: Context,
    plan: ReliabilityPlan,
    posteriors: dict[str, Posterior],
    averages: dict[str, dict[str, float]],
    key: int,
) -> dict[str, Any]:
    """One result for each fit and each average, and a sample load history."""
    percentiles = {name: fifth_percentile(posterior) for name, posterior in posteriors.items()}
    strengths = _strengths(plan, percentiles, averages)
    example = plan.load.sample(Source(generator(key, "example"), 9))

    def estimator(name: str, phi: Array) -> Estimator:
        posterior, own_key = posteriors[name].thinned(plan.draws), derive_key(key, name)
        return Estimator(
            posterior, plan.load, phi * strengths[name], plan.lives, own_key, plan.plain
        )

    shown = np.array(plan.phi)
    grid = np.unique(shown)
    if plan.target_beta or not plan.phi:
        ends = []
        for name in posteriors:
            trial = (
                _PILOT_GRID * percentiles[name] / strengths[name] / (1.5 * np.median(example.peak))
            )
            rough = replace(
                estimator(name, trial),
                posterior=posteriors[name].thinned(min(plan.draws, 96)),
                lives=DEFAULT_LIVES // 4,
                plain=False,
            )
            targets = np.array(plan.target_beta or (2.0, 4.0))
            ends += _needed_range(context.within(name).within("pilot"), rough, trial, targets)
        shown = shown if plan.phi else _round_grid(min(ends), max(ends))
        grid = _covering(shown, min(ends), max(ends)) if plan.target_beta else shown
    time_phi = plan.over_time_phi or float(shown[np.abs(np.log(shown)).argmin()])
    grid = np.unique([*grid, time_phi])

    results: dict[str, dict[str, Any]] = {}
    curves, timings = {}, {}
    for name in posteriors:
        main = estimator(name, grid)
        # A long record makes every shard costly, and its lives differ only in their wood.
        refine = not plan.plain and main.pool * main.shards >= plan.lives / 10
        chance, error, shards = _estimate(context.within(name), main, refine)
        if refine and len(main.posterior.draws) > 32:  # fewer keep most lives already
            _sharpen(context.within(name), main, chance, error)
        curves[name] = Curves.of(grid, chance, error)
        worst = 1.0 if plan.plain else float(_plain_ratio(chance, error, plan.lives).max())
        results[name] = {
            "draws": len(main.posterior.draws),
            "lives": shards * main.pool,
            "equivalent_plain_lives": round(plan.lives / worst) if worst > 1e-9 else None,
        }
        if plan.over_time:
            place = context.within(name).within("over time")
            whole = curves[name].mean[WITH_DOL, np.searchsorted(grid, time_phi)]
            timings[name] = _over_time(place, main, time_phi * strengths[name]), whole
    for name, weights in averages.items():
        curves[name] = Curves.average([(curves[fit], weight) for fit, weight in weights.items()])
        results[name] = {"weights": weights}
    for name, result in results.items():
        members = averages.get(name, {name: 1.0})
        result |= curves[name].table(shown)
        result["k_d"] = [curves[name].adjustment(target) for target in plan.target_beta]
        result["added_phi"] = np.setdiff1d(grid, shown)
        if not isinstance(plan.load, RecordedLoad):
            result["characteristic_strength"] = strengths[next(iter(members))]
        if plan.over_time:
            parts = [(*timings[fit], weight) for fit, weight in members.items()]
            result["over_time"] = _time_table(plan, time_phi, parts)
        result["warnings"] = _warnings(plan, result)
    time, stress = example.lives(0).scaled(time_phi * next(iter(strengths.values()))).outline()
    return {"fits": results, "sample_load": {"phi": time_phi, "time": time, "stress": stress}}
