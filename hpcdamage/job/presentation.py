"""Records in psi and hours, as results in the job's units."""

import math
from typing import Any

import numpy as np

from hpcdamage.analysis.prediction import madison_ratio
from hpcdamage.inference.priors import Prior
from hpcdamage.loads.profile import OUTCOME_NAMES
from hpcdamage.numerics.units import Units
from hpcdamage.record import Record

_LOCATIONS = ("estimate", "interval", "truth", "mean")
_SPREADS = ("sd", "plain_sd", "se", "bias", "bias_se", "spread", "mean_se")
_COPIED_FROM_FIT = (
    *("model", "method", "groups", "specimens", "converged", "log_likelihood"),
    *("log_likelihood_se", "likelihood_kind", "bic", "log_evidence", "sampler", "abc"),
    *("integration", "simulated", "warnings"),
)
PREDICTIONS = {
    # Each quantity's unit, and the axis that it runs along.
    "failure_probability": ("none", "time"),
    "failure_time": ("time", "quantile"),
    "mean_failure_time": ("time", None),
    "stress_at_failure": ("stress", "quantile"),
    "mean_stress_at_failure": ("stress", None),
    "damage": ("none", "time"),
    "mean_damage": ("none", "time"),
    "survival": ("none", None),
    "residual_life": ("time", "quantile"),
    "median_residual_life": ("time", None),
    "residual_failure_probability": ("none", "residual_time"),
    "residual_strength": ("stress", "quantile"),
    "original_strength": ("stress", "quantile"),
    "time_at_stress_ratio": ("time", "ratio"),
}


