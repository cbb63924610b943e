"""Every key in the schema, edited in turn: it counts or is said not to, and nothing stays stale.

A new key is picked up from its section. If its type does not suggest a value, add one to SAMPLES.
"""

import copy
import dataclasses
import inspect
import random
import re
import shutil
from typing import Literal, get_args, get_origin

import numpy as np
import pytest

import hpcdamage
from hpcdamage.job.document import JobSchema, apply_overrides
from hpcdamage.loads.presets import LOADS
from hpcdamage.models import MODELS
from hpcdamage.numerics.units import split_quantity
from hpcdamage.schema.base import UnitsSchema
from hpcdamage.schema.experiment import ExperimentSchema, GroupSchema
from hpcdamage.tasks import KINDS
from tests.support.constants import RATE
from tests.support.jobs import answers, write_job
from tests.support.models import US_W20, published_fit
from tests.support.paths import ROOT

pytestmark = pytest.mark.usefixtures("no_figures")
HELD = {"hold": 4500, "duration": "1 year", "reload": True}
TESTED = {
    "standard_rate": RATE,
    "data": "specimens.csv",
    "groups": {"control": {}, "4500-1y": HELD},
}
PLANNED = {"standard_rate": RATE, "groups": {"control": {}, "4500-1y": HELD}}
CHAINS = {"chains": 2, "warmup": 60, "draws": 30, "thin": 2, "population": 0}
SAMPLED = {"model": "us", "temperatures": 3, **CHAINS}
TWO = {"f": published_fit("us"), "g": published_fit("us") | {"parameters": "draws.csv"}}
UNTESTED = {"model": "us", "method": "prior", "median_strength": 6500, "prior_width": 0.2}
BRIEF = {
    "lives": 100,
    "draws": 2,
    "phi": [1.2, 1.5],
    "target_beta": [],
    "characteristic_strength": 3000,
}
SAMPLES = {
    "title": "Another",
    "plugins": ["plugin.py"],
    "units": {"time": "min"},
    "stress": "MPa",
    "time": "min",
    "data": "others.csv",
    "sheet": "First",
    "encoding": "utf-16",
    "decimal": ",",
    "columns": {"time": 9},
    "dates": "day-first",
    "labels": {"survived": "ignore"},
    "resolution": "1 s",
    "rate": 1.002 * RATE,
    "hold": 4000,
    "duration": "2 years",
    "counts": {"hold": 2},
    "totals": {"hold": 20},
    "skip_lines": [3],
    "files": {"specimens.csv": {"skip_lines": [4]}},
    "model": "gamma",
    "groups": ["4500-1y"],
    "simulated": "s",
    "kernel_density": 1,
    "temperatures": 2,
    "warmup": 70,
    "population": 100,
    "draws": 3,
    "thin": 3,
    "priors": {"w": "uniform(0.1, 1)"},
    "start": {"w": 0.5},
    "proposal": {"A": 1, "B": 1, "w": 0.01},
    "target_ess": 60,
    "target_rhat": 1.00001,
    "max_draws": 40,
    "points": 32,
    "integration_tolerance": 1e-4,
    "tolerance": 3,
    "phases": ["ramp", "hold"],
    "parameters": {"A": 60, "B": 70, "w": 0.4},
    "median_strength": 7000,
    "fits": ["g"],
    "fit": "g",
    "prior": {"f": 9, "g": 1},
    "weights": {"f": 1, "g": 3},
    "load": "wind",
    "dead_load": {"mean": 1.2},
    "characteristic_strength": 2500,
    "over_time_phi": 1.5,
    "target_beta": [2.0],
    "group": "4500-1y",
    "history": "history.csv",
    "age": "1 h",
    "times": ["0.01 h"],
    "specimens": 48,
    "matching": 0.9,
    "rate_range": [1e4, 1e5],
    "refit": {"method": "least-squares", "scores": "exact"},
    "reliability": {"lives": 100, "draws": 2, "target_beta": [2.0]},
    "city": "Ottawa",
    "A": 0.1,
    "B": 6,
    "share": 0.5,
    "short_term_strength": 6000,
    "covariates": {"mc": 11},
    "damage_covariates": ["mc"],
    "categories": ["mc"],
    "at": {"mc": 11},
    "strength_uncertainty": {"cov": 0.2},
    "load_uncertainty": {"cov": 0.2},
    "uncertainty": {"cov": 0.2},
    "service_class": 3,
    "use": "lobby",
    "area": 90,
    "pulses": "gamma",
    "past": {"history": "history.csv"},
    "proof": {"stress": 2000, "duration": 1},
    "loads": ["wind"],
    "cut_at": ["2 h"],
    "leave_out": ["control"],
    "max_duration": 50,
    "candidates": [{"hold": 4000, "duration": 90}],
}


def table_of(kind, experiment=PLANNED, **keys):
    job = {"experiment": experiment, "fit": TWO} | {kind: {"t": keys}}
    return f"{kind}.t", {k: f.default for k, f in KINDS[kind].schema.model_fields.items()}, job


