"""Folders that earlier releases stored, finished or interrupted, open and resume."""

import json
import re
import shutil

import numpy as np
import pytest

import hpcdamage
from hpcdamage import InputError
from hpcdamage.cluster import archive
from tests.support.jobs import answers
from tests.support.paths import CASES, ROOT
from tests.support.subprocesses import cli

pytestmark = pytest.mark.usefixtures("no_figures")
FORMATS = ROOT / "tests" / "formats"


def copy_of(name, tmp_path):
    """A stored run: its tasks finished in `done`, and its fits stopped in `stopped`."""
    return shutil.copytree(FORMATS / name, tmp_path / "sample")


@pytest.fixture(params=sorted(path.name for path in FORMATS.iterdir() if path.is_dir()))
def sample(request, tmp_path):
    return copy_of(request.param, tmp_path)


def missing(new, old, path=""):
    """The paths of the values in `old` that `new` does not repeat."""
    if isinstance(old, dict):
        return [fault for k, v in old.items() for fault in missing(new[k], v, f"{path}.{k}")]
    if isinstance(old, list) and len(new) == len(old):
        return [fault for pair in zip(new, old) for fault in missing(*pair, path)]
    expected = pytest.approx(old, rel=1e-12) if isinstance(old, float) else old
    return [path] if new != expected else []


def test_stored_results_open_whole(sample):
    stored = json.loads((sample / "done" / "summary.json").read_text())
    opened = hpcdamage.open_results(sample / "done")
    assert not missing(opened.summary, stored) and opened.draws("us")["A"].shape == (2, 20)
    assert "report.html" in cli("report", sample / "done")


def key_paths(tree, path=""):
    if isinstance(tree, list):
        return {leaf for branch in tree for leaf in key_paths(branch, path)}
    if not isinstance(tree, dict):
        return {path}
    return {leaf for key, branch in tree.items() for leaf in key_paths(branch, f"{path}.{key}")}


def test_a_rerun_keeps_what_stands_and_every_result_key(sample):
    stored = json.loads((sample / "done" / "summary.json").read_text())
    kept = [sample / "done" / "tasks" / f"{name}.h5" for name in ("fit-us", "simulate-trial")]
    before = [path.read_bytes() for path in kept]
    for _ in range(2):
        summary = hpcdamage.run(sample / "job.toml", sample / "done").summary
        assert [path.read_bytes() for path in kept] == before
        assert key_paths(stored) <= key_paths(summary) and not summary["run"]["older_methods"]
    assert len(list(sample.glob("done/earlier/*"))) <= 1
    assert hpcdamage.open_results(sample / "done").summary == summary


def test_stored_checkpoints_resume(sample):
    def state_of(fit):
        path = sample / "stopped" / "checkpoints" / f"fit-{fit}.d" / "state.h5"
        return archive.load(path)["state"][""]

    # The Canadian method has been corrected since format 1, so that fit starts again.
    names = {path.stem[4:] for path in sample.glob("stopped/checkpoints/*")} - {"canadian"}
    before = {name: state_of(name) for name in names}
    resumed = hpcdamage.run(sample / "job.toml", sample / "stopped").summary["fit"]
    for name in names:
        assert 0 < before[name]["step"] < state_of(name)["step"] == 140
        assert state_of(name)["bent"] == before[name].get(
            "bent", False
        )  # a fresh start would differ
        for parameter, marginal in answers(sample / "done")[0]["fit"][name]["parameters"].items():
            # Another processor may round differently, and then the chains part.
            estimate = resumed[name]["parameters"][parameter]["estimate"]
            assert estimate == pytest.approx(marginal["estimate"], abs=4 * marginal["sd"])


def test_a_stored_fit_can_be_extended_but_not_changed(tmp_path):
    job = copy_of("1", tmp_path) / "job.toml"
    before = hpcdamage.open_results(job.parent / "done").draws("us")["A"]
    with pytest.raises(InputError, match="thin: was 2, now 3"):
        hpcdamage.run(job, job.parent / "done", overrides={"fit.us.thin": 3})
    longer = hpcdamage.run(job, job.parent / "done", overrides={"fit.us.draws": 30})
    np.testing.assert_array_equal(longer.draws("us")["A"][:, :20], before)


