"""The sampler and its evidence, on targets with known answers."""

import math

import numpy as np
import pytest
from scipy import stats
from scipy.integrate import quad
from scipy.stats import norm

import hpcdamage
from hpcdamage.cluster.context import Context
from hpcdamage.inference import diagnostics
from hpcdamage.inference.evidence import log_evidence
from hpcdamage.inference.priors import Prior
from hpcdamage.inference.space import Space
from hpcdamage.inference.tempering import explore
from hpcdamage.inference.tempering.proposals import mixture, moves
from hpcdamage.inference.tempering.sampler import Sampler
from hpcdamage.inference.tempering.schedule import Schedule
from hpcdamage.inference.tempering.target import Target
from hpcdamage.numerics.routines import CompiledRoutine
from tests.support.monte_carlo import assert_within
from tests.support.targets import POSTERIOR, WIDE, bell, bell_target, true_evidence


@CompiledRoutine
def two_peaks(x, data, out, key):
    left = math.log(0.25) - ((x[0] + 6) ** 2 + (x[1] + 6) ** 2) / 0.08
    right = math.log(0.75) - ((x[0] - 6) ** 2 + (x[1] - 6) ** 2) / 0.08
    return np.logaddexp(left, right)


@CompiledRoutine
def flat(x, data, out, key):
    return 0.0


def test_tempering_weighs_peaks_that_one_chain_cannot():
    target = Target(WIDE, lambda: two_peaks.bind(), guess={"x": -6, "y": -6})
    alone = Sampler(
        Context(), target, Schedule(chains=1, temperatures=1, population=0), key=1
    ).run()
    assert np.all(alone.theta[..., 0] < 0)
    sampler = Sampler(Context(), target, Schedule(temperatures=12, reaches_prior=True), key=1)
    right = (sampler.run().theta[..., 0] > 0).astype(float)
    assert diagnostics.mean_error(right) < 0.03
    assert_within(right.mean(), 0.75, diagnostics.mean_error(right))
    rates = sampler.state.rates
    assert rates.round_trips > 100 and np.ptp(rates.swap_rates) < 0.2


@pytest.mark.parametrize(
    ("floor", "noise"),
    [
        pytest.param(-np.inf, 0, marks=pytest.mark.long),
        pytest.param(1.1, 0, marks=pytest.mark.study),
        pytest.param(-np.inf, 0.8, marks=pytest.mark.study),
    ],
)
def test_evidence_is_right_and_its_errors_cover(floor, noise):
    schedule = Schedule(
        chains=2, temperatures=7, warmup=400, draws=400, thin=3, swap_every=2, reaches_prior=True
    )
    gaps = {"stepping_stone": [], "power_posterior": [], "bridge": []}
    for seed in range(30):
        sampler = Sampler(Context(), bell_target(floor, noise), schedule, seed)
        evidence, _ = log_evidence(sampler, sampler.run())
        assert evidence.method == "stepping_stone" and evidence.se < 0.2
        for method, method_gaps in gaps.items():
            estimate = evidence.by_method[method]
            method_gaps.append((estimate.estimate - true_evidence(floor)) / estimate.se)
    for method, method_gaps in gaps.items():
        # Unit normal gaps have a mean within 1/sqrt(n), and a mean square within sqrt(2/n) of 1.
        if method == "power_posterior":  # its error includes a bound on the rule's own
            assert np.mean(np.square(method_gaps)) < 1 + 3.5 * math.sqrt(2 / 30)
        else:
            assert_within(np.mean(method_gaps), 0, 30**-0.5, sigmas=3.5)
            assert_within(np.mean(np.square(method_gaps)), 1, math.sqrt(2 / 30), sigmas=3.5)


def test_the_power_posterior_is_right_though_log_l_has_a_long_tail_under_the_prior():
    def log_likelihood(theta):
        return -np.cosh(8 * theta[0]) * 20

    truth = math.log(quad(lambda x: np.exp(log_likelihood([x])) * norm.pdf(x), -1, 1)[0])
    evidence = hpcdamage.sample(
        log_likelihood, {"x": "normal(0, 1)"}, evidence="power-posterior", chains=2,
        temperatures=8, warmup=400, draws=500, thin=2, swap_every=2,
    ).summary["log_evidence"]  # fmt: skip
    assert evidence["method"] == "power_posterior" and evidence["se"] < 0.1
    assert_within(evidence["estimate"], truth, evidence["se"])


