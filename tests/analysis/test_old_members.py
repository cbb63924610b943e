"""Reliability given survival, against reference values and plain simulation of whole lives."""

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import ndtr, ndtri

import hpcdamage
from hpcdamage.job.plan import load_job
from hpcdamage.loads import presets
from hpcdamage.loads.history import History
from hpcdamage.loads.processes import Source, sum_steps
from hpcdamage.models import MODELS
from tests.support.constants import RATE
from tests.support.jobs import first_page_of
from tests.support.models import MODEL_EXAMPLES, US_W20, published_fit
from tests.support.monte_carlo import assert_within

YEAR = 8760.0
EXAMPLES = MODEL_EXAMPLES | {
    "nielsen": (MODELS["nielsen"](RATE), np.array([8.85, 0.35, 6.0, 1.2, 0.22]))
}
US_FIT = published_fit("us") | {"median_strength": 6468}


def constant(years, stress):
    return {"history": [[0, stress], [years * YEAR, stress]]}


def job_of(fits, /, **keys):
    return {"experiment": {"standard_rate": RATE}, "fit": fits, "reliability": {"r": keys}}


def member(fit=US_FIT, **keys):
    return hpcdamage.run(job_of({"f": fit}, **{"target_beta": []} | keys)).reliability["r"]["f"]


def fit_of(name):
    model, theta = EXAMPLES[name]
    kind = next(key for key, cls in MODELS.items() if cls is type(model))
    options = {"median_strength": model.median_strength} if name == "us" else {}
    return {"model": kind, "parameters": dict(zip(model.names, theta.tolist())), **options}


def us_chance(*steps, theta=US_W20):
    """The US law's chance of failing under steps of (hours, stress), by a root of its damage."""
    hours, stress = np.transpose(steps)
    a, b, w = theta

    def log_damage(z):
        return np.logaddexp.reduce(np.log(hours) - a + b * stress / (6468 * np.exp(w * z)))

    return ndtr(brentq(log_damage, -12, 12, xtol=1e-14))


@pytest.mark.parametrize(
    ("past", "proof", "failed", "future"),
    [
        (1500, None, 0.00521, 0.02322),
        (2000, None, 0.02962, 0.001473),
        (1500, 2200, 0.01946, 0.009054),
        (1500, 2600, 0.04719, 1.94e-5),
    ],
)
def test_the_reference_table(past, proof, failed, future):
    keys = {"proof": {"stress": proof, "duration": "24 h"}} if proof else {}
    result = member(load=constant(50, 2000), phi=[1], past=constant(80, past), **keys)
    assert 1 - (1 - result.pf_past) * (1 - result.get("pf_proof", 0)) == pytest.approx(
        failed, rel=0.01
    )
    assert result.pf[0] == pytest.approx(future, rel=0.01)


def test_with_no_past_there_is_only_the_usual_answer():
    result = member(load=constant(50, 2000), phi=[1])
    assert result.pf[0] == pytest.approx(0.02830, rel=0.01) and "pf_past" not in result


def test_the_worst_year_the_greatest_load_and_other_proof_levels():
    past, proof = (80 * YEAR, 1500), (24, 2200)
    record = [[0, 1800], [23 * YEAR, 2100], [23.5 * YEAR, 1800], [50 * YEAR, 1800]]
    result = member(
        load={"history": record, "steps": True}, phi=[1], target_beta=[3.0],
        past=constant(80, 1500), proof={"stress": 2200, "duration": 24},
    )  # fmt: skip

    def given(before, after):
        return (us_chance(*before, *after) - us_chance(*before)) / (1 - us_chance(*before))

    def future(phi):
        return (49.5 * YEAR, 1800 * phi), (0.5 * YEAR, 2100 * phi)

    worst = given([past, proof, (23 * YEAR, 1800)], [(YEAR / 2, 2100), (YEAR / 2, 1800)])
    assert result.worst_year == [24]
    assert result.annual_beta[0] == pytest.approx(-ndtri(worst), abs=1e-3)
    greatest = brentq(lambda phi: given([past, proof], future(phi)) - ndtr(-3), 0.5, 1.5)
    [load] = result.greatest_load
    assert (load.phi, load.stress) == pytest.approx((greatest, 2100 * greatest), rel=1e-3)
    levels = result.proof_levels
    for stress, risk, beta in list(zip(levels.stress, levels.pf_proof, levels.beta))[:-2]:
        assert risk == pytest.approx(given([past], [(24, stress)]), rel=1e-3, abs=1e-9)
        assert beta == pytest.approx(-ndtri(given([past, (24, stress)], future(1))), abs=1e-3)