def fit_of(**keys):
    return table_of("fit", experiment=TESTED, **keys)


def section(path, keys, **job):
    job = {"experiment": TESTED, "fit": {"f": published_fit("us")}} | job
    return path, {k: f.default for k, f in keys.model_fields.items()}, job


def model_of(name, **keys):
    defaults = {f.name: f.default for f in dataclasses.fields(MODELS[name])[1:]}
    return "fit.t", defaults, fit_of(model=name, temperatures=1, **CHAINS, **keys)[2]


def load_of(kind, **keys):
    defaults = {k: p.default for k, p in inspect.signature(LOADS[kind]).parameters.items()}
    job = table_of("reliability", **BRIEF, over_time=False, load={"kind": kind, **keys})[2]
    return "reliability.t.load", defaults | {"share": 1.0, "uncertainty": None}, job


NEEDED = {"snow": {"city": "Vancouver"}, "jcss": {"use": "office", "nominal": 3}}
SIMULATING = {"simulate": {"s": {"fit": "f", "specimens": 9}}}
CASES = {
    "top": section("", JobSchema, **SIMULATING),
    "units": section("units", UnitsSchema),
    "experiment": section("experiment", ExperimentSchema),
    "no data": section("experiment", ExperimentSchema, experiment=PLANNED, **SIMULATING),
    "group": section("experiment.groups.4500-1y", GroupSchema),
    "planned group": section(
        "experiment.groups.4500-1y", GroupSchema, experiment=PLANNED, **SIMULATING
    ),
    "studied group": section(
        "experiment.groups.4500-1y",
        GroupSchema,
        experiment=PLANNED,
        study={
            "s": {
                "fit": "f",
                "refit": {"method": "least-squares"},
                "specimens": 20,
                "replications": 2,
            }
        },
    ),
    "tempering": fit_of(**SAMPLED),
    "evidence": fit_of(**SAMPLED, evidence=True),
    "abc": fit_of(model="us", method="abc", tolerance=2, **CHAINS),
    "least squares": fit_of(model="us", method="least-squares"),
    "given": fit_of(**published_fit("us")),
    "us": model_of("us"),
    "gamma": model_of("gamma"),
    "2018": model_of("us-random-effects", groups=["control"], points=2000, resolution="8 s"),
    "simulate": table_of("simulate", fit="f", specimens=9, groups=["control"]),
    "compare": table_of("compare", experiment=TESTED, fits=["f", "g"]),
    "reliability": table_of("reliability", **BRIEF),
    "eurocode": table_of("reliability", **BRIEF, format="eurocode", load="wind", over_time=False),
    "dead load": table_of("reliability", **BRIEF, load="dead", over_time=False),
    "record": table_of(
        "reliability", lives=100, phi=[1], target_beta=[], load={"history": "history.csv"}
    ),
    "old member": table_of(
        "reliability", **BRIEF, service_life="3 years", past={"age": 9, "phi": 1}
    ),
    "factors": table_of("factors", lives=100, draws=2, dead_to_live=[0.25], service_life="3 years"),
    "validate": section(
        "validate.t",
        KINDS["validate"].schema,
        fit={"f": SAMPLED, "g": SAMPLED},
        validate={"t": {"cut_at": ["1 h"], "reliability": False}},
    ),
    "plan": section(
        "plan.t",
        KINDS["plan"].schema,
        experiment=PLANNED,
        fit={"f": UNTESTED, "g": UNTESTED | {"prior_width": 0.1}},
        reliability={name: BRIEF | {"target_beta": [2.0], "load": "dead"} for name in "rs"},
        plan={"t": {"specimens": 30, "candidates": [{"hold": 4500, "duration": 90}], "draws": 200}},
    ),
    "hold": table_of("predict", hold=4500, duration=100, draws=2, specimens=32),
    "history": table_of("predict", history="history.csv", draws=2, specimens=32),
    "study": table_of(
        "study", fit="f", refit={"method": "least-squares"}, specimens=20, replications=2
    ),
    **{kind: load_of(kind, **NEEDED.get(kind, {})) for kind in LOADS},
}
CASES["top"][1].pop("experiment")
CASES["experiment"][1].pop("groups")
CASES["no data"][1].pop("groups")
# Where the sample would make no difference to this job, or is the value that it has already.
SPECIAL = {
    ("abc", "summary"): "strength",
    ("units", "stress"): "ksi",
    ("compare", "fits"): ["f", "f"],
    ("history", "history"): [[0, 4000], [90, 5000]],
    ("simulate", "groups"): ["control", "4500-1y"],
    ("eurocode", "load"): "snow",
    ("eurocode", "load_duration"): "long",
    ("snow", "city"): "Ottawa",
    ("validate", "reliability"): True,
    ("plan", "reliability"): "s",
    ("plan", "fit"): "g",
    ("factors", "dead_to_live"): [0.5],
    ("factors", "phi"): [1.0],
}


def choices(annotation):
    if get_origin(annotation) is Literal:
        return list(get_args(annotation))
    return [choice for part in get_args(annotation) for choice in choices(part)]