def test_a_prior_too_vague_for_the_ladder_falls_back_to_the_bridge():
    def inside(theta):
        return 0.0 if abs(theta[0]) < 1 else -np.inf

    priors = {"x": "normal(0, 1e7)"}
    summary = hpcdamage.sample(
        inside, priors, evidence=True, temperatures=3, warmup=600, draws=300, thin=2, start={"x": 0}
    ).summary
    assert summary["log_evidence"]["method"] == "bridge" and "bridge" in summary["warnings"][-1]
    assert_within(
        summary["log_evidence"]["estimate"],
        math.log(2 * stats.norm(0, 1e7).pdf(0)),
        summary["log_evidence"]["se"],
    )


def after_steps(move, broken=False, fixed_sd=()):
    """The p-value that exact posterior draws are still so after 25 steps of one move.

    A valid kernel keeps them so, however ill-fitted its proposals.
    """
    evaluator = bell_target().evaluator.value
    size = 6000
    states = evaluator.states(POSTERIOR.rvs((size, 2), random_state=move), 0)
    before = states.copy()
    shape = mixture.Mixture.single(np.array([1.2, 0.9]), np.diag([0.05, 0.02]))
    shape.weights[:3] = (0.5, 0.3, 0.2)
    shape.means[1] = (0.7, 1.1)
    shape.covariances[2] = [[0.3, 0.1], [0.1, 0.1]]
    proposals = mixture.proposals_from([shape], np.eye(moves.MOVES)[[move]])
    if broken:
        proposals = proposals._replace(roots=0.6 * proposals.roots)
    setting = explore.KernelSettings(
        key=7,
        first_replica=0,
        swap_every=5,
        record_from=0,
        record_every=1000,
        recorded_rungs=0,
        betas=np.ones(1),
        fixed_sd=np.array(fixed_sd, float),
    )
    explore.explore(
        evaluator.space,
        proposals,
        setting,
        evaluator.likelihood,
        scratch=evaluator.routine.out,
        states=states,
        rungs=np.zeros(size, np.int64),
        first_step=0,
        last_step=25,
        tallies=np.zeros((1, moves.MOVES, 4), np.int64),
        records=np.zeros((1, 7)),
    )
    assert np.mean(states[:, 2] != before[:, 2]) > 0.9
    return stats.kstest(states[:, 2:].ravel(), POSTERIOR.cdf).pvalue


@pytest.mark.parametrize("move", range(moves.MOVES))
def test_each_move_leaves_the_target_invariant(move):
    assert after_steps(move) > 1e-3


@pytest.mark.parametrize("move", [2, moves.INDEPENDENT])
def test_the_invariance_test_rejects_a_broken_kernel(move):
    assert after_steps(move, broken=True) < 1e-6


@pytest.mark.parametrize("proposal_sd", [(), (0.5, 0.4)])
def test_a_flat_likelihood_returns_the_prior(proposal_sd):
    """A missing Jacobian would show here, for the adaptive moves and for the fixed walk."""
    priors = Space({"x": Prior.parse("lognormal(0, 0.5)"), "y": Prior.parse("uniform(0, 1)")})
    target = Target(priors, lambda: bell.bind([1e9, -np.inf, 0.0]))
    theta = (
        Sampler(
            Context(), target, Schedule(temperatures=1, thin=20, proposal_sd=proposal_sd), key=2
        )
        .run()
        .theta
    )
    assert_within(np.log(theta[..., 0]).mean(), 0, diagnostics.mean_error(np.log(theta[..., 0])))
    assert_within(np.mean(theta[..., 1] ** 2), 1 / 3, diagnostics.mean_error(theta[..., 1] ** 2))


def test_a_run_goes_on_until_its_targets_are_met():
    schedule = Schedule(
        temperatures=1, warmup=300, draws=50, thin=1, target_ess=1500, target_rhat=1.01
    )
    draws = Sampler(Context(), bell_target(), schedule, key=1).run()
    ess, rhat = diagnostics.ess_and_rhat(draws.theta)
    assert draws.theta.shape[1] > 50 and ess.min() >= 1500 and rhat.max() <= 1.01


def test_the_papers_fixed_ladder():
    schedule = Schedule(chains=1, temperatures=120, warmup=50, draws=5, ladder="geometric")
    sampler = Sampler(Context(), bell_target(), schedule, key=1)
    sampler.run()
    np.testing.assert_allclose(1 / sampler.state.betas, np.geomspace(1, 20, 120))


def test_an_ordered_prior_has_an_evidence_of_one_under_a_flat_likelihood():
    priors = Space(dict.fromkeys("xy", Prior.parse("normal(0, 1)")), (("x", "y"),))
    sampler = Sampler(
        Context(), Target(priors, lambda: flat.bind()), Schedule(temperatures=1), key=1
    )
    evidence = log_evidence(sampler, sampler.run())[0]
    assert_within(evidence.estimate, 0, math.hypot(evidence.se, 200_000**-0.5))
