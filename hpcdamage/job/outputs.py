"""The files that users open: summary.json, draws for ArviZ, and CSV tables."""

import io
import json
import math
from collections.abc import Iterator
from typing import Any

import h5py
import numpy as np

from hpcdamage.cluster import archive
from hpcdamage.job.folder import Folder, file_stem
from hpcdamage.job.presentation import PREDICTIONS
from hpcdamage.job.results import Results
from hpcdamage.numerics import Array
from hpcdamage.tables.writing import csv_bytes
from hpcdamage.version import __version__

Rows = list[dict[str, Any]]
_MOST_POINTWISE = 30_000_000


def _write_group(
    file: h5py.File, name: str, variables: dict[str, Array], every: int = 1
) -> h5py.Group:
    group, shape = file.create_group(name, track_order=True), next(iter(variables.values())).shape
    axes = ("chain", "draw", "specimen")[: len(shape)]
    for axis, size in zip(axes, shape):
        values = np.arange(size) * (every if axis == "draw" else 1)
        group.create_dataset(axis, data=values, track_times=False).make_scale(axis)
    for variable, values in variables.items():
        dataset = group.create_dataset(variable, data=values, track_times=False)
        for position, axis in enumerate(axes):
            dataset.dims[position].attach_scale(group[axis])
    return group


def _netcdf(results: Results, name: str) -> bytes:
    record, image, draws = results.records("fit")[name], io.BytesIO(), results.draws(name)
    with h5py.File(image, "w", track_order=True) as file:
        file.attrs["format_version"] = archive.FORMAT_VERSION
        posterior = _write_group(file, "posterior", draws)
        posterior.attrs.update(
            inference_library="hpcdamage",
            inference_library_version=__version__,
            model=record["model"],
            method=record["method"],
            converged=int(record["converged"]),
        )
        for parameter, kind in zip(draws, record["parameter_units"]):
            # Not "units", under which xarray would decode a time into a timedelta.
            posterior[parameter].attrs["unit"] = results.units.label(kind) or "1"
        if "lp" in record:
            _write_group(file, "sample_stats", {"lp": record["lp"]})
        if "pointwise" in record:
            values = record["pointwise"] + record["density_rows"] * math.log(
                results.units.time_factor
            )
            if values[..., 0].size * record["specimens"] <= _MOST_POINTWISE:
                values = np.repeat(values, record["row_counts"], axis=2)
            every = math.ceil(record["theta"].shape[1] / values.shape[1])
            group = _write_group(
                file, "log_likelihood", {"failure": values.astype(np.float32)}, every
            )
            group.attrs["counted_rows_expanded"] = int(values.shape[2] == record["specimens"])
    return image.getvalue()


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


def _load_rows(load: dict[str, Any], results: Results) -> Rows:
    units = results.units
    return _along(
        {
            f"{kind} [{units.label(kind)}]": units.outward(load[kind], kind)
            for kind in ("time", "stress")
        }
    )


def _reliability_tables(name: str, results: Results) -> Iterator[tuple[str, Rows]]:
    for fit, own in results.shown["reliability"][name].items():
        yield (
            "curve",
            _along(
                {k: v for k, v in own.items() if k == "phi" or k.startswith(("pf", "beta"))},
                fit=fit,
            ),
        )
        for entry in own["k_d"]:
            yield "k_d", _along({k: v for k, v in entry.items() if k != "mean_of_draws"}, fit=fit)
        if over_time := dict(own.get("over_time", {})):
            constant = {"fit": fit, "phi": over_time.pop("phi")}
            yield (
                "over-time",
                _along(
                    {f"time [{results.units.time}]": over_time.pop("time"), **over_time}, **constant
                ),
            )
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
                yield (
                    table,
                    _along(columns, fit=fit, quantity=quantity, unit=results.units.label(kind)),
                )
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
        yield (
            "by-phase",
            _along(
                {"fit": list(row["gain"]), "gain": list(row["gain"].values())},
                group=row["group"],
                phase=row["phase"],
            ),
        )


def _files(results: Results) -> Iterator[tuple[str, bytes]]:
    for name in results.records("fit"):
        yield f"{file_stem('fit', name)}.nc", _netcdf(results, name)
        yield f"tables/{file_stem('fit', name)}.draws.csv", draws_csv(results, name)
    for name in results.records("simulate"):
        columns = results.simulated(name)
        yield (
            f"{file_stem('simulate', name)}.csv",
            csv_bytes(list(columns), zip(*(c.tolist() for c in columns.values()))),
        )
    makers = {
        "compare": _comparison_tables,
        "reliability": _reliability_tables,
        "predict": _prediction_tables,
        "study": _study_tables,
    }
    for kind, make in makers.items():
        for name in results.records(kind):
            tables: dict[str, Rows] = {}
            for table, rows in make(name, results):
                tables.setdefault(table, []).extend(rows)
            for table, rows in tables.items():
                if rows:
                    yield (
                        f"tables/{file_stem(kind, name)}.{table}.csv",
                        csv_bytes(list(rows[0]), (list(r.values()) for r in rows)),
                    )
    yield "summary.json", json.dumps(results.summary, indent=1, allow_nan=False).encode() + b"\n"


def write_outputs(results: Results, folder: Folder) -> list[str]:
    names = []
    for name, content in _files(results):
        archive.write_atomically(folder.root / name, content)
        names.append(name)
    return names
