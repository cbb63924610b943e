"""Draws and evidence are corrected for a coarse integral in the likelihood."""

from dataclasses import dataclass, replace

import numpy as np
import pytest

from hpcdamage.cluster.context import Context
from hpcdamage.inference import diagnostics
from hpcdamage.inference.priors import Prior
from hpcdamage.inference.reweighting import Reweighter, corrected_run
from hpcdamage.inference.space import Space
from hpcdamage.inference.tempering.sampler import Sampler
from hpcdamage.inference.tempering.target import Integral, Target
from hpcdamage.models import MODELS
from hpcdamage.numerics.routines import CompiledRoutine, part, python_routine
from tests.support.experiments import WITH_DATA
from tests.support.jobs import summary_of
from tests.support.models import US
from tests.support.monte_carlo import assert_within
from tests.support.short_runs import SHORT_CHAINS, SHORT_SCHEDULE


@CompiledRoutine
def tilted_bell(x, data, out, key):
    """A unit normal likelihood, with an integration error that falls as 1 / points."""
    return -0.5 * x[0] ** 2 + 32 * x[0] / part(data, 0)[0]


def test_a_finer_integral_corrects_the_draws_without_a_step_more():
    integral = Integral(
        lambda points, key: tilted_bell.bind([float(points)]), key=1, fewest=64, most=64
    )
    space = Space({"x": Prior.parse("normal(0, 1000)")})
    sampler = Sampler(Context(), Target(space, None, integral=integral), SHORT_SCHEDULE, key=1)
    reweighter = Reweighter(sampler, tolerance=0.02, max_points=4096)
    corrected, raw = sampler.run(reweighter).theta[..., 0], sampler.draws().theta[..., 0]
    integration = reweighter.integration
    assert (integration.sampled_points, integration.points) == (64, 2048)
    assert sampler.state.step == SHORT_SCHEDULE.warmup + SHORT_SCHEDULE.draws * SHORT_SCHEDULE.thin
    assert_within(raw.mean(), 0.5, diagnostics.mean_error(raw))
    assert_within(corrected.mean(), 32 / 2048, diagnostics.mean_error(corrected))
    assert_within(integration.shift, -(0.5**2) / 2, integration.shift_se)


def test_a_target_above_the_scheduled_draws_is_reached_through_the_correction():
    integral = Integral(
        lambda points, key: tilted_bell.bind([float(points)]), key=1, fewest=64, most=64
    )
    space = Space({"x": Prior.parse("normal(0, 1000)")})
    schedule = replace(SHORT_SCHEDULE, draws=100, target_ess=800.0, max_draws=5000)
    sampler = Sampler(Context(), Target(space, None, integral=integral), schedule, key=1)
    draws = sampler.run(Reweighter(sampler, tolerance=0.1, max_points=4096))
    assert sampler.ess_and_rhat(draws)[0].min() >= 800 and draws.z.shape[1] < 1000


@CompiledRoutine
def bell_with_a_false_mode(x, data, out, key):
    """Beyond x = 3 the integral is unsteady, and on its fewest points it is far too high."""
    points = part(data, 0)[0]
    if x[0] < 3:
        return -0.5 * x[0] ** 2
    return (20.0 if points <= 64 else -40.0 + 5 * np.sin(points * x[0])) - 50 * (x[0] - 4) ** 2


def test_a_run_that_finds_a_false_mode_starts_again_on_more_points(monkeypatch):
    # As when the mode is found only after warm-up.
    for module in ("adaptation", "initialisation.population"):
        monkeypatch.setattr(
            f"hpcdamage.inference.tempering.{module}.enough_points",
            lambda c, t, z, points, *_, **__: points,
        )
    integral = Integral(
        lambda points, key: bell_with_a_false_mode.bind([float(points)]), key=1, fewest=64, most=256
    )
    space = Space({"x": Prior.parse("normal(0, 10)")})
    misled = Sampler(Context(), Target(space, None, integral=integral), SHORT_SCHEDULE, key=1)
    misled.run()
    monkeypatch.undo()
    _, draws, integration = corrected_run(misled, tolerance=0.3, max_points=1024)
    assert misled.draws().theta.min() > 3 and integration.sampled_points == 256
    assert_within(draws.theta.mean(), 0.0, diagnostics.mean_error(draws.theta[..., 0]))


@pytest.mark.long
def test_a_coarse_integral_is_refined_or_else_reported():
    fits = {
        "own": SHORT_CHAINS | {"integration_tolerance": 0.06, "warmup": 300, "draws": 60},
        "fixed": SHORT_CHAINS | {"points": 16, "draws": 60},
    }
    summaries = summary_of(
        experiment=WITH_DATA,
        fit={
            name: {"model": "canadian", "groups": ["4500-1y"], **keys}
            for name, keys in fits.items()
        },
    )["fit"]
    assert (
        summaries["own"]["integration"]["points"] > 128
        and summaries["own"]["integration"]["sd"] <= 0.06
    )
    assert any("integration error" in warning for warning in summaries["fixed"]["warnings"])


@dataclass(frozen=True)
class Biased(type(US)):
    """The US model, with an integration error that is the same for all parameters."""

    likelihood_kind = "quadrature"

    def likelihood(self, experiment, points, key):
        exact = super().likelihood(experiment, points, key)
        return python_routine(
            lambda theta, out, key: exact(theta) + 64 / points, inputs=3, outputs=experiment.size
        )


def test_the_evidence_is_corrected_for_a_coarse_integral(monkeypatch):
    monkeypatch.setitem(MODELS, "biased", Biased)
    keys = SHORT_CHAINS | {"groups": ["control"], "evidence": "bridge", "warmup": 200}
    fits = {"exact": {"model": "us", **keys}, "coarse": {"model": "biased", "points": 16, **keys}}
    exact, coarse = (
        f["log_evidence"] for f in summary_of(experiment=WITH_DATA, fit=fits)["fit"].values()
    )
    assert_within(
        coarse["estimate"] - exact["estimate"], 64 / (8 * 16), np.hypot(exact["se"], coarse["se"])
    )
