"""Simulation studies: simulate an experiment from known parameters, fit it, and repeat."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import ndtri

from hpcdamage.analysis.reliability import ReliabilityPlan, reliability
from hpcdamage.analysis.simulation import Design, simulate
from hpcdamage.cluster.context import Context
from hpcdamage.cluster.shards import map_shards
from hpcdamage.errors import InputError, RunError
from hpcdamage.inference.equations import REPORT_NAMES, report_form
from hpcdamage.inference.fit import FitPlan, Posterior
from hpcdamage.inference.fitting import fit_model
from hpcdamage.inference.space import prior_draws
from hpcdamage.models.us.model import US
from hpcdamage.numerics import Array
from hpcdamage.numerics.streams import derive_key

LEVELS = np.array([0.5, 0.9, 0.95, 0.99])
_TAILS = np.concatenate([(1 - LEVELS) / 2, (1 + LEVELS) / 2])


@dataclass(frozen=True)
class StudyPlan:
    refit: FitPlan
    designs: tuple[Design, ...]
    replications: int
    reliability: ReliabilityPlan | None = None


def _from_error(table: dict[str, float]) -> list[float]:
    """Estimate, standard error, then the lower and upper ends at each level."""
    return [table["estimate"], table["sd"], *(table["estimate"] + table["sd"] * ndtri(_TAILS))]


def _adjustments(plan: ReliabilityPlan, posterior: Posterior, key: int) -> list[dict[str, Any]]:
    return reliability(Context(), plan, {"fit": posterior}, {}, key)["fits"]["fit"]["k_d"]


def _replication(
    plan: StudyPlan, truth: Posterior | None, design: Design, key: int
) -> dict[str, Any]:
    refit = plan.refit
    if truth is None:
        truth = Posterior(
            refit.model, prior_draws(refit.space.tables(), derive_key(key, "truth"), 1)[1]
        )
    experiment = simulate(truth.model, truth.draws[0], design, derive_key(key, "data"))
    try:
        record = fit_model(Context(), refit, experiment, key, assess=False)
    except (InputError, RunError) as error:
        return {"failure": str(error)}
    fitted = Posterior.of(refit, record)
    # A true value means something only to a fit of the same model.
    known = dict(zip(truth.model.names, truth.draws[0])) if fitted.model == truth.model else {}
    rows = {}
    for name, values in zip(fitted.model.names, fitted.draws.T):
        table = record["parameters"][name]
        if "least_squares" in record:
            rows[name] = _from_error(table)
        elif name in record["free"]:
            rows[name] = [table["estimate"], table["sd"], *np.quantile(values, _TAILS)]
    if "least_squares" in record:
        rows |= {n: _from_error(record["least_squares"]["report_form"][n]) for n in REPORT_NAMES}
        if isinstance(truth.model, US):
            known |= zip(REPORT_NAMES, report_form(truth.model, truth.draws[0], refit.regression))
    found: dict[str, Any] = {"converged": record["converged"]}
    found["rows"] = {name: np.array([known.get(name, np.nan), *row]) for name, row in rows.items()}
    if plan.reliability:
        adjustments = _adjustments(plan.reliability, fitted, key)
        found["k_d"] = np.array([[entry["estimate"], *entry["interval"]] for entry in adjustments])
    return found


def _performance(rows: Array) -> dict[str, Any]:
    """One row a replication: truth, estimate, standard error, lower ends, upper ends."""
    truth, estimate, error = rows.T[:3]
    lower, upper = np.split(rows[:, 3:], 2, axis=1)
    covered = ((lower <= truth[:, None]) & (truth[:, None] <= upper)).mean(axis=0)
    covered = covered + 0 * truth.mean()
    spread = float(np.std(estimate - np.nan_to_num(truth), ddof=1)) if len(rows) > 1 else math.nan
    labels = [f"{100 * level:.0f}" for level in LEVELS]
    return {
        "truth": float(truth.mean()),
        "mean": float(estimate.mean()),
        "bias": float(np.mean(estimate - truth)),
        "bias_se": spread / math.sqrt(len(rows)),
        "spread": spread,
        "mean_se": float(error.mean()),
        "coverage": dict(zip(labels, covered.tolist())),
        "coverage_se": dict(zip(labels, np.sqrt(LEVELS * (1 - LEVELS) / len(rows)).tolist())),
    }


def _tightness(target: float, truth: float, rows: Array) -> dict[str, float]:
    rows = rows[np.isfinite(rows).all(axis=1)]
    estimate, low, high = rows.T if len(rows) > 1 else np.full((3, 2), np.nan)
    return {
        "beta": target,
        "replications": len(rows),
        "truth": truth,
        "mean": float(estimate.mean()),
        "spread": float(estimate.std(ddof=1)),
        "mean_interval_width": float(np.mean(high - low)),
        "coverage_95": float(np.mean((low <= truth) & (truth <= high)) + 0 * truth),
    }


def study(context: Context, plan: StudyPlan, truth: Posterior | None, key: int) -> dict[str, Any]:
    """With no truth, each replication draws its own from the prior, which tests calibration."""
    true_adjustments = []
    if plan.reliability and truth:
        precise = replace(plan.reliability, lives=max(plan.reliability.lives, 50_000))
        true_adjustments = context.remember("K_D", lambda _: _adjustments(precise, truth, key))
    scenarios, warnings = [], []
    for index, design in enumerate(plan.designs):

        def compute(shard: int, index: int = index, design: Design = design) -> dict[str, Any]:
            return _replication(plan, truth, design, derive_key(key, index, shard))

        tried = map_shards(context.within(f"scenario {index + 1}"), compute, plan.replications)
        done = [one for one in tried if "rows" in one]
        names = dict.fromkeys(name for one in done for name in one["rows"])
        scenario: dict[str, Any] = {
            "specimens": list(design.sizes),
            "matching": design.matching,
            "replications": len(done),
            "failed": len(tried) - len(done),
            "not_converged": sum(not one["converged"] for one in done),
            "parameters": {
                name: _performance(
                    np.array([one["rows"][name] for one in done if name in one["rows"]])
                )
                for name in names
            },
        }
        if plan.reliability and done:
            true = [entry["estimate"] for entry in true_adjustments]
            scenario["k_d"] = [
                _tightness(
                    target,
                    true[at] if true else math.nan,
                    np.array([one["k_d"][at] for one in done]),
                )
                for at, target in enumerate(plan.reliability.target_beta)
            ]
        if scenario["failed"]:
            cause = next(one["failure"] for one in tried if "failure" in one)
            warnings.append(
                f"Scenario {index + 1}: {scenario['failed']} fits failed, as with: {cause}"
            )
        if scenario["not_converged"]:
            warnings.append(
                f"Scenario {index + 1}: {scenario['not_converged']} fits did not converge."
            )
        scenarios.append(scenario)
    return {"scenarios": scenarios, "warnings": warnings}
