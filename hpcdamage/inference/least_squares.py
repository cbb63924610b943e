"""The US model by iteratively reweighted least squares (Gerhards and Link, 1987).

Each specimen's strength is put at its expected order statistic, and its log failure time is
regressed on the model's. A hold's residual is divided by b times the load.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import ndtri

from hpcdamage.errors import InputError
from hpcdamage.experiment.specimens import Experiment
from hpcdamage.inference import order_statistics
from hpcdamage.inference.fit import Regression
from hpcdamage.loads.profile import OUTCOME_NAMES, Outcome
from hpcdamage.models.us.model import US
from hpcdamage.numerics import Array
from hpcdamage.numerics.streams import generator

REPORT_NAMES = ("b", "c", "w")
_DRAWS = 4000
_Z_95 = float(ndtri(0.975))
# The score absorbs nearly all the scatter, so the 1988 report adds this times w^2 to it.
_ADDED_VARIANCE = {"lognormal": 0.5, "weibull": 0.61}
# The 95% points of Kolmogorov and Smirnov's statistic with fitted parameters, times root n.
_BAND = {"lognormal": 0.886, "weibull": 0.874}
_POINT = np.dtype(
    [(name, np.int64) for name in ("group", "outcome", "line", "size")]
    + [(name, float) for name in ("time", "rate", "hold", "duration", "rank", "score")]
)


def _points(model: US, experiment: Experiment, settings: Regression) -> Array:
    """One for each failure with a time.

    Hold failures known only as a count say that the next piece in rank would have failed just as
    the hold ended. That one point stands in for each of them.
    """
    found = []
    for index, group in enumerate(experiment.tested):
        specimens, ranks = order_statistics.ranked(group)
        points = np.zeros(len(ranks), _POINT)
        for name in ("outcome", "line", "time", "rate"):
            points[name] = specimens[name]
        points["group"], points["size"], points["rank"] = index, group.size, ranks
        points["hold"], points["duration"] = group.profile.hold, group.profile.duration
        inspected = (specimens["earliest"] > 0) & (specimens["earliest"] < specimens["latest"])
        middle = np.sqrt(specimens["earliest"] * np.where(inspected, specimens["latest"], 0.0))
        points["time"] = np.where(inspected, middle, points["time"])
        untimed = np.isnan(specimens["time"])
        counted = untimed & (points["outcome"] == Outcome.HOLD)
        points["time"][untimed] = np.nan
        if counted.any() and ranks[counted].max() < group.size:
            points["time"][counted] = group.profile.duration
            points["rank"][counted] = ranks[counted].max() + 0.5
        phases = [OUTCOME_NAMES.index(phase) for phase in settings.phases]
        points = points[np.isin(points["outcome"], phases) & np.isfinite(points["time"])]
        points["score"] = order_statistics.scores(
            points["rank"], group.size, model.strength, settings.scores
        )
        found.append(points)
    return np.concatenate(found)


def _check_design(points: Array) -> None:
    ramps, holds = (points[points["outcome"] == phase] for phase in (Outcome.RAMP, Outcome.HOLD))
    reloads = points[points["outcome"] == Outcome.RELOAD]
    rates = np.unique(np.round(np.log(np.concatenate([ramps["rate"], reloads["rate"]])), 6))
    if len(rates) + len(np.unique(holds["hold"])) < 2:
        raise InputError(
            "least squares cannot identify A and B from one loading rate or one load level. "
            "It needs failures at two rates, under two holds, or on a ramp and under a hold."
        )
    if len(points) <= 3:
        raise InputError("least squares needs more than three failures with times")


class _Design:
    def __init__(self, model: US, points: Array, settings: Regression) -> None:
        self.model, self.points, self.settings = model, points, settings
        self.held, self.reloaded = (points["outcome"] == k for k in (Outcome.HOLD, Outcome.RELOAD))
        self.rate, self.score = points["rate"].copy(), points["score"].copy()
        self.hold = np.where(points["outcome"] == Outcome.RAMP, 0.0, points["hold"])
        self.ramp_end = self.hold / self.rate
        self.hours_held = np.where(self.reloaded, points["duration"] - self.ramp_end, 0.0)
        self.lead_in = self.ramp_end * (self.held & (settings.response == "total-time"))
        origin = np.where(self.reloaded, points["duration"], self.ramp_end - self.lead_in)
        with np.errstate(all="ignore"):
            self.observed = np.log(points["time"] - origin)

    def predicted(self, theta: Array) -> Array:
        """The response for each row of theta; NaN where no piece of that strength could give it."""
        a, b, w = theta.T[..., None]
        with np.errstate(all="ignore"):
            beta = b / self.model.median_strength * np.exp(-w * self.score)
            steepness, exponent = beta * self.rate, beta * self.hold
            from_ramp = -np.expm1(-exponent) / steepness
            room = 1 - np.exp(exponent - a) * (from_ramp + self.hours_held)
            on_ramp = np.log(np.logaddexp(0.0, a + np.log(steepness * room)) / steepness)
            on_hold = np.log(np.exp(a - exponent) - from_ramp + self.lead_in)
        return np.where(self.held, on_hold, on_ramp)

    def weights(self, theta: Array) -> Array:
        b = report_form(self.model, theta, self.settings)[0]
        return 1 / np.where(self.held, b * self.hold, 1.0)


def _jacobian(function: Callable[[Array], Array], theta: Array) -> Array:
    steps = np.diag(1e-6 * theta)
    values = function(np.vstack([theta + steps, theta - steps]))
    return (values[:3] - values[3:]).T / (2e-6 * theta)


def report_form(model: US, theta: Array, settings: Regression) -> Array:
    """The 1988 report's (b, c, w). Its Weibull strength is scaled at the 63rd percentile."""
    a, b, w = theta.T
    b = b / model.median_strength * (math.log(2) ** w if model.strength == "weibull" else 1.0)
    return np.stack([b, b / (a - math.log(settings.hours_a_unit)), w], axis=-1)


