"""[validate]: blind refits, their forecasts and the verdict. All the data are simulated."""

import copy

import numpy as np
import pytest

import hpcdamage
from hpcdamage.job.plan import load_job
from tests.support.bent_law import bent_experiment, experiment_of
from tests.support.constants import RATE
from tests.support.jobs import answers, first_page_of, write_job
from tests.support.models import US, US_W20, published_fit
from tests.support.short_runs import SHORT_CHAINS
from tests.support.subprocesses import cli

pytestmark = pytest.mark.usefixtures("few_replicates")
GROUPS = {
    "control": {},
    "high": {"hold": 5500.0, "duration": 8760.0},
    "low": {"hold": 4000.0, "duration": 8760.0, "reload": True},
}
FIT = {"model": "us", **SHORT_CHAINS, "draws": 800, "population": 0}
QUICK_K_D = {"lives": 1000, "draws": 30, "target_beta": [2.5], "over_time": False}


def job_of(experiment=None, fits=None, **keys):
    return {
        "experiment": experiment or experiment_of(US, US_W20, key=1, size=120, groups=GROUPS),
        "fit": fits or {"us": FIT},
        "validate": {"v": {"reliability": False, **keys}},
    }


def refit_identities(job):
    tasks = load_job(job, {}).tasks.values()
    return [task.identity for task in tasks if task.owner and task.kind == "fit"]


def test_nothing_after_a_cut_reaches_a_refit():
    job = job_of(fits={"us": FIT | {"start": {"w": 0.4}}}, cut_at="1 day")
    other = copy.deepcopy(job)
    other["fit"]["us"]["start"] = {"w": 0.5}
    data = other["experiment"]["groups"]["high"]["data"]
    is_late = data["time"] > 24
    data["time"][is_late], data["outcome"][is_late] = 25.0, "hold"
    assert refit_identities(job) == refit_identities(other) != []
    data["time"][(data["time"] > 1) & ~is_late] *= 0.999
    assert refit_identities(job) != refit_identities(other)


@pytest.mark.parametrize("fit", [FIT, FIT | {"median_strength": "100%"}], ids=["default", "share"])
def test_a_group_that_is_left_out_sets_no_default(fit):
    experiment = experiment_of(US, US_W20, key=1, size=40, groups=GROUPS | {"spare": {}})
    job = job_of(experiment, {"f": fit}, leave_out="control")
    other = copy.deepcopy(job)
    other["experiment"]["groups"]["control"]["data"]["time"] *= 1.2
    main = [load_job(each, {}).tasks["fit.f"].plan.fit for each in (job, other)]
    assert main[0].model != main[1].model
    assert refit_identities(job) == refit_identities(other) != []


@pytest.mark.parametrize("source", [{}, {"short_term_strength": "control"}])
def test_ramps_that_set_the_loads_cannot_be_hidden(source):
    job = job_of()
    job["experiment"]["groups"]["shares"] = source | {
        "hold": "70%",
        "duration": 100,
        "counts": {"hold": 3, "survived": 9},
    }
    [skipped] = load_job(job, {}).tasks["validate.v"].plan.skipped
    assert skipped.case == "without control" and "share of the strength" in skipped.reason
    job["experiment"]["groups"]["shares"]["short_term_strength"] = 6500
    assert not load_job(job, {}).tasks["validate.v"].plan.skipped


def test_a_right_law_passes_and_k_d_is_followed(tmp_path):
    experiment = experiment_of(US, US_W20, key=1, size=400, groups=GROUPS)
    job = job_of(experiment, cut_at=["1 h", "1 month"], reliability="floor")
    results = hpcdamage.run(job | {"reliability": {"floor": QUICK_K_D}}, tmp_path)
    assert results.checks["forecast"].verdict == "pass"
    validation = results.validate["v"]
    factors = [*(case.fits.us.k_d for case in validation.cases), validation.fits.us.k_d]
    widths = [np.ptp(k_d.interval) for k_d in factors]
    assert widths[0] > widths[1] > widths[2] and factors[0].beta == 2.5
    assert "Tests stopped at 30.4 days would have given K_D" in first_page_of(results)
    assert set(results.summary["fit"]) == {"us"} and set(results.summary["reliability"]) == {
        "floor"
    }
    assert "could not be drawn" not in (tmp_path / "report.html").read_text()
    assert len(list(tmp_path.glob("figures/validate-v.*.svg"))) == 2


