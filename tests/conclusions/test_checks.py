"""Each verdict of the first page, both ways; and which models an answer rests on."""

import re
from dataclasses import replace

import numpy as np
import pytest

import hpcdamage
from hpcdamage.analysis.comparison import Score
from hpcdamage.conclusions import checks_of
from hpcdamage.conclusions.duration_figure import duration_figure
from tests.support.bent_law import experiment_of
from tests.support.constants import RATE
from tests.support.jobs import first_page_of, verdicts_of
from tests.support.models import US, US_W20, published_fit

pytestmark = pytest.mark.xdist_group("checks")  # so that one worker fits `rivals`, once
pytestmark = pytest.mark.usefixtures("no_figures")
GROUPS = {"control": {}, "held": {"hold": 4500.0, "duration": 8760.0, "reload": True}}
BRISK = {"model": "us", "temperatures": 1, "population": 0, "warmup": 600, "draws": 400, "thin": 4}
FLOOR = {"target_beta": [2.5], "lives": 3000, "draws": 100, "over_time": False}
SKEWED = BRISK | {"strength": "generalised-gamma"}


def job_of(fits, size=200, truth=US, **tasks):
    return {
        "experiment": experiment_of(truth, US_W20, key=1, size=size, groups=GROUPS),
        "fit": fits,
    } | tasks


@pytest.fixture(scope="module")
def rivals():
    """Two fits that the data cannot tell apart, and one that they refute."""
    fits = {"plain": BRISK, "skewed": SKEWED, "stiff": BRISK | {"priors": {"A": 200}}}
    reliability = {
        "floor": FLOOR | {"fits": ["average"]},
        "store": FLOOR | {"load": "dead"},
        "stiff": FLOOR | {"fits": ["stiff"]},
    }
    compare = {"average": {"fits": list(fits), "weights": "stacking"}}
    return hpcdamage.run(job_of(fits, compare=compare, reliability=reliability))


def test_the_right_model_on_ample_data_passes(rivals):
    verdicts = verdicts_of(rivals)
    assert verdicts.pop("model_choice") == "unknown"  # for the fits are all of one law
    assert verdicts.pop("forecast") == "unknown"  # for nothing was hidden
    assert verdicts == dict.fromkeys(
        ["converged", "fits_data", "weak_tail", "durations", "prior"], "pass"
    )
    assert rivals.summary["reliability"]["floor"]["average"]["checks"] == rivals.summary["checks"]


def test_a_refuted_model_is_named_and_leaves_the_range(rivals):
    k_d = {
        name: fit["k_d"][0]["estimate"]
        for name, fit in rivals.summary["reliability"]["floor"].items()
    }
    low, high = sorted([k_d["plain"], k_d["skewed"]])
    assert k_d["stiff"] > high + 0.03 and "refute stiff" in rivals.checks["fits_data"].text
    page = first_page_of(rivals)
    assert re.search(rf"not refuted give from {low:.2f} \(\w+\) to {high:.2f} ", page)
    assert page.startswith("Under 50 years") and "% by stiff" not in page


def test_each_further_task_brings_its_own_faults_to_the_page(rivals):
    store, stiff = (finding.text for finding in rivals.findings if finding.rank == 3)
    assert store.endswith("that are not refuted. It also fails the check of durations.")
    assert stiff.startswith(
        "In reliability.stiff: Not to be relied on, since the data refute stiff"
    )
    text = rivals.summary["reliability"]["store"]["plain"]["checks"]["durations"]["text"]
    assert "decided by loads of 50 years, and the tests cover none" in text and "free-form" in text


def test_a_bayes_factor_comes_with_what_leave_one_out_says(rivals):
    tied, *clear = rivals.summary["compare"]["average"]["bayes_factors"]
    assert not tied["loo_separates"] and all(factor["loo_separates"] for factor in clear)
    assert "leave-one-out cannot separate the two" in first_page_of(rivals)


def edited(answer, k_d_gap=0.0, loo_gap=None):
    """The answer with its skewed fit relabelled as another law, and its K_D and score moved."""
    curves = dict(answer.reliability.fits)
    [ranking] = answer.rankings
    [k_d] = curves["plain"].k_d
    curves["skewed"] = replace(
        curves["skewed"], k_d=[replace(k_d, estimate=k_d.estimate - k_d_gap)]
    )
    if loo_gap:
        factor = replace(
            ranking.bayes_factors[0], favoured="plain", over="skewed", loo_difference=loo_gap
        )
        standings = {**ranking.fits, "skewed": replace(ranking.fits["skewed"], loo=Score(-1e9, 1))}
        ranking = replace(ranking, bayes_factors=[factor], fits=standings)
    return replace(
        answer,
        fits=answer.fits | {"skewed": replace(answer.fits["skewed"], model="another")},
        reliability=replace(answer.reliability, fits=curves),
        rankings=[ranking],
    )


@pytest.mark.parametrize(
    ("k_d_gap", "loo_gap", "weight", "verdict"),
    [
        (0.02, Score(3, 2), 0.5, "pass"),
        (0.10, Score(3, 2), 0.5, "fail"),
        (0.10, Score(3, 2), 0.99, "fail"),  # however the Bayes factor leans
        (0.10, Score(5, 2), 0.99, "pass"),
        (0.10, Score(5, 2), 0.01, "fail"),  # the answer rests on the loser
    ],
)
def test_the_choice_of_model_fails_if_it_is_open_and_matters(
    rivals, k_d_gap, loo_gap, weight, verdict
):
    answer = edited(rivals.conclusions.answer, k_d_gap, loo_gap)
    answer = replace(answer, weights={"plain": weight, "skewed": 1 - weight})
    assert checks_of(answer)["model_choice"].verdict == verdict