@dataclass(frozen=True)
class Estimate:
    design: _Design
    groups: list[str]
    theta: Array
    covariance: Array
    plain_covariance: Array
    used: Array
    converged: bool

    def record(self, key: int, with_plots: bool) -> dict[str, Any]:
        model, settings, points = self.design.model, self.design.settings, self.design.points
        change = _jacobian(lambda theta: report_form(model, theta, settings), self.theta)
        converted = [
            change @ matrix @ change.T for matrix in (self.covariance, self.plain_covariance)
        ]
        in_report = report_form(model, self.theta, settings)
        draws = generator(key).multivariate_normal(
            self.theta, self.covariance, _DRAWS, method="cholesky"
        )
        valid = (draws > 0).all(axis=1)
        unexplained = [
            {
                "group": self.groups[point["group"]],
                "line": int(point["line"]),
                "outcome": OUTCOME_NAMES[point["outcome"]],
                "time": float(point["time"]),
            }
            for point in points[~self.used]
        ]
        warnings = [] if self.converged else ["The least-squares iteration has not converged."]
        if unexplained:
            warnings.append(
                f"The model cannot explain {len(unexplained)} of the specimens at their "
                "ranks, so they "
                "are left out of the regression. They are listed under least_squares.unexplained."
            )
        if valid.mean() < 0.99:
            warnings.append("The standard errors are too large for a normal approximation.")
        return {
            "theta": draws[valid][None],
            "parameters": _table(model.names, self.theta, self.covariance, self.plain_covariance),
            "converged": self.converged,
            "warnings": warnings,
            "least_squares": {
                "specimens_used": int(self.used.sum()),
                "covariance": self.covariance,
                "report_form": _table(REPORT_NAMES, in_report, *converted),
                "report_covariance": converted[0],
                "unexplained": unexplained,
                "plots": self._probability_plots() if with_plots else {},
            },
        }

    def _probability_plots(self) -> dict[str, dict[str, Array]]:
        design, points, strength = self.design, self.design.points, self.design.model.strength
        slopes = _jacobian(design.predicted, self.theta)
        error = np.sqrt(np.einsum("ni,ij,nj->n", slopes, self.covariance, slopes))
        shares = order_statistics.blom_shares(points["rank"], points["size"])
        reach = _BAND[strength] / np.sqrt(points["size"])
        with np.errstate(all="ignore"):
            low, high = order_statistics.strength_score(
                np.stack([shares - reach, shares + reach]), strength
            )
        columns = {
            "outcome": points["outcome"],
            "score": design.score,
            "observed": design.observed,
            "fitted": design.predicted(self.theta[None])[0],
            "half_width": _Z_95 * error,
            "score_low": low,
            "score_high": high,
        }
        return {
            self.groups[index]: {k: v[points["group"] == index] for k, v in columns.items()}
            for index in np.unique(points["group"])
        }


def _table(names: Any, values: Array, covariance: Array, plain: Array) -> dict[str, Any]:
    errors, plain_errors = np.sqrt(np.diag(covariance)), np.sqrt(np.diag(plain))
    return {
        name: {
            "estimate": float(value),
            "sd": float(se),
            "plain_sd": float(plain_se),
            "interval": [float(value - _Z_95 * se), float(value + _Z_95 * se)],
        }
        for name, value, se, plain_se in zip(names, values, errors, plain_errors)
    }


def fit(model: Any, experiment: Experiment, settings: Regression) -> Estimate:
    points = _points(model, experiment, settings)
    _check_design(points)
    design = _Design(model, points, settings)
    guess = model.guess(experiment)
    theta, converged = np.array([guess[name] for name in model.names]), False
    used = np.ones(len(points), bool)
    for iteration in range(200):
        weights = design.weights(theta)
        residuals = weights * (design.observed - design.predicted(theta[None])[0])
        slopes = weights[:, None] * _jacobian(design.predicted, theta)
        # A specimen on the edge could come and go for ever, so in the end leaving is final.
        used = np.isfinite(residuals + slopes.sum(axis=1)) & (used | (iteration < 30))
        if used.sum() <= 3:
            raise InputError("least squares found no parameters that explain these failures")
        step = np.linalg.lstsq(slopes[used] * theta, residuals[used])[0]
        if converged := bool(np.abs(step).max() < 1e-7):
            break
        trials = theta * (1 + np.outer(0.5 ** np.arange(12), step / max(1, 2 * np.abs(step).max())))
        for trial in trials:
            after = (weights * (design.observed - design.predicted(trial[None])[0]))[used]
            if np.sum(np.where(np.isnan(after), residuals[used], after) ** 2) <= np.sum(
                residuals[used] ** 2
            ):
                break
        theta = trial
    if not np.linalg.cond(slopes[used] * theta) < 1e7:
        raise InputError(
            "least squares cannot identify A and B: these failures show no loss of strength with "
            'time. Add slower or longer tests, or use method = "tempering".'
        )
    unit = np.linalg.inv(slopes[used].T @ slopes[used])
    square_error = np.sum(residuals[used] ** 2) / (used.sum() - 3)
    corrected = square_error + _ADDED_VARIANCE[model.strength] * theta[2] ** 2
    groups = [group.name for group in experiment.tested]
    return Estimate(design, groups, theta, corrected * unit, square_error * unit, used, converged)
