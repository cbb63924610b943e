"""Probabilities of failure and K_D, against reference values, quadrature and plain Monte Carlo."""

import numpy as np
import pytest
from scipy import integrate, optimize, special

from hpcdamage.analysis.failure_probability import Estimator
from hpcdamage.cluster.context import Context
from hpcdamage.inference.plan import Posterior
from hpcdamage.numerics.streams import generator
from tests.support.constants import RATE
from tests.support.experiments import EXPERIMENT
from tests.support.jobs import summary_of
from tests.support.load_histories import RESIDENTIAL
from tests.support.models import CANADIAN, YZW19, published_fit
from tests.support.monte_carlo import assert_within
from tests.support.paths import outside_file

FLOOR = {
    "characteristic_strength": 3000,
    "phi": [0.8, 1.2, 1.6],
    "target_beta": [],
    "over_time": False,
}


def curve(fit, seed=1, **settings):
    summary = summary_of(
        seed=seed, experiment=EXPERIMENT, fit={"f": fit}, reliability={"r": FLOOR | settings}
    )
    return summary["reliability"]["r"]["f"]


def test_reference_probabilities_with_and_without_duration_of_load():
    floor = curve(published_fit("canadian"), lives=30_000)
    assert_within(
        floor["pf"],
        [0.000819, 0.00993, 0.04048],
        np.hypot(floor["pf_se"], [1.7e-5, 6e-5, 1.1e-4]),
        sigmas=3.5,
    )
    errors = np.hypot(floor["pf_without_dol_se"], [6e-6, 3e-5, 6e-5])
    assert_within(floor["pf_without_dol"], [0.000109, 0.00190, 0.01019], errors, sigmas=3.5)


def test_reference_adjustment_factor_off_the_given_curve():
    settings = {
        "service_life": "30 years",
        "characteristic_strength": 2722,
        "dead_load": {"mean": 1, "sd": 0.1},
    }
    floor = curve(published_fit("canadian"), phi=[2.0], target_beta=[3], lives=20_000, **settings)
    k_d = floor["k_d"][0]
    assert [k_d["phi_with_dol"], k_d["phi_without_dol"], k_d["estimate"]] == pytest.approx(
        [1.02, 1.35, 0.76], abs=0.01
    )
    assert floor["phi"] == [2.0] and min(floor["added_phi"]) < 1.02


@pytest.mark.parametrize(
    ("model", "name", "expected", "errors"),
    [
        ("canadian", "Can", [0.000640, 0.00785, 0.03564], [1.8e-5, 6e-5, 1.3e-4]),
        ("us", "US", [0.000474, 0.00760, 0.03535], [1.5e-5, 6e-5, 1.3e-4]),
        ("gamma", "gamma", [0.0146, 0.0463, 0.1048], [1e-4, 2e-4, 3e-4]),
    ],
)
def test_reference_probabilities_over_the_published_draws(model, name, expected, errors):
    floor = curve(
        {"model": model, "parameters": str(outside_file(f"published-draws/{name}_theta.csv"))},
        lives=30_000,
    )
    assert_within(floor["pf"], expected, np.hypot(floor["pf_se"], errors), sigmas=3.5)
    assert floor["draws"] == 500 and floor["equivalent_plain_lives"] >= 30_000
    assert all(
        low < beta < high for beta, (low, high) in zip(floor["beta"], floor["beta_interval"])
    )


@pytest.mark.parametrize("load", ["residential", "snow-vancouver"])
@pytest.mark.parametrize("model", ["canadian", "us", "gamma"])
def test_conditioning_agrees_with_plain_monte_carlo(model, load):
    settings = {"load": load, "phi": [1.5, 2.5], "service_life": "10 years"}
    conditional = curve(published_fit(model), lives=6000, **settings)
    plain = curve(
        published_fit(model),
        lives=8000 if model == "gamma" else 40_000,
        estimator="plain",
        **settings,
    )
    for key in ("pf", "pf_without_dol"):
        assert_within(
            conditional[key], plain[key], np.hypot(conditional[f"{key}_se"], plain[f"{key}_se"])
        )


