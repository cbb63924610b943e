"""The files that users open: summary.json, draws for ArviZ, and CSV tables."""

import json
from collections.abc import Iterator

from hpcdamage.cluster import archive
from hpcdamage.job.csv_tables import TABLE_MAKERS, draws_csv, tables_of
from hpcdamage.job.folder import Folder, file_stem
from hpcdamage.job.netcdf import netcdf_bytes
from hpcdamage.job.results import Results
from hpcdamage.tables.writing import csv_bytes


def _files(results: Results) -> Iterator[tuple[str, bytes]]:
    for name in results.records("fit"):
        yield f"{file_stem('fit', name)}.nc", netcdf_bytes(results, name)
        yield f"tables/{file_stem('fit', name)}.draws.csv", draws_csv(results, name)
    for name in results.records("simulate"):
        columns = results.simulated(name)
        rows = zip(*(column.tolist() for column in columns.values()))
        yield f"{file_stem('simulate', name)}.csv", csv_bytes(list(columns), rows)
    for kind in TABLE_MAKERS:
        for name in results.records(kind):
            for table, content in tables_of(results, kind, name).items():
                yield f"tables/{file_stem(kind, name)}.{table}.csv", content
    yield "summary.json", json.dumps(results.summary, indent=1, allow_nan=False).encode() + b"\n"


def write_outputs(results: Results, folder: Folder) -> list[str]:
    names = []
    for name, content in _files(results):
        archive.write_atomically(folder.root / name, content)
        names.append(name)
    return names