def plain(value: Any) -> Any:
    """For strict JSON: lists for arrays, and null for what is not finite."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: plain(own) for key, own in value.items()}
    if isinstance(value, list | tuple):
        return [plain(own) for own in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _converted(table: Record, kind: str, units: Units) -> Record:
    changed = {key: units.outward(table[key], kind) for key in _LOCATIONS if key in table}
    factor = units.affine(kind)[0]
    return (
        table | changed | {key: np.divide(table[key], factor) for key in _SPREADS if key in table}
    )


def draws_outward(record: Record, theta: Any, units: Units) -> dict[str, Any]:
    columns = zip(record["names"], record["parameter_units"], np.moveaxis(theta, -1, 0))
    return {name: units.outward(values, kind) for name, kind, values in columns}


def _measured(row: Record, units: Units) -> Record:
    return row | {
        kind: units.outward(row[kind], kind) for kind in ("time", "stress") if kind in row
    }


def _shifted(evidence: Record, shift: float) -> Record:
    inner = {key: _shifted(own, shift) for key, own in evidence.items() if isinstance(own, dict)}
    return evidence | inner | {"estimate": evidence["estimate"] + shift}


def _per_time_unit(table: Record, shift: float) -> Record:
    """A density per hour becomes one per unit of time, which shifts all that is built on it."""
    changed = {"log_likelihood": table["log_likelihood"] + shift, "bic": table["bic"] - 2 * shift}
    return (
        table
        | changed
        | {key: _shifted(table[key], shift) for key in ("log_evidence", "loo") if key in table}
    )


def _correlations(names: Any, covariance: Any) -> Record:
    errors = np.sqrt(np.diag(covariance))
    return {
        name: dict(zip(names, row))
        for name, row in zip(names, covariance / np.outer(errors, errors))
    }


def _regression(own: Record, names: list[str], units: Units) -> Record:
    kinds = {"b": "per_stress", "c": "per_stress", "w": "none"}
    return {
        "specimens_used": own["specimens_used"],
        "correlations": _correlations(names, own["covariance"]),
        "report_form": {
            name: _converted(own["report_form"][name], kind, units) for name, kind in kinds.items()
        },
        "report_form_correlations": _correlations(kinds, own["report_covariance"]),
        "unexplained": [
            row | {"time": units.outward(row["time"], "time")} for row in own["unexplained"]
        ],
    }


def _fit(record: Record, units: Units) -> Record:
    kinds = dict(zip(record["names"], record["parameter_units"]))
    fit = {key: record[key] for key in _COPIED_FROM_FIT if key in record}
    fit["options"] = {
        name: value
        if record["option_units"][name] == "none"
        else units.outward(value, record["option_units"][name])
        for name, value in record["options"].items()
        if name != "standard_rate"
    }
    fit["parameters"] = {}
    for name, table in record["parameters"].items():
        own = (
            {"ess": None, "rhat": None}
            | _converted(table, kinds[name], units)
            | {"unit": units.label(kinds[name])}
        )
        if name in record["priors"]:
            factor, shift = units.affine(kinds[name])
            own["prior"] = str(Prior(*record["priors"][name]).rescaled(1 / factor, -shift))
        fit["parameters"][name] = own
    if "modes" in record:
        fit["modes"] = [
            mode
            | {
                "parameters": {
                    n: _converted(t, kinds[n], units) for n, t in mode["parameters"].items()
                }
            }
            for mode in record["modes"]
        ]
    if "weak_tail" in record:
        fit["weak_tail"] = [_measured(row, units) for row in record["weak_tail"]]
    if "bic" not in record:
        fit |= {"log_likelihood": None, "bic": None}
    else:
        shift = float(record["density_rows"] @ record["row_counts"]) * math.log(units.time_factor)
        fit = _per_time_unit(fit, shift) | {"best": draws_outward(record, record["best"], units)}
        if "candidate_bics" in record:
            fit["bic_by_breakpoints"] = np.array(record["candidate_bics"]) - 2 * shift
        if "kernel_density" in record:
            values = record["kernel_density"]["values"] + shift
            best = draws_outward(record, record["kernel_density"]["best"], units)
            fit["kernel_density"] = {
                "log_likelihood": values.max(),
                "best": best,
                "by_draw": values,
            }
    if "least_squares" in record:
        fit["least_squares"] = _regression(record["least_squares"], record["names"], units)
    fit["counts"] = {
        group: {
            phase: {
                "observed": check["observed_counts"][at],
                "predicted": check["counts"][at],
                "interval": check["counts_band"][at],
            }
            for at, phase in enumerate(OUTCOME_NAMES)
        }
        for group, check in record.get("checks", {}).items()
    }
    return fit


def _simulate(record: Record, units: Units) -> Record:
    counts = {
        group: dict(zip(OUTCOME_NAMES, np.bincount(rows["outcome"], minlength=len(OUTCOME_NAMES))))
        for group, rows in record["rows"].items()
    }
    return {
        "fit": record["fit"],
        "simulated": True,
        "counts": counts,
        "warnings": record["warnings"],
    }


def _compare(record: Record, units: Units) -> Record:
    shown = {key: value for key, value in record.items() if key != "densities"}
    if "fits" in record:
        shift = record["densities"] * math.log(units.time_factor)
        shown["fits"] = {
            name: _per_time_unit(table, shift) for name, table in record["fits"].items()
        }
    return shown


def _reliability(record: Record, units: Units) -> Record:
    shown = {}
    for name, result in record["fits"].items():
        own = shown[name] = result | {
            "warnings": result["warnings"] + record["warnings"] * (not result["converged"])
        }
        if "characteristic_strength" in own:
            own["characteristic_strength"] = units.outward(own["characteristic_strength"], "stress")
        if "influential_specimens" in own:
            own["influential_specimens"] = [
                _measured(r, units) for r in own["influential_specimens"]
            ]
        if "over_time" in own:
            own["over_time"] = own["over_time"] | {
                "time": units.outward(own["over_time"]["time"], "time")
            }
    return shown


def _never(values: Any) -> Any:
    return np.where(np.isposinf(values), "never", np.asarray(values, object))


def _predict(record: Record, units: Units) -> Record:
    axes = {
        k: units.outward(v, "time") if k.endswith("time") else v for k, v in record["axes"].items()
    }
    shown = {}
    for name, result in record["fits"].items():
        own = shown[name] = {
            "converged": result["converged"],
            "warnings": record["warnings"] * (not result["converged"]),
        }
        if record["age"] is not None:
            own["age"] = units.outward(record["age"], "time")
        for quantity, (kind, axis) in PREDICTIONS.items():
            if quantity in result:
                table = _converted(result[quantity], kind, units)
                own[quantity] = ({axis: axes[axis]} if axis else {}) | table
        if "time_at_stress_ratio" in own:
            hours = result["time_at_stress_ratio"]["estimate"]
            madison = np.where(np.isinf(hours), np.nan, madison_ratio(hours))
            own["time_at_stress_ratio"]["madison_ratio"] = madison
    return shown


def with_nevers(prediction: Record) -> Record:
    """An infinite time is the word "never", since null would say that it is unknown."""
    return {
        name: {
            quantity: table | {key: _never(table[key]) for key in ("estimate", "interval")}
            if PREDICTIONS.get(quantity, [""])[0] == "time"
            else table
            for quantity, table in result.items()
        }
        for name, result in prediction.items()
    }


def _study(record: Record, units: Units) -> Record:
    def converted(tables: Record) -> Record:
        return {n: _converted(t, record["units"].get(n, "none"), units) for n, t in tables.items()}

    scenarios = [own | {"parameters": converted(own["parameters"])} for own in record["scenarios"]]
    return {"simulated": True, "scenarios": scenarios, "warnings": record["warnings"]}


PRESENTERS = {
    "fit": _fit,
    "simulate": _simulate,
    "compare": _compare,
    "reliability": _reliability,
    "predict": _predict,
    "study": _study,
}