@pytest.mark.parametrize(
    "theta",
    [
        [-8.146, 0.371, 4.129, 0.173, -9.017, 1.55, 1.841, 0.774, -0.388, 0.306],
        [-7.705, 0.286, 3.242, 0.447, -10.463, 1.611, 3.287, 1.877, 0.027, 0.474],
    ],
)
@pytest.mark.study
def test_a_grid_of_phi_where_the_second_term_sets_some_strengths(theta):
    """Vague priors reach such draws. A polynomial through their roots would overshoot."""
    fit = {"model": "canadian", "parameters": dict(zip(CANADIAN.names, theta))}
    phi = [0.2, 0.3, 0.5, 0.8, 1.2, 1.6, 2.0]
    conditional = curve(fit, phi=phi, lives=20_000)
    plain = curve(fit, phi=phi, lives=100_000, estimator="plain")
    for key in ("pf", "pf_without_dol"):
        probability = np.array(conditional[key])
        assert np.all(np.diff(probability) >= 0)
        assert_within(
            plain[key],
            probability,
            np.hypot(conditional[f"{key}_se"], np.sqrt((probability + 1e-5) / 1e5)),
        )


def test_rare_failures_against_quadrature_and_errors_cover():
    """Under dead load alone, the US model's probability is one integral."""
    fit = published_fit("us") | {"parameters": {"A": 68.46, "B": 79.65, "w": 0.1}}
    phi = 0.95

    def integrand(z):
        critical = 79.65 * phi * 3000 * (1.05 + 0.1 * z) / 1.25 / (68.46 - np.log(438_000))
        return (
            special.ndtr(np.log(critical / 6467.75) / 0.1) * np.exp(-z * z / 2) / np.sqrt(2 * np.pi)
        )

    exact = integrate.quad(integrand, -8, 10, epsabs=0, epsrel=1e-8, points=[0, 3])[0]
    assert -special.ndtri(exact) > 4.5
    runs = [curve(fit, seed, load="dead", phi=[phi], lives=3000) for seed in range(30)]
    gaps = np.array([(run["pf"][0] - exact) / run["pf_se"][0] for run in runs])
    assert_within(gaps.mean(), 0, 30**-0.5, sigmas=3.5)
    assert_within(np.mean(gaps**2), 1, (2 / 30) ** 0.5, sigmas=3.5)


def test_errors_cover_for_the_canadian_model_at_beta_five():
    def estimate(key, shards):
        estimator = Estimator(
            Posterior(CANADIAN, YZW19[None]),
            RESIDENTIAL,
            scales=np.array([900.0]),
            lives=600,
            key=key,
        )
        failure = estimator.estimate(Context(), shards)
        return failure.mean[0, 0], failure.error[0, 0, -1]

    runs = np.array([estimate(key, 30) for key in range(24)])
    assert -special.ndtri(runs[:, 0].mean()) > 4.9
    assert_within(runs[:, 0].var(ddof=1) / np.mean(runs[:, 1] ** 2), 1, (2 / 23) ** 0.5, sigmas=3)


@pytest.mark.parametrize("model", ["canadian", "us", "gamma"])
def test_beta_of_five_is_resolved_at_default_settings(model):
    floor = curve(published_fit(model), phi=[], target_beta=[5.0])
    beta, error = (np.array(floor[key], float) for key in ("beta", "beta_se"))
    assert floor["k_d"][0]["phi_with_dol"] and np.nanmax(error[beta < 5.3]) <= 0.02


def test_no_failures_is_never_an_infinite_beta():
    floor = curve(published_fit("gamma"), phi=[0.05, 1.0], lives=300)
    assert floor["pf"][0] == 0
    assert floor["beta"][0] is None
    assert "no failures" in floor["warnings"][0]