def test_refuting_every_rival_does_not_settle_the_choice(rivals):
    answer = rivals.conclusions.answer
    fits = {name: answer.fits[name] for name in ("plain", "stiff")}
    check = checks_of(replace(answer, fits=fits, weights={"plain": 1.0}))["model_choice"]
    assert check.verdict == "unknown" and "plain has no rival" in check.text


def test_fits_that_differ_and_were_not_compared_leave_the_choice_unknown(rivals):
    answer = replace(edited(rivals.conclusions.answer, 0.1), rankings=[])
    assert checks_of(answer)["model_choice"].verdict == "unknown"


@pytest.mark.parametrize(("weight", "verdict"), [(0.1, "pass"), (0.3, "fail")])
def test_a_refuted_model_fails_an_average_only_if_it_carries_weight(rivals, weight, verdict):
    answer = replace(rivals.conclusions.answer, weights={"plain": 1 - weight, "stiff": weight})
    assert checks_of(answer)["fits_data"].verdict == verdict


def test_the_figure_marks_the_durations_that_no_test_covers(rivals):
    def untested_area(task):
        answer = rivals.conclusions.every_answer[task]["plain"]
        strip = duration_figure(answer).draw().figure.axes[1]
        assert [label.get_text() for label in strip.get_yticklabels()] == ["tested", "decides K_D"]
        corners = strip.collections[-1].get_paths()[0].vertices
        return corners[corners[:, 1] > 0.3, 0]

    assert not len(untested_area("floor"))
    assert untested_area("store").min() < 438_000 < untested_area("store").max() < 2e6


def test_counts_alone_leave_a_gap_and_the_remedy_closes_it():
    def checks_with(durations):
        groups = {"control": {}} | {
            f"{hours}": {"hold": 5000.0, "duration": hours} for hours in durations
        }
        experiment = experiment_of(US, US_W20, key=1, size=100, groups=groups)
        for name in list(groups)[1:]:
            data = experiment["groups"][name]["data"]
            data["time"] = np.where(data["outcome"] == "hold", np.nan, data["time"])
        return hpcdamage.run(
            {"experiment": experiment, "fit": {"us": BRISK}, "reliability": {"r": FLOOR}}
        ).checks

    gap = checks_with([8760.0])["durations"]
    assert gap.verdict == "fail" and re.search(r"nothing between 1 min and 1 year", gap.text)
    weeks = int(re.search(r"Add a hold of about (\d) week", gap.text)[1])
    assert checks_with([8760.0, 168.0 * weeks])["durations"].verdict == "pass"


def test_a_fit_that_is_stuck_or_misfits_the_weak_tail_fails_those_checks():
    short = BRISK | {"draws": 30}
    results = hpcdamage.run(job_of({"us": short}, size=600, truth=replace(US, strength="weibull")))
    assert verdicts_of(results).items() >= {"converged": "fail", "weak_tail": "fail"}.items()
    assert "generalised-gamma" in results.checks["weak_tail"].text


def test_nothing_passes_on_draws_that_have_not_converged(rivals):
    def verdicts(stuck):
        answer = edited(rivals.conclusions.answer)
        fits = answer.fits | {stuck: replace(answer.fits[stuck], converged=False)}
        checks = checks_of(replace(answer, fits=fits, weights={"plain": 0.6, "skewed": 0.4}))
        return [check.verdict for check in checks.values()]

    assert verdicts(stuck="plain") == ["fail"] + ["unknown"] * 6
    assert verdicts(stuck="stiff") == ["pass"] * 6 + ["unknown"]


def test_a_weak_tail_that_could_not_be_counted_says_why(rivals):
    answer = rivals.conclusions.answer
    fits = {name: replace(fit, weak_tail=[]) for name, fit in answer.fits.items()}
    check = checks_of(replace(answer, fits=fits))["weak_tail"]
    assert check.verdict == "unknown" and "only simulated" in check.text


def test_a_prior_that_outweighs_the_data_fails():
    narrow = BRISK | {"priors": {"A": "normal(68, 3)"}, "draws": 800}
    results = hpcdamage.run(
        job_of({"us": narrow}, size=8, reliability={"r": FLOOR | {"draws": 400}})
    )
    assert results.checks["prior"].verdict == "fail"


def test_given_parameters_pass_nothing():
    results = hpcdamage.run({"fit": {"us": published_fit("us")}, "reliability": {"r": FLOOR}})
    assert set(verdicts_of(results).values()) == {"unknown"}


def test_the_checks_do_not_depend_on_the_units(rivals):
    job = job_of({"plain": BRISK}, reliability={"store": FLOOR | {"load": "dead"}})
    job["experiment"]["standard_rate"] = f"{RATE} psi/h"
    job["experiment"]["groups"]["held"] |= {"hold": "4500 psi", "duration": "8760 h"}
    for group in job["experiment"]["groups"].values():
        group["data"]["time [h]"] = group["data"].pop("time")
    checks = hpcdamage.run(job | {"units": {"stress": "MPa", "time": "min"}}).summary["checks"]
    usual = rivals.summary["reliability"]["store"]["plain"]["checks"]
    assert all(checks[name] == usual[name] for name in ("durations", "weak_tail", "prior"))
