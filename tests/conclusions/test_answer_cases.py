"""Jobs whose first page once gave a wrong number or a verdict that nothing backed."""

import re

import numpy as np
import pytest
from scipy import stats

import hpcdamage
from hpcdamage.models import MODELS
from tests.support.bent_law import experiment_of
from tests.support.cases import run_case
from tests.support.constants import RATE
from tests.support.jobs import first_page_of, verdicts_of
from tests.support.models import published_fit
from tests.support.short_runs import UNTEMPERED_US

pytestmark = pytest.mark.usefixtures("no_figures")


def test_a_model_that_misfits_the_holds_is_refuted_first_of_all(tmp_path):
    results = run_case(
        tmp_path, "no-check-of-hold-fit", UNTEMPERED_US | {"predict.p": {"hold": 3000, "draws": 2}}
    )
    assert results.checks["fits_data"].verdict == "fail"
    assert "free-form" in results.checks["fits_data"].text
    assert first_page_of(results).startswith("Not to be relied on, since the data refute 'us'")
    assert re.search(r"prediction 'p'.* by 'us' \(REFUTED\)", first_page_of(results))
    assert results.summary["fit"]["us"]["refuted"]
    assert any(
        "which the data refute" in text
        for text in results.summary["reliability"]["floor"]["us"]["warnings"]
    )


def test_the_phi_that_goes_with_k_d_is_that_without_duration_of_load(tmp_path):
    page = first_page_of(run_case(tmp_path, "phi-that-goes-with-k-d"))
    phi = float(re.search(r"performance factor φ of ([\d.]+\d)", page)[1])
    assert phi == pytest.approx(1.293, abs=0.015)


def test_ramps_at_one_rate_give_no_number(tmp_path):
    results = run_case(
        tmp_path,
        "headline-outside-its-interval",
        {"reliability.floor.draws": 50, "fit.us.draws": 100},
    )
    page = first_page_of(results)
    assert "These tests cannot give the duration-of-load factor K_D" in page
    assert not re.search(r"\b0\.\d|\d%", page[: page.index("The characteristic")])
    assert verdicts_of(results).items() >= {"durations": "fail", "prior": "fail"}.items()


def test_a_fixed_parameter_is_all_prior(tmp_path):
    results = run_case(tmp_path, "fixed-parameter-not-counted-as-prior", UNTEMPERED_US)
    assert results.checks["prior"].verdict == "fail"
    assert "holds A fixed" in results.checks["prior"].text
    assert (
        "26 of 60 broke in the hold of 'held', where it expects 11"
        in results.checks["fits_data"].text
    )


def test_twenty_pieces_cannot_vouch_for_the_weak_tail_or_the_model(tmp_path):
    results = run_case(tmp_path, "weak-tail-yes-without-power", UNTEMPERED_US)
    assert verdicts_of(results).items() >= {"weak_tail": "unknown", "fits_data": "unknown"}.items()
    assert "1 piece in 20, but β = 3 rests on 1 in 740" in results.checks["weak_tail"].text
    assert re.search(r"φ of [\d.]+ \([\d.]+ to [\d.]+\)", first_page_of(results))


def test_least_squares_knows_its_tests(tmp_path):
    text = run_case(tmp_path, "least-squares-test-length-unknown").checks["durations"].text
    assert "The longest test lasted 1 year, and the service life is 50 times as long" in text


def test_least_squares_of_the_ramps_alone_gets_no_credit_for_the_holds():
    groups = {"control": {}, "held": {"hold": 4500.0, "duration": 8760.0}}
    truth = MODELS["us"](RATE, median_strength=6500)
    experiment = experiment_of(truth, [45, 51, 0.25], key=1, size=100, groups=groups)
    slow = truth.strengths(np.array([45, 51, 0.25]), stats.norm.ppf([np.arange(0.5, 100) / 100]).T)
    experiment["groups"]["slow"] = {"rate": RATE / 100, "data": {"stress": 0.91 * slow}}
    fit = {"model": "us", "method": "least-squares", "phases": ["ramp"]}
    floor = {"target_beta": [3.0], "lives": 2000, "draws": 20, "over_time": False}
    job = {"experiment": experiment, "fit": {"us": fit}, "reliability": {"floor": floor}}
    durations = hpcdamage.run(job).checks["durations"]
    assert durations.verdict != "pass"
    assert re.search(r"longest test lasted [\d.]+ (h|min)", durations.text), durations.text


def test_the_fifty_year_load_is_for_the_piece_that_is_asked_for(tmp_path):
    results = run_case(tmp_path, "fifty-year-level-of-another-piece")
    assert re.search(r"half the pieces with moisture 20 bear .* is 49%", first_page_of(results))
    curve = results.summary["reliability"]["wet"]["us"]["duration_curve"]
    ramp = 33 + np.log(RATE * 51 / 6500)
    np.testing.assert_allclose(
        curve["stress_level"], (33 - np.log(curve["time"])) / ramp, rtol=1e-3
    )


def test_fits_of_other_wood_are_not_rival_models_and_keep_their_own_strength(tmp_path):
    def of_grade(grade, **keys):
        return {
            "model": "us",
            "method": "least-squares",
            "groups": [f"control-{grade}", f"hold-{grade}"],
        } | keys

    overrides = {
        "fit": {
            "A": of_grade("A"),
            "weibull-A": of_grade("A", strength="weibull"),
            "B": of_grade("B"),
        },
        "compare.both.fits": ["A", "weibull-A"],
        "reliability.floor": {
            "fits": ["both", "B"],
            "lives": 2000,
            "draws": 30,
            "over_time": False,
        },
    }
    results = run_case(tmp_path, "tolerance-limit-of-other-groups", overrides)
    curves = results.summary["reliability"]["floor"]
    strengths = {name: curve["characteristic_strength"] for name, curve in curves.items()}
    assert strengths["A"] == strengths["both"] > 1.5 * strengths["B"]
    assert not re.search(r"\bB\b", first_page_of(results))


def test_a_warning_keeps_the_case_of_a_file_s_name(tmp_path):
    (tmp_path / "beams.csv").write_text("stress\n5000\n6000\n7000\n")
    group = {"data": str(tmp_path / "beams.csv"), "labels": {"absent": "ignore"}}
    experiment = {"standard_rate": RATE, "groups": {"control": group}}
    results = hpcdamage.run({"experiment": experiment, "fit": {"f": published_fit("us")}})
    assert any(warning.startswith("beams.csv: `labels`") for warning in results.warnings)
