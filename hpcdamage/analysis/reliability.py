"""The phi-beta curve, K_D and failure over time, for fits and for averages of them."""

import math
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
from scipy.special import ndtri

from hpcdamage.analysis import grounds
from hpcdamage.analysis.curves import WITH_DOL, Curves
from hpcdamage.analysis.failure_chance import Estimator
from hpcdamage.analysis.over_time import shares_over_time, time_table
from hpcdamage.analysis.phi_grid import (
    PILOT_GRID,
    covering,
    draws_crossings,
    needed_range,
    round_grid,
)
from hpcdamage.analysis.precision import (
    DEFAULT_LIVES,
    refined,
    sharpen,
    shortfall,
    variance_over_plain,
)
from hpcdamage.cluster.context import Context
from hpcdamage.inference.fit import Posterior
from hpcdamage.loads.processes import Source
from hpcdamage.loads.service import RecordedLoad, ServiceLoad
from hpcdamage.numerics import Array
from hpcdamage.numerics.streams import derive_key, generator, normals

_ROUGH_BETA = 0.25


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


def _warnings(plan: ReliabilityPlan, result: dict[str, Any], curves: Curves) -> list[str]:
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
    shown = WITH_DOL, np.searchsorted(curves.phi, result["phi"])
    errors = curves.lives_error[shown], curves.deviations[shown]
    rough = (shortfall(plan.lives, curves.mean[shown], *errors) > 1.25) & ~np.isnan(result["beta"])
    if rough.any():
        found.append(
            f"The Monte Carlo error of beta reaches {result['beta_se'][rough].max():.2f}, where "
            f"beta is {result['beta'][rough].min():.1f} or more. Raise `lives` if that "
            "part matters."
        )
    elif (rough := result["beta_se"] > _ROUGH_BETA).any() and len(curves.weights) >= 100:
        found.append(
            f"At phi {result['phi'][rough].max():g} and below, a few draws carry most of the "
            f"probability of failure, and the Monte Carlo error of beta reaches "
            f"{result['beta_se'][rough].max():.2f}. Raise `draws` if that part matters."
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


def _grounds(members: list[grounds.Member], result: dict[str, Any]) -> dict[str, Any]:
    """What K_D rests on, at the middle target."""
    reached = sorted(own["beta"] for own in result["k_d"] if math.isfinite(own["estimate"]))
    if not reached:
        return {}
    target = reached[(len(reached) - 1) // 2]
    prior = grounds.prior_sensitivity(members, target)
    return {
        "prior_sensitivity": prior and asdict(prior),
        "influential_specimens": list(map(asdict, grounds.influential_specimens(members, target))),
        "warnings": result["warnings"] + grounds.uninformed_warnings(members, prior),
    }


def reliability(
    context: Context,
    plan: ReliabilityPlan,
    posteriors: dict[str, Posterior],
    averages: dict[str, dict[str, float]],
    key: int,
    bases: dict[str, grounds.Basis] | None = None,
    log_weight_errors: dict[str, dict[str, float]] | None = None,
) -> dict[str, Any]:
    """One result for each fit and each average, and a sample load history.

    With the fits' `bases`, a result also says what its K_D rests on.
    """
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
                PILOT_GRID * percentiles[name] / strengths[name] / (1.5 * np.median(example.peak))
            )
            rough = replace(
                estimator(name, trial),
                posterior=posteriors[name].thinned(min(plan.draws, 96)),
                lives=DEFAULT_LIVES // 4,
                plain=False,
            )
            targets = np.array(plan.target_beta or (2.0, 4.0))
            ends += needed_range(context.within(name).within("pilot"), rough, trial, targets)
        shown = shown if plan.phi else round_grid(min(ends), max(ends))
        grid = covering(shown, min(ends), max(ends)) if plan.target_beta else shown
    time_phi = plan.over_time_phi or float(shown[np.abs(np.log(shown)).argmin()])
    grid = np.unique([*grid, time_phi])

    results: dict[str, dict[str, Any]] = {}
    curves, timings, fitted = {}, {}, {}
    for name in posteriors:
        main = estimator(name, grid)
        # A long record makes every shard costly, and its lives differ only in their wood.
        refine = not plan.plain and main.pool * main.shards >= plan.lives / 10
        chance, error, shards = refined(
            context.within(name), main, refine, np.isin(grid, shown), plan.target_beta
        )
        if refine and len(main.posterior.draws) > 32:  # fewer keep most lives already
            sharpen(context.within(name), main, chance, error)
        place = context.within(name).within("beyond the grid")
        draws_phi = draws_crossings(place, main, grid, chance, plan.target_beta)
        curves[name] = Curves.of(grid, chance, error, draws_phi)
        if bases and plan.target_beta:
            place = context.within(name).within("specimens")
            pointwise = grounds.pointwise_of(place, main.posterior, bases[name], key)
            fitted[name] = grounds.Member(curves[name], main.posterior, bases[name], pointwise)
        worst = 1.0 if plan.plain else float(variance_over_plain(chance, error, plan.lives).max())
        results[name] = {
            "draws": len(main.posterior.draws),
            "lives": shards * main.pool,
            "equivalent_plain_lives": round(plan.lives / worst) if worst > 1e-9 else None,
        }
        if plan.over_time:
            place = context.within(name).within("over time")
            whole = curves[name].mean[WITH_DOL, np.searchsorted(grid, time_phi)]
            timings[name] = shares_over_time(place, main, time_phi * strengths[name]), whole
    for name, weights in averages.items():
        errors = np.array(
            [(log_weight_errors or {}).get(name, {}).get(fit, 0.0) for fit in weights]
        )
        curves[name] = Curves.average([(curves[fit], w) for fit, w in weights.items()], errors)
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
            result["over_time"] = time_table(plan.load.hours, time_phi, parts)
        result["warnings"] = _warnings(plan, result, curves[name])
        if fitted:
            result |= _grounds(
                [replace(fitted[fit], weight=w) for fit, w in members.items()], result
            )
    time, stress = example.lives(0).scaled(time_phi * next(iter(strengths.values()))).outline()
    return {"fits": results, "sample_load": {"phi": time_phi, "time": time, "stress": stress}}