def test_a_law_that_bends_after_the_cut_fails():
    results = hpcdamage.run(job_of(bent_experiment(key=1), cut_at="1 day"))
    check = results.checks["forecast"]
    assert check.verdict == "fail" and "h3200" in check.text


@pytest.mark.parametrize(
    ("size", "fit", "cause"),
    [(6, FIT, "too vague"), (120, FIT | {"warmup": 0, "draws": 20}, "not converged")],
)
def test_a_forecast_that_could_not_fail_does_not_pass(size, fit, cause):
    experiment = experiment_of(US, US_W20, key=1, size=size, groups=GROUPS)
    check = hpcdamage.run(job_of(experiment, {"us": fit}, cut_at="1 day")).checks["forecast"]
    assert check.verdict == "unknown" and cause in check.text


def test_an_average_with_covariates_has_its_weights_refitted():
    experiment = experiment_of(US, US_W20, key=2, size=100, groups=GROUPS)
    for name, group in experiment["groups"].items():
        grade = np.where(np.arange(100) % 2, "a", "b")
        # The grade marks the weak pieces of one group, and tells nothing in the others.
        group["data"]["grade"] = (
            np.where(np.arange(100) < 50, "a", "b") if name == "high" else grade
        )
    fits = {"plain": FIT, "graded": FIT | {"covariates": ["grade"]}}
    job = job_of(experiment, fits, leave_out=["high"])
    job["compare"] = {"average": {"fits": [*fits], "weights": "stacking"}}
    summary = hpcdamage.run(job).summary
    [case] = summary["validate"]["v"]["cases"]
    assert summary["compare"]["average"]["weights"]["graded"] > 0.8
    assert case["fits"]["average"]["weights"]["graded"] < 0.5
    scores = [
        summary["validate"]["v"]["fits"][name]["log_score"]
        for name in summary["validate"]["v"]["ranking"]
    ]
    assert len(scores) == 3 and scores == sorted(scores, reverse=True)


def test_units_change_only_how_it_is_shown():
    job = job_of(cut_at="1 day")
    for group in job["experiment"]["groups"].values():
        group["data"]["time [h]"] = group["data"].pop("time")
        group |= {
            key: f"{group[key]} {unit}"
            for key, unit in (("hold", "psi"), ("duration", "h"))
            if key in group
        }
    job["experiment"]["standard_rate"] = f"{RATE} psi/h"
    [usual], [other] = (
        hpcdamage.run(job | {"units": units}).validate["v"].cases
        for units in ({}, {"time": "min", "stress": "ksi"})
    )
    assert other.cut_at == pytest.approx(24 * 60)
    assert other.fits.us.log_score == pytest.approx(
        usual.fits.us.log_score - usual.densities * np.log(60)
    )
    for ours, theirs in zip(usual.fits.us.counts, other.fits.us.counts, strict=True):
        assert (ours.predicted, ours.p) == (theirs.predicted, theirs.p)
        assert (ours.time * 60, ours.stress / 1000) == pytest.approx((theirs.time, theirs.stress))


def test_simulated_data_are_hidden_once_they_exist():
    job = {
        "experiment": {"standard_rate": RATE, "groups": GROUPS},
        "fit": {"truth": published_fit("us"), "us": FIT | {"simulated": "trial"}},
        "simulate": {"trial": {"fit": "truth", "specimens": 100}},
        "validate": {"v": {"cut_at": "1 h", "leave_out": "low", "reliability": False}},
    }
    results = hpcdamage.run(job)
    cut, without = results.validate["v"].cases
    assert without.hidden == 100 and 0 < cut.hidden < 200
    # A refit that had seen the later failures would be as sure of them as the whole fit.
    at_the_end = next(count for count in cut.fits.us.counts if count.time == 8760)
    binomial_width = 4 * np.sqrt(
        at_the_end.predicted * (1 - at_the_end.predicted / at_the_end.pieces)
    )
    assert np.ptp(at_the_end.interval) > 1.3 * binomial_width