def test_failure_over_time_matches_a_shorter_life():
    whole = curve(published_fit("us"), lives=20_000, over_time=True, over_time_phi=1.6)
    shorter = curve(published_fit("us"), lives=20_000, service_life="10 years")
    table = whole["over_time"]
    assert table["pf"][-1] == pytest.approx(whole["pf"][2]) and np.all(np.diff(table["pf"]) > 0)
    # The table comes from a quarter of the lives.
    assert_within(
        table["pf"][table["time"].index(87600)], shorter["pf"][2], np.sqrt(5) * shorter["pf_se"][2]
    )


@pytest.mark.long
def test_a_recorded_history_and_the_default_strength():
    points = [[0, 0], [100, 3000], [5000, 3500], [5100, 500]]
    settings = {"load": {"history": points}, "phi": [1.0], "target_beta": [], "over_time": False}
    job = {
        "experiment": EXPERIMENT,
        "fit": {name: published_fit(name) for name in ("us", "canadian")},
    }
    summary = summary_of(
        **job,
        reliability={"record": settings, "floor": {"lives": 100, "phi": 1, "target_beta": []}},
        predict={
            "record": {
                "history": points,
                "times": [5100],
                "stress_ratio": False,
                "specimens": 2**15,
            }
        },
    )
    for name in job["fit"]:
        exact = summary["predict"]["record"][name]["failure_probability"]
        stepped = summary["reliability"]["record"][name]
        assert_within(
            stepped["pf"],
            exact["estimate"],
            np.linalg.norm([exact["se"][0], stepped["pf_se"][0], 1e-4]),
        )
    weak = 6467.75 * np.exp(0.4259 * special.ndtri(0.05))
    fifth = optimize.brentq(
        lambda s: 79.65 * s / weak - np.log(79.65 * RATE / weak) - 68.46, 1000, 9000
    )
    assert summary["reliability"]["floor"]["us"]["characteristic_strength"] == pytest.approx(
        fifth, rel=1e-4
    )


@pytest.mark.long
def test_an_average_is_the_weighted_mixture():
    job = {
        "experiment": EXPERIMENT,
        "simulate": {"trial": {"fit": "truth", "specimens": 5}},
        "fit": {"truth": published_fit("us")}
        | {name: published_fit(name) | {"simulated": "trial"} for name in ("us", "gamma")},
        "compare": {"both": {"fits": ["us", "gamma"], "weights": {"us": 3, "gamma": 1}}},
    }
    summary = summary_of(
        **job,
        reliability={"r": {"fits": ["both"], "lives": 600, "target_beta": [2.5]}},
        predict={"p": {"fits": ["both"], "hold": 3000, "times": [100, 1e4], "specimens": 128}},
    )
    us, gamma, both = (summary["reliability"]["r"][name] for name in ("us", "gamma", "both"))
    np.testing.assert_allclose(both["pf"], 0.75 * np.array(us["pf"]) + 0.25 * np.array(gamma["pf"]))
    assert us["characteristic_strength"] == gamma["characteristic_strength"]
    assert (
        gamma["k_d"][0]["phi_with_dol"]
        < both["k_d"][0]["phi_with_dol"]
        < us["k_d"][0]["phi_with_dol"]
    )
    probabilities = [
        summary["predict"]["p"][name]["failure_probability"]["estimate"]
        for name in ("us", "gamma", "both")
    ]
    np.testing.assert_allclose(probabilities[2], np.array([0.75, 0.25]) @ probabilities[:2])


def test_the_tilted_effects_are_weighted_back_to_normal_ones():
    estimator = Estimator(
        Posterior(CANADIAN, YZW19[None]), RESIDENTIAL, scales=np.array([3000.0]), lives=100, key=1
    )
    z, weights = estimator.other_effects(generator(1), 1, 100_000)
    for values, mean in ((weights + 0 * z, 1), (weights * z, 0), (weights * z**2, 1)):
        assert_within(values.mean(axis=(1, 2)), mean, values.std(axis=(1, 2)) / 100_000**0.5)
