"""Bayes factors, BIC, cross-validation, and weights for averaging fits of the same data."""

import math
import warnings
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from itertools import combinations
from typing import Literal

import numpy as np
from scipy.special import fdtrc, logsumexp, ndtr, softmax

from hpcdamage.experiment.specimens import Experiment
from hpcdamage.inference.equations import REPORT_NAMES
from hpcdamage.loads.profile import OUTCOME_NAMES
from hpcdamage.numerics import Array
from hpcdamage.record import Record

_HIGHEST_PARETO_K = 0.7


@dataclass(frozen=True)
class ComparisonPlan:
    weights: Literal["probability", "stacking"] | dict[str, float] = "probability"
    prior: dict[str, float] | None = None
    # Least-squares fits of different specimens have only their parameters compared.
    same_data: bool = True


def strength_of_evidence(log_factor: float) -> str:
    """Kass and Raftery's (1995) scale, on twice the log of the Bayes factor."""
    words = ("not worth more than a bare mention", "positive", "strong", "very strong")
    return words[int(np.searchsorted([2, 6, 10], 2 * abs(log_factor)))]


@cache
def _psis_sign() -> float:
    """Some versions of arviz-stats take log weights, and others their negatives."""
    from arviz_stats.base import array_stats

    rising = np.log(np.linspace(1, 2, 200))
    return float(np.sign(np.diff(array_stats.psislw(rising)[0][[0, 100]])[0]))


def leave_one_out(pointwise: Array) -> tuple[Array, Array]:
    """Each row's predictive log density by Pareto-smoothed importance sampling, and its k."""
    from arviz_stats.base import array_stats

    by_row = pointwise.reshape(-1, pointwise.shape[2]).T.astype(float)
    scores, shapes = by_row.mean(axis=1), np.zeros(len(by_row))
    for row, values in enumerate(by_row):
        log_weights = np.full(1, np.nan)
        with suppress(ValueError), warnings.catch_warnings(action="ignore"):
            log_weights, shapes[row] = array_stats.psislw(-_psis_sign() * values)
        if not np.isfinite(logsumexp(log_weights)):  # too few distinct values to fit a tail to
            log_weights, shapes[row] = -values, np.inf if np.ptp(values) > 1 else 0.0
        scores[row] = logsumexp(log_weights + values) - logsumexp(log_weights)
    return scores, shapes


def stacking_weights(scores: Array, counts: Array) -> Array:
    """Maximises the mixture's leave-one-out score (Yao et al., 2018), by EM."""
    densities, weights = softmax(scores, axis=0), np.full(len(scores), 1 / len(scores))
    for _ in range(5000):
        previous = weights
        weights = weights * (densities @ (counts / (weights @ densities))) / counts.sum()
        if np.abs(weights - previous).max() < 1e-9:
            break
    return weights


def _total_and_error(values: Array, counts: Array) -> dict[str, float]:
    centred = values - np.average(values, weights=counts)
    return {"estimate": float(values @ counts), "se": float(np.sqrt(centred**2 @ counts))}


def _by_phase(experiment: Experiment, scores: dict[str, Array], best: str) -> list[Record]:
    rows, found = experiment.rows, []
    owner = np.repeat(np.arange(len(experiment.groups)), [len(g.rows) for g in experiment.groups])
    for index, phase in np.unique([owner, rows["outcome"]], axis=1).T:
        counts = rows["count"] * ((owner == index) & (rows["outcome"] == phase))
        inside = counts > 0
        with np.errstate(invalid="ignore"):
            gains = {
                n: float((v - scores[best])[inside] @ counts[inside]) for n, v in scores.items()
            }
        name = experiment.groups[index].name
        found.append(
            {
                "group": name,
                "phase": OUTCOME_NAMES[phase],
                "specimens": int(counts.sum()),
                "gain": gains,
            }
        )
    return found


