import numpy as np
import pytest
from scipy import special, stats
from support import CANADIAN, EXPERIMENT, RATE, YZW19, given, summary_of, within

import hpcdamage
from hpcdamage.analysis.prediction import madison_ratio
from hpcdamage.analysis.simulation import Design, simulate
from hpcdamage.experiment.specimens import Experiment, Group
from hpcdamage.loads.history import History
from hpcdamage.loads.profile import Profile
from hpcdamage.numerics.streams import normals


def prediction(fit, **settings):
    return summary_of(experiment=EXPERIMENT, fit={"f": fit}, predict={"p": settings})["predict"][
        "p"
    ]["f"]


@pytest.mark.parametrize(
    ("hold", "age", "years", "half_digit"),
    [(3000, "35064 h", 63.0, 0.05), (4500, "1 year", 9.34, 0.005)],
)
def test_reference_median_residual_lives(hold, age, years, half_digit):
    values = {"a": 0.019, "b": 0.00729, "c": 0.39, "u": 0.00088, "threshold": 447, "xi": 0.21}
    found = prediction(
        {"model": "gamma", "parameters": values},
        hold=hold,
        age=age,
        specimens=2**12,
        stress_ratio=False,
        times=[1],
    )
    median = found["median_residual_life"]
    within(median["estimate"] / 8760, years, np.hypot(median["se"] / 8760, half_digit), 3)


def test_us_predictions_against_closed_forms():
    found = prediction(
        given("us"), history=[[0, 4000], [1000, 4000]], times=[1, 1000], specimens=8192
    )
    critical = 79.65 * 4000 / (68.46 - np.log([1, 1000]))
    chances = special.ndtr(np.log(critical / 6467.75) / 0.4259)
    np.testing.assert_allclose(found["failure_probability"]["estimate"], chances, atol=1 / 8192)
    assert found["survival"]["estimate"] == pytest.approx(1 - chances[1], abs=1 / 8192)
    median_pace = np.exp(-68.46 + 79.65 * 4000 / 6467.75)
    np.testing.assert_allclose(
        found["damage"]["estimate"], median_pace * np.array([1, 1000]), rtol=0.1
    )
    ratio = found["time_at_stress_ratio"]
    strength = np.log(np.exp(68.46) * 79.65 * RATE / 6467.75) / 79.65
    np.testing.assert_allclose(
        np.log(ratio["estimate"][:6]),
        68.46 - 79.65 * strength * np.array(ratio["ratio"][:6]),
        atol=1e-3,
    )
    assert ratio["estimate"][-1] == "never"
    before, after = (
        np.array(found[key]["estimate"]) for key in ("original_strength", "residual_strength")
    )
    assert (
        np.all(after <= before * (1 + 1e-9))
        and after[0] < before[0]
        and after[-1] == pytest.approx(before[-1])
    )


def test_a_median_residual_life_may_be_never():
    found = prediction(given("canadian"), group="3000-4y", stress_ratio=False, specimens=512)
    assert found["median_residual_life"]["estimate"] == "never" and found["age"] == 35040
    assert isinstance(found["residual_life"]["estimate"][0], float)


def test_the_madison_curve():
    assert madison_ratio(np.array([1 / 3600, 87600])) == pytest.approx([1.267, 0.62], abs=0.002)


def test_a_long_record_equals_the_load_that_it_samples():
    time = np.linspace(0, 5000, 200_001)
    corners = History.through(np.array([0, 2000, 5000.0]), np.array([1000, 4500, 3000.0]))
    sampled, z = History.through(time, corners.stress_at(time)), normals(4, 5, 16)
    expected = CANADIAN.failure_times(YZW19, z, corners)
    assert np.isfinite(expected).any()
    np.testing.assert_allclose(CANADIAN.failure_times(YZW19, z, sampled), expected, rtol=1e-7)


@pytest.mark.parametrize("matching", [0.0, 0.67, 1.0])
def test_matching_brings_groups_together(matching):
    """Two groups' means differ by what the measurement leaves unexplained."""
    design = Design(
        Experiment(RATE, (Group("a", Profile(RATE)), Group("b", Profile(RATE)))),
        (100, 100),
        matching,
    )
    theta = np.array([-7.7, 0.4, 3.5, 0, -22, 0, -1, 0, 0, 0])
    gaps = [
        np.diff(
            [np.log(g.rows["time"]).mean() for g in simulate(CANADIAN, theta, design, key).groups]
        )
        for key in range(200)
    ]
    share = np.var(gaps) / (2 * (0.4 * special.expit(3.5)) ** 2 / 100)
    within(share, 1 - matching**2, (1.05 - matching**2) * (2 / 200) ** 0.5)


def test_a_study_reports_coverage_and_the_tightness_of_k_d():
    study = {
        "fit": "f",
        "refit": {"method": "least-squares"},
        "specimens": [30, 120],
        "replications": 8,
    }
    study["reliability"] = {"target_beta": [3], "lives": 300, "draws": 50}
    found = summary_of(experiment=EXPERIMENT, fit={"f": given("us")}, study={"s": study})["study"][
        "s"
    ]
    small, large = found["scenarios"]
    assert small["parameters"]["c"]["truth"] == pytest.approx(79.65 / 6467.75 / 68.46)
    assert small["parameters"]["w"]["mean_se"] / large["parameters"]["w"][
        "mean_se"
    ] == pytest.approx(2, rel=0.15)
    own = large["k_d"][0]
    within(own["mean"], own["truth"], own["spread"] / np.sqrt(8))
    assert own["mean_interval_width"] < small["k_d"][0]["mean_interval_width"]


def test_the_observed_curve_is_kaplan_and_meiers():
    times = np.array([3.0, 5, 8, 13, 21, 34, 55, 89])
    survived = np.array([0, 1, 0, 0, 1, 1, 0, 0], bool)
    group = {"hold": 4500, "duration": 100, "data": {"time": times, "censored": 1 * survived}}
    results = hpcdamage.run(
        {"experiment": EXPERIMENT | {"groups": {"g": group}}, "fit": {"f": given("us")}}
    )
    check = results.view("fit", "f").result.checks["g"]
    known = stats.ecdf(stats.CensoredData.right_censored(times, survived)).cdf
    np.testing.assert_allclose(check.observed_share, known.evaluate(check.observed_time))
