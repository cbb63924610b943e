"""[plan]: its promise against Bayes' rule, its best design, and its warnings."""

import tomllib

import numpy as np
import pytest
from scipy.special import ndtri, softmax

import hpcdamage
from hpcdamage.analysis.reliability import ReliabilityAnalysis
from hpcdamage.analysis.simulation import Design, simulate
from hpcdamage.cluster.context import Context
from hpcdamage.experiment.specimens import Experiment, Group
from hpcdamage.inference.plan import Posterior
from hpcdamage.job.plan import load_job
from hpcdamage.loads.profile import Profile
from tests.support.constants import RATE
from tests.support.experiments import WITH_DATA
from tests.support.models import US, published_fit
from tests.support.monte_carlo import assert_within
from tests.support.short_runs import SHORT_CHAINS

ONE_UNKNOWN = {
    "model": "us",
    "method": "prior",
    "median_strength": US.median_strength,
    "priors": {"A": "normal(50, 6)", "B": 60, "w": 0.3},
}
K_D = {"lives": 1000, "draws": 50, "target_beta": [2.5], "over_time": False}
TEST = {"hold": 4500, "duration": 2000}


def job_of(fit=ONE_UNKNOWN, **keys):
    return {
        "experiment": {"standard_rate": RATE},
        "fit": {"us": fit},
        "reliability": {"floor": K_D},
        "plan": {"next": {"specimens": 100, **keys}},
    }