def parameter_tests(first: Record, second: Record) -> Record:
    """Hotelling's T^2 and z tests on the 1988 report's parameters, for independent fits."""
    values = [[fit["report_form"][n]["estimate"] for n in REPORT_NAMES] for fit in (first, second)]
    gap = np.subtract(values[0], values[1])
    covariance = first["report_covariance"] + second["report_covariance"]
    errors = np.sqrt(np.diag(covariance))
    z = gap / errors
    t_squared = float(z @ np.linalg.solve(covariance / np.outer(errors, errors), z))
    freedom = first["specimens_used"] + second["specimens_used"] - 6
    f = t_squared * (freedom - 2) / (3 * freedom)
    return {
        "t_squared": t_squared,
        "f": f,
        "p": float(fdtrc(3, freedom - 2, f)),
        "z": {n: {"z": float(v), "p": float(2 * ndtr(-abs(v)))} for n, v in zip(REPORT_NAMES, z)},
    }


def _bayes_factors(support: dict[str, dict[str, float]]) -> list[Record]:
    found = []
    for better, worse in combinations(sorted(support, key=lambda n: -support[n]["estimate"]), 2):
        gap = support[better]["estimate"] - support[worse]["estimate"]
        found.append(
            {
                "favoured": better,
                "over": worse,
                "log_bayes_factor": gap,
                "se": math.hypot(support[better]["se"], support[worse]["se"]),
                "evidence": strength_of_evidence(gap),
            }
        )
    return found


def compare(plan: ComparisonPlan, fits: dict[str, Record], experiment: Experiment) -> Record:
    result: Record = {"warnings": []}
    regressions = {
        name: fit["least_squares"] for name, fit in fits.items() if "least_squares" in fit
    }
    if len(regressions) > 1:
        result["parameter_tests"] = [
            {"fits": list(pair), **parameter_tests(*(regressions[name] for name in pair))}
            for pair in combinations(regressions, 2)
        ]
    if not plan.same_data:
        return result
    counts, names = experiment.rows["count"], list(fits)
    table = {
        n: {k: fit[k] for k in ("log_likelihood", "bic", "converged")} for n, fit in fits.items()
    }
    if all("log_evidence" in fit for fit in fits.values()):
        basis, support = "evidence", {name: fit["log_evidence"] for name, fit in fits.items()}
    else:
        basis = "bic"
        support = {
            n: {"estimate": -f["bic"] / 2, "se": f["log_likelihood_se"]} for n, f in fits.items()
        }
        result["warnings"].append(
            "Not every fit has an evidence, so the Bayes factors and model probabilities are "
            "BIC's rough approximations."
        )
    log_prior = np.log([plan.prior[name] if plan.prior else 1.0 for name in names])
    chances = softmax(np.maximum([support[name]["estimate"] for name in names], -1e300) + log_prior)
    best, scores = names[int(chances.argmax())], {}
    for name, fit, chance in zip(names, fits.values(), chances):
        table[name] |= {"parameters": len(fit["free"]), "probability": float(chance)}
        if "log_evidence" in fit:
            table[name]["log_evidence"] = {k: fit["log_evidence"][k] for k in ("estimate", "se")}
        if "pointwise" in fit:
            scores[name], shapes = leave_one_out(fit["pointwise"])
            unreliable = int(counts[shapes > _HIGHEST_PARETO_K].sum())
            table[name]["loo"] = _total_and_error(scores[name], counts) | {
                "high_pareto_k": unreliable
            }
            if unreliable:
                result["warnings"].append(
                    f"Leave-one-out is unreliable for {unreliable} of the specimens under '{name}' "
                    f"(Pareto k above {_HIGHEST_PARETO_K})."
                )
    validated = len(scores) == len(names)
    if validated:
        for name, weight in zip(names, stacking_weights(np.array(list(scores.values())), counts)):
            table[name]["stacking_weight"] = float(weight)
            table[name]["loo_difference"] = _total_and_error(scores[name] - scores[best], counts)
    else:
        scores = {name: fit["best_rows"] for name, fit in fits.items()}
    weights = plan.weights
    errors = {name: support[name]["se"] * (weights == "probability") for name in names}
    if isinstance(weights, str):
        column = "stacking_weight" if weights == "stacking" else "probability"
        weights = {name: table[name][column] for name in names}
    return result | {
        "fits": table,
        "basis": basis,
        "best": best,
        "bayes_factors": _bayes_factors(support),
        "weights": {name: weight / sum(weights.values()) for name, weight in weights.items()},
        "log_weight_errors": errors,
        "by_phase": _by_phase(experiment, scores, best),
        "by_phase_basis": "leave-one-out" if validated else "log-likelihood",
        "densities": int(fits[best]["density_rows"] @ counts),
    }