def test_survival_reweights_draws_and_models(tmp_path):
    weak, strong = US_W20 * [0.55, 1, 1], US_W20
    np.savetxt(tmp_path / "draws.csv", [weak, strong], delimiter=",", header="A,B,w", comments="")
    fits = {
        name: US_FIT | {"parameters": dict(zip("ABw", theta.tolist()))}
        for name, theta in (("weak", weak), ("strong", strong))
    }
    fits["both"] = US_FIT | {"parameters": str(tmp_path / "draws.csv")}
    keys = {"load": constant(50, 2400), "phi": [1], "target_beta": [], "past": constant(80, 2200)}
    job = job_of(fits, fits=["both", "mean"], **keys)
    job["experiment"]["groups"] = {"ramps": {"data": [0.01, 0.02]}}
    job["compare"] = {"mean": {"fits": ["weak", "strong"], "weights": {"weak": 1, "strong": 1}}}
    result = hpcdamage.run(job).reliability["r"]
    past, future = (80 * YEAR, 2200), (50 * YEAR, 2400)
    before = np.array([us_chance(past, theta=theta) for theta in (weak, strong)])
    after = np.array([us_chance(past, future, theta=theta) for theta in (weak, strong)])
    expected = (after - before).sum() / (1 - before).sum()
    assert abs(expected / np.mean((after - before) / (1 - before)) - 1) > 0.1
    assert [result.both.pf[0], result["mean"].pf[0]] == pytest.approx([expected] * 2, rel=1e-4)
    assert result["mean"].weights.weak == pytest.approx((1 - before[0]) / (1 - before).sum())


def assert_agrees_with_counts(result, times, past_end, proof_end):
    def check(estimate, error, start, end):
        at_risk = times[times > start]
        share = np.mean(at_risk <= end)
        assert share > 0
        assert_within(estimate, share, np.hypot(error, np.sqrt(share * (1 - share) / len(at_risk))))

    check(result.pf_past, result.pf_past_se, -1, past_end)
    check(result.pf_proof, result.pf_proof_se, past_end, proof_end)
    check(result.pf[0], result.pf_se[0], proof_end, 1e12)
    year, pf = proof_end + (result.worst_year[0] - 1) * YEAR, ndtr(-result.annual_beta[0])
    error = result.annual_beta_se[0] * np.exp(-(result.annual_beta[0] ** 2) / 2) / 2.5
    check(pf, error, year, year + YEAR)


@pytest.mark.parametrize("name", EXAMPLES)
def test_a_known_past_against_plain_simulation(name):
    model, theta = EXAMPLES[name]
    steps = [[0, 2300], [10 * YEAR, 2900], [10.1 * YEAR, 2300], [30 * YEAR, 2300]]
    result = member(
        fit_of(name), load=constant(20, 2900), phi=[1], lives=6000,
        past={"history": steps, "steps": True}, proof={"stress": 3300, "duration": 24},
    )  # fmt: skip
    whole = History.steps(
        [10 * YEAR, 0.1 * YEAR, 19.9 * YEAR, 24, 20 * YEAR], [2300, 2900, 2300, 3300, 2900]
    )
    z = np.random.default_rng(1).standard_normal((model.effects, 100_000))
    assert_agrees_with_counts(
        result, model.failure_times(theta, z, whole), 30 * YEAR, 30 * YEAR + 24
    )