def annotation_of(key):
    sections = [JobSchema, GroupSchema, *(kind.schema for kind in KINDS.values())]
    annotations = [
        schema.model_fields[key].annotation for schema in sections if key in schema.model_fields
    ]
    return annotations + [
        f.type for m in MODELS.values() for f in dataclasses.fields(m) if f.name == key
    ]


def another_value(case, key, current):
    chooser = random.Random(f"{case} {key}")
    others = [c for annotation in annotation_of(key) for c in choices(annotation) if c != current]
    if (case, key) in SPECIAL:
        return SPECIAL[case, key]
    if isinstance(current, bool) and key not in SAMPLES:
        return not current
    if isinstance(current, int) and key not in (
        "hold",
        "specimens",
        "population",
        "kernel_density",
        "breakpoints",
        "service_class",
    ):
        return current + chooser.randint(1, 3) * (1 + current // 10)
    if key in SAMPLES:
        return SAMPLES[key]
    if others:
        return chooser.choice(others)
    if isinstance(current, list):
        return [number * chooser.uniform(1.1, 1.3) for number in current]
    if hasattr(current, "family"):
        return {"mean": current.mean * chooser.uniform(1.5, 2)}
    number, unit = split_quantity(current)
    larger = number * chooser.uniform(1.1, 1.5)
    return f"{larger} {unit}" if unit else larger


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("inputs")
    table = (ROOT / "tests" / "formats" / "1" / "specimens.csv").read_text()
    (folder / "specimens.csv").write_text(table + "4500-1y,survived,,\n")
    (folder / "others.csv").write_text(table)
    (folder / "history.csv").write_text("time,stress\n0,3000\n50.25,5500\n100,4000\n")
    draws = US_W20 * (1 + 0.01 * np.random.default_rng(1).standard_normal((6, 3)))
    np.savetxt(folder / "draws.csv", draws, "%.5g", ",", header="A,B,w", comments="")
    (folder / "plugin.py").write_text("raise ValueError('it was run')")
    return folder


def outcome(folder, job, out):
    """The numbers and the warnings, or the refusal."""
    try:
        results = hpcdamage.run(write_job(folder, **job), folder / out)
    except hpcdamage.InputError as error:
        return str(error), None
    summary, files = answers(folder / out)
    said = summary.pop("warnings") + results.summary["run"]["notes"]
    return (results.manifest.title, summary, files), said


def check_rerun(folder, job):
    fresh, said = outcome(folder, job, "fresh")
    again = outcome(folder, job, "old")[0]
    is_refusal = isinstance(again, str) and "--fresh" in again and "has changed" in again
    assert again == fresh or (is_refusal and re.search(r"fit\.\w+ has changed", again))
    return fresh, said


@pytest.mark.long
@pytest.mark.usefixtures("few_replicates")
@pytest.mark.parametrize("case", CASES)
def test_each_key_counts_or_is_said_not_to_and_nothing_stays_stale(case, inputs, tmp_path):
    path, defaults, job = CASES[case]
    base = shutil.copytree(inputs, tmp_path / "base")
    before, said_before = outcome(base, job, "old")
    assert said_before is not None, before
    table = job
    faults = []
    for name in filter(None, path.split(".")):
        table = table.get(name, {})
    for key, default in defaults.items():
        edited = copy.deepcopy(job)
        value = another_value(case, key, table.get(key, default))
        apply_overrides(edited, {f"{path}.{key}".strip("."): value})
        after, said = check_rerun(shutil.copytree(base, tmp_path / key), edited)
        news = " ".join(set(said or []) - set(said_before))
        is_idle = re.search(rf"\b{key}\b.* no effect|not use.*\b{key}\b|`{key}` is one more", news)
        if bool(is_idle) != (after == before):
            faults.append(
                (key, value, "called idle, but counts" if is_idle else "ignored in silence")
            )
    assert not faults


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(
    ("case", "name"),
    [
        ("tempering", "specimens.csv"),
        ("least squares", "specimens.csv"),
        ("compare", "specimens.csv"),
        ("reliability", "draws.csv"),
        ("record", "history.csv"),
        ("history", "history.csv"),
    ],
)
def test_an_edited_input_file_leaves_nothing_stale(case, name, seed, inputs, tmp_path):
    folder = shutil.copytree(inputs, tmp_path / "job")
    chooser = random.Random(seed)
    outcome(folder, CASES[case][2], "old")
    lines = (folder / name).read_text().splitlines()
    place = chooser.choice([at for at, line in enumerate(lines) if re.search(r"\d$", line)])
    changed = re.sub(r"[\d.]+$", lambda number: f"{0.97 * float(number[0]):.6g}", lines[place])
    # The seed also chooses the edit: change the line, delete it, repeat it, or add a blank one.
    edits = [[changed], [], [lines[place]] * 2, ["", lines[place]]]
    lines[place : place + 1] = edits[seed]
    (folder / name).write_text("\n".join(lines))
    assert check_rerun(folder, CASES[case][2])[1] is not None or seed == 1