def by_bayes_rule(specimens, tests=150):
    """The root mean posterior variance of K_D on a grid of A, from the exact likelihood."""
    thetas = np.tile([0, 60, 0.3], (600, 1))
    thetas[:, 0] = 50 + 6 * ndtri((np.arange(600) + 0.5) / 600)
    service = load_job(job_of(candidates=[TEST]), {}).tasks["reliability.floor"].plan.service
    coarse = Posterior(US, thetas[[*range(0, 600, 15), -1]])
    k_d = ReliabilityAnalysis(Context(), service, {"us": coarse}, key=1).k_d_by_draw(2.5)["us"]
    k_d = np.interp(thetas[:, 0], coarse.draws[:, 0], k_d)
    design = Design(Experiment(RATE, (Group("g", Profile(RATE, 4500.0, 2000.0)),)), (specimens,))
    variances = []
    for key, theta in enumerate(thetas[2 :: 600 // tests]):
        likelihood = US.likelihood(simulate(US, theta, design, key), points=1, key=0)
        weights = softmax([likelihood(other) for other in thetas])
        variances.append(weights @ (k_d - weights @ k_d) ** 2)
    return k_d.std(), np.sqrt(np.mean(variances))


@pytest.mark.parametrize("specimens", [10, 70, 500])
def test_the_expected_sd_is_that_of_bayes_rule(specimens):
    plan = hpcdamage.run(job_of(specimens=specimens, candidates=[TEST])).plan["next"]
    sd_now, expected_sd = by_bayes_rule(specimens)
    assert plan.sd_now == pytest.approx(sd_now, rel=0.1)
    assert plan.candidates[0].expected_sd == pytest.approx(expected_sd, rel=0.1)


@pytest.fixture(scope="module")
def searched(tmp_path_factory):
    fit = ONE_UNKNOWN | {
        "priors": {"A": "normal(60, 3)", "B": "normal(70, 6)", "w": "uniform(0.2, 0.5)"}
    }
    job = job_of(fit | {"median_strength": "6500 psi"}, max_duration="3 months", draws=600)
    job |= {
        "units": {"stress": "MPa", "time": "day"},
        "experiment": {"standard_rate": "44.6 MPa/min"},
    }
    return job, hpcdamage.run(job, tmp_path_factory.mktemp("plan"))


def test_the_best_design_beats_each_candidate_and_gains_from_more(searched):
    plan = searched[1].plan["next"]
    best = plan.best
    assert sum(group.specimens for group in best.groups) == 100 and len(best.groups) <= 3
    assert {group.duration for group in best.groups} == {
        max(test.duration for test in plan.candidates)
    }
    assert best.expected_sd < min(test.expected_sd for test in plan.candidates) + 2 * best.se
    assert plan.twice_the_specimens.expected_sd < best.expected_sd < 0.8 * plan.sd_now
    assert best.expected_width < plan.width_now and not plan.warnings
    assert (searched[1].folder / "figures" / "plan-next.map.svg").exists()


def test_the_printed_groups_can_be_pasted_and_break_as_promised(searched):
    job, results = searched
    text = (results.folder / "tables" / "plan-next.groups.toml").read_text()
    experiment = job["experiment"] | tomllib.loads(text)["experiment"]
    planned = load_job(job | {"experiment": experiment}, {}).experiment.groups
    prior = results.finished["fit.us"].result.posterior(
        US.with_options(standard_rate=planned[0].profile.rate)
    )
    random = np.random.default_rng(1)
    for group, promise in zip(planned, results.plan["next"].best.groups, strict=True):
        history = group.profile.history()
        times = np.array(
            [
                prior.model.failure_times(
                    theta, random.standard_normal((1, promise.specimens)), history
                )
                for theta in prior.draws[:1000]
            ]
        )
        breaks = ((times > group.profile.ramp_end) & (times < np.inf)).sum(axis=1)
        error = np.hypot(breaks.std() / np.sqrt(1000), promise.breaks_in_hold.se)
        assert_within(promise.breaks_in_hold.estimate, breaks.mean(), error)


def test_the_remedies_give_the_plan_or_name_the_planner(searched):
    job, results = searched
    without = hpcdamage.run({key: table for key, table in job.items() if key != "plan"})
    for name in ("durations", "prior"):
        assert "The best test of 100 more pieces" in results.checks[name].text
        assert "A [plan] task" in without.checks[name].text
    assert "prior alone" in " ".join(results.warnings)


def test_a_design_in_which_nothing_breaks_is_warned_of():
    idle = {"hold": 500, "duration": 1}
    warnings = hpcdamage.run(job_of(candidates=[idle], draws=400)).plan["next"].warnings
    assert "holds of the best design" in warnings[0] and "by even 5%" in warnings[-1]
    plan = hpcdamage.run(job_of(candidates=[TEST, idle], draws=400)).plan["next"]
    assert plan.warnings == ["Almost nothing would break in the hold of candidate 2."]
    assert [group.hold for group in plan.best.groups] == [4500]


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_an_average_is_planned_for_with_its_doubt_between_models():
    experiment = hpcdamage.Experiment(**WITH_DATA)
    chains = SHORT_CHAINS | {"population": 0}
    fits = [
        hpcdamage.fit(experiment, "us", name=name, priors={"A": a}, **chains)
        for name, a in (("steep", 35), ("flat", 70))
    ]
    keys = {"specimens": 300, "candidates": [TEST], "reload": True, "reliability": K_D}
    with pytest.warns(UserWarning, match="refute"):
        alone = hpcdamage.plan(fits[0], **keys)
        both = hpcdamage.plan(fits, weights={"steep": 1, "flat": 3}, **keys)
        curves = hpcdamage.reliability(fits, **K_D)
    gap = curves.flat.k_d[0].estimate - curves.steep.k_d[0].estimate
    assert both.fit == "average" and "reload = true" in repr(both)
    assert both.sd_now == pytest.approx(np.hypot(alone.sd_now, gap * np.sqrt(3 / 16)), rel=0.1)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({}, "either max_duration or"),
        ({"max_duration": 9, "candidates": [TEST]}, "either max_duration or"),
        ({"max_duration": "3 psi"}, "max_duration"),
        ({"max_duration": "1 s"}, "hardly longer than a ramp"),
        ({"max_duration": 9, "specimens": 0}, "specimens"),
        ({"max_duration": 9, "reliability": "flor"}, "floor"),
        ({"max_duration": 9, "fit": "su"}, "fit in reliability.floor"),
        ({"candidates": [{"hold": 4500}]}, "candidate 1.*duration"),
        ({"candidates": [TEST, TEST | {"duration": "1 s"}]}, "candidate 2.*the ramp takes"),
    ],
)
def test_bad_keys(keys, message):
    job = job_of()
    job["plan"]["next"] |= {"draws": 200} | keys
    with pytest.raises(hpcdamage.InputError, match=f"plan.next.*{message}"):
        hpcdamage.run(job)


def test_one_set_of_parameters_leaves_nothing_to_plan():
    with pytest.raises(hpcdamage.InputError, match="a plan needs 200"):
        hpcdamage.run(job_of(published_fit("us"), max_duration=9))