def whole_lives(count, future_process, phis, years):
    """Residential load, a day at 3000 psi, and then more; all on one dead load and one factor."""
    source = Source(np.random.default_rng(2), count)
    dead = source.random.normal(1.05, 0.1, (count, 1))
    factor = source.random.lognormal(-np.log(1.04) / 2, np.sqrt(np.log(1.04)), (count, 1))
    age, end = np.cumsum(years) * YEAR
    past = sum_steps([part.sample(source, end) for part in presets.residential()])
    future = past
    if future_process:
        starts, levels = sum_steps([part.sample(source, end - age) for part in future_process])
        future = starts + age, levels
    durations, stresses = [], []
    for (starts, live), phi, span in zip((past, future), phis, ((0, age), (age, end))):
        durations.append(np.diff(np.clip(starts, *span), append=span[1], axis=1))
        stresses.append(3000 * phi * (1.0 * dead + live) / (1.0 * 1.25 + 1.5))
    duration = np.hstack([durations[0], np.full((count, 1), 24.0), durations[1]])
    stress = np.hstack([stresses[0], np.full((count, 1), 3000.0), stresses[1]])
    return History.steps(duration.T, (stress * factor).T)


@pytest.mark.parametrize(
    ("name", "keys"),
    [
        *((name, {}) for name in EXAMPLES),
        ("us", {"estimator": "plain"}),
        ("canadian", {"load": "wind"}),
    ],
    ids=str,
)
def test_a_random_past_against_plain_simulation(name, keys):
    model, theta = EXAMPLES[name]
    past = {"age": "8 years", "phi": 1.6} | ({"load": "residential"} if "load" in keys else {})
    result = member(
        fit_of(name), phi=[2.0], service_life="5 years", characteristic_strength=3000, lives=20_000,
        dead_to_live=1.0, load_uncertainty={"cov": 0.2}, past=past,
        proof={"stress": 3000, "duration": 24}, **keys,
    )  # fmt: skip
    process = np.atleast_1d(presets.LOADS["wind"]()) if "load" in keys else None
    lives = whole_lives(60_000, process if process is None else list(process), (1.6, 2.0), (8, 5))
    z = np.random.default_rng(1).standard_normal((model.effects, 60_000))
    assert_agrees_with_counts(result, model.failure_times(theta, z, lives), 8 * YEAR, 8 * YEAR + 24)


def test_a_past_in_the_eurocode_s_format_against_plain_simulation():
    keys = {"format": "eurocode", "load": "snow", "characteristic_strength": 3000, "phi": [1.6]}
    result = member(
        service_life="5 years", lives=20_000, past={"age": "8 years", "phi": 1.3},
        proof={"stress": 2600, "duration": 24}, **keys,
    )  # fmt: skip
    # The load of a new member that lasts as long, with the code's factors for model uncertainty.
    new = load_job(job_of({"f": US_FIT}, service_life="13 years", **keys), {})
    load = new.tasks["reliability.r"].plan.service.load
    source = Source(np.random.default_rng(2), 60_000)
    duration, stress, _ = load.base.sample(source).tables()
    ends = np.cumsum(duration, axis=0)
    past = np.diff(np.minimum(ends, 8 * YEAR), axis=0, prepend=0)
    future = np.diff(np.maximum(ends, 8 * YEAR), axis=0, prepend=8 * YEAR)
    day = np.ones((1, source.lives))
    factors = np.prod([source.factors(factor) for factor in load.factors], axis=0)
    lives = History.steps(
        np.vstack([past, 24 * day, future]),
        factors * np.vstack([3000 * 1.3 * stress, 2600 * day, 3000 * 1.6 * stress]),
    )
    model = MODELS["us"](RATE, median_strength=6468)
    times = model.failure_times(US_W20, source.random.standard_normal((1, source.lives)), lives)
    assert_agrees_with_counts(result, times, 8 * YEAR, 8 * YEAR + 24)


def test_a_past_is_that_of_the_kind_of_piece_that_is_asked_for():
    fit = US_FIT | {"covariates": {"mc": 12}}
    fit["parameters"] = fit["parameters"] | {"strength_mc": -0.03}
    result = member(fit, at={"mc": 18}, load=constant(50, 2000), phi=[1], past=constant(80, 1500))
    weaker = np.exp(0.03 * 6)
    past, future = (80 * YEAR, 1500 * weaker), (50 * YEAR, 2000 * weaker)
    given = (us_chance(past, future) - us_chance(past)) / (1 - us_chance(past))
    assert (result.pf_past, result.pf[0]) == pytest.approx((us_chance(past), given), rel=1e-3)


