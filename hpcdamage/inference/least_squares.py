"""The US model by iteratively reweighted least squares (Gerhards and Link, 1987).

Each specimen's strength is put at its expected order statistic, and its log failure time is
regressed on the model's. A hold's residual is divided by b times the load.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import ndtri

from hpcdamage.errors import InputError
from hpcdamage.experiment.specimens import Experiment
from hpcdamage.inference import order_statistics
from hpcdamage.inference.equations import (
    REPORT_NAMES,
    Equations,
    check_design,
    jacobian,
    report_form,
    timed_failures,
)
from hpcdamage.inference.fit import Regression
from hpcdamage.loads.profile import OUTCOME_NAMES
from hpcdamage.numerics import Array
from hpcdamage.numerics.streams import generator

_DRAWS = 4000
_Z_95 = float(ndtri(0.975))
# The score absorbs nearly all the scatter, so the 1988 report adds this times w^2 to it.
_ADDED_VARIANCE = {"lognormal": 0.5, "weibull": 0.61}
# The 95% points of Kolmogorov and Smirnov's statistic with fitted parameters, times root n.
_BAND = {"lognormal": 0.886, "weibull": 0.874}


@dataclass(frozen=True)
class Estimate:
    design: Equations
    groups: list[str]
    theta: Array
    covariance: Array
    plain_covariance: Array
    used: Array
    converged: bool

    def record(self, key: int, with_plots: bool) -> dict[str, Any]:
        model, settings, points = self.design.model, self.design.settings, self.design.points
        change = jacobian(lambda theta: report_form(model, theta, settings), self.theta)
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
                f"The model cannot explain {len(unexplained)} of the specimens at their ranks, so "
                "they are left out of the regression. They are listed under "
                "least_squares.unexplained."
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
        slopes = jacobian(design.predicted, self.theta)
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
    points = timed_failures(model, experiment, settings)
    check_design(points)
    design = Equations(model, points, settings)
    guess = model.guess(experiment)
    theta, converged = np.array([guess[name] for name in model.names]), False
    used = np.ones(len(points), bool)
    for iteration in range(200):
        weights = design.weights(theta)
        residuals = weights * (design.observed - design.predicted(theta[None])[0])
        slopes = weights[:, None] * jacobian(design.predicted, theta)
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
            after = np.where(np.isnan(after), residuals[used], after)
            if np.sum(after**2) <= np.sum(residuals[used] ** 2):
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
