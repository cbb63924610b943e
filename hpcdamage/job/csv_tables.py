"""Results as flat tables."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from hpcdamage.job.presentation import PREDICTIONS
from hpcdamage.job.results import Results
from hpcdamage.numerics import Array
from hpcdamage.record import Record
from hpcdamage.tables.writing import csv_bytes

Rows = list[dict[str, Any]]


def draws_csv(results: Results, name: str, authors: bool = False) -> bytes:
    """The authors' layout has no header, and is in psi and hours."""
    draws, record = results.draws(name), results.records("fit")[name]
    if authors:
        theta = record["theta"].reshape(-1, len(draws)).copy()
        if record["model"] == "us":
            theta[:, 1] /= record["options"]["median_strength"]
        return csv_bytes([], theta.tolist())
    labels = map(results.units.label, record["parameter_units"])
    header = [
        f"{parameter} [{label}]" if label else parameter for parameter, label in zip(draws, labels)
    ]
    return csv_bytes(
        header, np.column_stack([values.ravel() for values in draws.values()]).tolist()
    )


def _along(columns: dict[str, Any], **constant: Any) -> Rows:
    """Arrays along one axis as rows. An interval becomes two columns."""
    flat: dict[str, Array] = {}
    for key, values in columns.items():
        if key.endswith("interval"):
            ends = np.reshape(values, (-1, 2)).T
            flat |= {key.replace("interval", end): own for end, own in zip(("low", "high"), ends)}
        else:
            flat[key] = np.atleast_1d(values)
    return [constant | dict(zip(flat, row)) for row in zip(*flat.values())]


def _load_rows(load: Record, results: Results) -> Rows:
    units, kinds = results.units, ("time", "stress")
    return _along({f"{k} [{units.label(k)}]": units.outward(load[k], k) for k in kinds})


def _reliability_tables(name: str, results: Results) -> Iterator[tuple[str, Rows]]:
    for fit, own in results.shown["reliability"][name].items():
        curve = {k: v for k, v in own.items() if k == "phi" or k.startswith(("pf", "beta"))}
        yield "curve", _along(curve, fit=fit)
        for entry in own["k_d"]:
            yield "k_d", _along({k: v for k, v in entry.items() if k != "mean_of_draws"}, fit=fit)
        if over_time := dict(own.get("over_time", {})):
            phi, time = over_time.pop("phi"), over_time.pop("time")
            columns = {f"time [{results.units.time}]": time, **over_time}
            yield "over-time", _along(columns, fit=fit, phi=phi)
    yield "sample-load", _load_rows(results.records("reliability")[name]["sample_load"], results)


def _prediction_tables(name: str, results: Results) -> Iterator[tuple[str, Rows]]:
    for fit, own in results.shown["predict"][name].items():
        for quantity, (kind, axis) in PREDICTIONS.items():
            if quantity in own:
                label = f"{axis} [{results.units.time}]" if axis and axis.endswith("time") else axis
                columns = {
                    str(label) if key == axis else key: value
                    for key, value in own[quantity].items()
                }
                table = quantity.replace("_", "-") if axis else "summary"
                unit = results.units.label(kind)
                yield table, _along(columns, fit=fit, quantity=quantity, unit=unit)
    yield "load", _load_rows(results.records("predict")[name]["load"], results)


def _study_tables(name: str, results: Results) -> Iterator[tuple[str, Rows]]:
    for scenario in results.shown["study"][name]["scenarios"]:
        design = {
            "data": "simulated",
            "specimens": sum(scenario["specimens"]),
            "matching": scenario["matching"],
        }
        for parameter, own in scenario["parameters"].items():
            coverage = {f"coverage_{level}": share for level, share in own["coverage"].items()}
            figures = {key: value for key, value in own.items() if not isinstance(value, dict)}
            yield "parameters", [design | {"parameter": parameter} | figures | coverage]
        yield "k_d", [design | entry for entry in scenario.get("k_d", [])]


def _comparison_tables(name: str, results: Results) -> Iterator[tuple[str, Rows]]:
    comparison = results.shown["compare"][name]
    yield "bayes-factors", comparison.get("bayes_factors", [])
    for row in comparison.get("by_phase", []):
        gains = {"fit": list(row["gain"]), "gain": list(row["gain"].values())}
        yield "by-phase", _along(gains, group=row["group"], phase=row["phase"])


TABLE_MAKERS = {
    "compare": _comparison_tables,
    "reliability": _reliability_tables,
    "predict": _prediction_tables,
    "study": _study_tables,
}


def tables_of(results: Results, kind: str, name: str) -> dict[str, bytes]:
    """One task's tables, by name."""
    tables: dict[str, Rows] = {}
    for table, rows in TABLE_MAKERS[kind](name, results):
        tables.setdefault(table, []).extend(rows)
    return {
        table: csv_bytes(list(rows[0]), (list(row.values()) for row in rows))
        for table, rows in tables.items()
        if rows
    }