@pytest.mark.parametrize("name", ["canadian", "stress-ratio", "free-form"])
def test_rare_failures_after_a_proof_load_keep_their_precision(name):
    """Plain simulation cannot see them, so each piece's critical strength is bisected instead."""
    model, theta = EXAMPLES[name]
    result = member(
        fit_of(name), load=constant(50, 2000), phi=[1], past=constant(80, 1500),
        proof={"stress": 3600, "duration": 24},
    )  # fmt: skip
    others = np.random.default_rng(1).standard_normal((model.effects - 1, 20_000, 1))
    hours, stress = [80 * YEAR, 24, 50 * YEAR], [1500, 3600, 2000]
    low, high = np.full((2, 2, 20_000), [[[-9.0]], [[9.0]]]).copy()
    for _ in range(45):
        middle = (low + high) / 2
        for row, steps in enumerate((2, 3)):
            load = History.steps(hours[:steps], stress[:steps])
            fails = np.isfinite(
                model.failure_times(theta, np.vstack([middle[row], others[..., 0]]), load)
            )
            low[row], high[row] = (
                np.where(fails, middle[row], low[row]),
                np.where(fails, high[row], middle[row]),
            )
    before, after = ndtr(low)
    pf, error = np.array([np.mean(after - before), np.std(after - before) / np.sqrt(20_000)]) / (
        1 - before.mean()
    )
    assert_within(result.pf[0], pf, np.hypot(error, result.pf_se[0]))
    assert result.pf_se[0] < 1e-4 * before.mean()


def test_the_page_speaks_of_the_member_in_the_job_s_units(tmp_path):
    fit = US_FIT | {"median_strength": "6468 psi"}
    job = job_of(
        {"f": fit}, lives=1000, target_beta=[3.0], past={"age": "80 years", "phi": 0.8},
        proof={"stress": "2200 psi", "duration": "24 h"}, characteristic_strength="3000 psi",
    )  # fmt: skip
    job["experiment"]["standard_rate"] = f"{RATE} psi/h"
    in_psi = hpcdamage.run(job).reliability["r"]["f"]
    results = hpcdamage.run(job | {"units": {"stress": "ksi", "time": "day"}}, tmp_path)
    in_ksi, page = results.reliability["r"]["f"], first_page_of(results)
    assert in_ksi.beta == in_psi.beta
    assert in_ksi.greatest_load[0].stress * 1000 == pytest.approx(in_psi.greatest_load[0].stress)
    assert "80 years of residential load at φ = 0.8 and then a proof load of 2.2 ksi" in page
    assert "Decay, cracks and connections are not modelled" in page
    assert "K_D" not in page + " ".join(check.text for check in results.checks.values())
    assert "could not be drawn" not in (tmp_path / "report.html").read_text()
    assert (tmp_path / "figures" / "reliability-r.proof.svg").exists()
    assert hpcdamage.open_results(tmp_path).summary == results.summary


@pytest.mark.parametrize(("stress", "is_warned"), [(3000, False), (12_000, True), (1e7, True)])
def test_a_past_that_almost_no_piece_survives_is_warned_of(stress, is_warned):
    job = job_of({"f": US_FIT}, load=constant(50, 2000), past=constant(80, stress))
    results = hpcdamage.run(job)
    assert ("Almost no piece would survive" in first_page_of(results)) == is_warned
    assert ("Almost no piece would survive" in " ".join(results.warnings)) == is_warned


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"past": {"age": "80 years"}}, "past.*both `age` and `phi`"),
        ({"past": {"age": "80 psi", "phi": 1}}, "past: age"),
        ({"past": {"age": "2000 years", "phi": 1}}, "1,000 years"),
        ({"past": {"aeg": 80, "phi": 1}}, "age"),
        ({"past": constant(80, 1500) | {"phi": 1}}, "whole past"),
        ({"past": {"age": 9, "phi": 1}, "load": constant(50, 2000)}, "random future"),
        ({"past": {"age": 9, "phi": 1, "load": constant(50, 2000)}}, "known past"),
        ({"proof": {"stress": 3000}}, "proof.*duration"),
        ({"proof": {"stress": -1, "duration": 1}}, "proof: stress"),
    ],
)
def test_bad_keys(keys, message):
    with pytest.raises(hpcdamage.InputError, match=f"reliability.r.*{message}"):
        load_job(job_of({"f": US_FIT}, **keys), {})
