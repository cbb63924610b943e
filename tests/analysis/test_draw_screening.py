"""Rare draws that carry the risk are found, though an even sample of the draws misses them."""

import re
from unittest.mock import Mock

import numpy as np
import pytest
from scipy import special

import hpcdamage
from hpcdamage.inference.plan import evenly_spaced
from hpcdamage.models import generic
from tests.support.constants import RATE
from tests.support.monte_carlo import assert_within

COUNT = 1500
USUAL, RISKY = (68.0, 80.0, 0.25), (40.0, 80.0, 0.25)  # A, B and w of the US model
MEDIAN, STRENGTH, HOURS = 6500.0, 4000.0, 438_300.0
PHI = np.array([0.3, 0.4])
STEADY = {"history": [[0, STRENGTH], [HOURS, STRENGTH]]}


def exact_pf(thetas, stress, hours=HOURS):
    """Under a constant stress, the US model breaks the pieces below B stress / (A - log t)."""
    a, b, w = np.transpose(thetas)[..., None]
    return special.ndtr(np.log(b * np.asarray(stress) / (a - np.log(hours)) / MEDIAN) / w).mean(0)


def draws_with(risky):
    """Simulated draws. The risky ones lie where no sample of the default sizes looks."""
    thetas = np.random.default_rng(1).normal(USUAL, [0.5, 0.5, 0.005], size=(COUNT, 3))
    sampled = [evenly_spaced(np.arange(COUNT), size) for size in (200, 300, 500, 900)]
    thetas[evenly_spaced(np.setdiff1d(np.arange(COUNT), np.concatenate(sampled)), risky)] = RISKY
    return thetas


@pytest.fixture
def run(tmp_path):
    def run(thetas, **tasks):
        path = tmp_path / "draws.csv"
        np.savetxt(path, thetas, delimiter=",", header="A,B,w", comments="")
        fit = {"model": "us", "median_strength": MEDIAN, "parameters": str(path)}
        job = {"experiment": {"standard_rate": RATE}, "fit": {"f": fit}}
        return hpcdamage.run(job | {kind: {"t": keys} for kind, keys in tasks.items()})

    return run


def about_draws(result):
    return [warning for warning in result.warnings if "with more draws" in warning]


def steady(run, thetas, **keys):
    keys = {"load": STEADY, "phi": PHI.tolist(), "target_beta": [], "lives": 3000} | keys
    return run(thetas, reliability=keys).reliability["t"]["f"]


def test_the_default_takes_more_draws_until_it_has_the_risk_of_all(run):
    thetas = draws_with(risky=12)
    exact = exact_pf(thetas, PHI * STRENGTH)
    assert np.all(exact > 3 * exact_pf(evenly_spaced(thetas, 500), PHI * STRENGTH))
    curve = steady(run, thetas)
    assert curve.draws == COUNT and not about_draws(curve)
    np.testing.assert_allclose(curve.pf, exact, rtol=1e-3)
    early = exact_pf(thetas, PHI[1:] * STRENGTH, hours=curve.over_time.time[0])
    assert curve.over_time.pf[0] == pytest.approx(early[0], rel=1e-3)


def test_a_sample_that_agrees_is_kept_and_not_warned_of(run):
    for keys, draws in ({}, 500), ({"draws": 100}, 100):
        curve = steady(run, draws_with(risky=0), **keys)
        assert curve.draws == draws and not about_draws(curve)


def test_stated_draws_are_kept_and_the_warning_gives_the_beta_of_all(run):
    thetas = draws_with(risky=12)
    curve = steady(run, thetas, draws=500)
    [warning] = about_draws(curve)
    phi, beta = re.match(r"At phi (\S+), beta would be about (\S+) ", warning).groups()
    exact = -special.ndtri(exact_pf(thetas, [float(phi) * STRENGTH]))
    assert curve.draws == 500 and float(beta) == pytest.approx(exact[0], abs=0.006)


def test_an_old_member_is_screened_for_the_risk_that_survival_leaves(run):
    thetas, past = draws_with(risky=12), {"history": [[0, 500], [1000, 500]]}
    curve = steady(run, thetas, past=past)
    # That past does next to no damage.
    np.testing.assert_allclose(curve.pf, exact_pf(thetas, PHI * STRENGTH), rtol=2e-3)
    first_year = -special.ndtri(exact_pf(thetas, PHI * STRENGTH, hours=8760))
    np.testing.assert_allclose(curve.annual_beta, first_year, atol=0.003)
    assert about_draws(steady(run, thetas, past=past, draws=500))


@pytest.mark.usefixtures("power_law", "no_figures")
def test_screening_a_users_model_takes_at_most_twice_the_calls_of_its_curve(tmp_path, monkeypatch):
    bisected = Mock(wraps=generic._bisected)
    monkeypatch.setattr(generic, "_bisected", bisected)
    thetas = np.random.default_rng(1).normal([8.7, 0.45, 38], [0.03, 0.02, 2], size=(COUNT, 3))
    load = {"kind": "restocking", "years": 25}
    keys = {"load": load, "phi": [0.5], "target_beta": [], "over_time": False}
    calls = []
    for count in 4, COUNT:  # the first leaves no draws to screen
        path = tmp_path / f"{count}.csv"
        header = "log_capacity,spread,power"
        np.savetxt(path, thetas[:count], delimiter=",", header=header, comments="")
        bisected.reset_mock()
        hpcdamage.run(
            {
                "experiment": {"standard_rate": RATE},
                "fit": {"f": {"model": "power-law", "parameters": str(path)}},
                "reliability": {"t": keys | {"draws": 4, "lives": 6000}},
            }
        )
        calls.append(bisected.call_count)
    # Twice, since the largest screened sample need not contain the one before it.
    assert 0 < calls[1] - calls[0] <= 2 * calls[0]


def test_a_table_of_factors_takes_more_draws_or_warns_of_k_d(run):
    keys = {"loads": ["residential"], "dead_to_live": [0.25], "lives": 2000, "target_beta": 4}
    default, of_all, of_few = (
        run(draws_with(risky=12), factors=keys | draws).factors["t"]
        for draws in ({}, {"draws": COUNT}, {"draws": 300})
    )
    k_d, truth = default.cells[0].k_d, of_all.cells[0].k_d
    assert_within(k_d.estimate, truth.estimate, np.hypot(k_d.se, truth.se))
    assert of_few.cells[0].k_d.estimate > truth.estimate + 0.05
    assert about_draws(of_few) and not about_draws(default) and not about_draws(of_all)


@pytest.mark.parametrize("risky", [0, 12])
def test_a_prediction_warns_of_the_draws_that_it_leaves_out(run, risky):
    thetas, stress = draws_with(risky), 2000.0
    keys = {"history": [[0, stress], [HOURS, stress]], "times": [HOURS], "stress_ratio": False}
    warnings = about_draws(run(thetas, predict=keys).predict["t"]["f"])
    assert len(warnings) == bool(risky)
    for warning in warnings:
        [exact], stated = exact_pf(thetas, [stress]), float(re.search(r"about (\S+)", warning)[1])
        assert_within(stated, exact, np.hypot(np.sqrt(exact / (200 * 2048)), 0.00005))
