"""Nothing stale: after edits of a design, of a user's code, or of a caller's table."""

import shutil
import sys
from pathlib import Path

import pandas as pd
import pytest
from support import CASES, EXAMPLES, GROUPS, RATE, WITH_DATA, answers, given, within, write_job

import hpcdamage
from hpcdamage.job.plan import load_job
from hpcdamage.loads.presets import LOADS
from hpcdamage.models import MODELS

pytestmark = pytest.mark.usefixtures("no_figures")
SMALL = {"model": "us", "chains": 2, "temperatures": 3, "warmup": 200, "thin": 2, "evidence": True}


def test_an_edited_design_is_simulated_again(tmp_path):
    job, edit = CASES / "edited-design" / "job.toml", {"experiment.groups.held.hold": 5500}
    hpcdamage.run(job, tmp_path)
    survivors = (
        hpcdamage.run(job, tmp_path, overrides=edit).simulated("trial")["outcome"] == "survived"
    )
    within(survivors.sum(), 90, 50**0.5, 2)


SCRIPT = """
import dataclasses, functools, numpy as np, hpcdamage, helper
SCALE, TABLE = 1.0, {"floor": np.array([0.0])}
def stretched(x): return 1.0 * x
def shifted(x): return x + 0.0
LAW = stretched
def make(closed=1.0):
    @dataclasses.dataclass(frozen=True)
    class Brittle(hpcdamage.DamageModel):
        option: float = 1.0
        margin = 1.0
        parameters = (hpcdamage.Parameter("mean", "normal(8.7, 1)"),)
        @functools.cached_property
        def spread(self): return 0.3
        def failure_times(self, theta, normals, history, keyword=1.0):
            import late
            z = LAW(shifted(stretched(normals[0])))  # a comment
            strength = np.exp(theta[0] + self.spread * z) + TABLE["floor"]
            strength *= SCALE * closed * keyword * self.margin * self.option
            strength *= helper.FACTOR * late.FACTOR
            return strength / history.slope[0]
    return Brittle
hpcdamage.register_model("brittle", make())
"""