def test_counts_without_times_are_cut_where_they_can_be_and_it_says_so():
    job = job_of(cut_at=["1 day", "2 years"])
    job["experiment"]["groups"]["counted"] = GROUPS["high"] | {
        "counts": {"ramp": 20, "hold": 25, "survived": 15}
    }
    results = hpcdamage.run(job)
    [case] = results.validate["v"].cases
    assert case.notes == [
        "'counted' is cut at 51 s instead, since some of its failures have no times, or times too "
        "rough for this cut."
    ]
    assert any("'cut at 2 years' is not run" in warning for warning in results.warnings)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"cut": 1}, "cut_at"),
        ({"cut_at": "3 psi"}, "cut_at"),
        ({"cut_at": -1}, "positive"),
        ({"cut_at": "5 years"}, "nothing would be hidden"),
        ({"cut_at": "1 s"}, "no specimen has a known failure"),
        ({"cut_at": "30 s"}, "within its ramp"),
        ({"leave_out": "hihg"}, "high"),
        ({"leave_out": [[]]}, "name of a group"),
        ({"leave_out": [["high", "low"]]}, "only ramps"),
        ({"leave_out": [[*GROUPS]]}, "nothing would be left"),
        ({"fits": "given"}, "only a fit by likelihood"),
        ({"fits": ["us", "some"]}, "different data"),
        ({"fits": "us", "reliability": "floor"}, "floor"),
    ],
)
def test_bad_keys(keys, message):
    fits = {"us": FIT, "given": published_fit("us"), "some": FIT | {"groups": ["high", "low"]}}
    job = job_of(fits=fits)
    job["validate"]["v"] |= {"fits": "us"} | keys
    with pytest.raises(hpcdamage.InputError, match=f"validate.v.*{message}"):
        load_job(job, {})


def test_the_python_form_gives_the_job_s_numbers():
    job = job_of(cut_at="1 day")
    experiment = hpcdamage.Experiment(**job["experiment"])
    fit = hpcdamage.fit(experiment, **FIT)
    validation = hpcdamage.validate(fit, cut_at="1 day", reliability=False)
    job["validate"] = {"result": job["validate"]["v"]}
    assert validation == hpcdamage.run(job).summary["validate"]["result"]
    assert "ranked by forecast" in repr(validation) and validation.plot().axes
    assert len(validation.to_dataframe("counts")) == len(validation.cases[0].fits.us.counts)


@pytest.mark.long
def test_tasks_with_parts_or_a_past_are_the_same_after_stops_on_any_ranks(tmp_path):
    job = job_of(leave_out="low", cut_at="1 day", reliability=True)
    for group in job["experiment"]["groups"].values():
        group["data"] = {name: column.tolist() for name, column in group["data"].items()}
    job["reliability"] = {"floor": QUICK_K_D}
    job["reliability"]["old"] = QUICK_K_D | {
        "past": {"age": "9 years", "phi": 1},
        "proof": {"stress": 3000, "duration": 1},
    }
    job["factors"] = {"t": {"loads": ["wind"], "dead_to_live": [1, 2], "lives": 1000, "draws": 30}}
    job["plan"] = {"p": {"specimens": 50, "max_duration": "1 month", "draws": 400}}
    path = write_job(tmp_path, **job)
    cli("run", path, "-o", tmp_path / "whole")
    stops = 0
    for seconds, ranks in zip(range(3, 60), [3, 1, 2] * 20):
        options = "-o", tmp_path / "stopped", f"--max-time={seconds}s"
        if "Report:" in cli("run", path, *options, ranks=ranks, code=[0, 75]):
            break
        stops += 1
    assert stops and answers(tmp_path / "stopped") == answers(tmp_path / "whole")