def test_a_stored_simulation_of_another_design_is_redone_with_its_fit(tmp_path):
    """Format 1 did not notice an edited design, so its folders may hold a stale simulation."""
    job = copy_of("1-wide", tmp_path) / "job.toml"
    path = job.parent / "done" / "tasks" / "simulate-trial.h5"
    stored = archive.load(path)
    rows = stored["record"]["rows"]["control"]
    right = rows["time"].copy()
    for column in ("time", "earliest", "latest"):
        rows[column] *= 1.1
    archive.save(path, stored)
    fit = (path.parent / "fit-us.h5").read_bytes()
    redone = hpcdamage.run(job, job.parent / "done").simulated("trial")["time"]
    np.testing.assert_allclose(redone[: len(right)], 60 * right)
    [kept] = job.parent.glob("done/earlier/*/tasks/fit-us.h5")
    assert kept.read_bytes() == fit != (path.parent / "fit-us.h5").read_bytes()


def test_a_result_of_an_older_method_is_marked_then_redone_and_kept(tmp_path):
    sample = copy_of("1", tmp_path)
    old = (sample / "done" / "tasks" / "reliability-floor.h5").read_bytes()
    marks = hpcdamage.open_results(sample / "done").summary["run"]["older_methods"]
    assert [mark.split()[0] for mark in marks] == [
        "reliability.floor",
        "predict.life",
        "study.sizes",
    ]
    cli("report", sample / "done")
    assert marks[0] in (sample / "done" / "report.html").read_text(encoding="utf-8")
    assert not hpcdamage.run(sample / "job.toml", sample / "done").summary["run"]["older_methods"]
    [kept] = sample.glob("done/earlier/001*")
    assert (kept / "tasks" / "reliability-floor.h5").read_bytes() == old
    assert hpcdamage.open_results(kept).summary["run"]["older_methods"] == marks


def test_a_newer_format_is_refused(sample):
    path = sample / "done" / "tasks" / "fit-us.h5"
    path.write_bytes(re.sub(rb"format \d ", b"format 9 ", path.read_bytes(), count=1))
    with pytest.raises(InputError, match=r"format version 9.*Upgrade"):
        hpcdamage.run(sample / "job.toml", sample / "done")


@pytest.mark.parametrize(
    ("job", "wrong"),
    [
        ("lumber", ["reliability.eurocode", "reliability.limit"]),
        ("weak", ["fit.gamma"]),
        ("sampled", ["reliability.default"]),
    ],
)
def test_only_what_format_2_got_wrong_is_marked_and_redone(job, wrong, tmp_path):
    folder = shutil.copytree(CASES / "stored-by-format-2" / job, tmp_path / job)
    marks = hpcdamage.open_results(folder).summary["run"]["older_methods"]
    assert [mark.split()[0] for mark in marks] == wrong
    before = {path: path.read_bytes() for path in folder.glob("tasks/*-*.h5")}
    results = hpcdamage.run(CASES / "stored-by-format-2" / f"{job}.toml", folder)
    redone = [path for path, stored in before.items() if path.read_bytes() != stored]
    assert sorted(path.stem.replace("-", ".") for path in redone) == wrong
    assert not results.summary["run"]["older_methods"]
    assert all(
        next(folder.glob(f"earlier/*/tasks/{path.name}")).read_bytes() == before[path]
        for path in redone
    )


def test_results_of_format_2_can_be_refuted_but_pass_no_test_that_they_lack():
    results = hpcdamage.open_results(CASES / "stored-by-format-2" / "lumber")
    assert results.checks["fits_data"].verdict == "fail"
    untested = results.summary["reliability"]["limit"]["A"]["checks"]["fits_data"]
    assert untested["verdict"] == "unknown" and "--fresh" in untested["text"]