@pytest.fixture
def script(tmp_path, monkeypatch):
    """Runs a model's source as a notebook would, with no file behind it."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setitem(MODELS, "brittle", None)

    def run(old="", new=""):
        for name in ("helper", "late"):
            (tmp_path / f"{name}.py").write_text(f"FACTOR = 1.0 # {name}".replace(old, new))
            monkeypatch.delitem(sys.modules, name, raising=False)
        exec(SCRIPT.replace(old, new), {"__name__": "notebook"})

    return run


def brittle(**fit):
    experiment = {"standard_rate": RATE, "groups": {"ramp": {"data": [0.012, 0.016, 0.02]}}}
    return {"experiment": experiment, "fit": {"f": {"model": "brittle", **fit}}}


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("spread * z", "spread * 2 * z"),
        ("SCALE, TABLE = 1.0", "SCALE, TABLE = 1.1"),
        ("[0.0]", "[99.0]"),
        ("return 1.0 * x", "return 1.1 * x"),
        ("closed=1.0", "closed=1.1"),
        ("keyword=1.0", "keyword=1.1"),
        ("margin = 1.0", "margin = 1.1"),
        ("float = 1.0", "float = 1.1"),
        ("return 0.3", "return 0.4"),
        ("1.0 # helper", "1.1"),
        ("1.0 # late", "1.1"),
    ],
)
def test_an_edit_to_anything_that_a_scripts_model_reads_is_seen(script, tmp_path, old, new):
    job, found = brittle(parameters={"mean": 8.7}), []
    for edit, out in (((), "old"), ((old, new), "old"), ((old, new), "fresh")):
        script(*edit)
        found.append(hpcdamage.run(job, tmp_path / out).summary["fit"]["f"]["log_likelihood"])
    assert found[0] != found[1] == found[2]


def test_a_sampled_fit_outlasts_a_comment_but_not_a_change_of_code(script, tmp_path):
    job = brittle(chains=1, temperatures=1, warmup=20, draws=8, thin=1, population=0)
    script()
    first = hpcdamage.run(job, tmp_path / "out").summary
    script("# a comment", "# another\n")
    assert hpcdamage.run(job, tmp_path / "out").summary == first
    script("LAW = stretched", "LAW = shifted")
    with pytest.raises(
        hpcdamage.InputError, match="the code, or a value that it reads, was edited"
    ):
        hpcdamage.run(job, tmp_path / "out")


def test_a_fit_keeps_the_model_that_it_was_made_with(script):
    script()
    fit = hpcdamage.fit(
        hpcdamage.Experiment(standard_rate=RATE), "brittle", parameters={"mean": 8.7}
    )
    before = hpcdamage.predict(fit, stress_ratio=False, specimens=16)
    script("SCALE, TABLE = 1.0", "SCALE, TABLE = 2.0")
    assert hpcdamage.predict(fit, stress_ratio=False, specimens=16) == before


def test_an_edit_to_a_scripts_load_is_seen(monkeypatch):
    source, identities = (EXAMPLES / "power_law.py").read_text(), []
    monkeypatch.setitem(LOADS, "restocking", None)
    monkeypatch.setitem(MODELS, "power-law", None)
    for text in (source, source, source.replace("uniform(0.2", "uniform(0.3")):
        exec(text, {"__name__": "__main__"})
        job = {"fit": {"f": given("us")}, "reliability": {"r": {"load": "restocking"}}}
        identities.append(load_job(job, {}).tasks["reliability.r"].identity)
    assert identities[0] == identities[1] != identities[2]


@pytest.mark.parametrize("is_file", [False, True])
def test_an_experiment_keeps_the_data_that_it_was_given(tmp_path, is_file):
    frame = pd.read_csv(WITH_DATA["data"], comment="#")
    frame.to_csv(tmp_path / "table.csv", index=False)
    data = tmp_path / "table.csv" if is_file else frame
    experiment = hpcdamage.Experiment(data, standard_rate=RATE, groups=GROUPS)
    first = hpcdamage.fit(experiment, name="first", **given("us"))
    frame.loc[frame["group"] == "control", "stress [psi]"] *= 1.01
    frame.to_csv(tmp_path / "table.csv", index=False)
    second = hpcdamage.fit(experiment, name="second", **given("us"))
    with pytest.warns(UserWarning, match="BIC"):
        assert hpcdamage.compare([first, second])["bayes_factors"][0]["log_bayes_factor"] == 0


@pytest.mark.parametrize(
    "edit",
    [{"target_ess": 40}, {"max_draws": 70}, {"target_ess": 9, "draws": 50}, {"max_draws": 300}],
)
def test_other_targets_give_the_numbers_of_a_fresh_run(tmp_path, edit):
    fit = SMALL | {"draws": 40, "target_ess": 5000, "max_draws": 200}
    for keys, out in ((fit, "old"), (fit | edit, "old"), (fit | edit, "fresh")):
        hpcdamage.run({"experiment": WITH_DATA, "fit": {"us": keys}}, tmp_path / out)
    assert answers(tmp_path / "old") == answers(tmp_path / "fresh")


def test_a_fit_outlasts_edits_that_it_cannot_see_but_not_a_new_order_of_groups(tmp_path):
    data = Path(shutil.copy(WITH_DATA["data"], tmp_path))
    job = {"experiment": WITH_DATA | {"data": data.name}, "fit": {"us": SMALL | {"draws": 40}}}
    first = hpcdamage.run(write_job(tmp_path, **job)).summary["run"]["tasks"]
    data.write_text("# a note\n" + data.read_text())
    job["experiment"]["groups"] = GROUPS | {"untested": {"rate": 99}}
    assert hpcdamage.run(write_job(tmp_path, **job)).summary["run"]["tasks"] == first
    job["experiment"]["groups"] = dict(reversed(GROUPS.items()))
    with pytest.raises(hpcdamage.InputError, match="groups: was control, slow"):
        hpcdamage.run(write_job(tmp_path, **job))


def test_outputs_that_a_job_no_longer_makes_are_set_aside_unless_it_reads_them(tmp_path):
    job = {"experiment": WITH_DATA, "fit": {"a": given("us"), "b": given("us")}}
    hpcdamage.run(job | {"simulate": {"s": {"fit": "a"}}}, tmp_path)
    (tmp_path / "tables" / "mine.csv").touch()
    job = {
        "experiment": WITH_DATA | {"data": tmp_path / "simulate-s.csv"},
        "fit": {"a": given("us")},
    }
    hpcdamage.run(job, tmp_path)
    assert {path.name for path in tmp_path.glob("earlier/**/*.*")} == {
        "fit-b.nc",
        "fit-b.draws.csv",
        "fit-b.duration-of-load.csv",
    }
    assert not list(tmp_path.glob("fit-b*")) and (tmp_path / "simulate-s.csv").exists()
