"""The error left in a likelihood's integral reaches the errors of the results."""

import numpy as np
import pytest
from scipy.special import ndtri

from hpcdamage.analysis.prediction import PredictionPlan, predict
from hpcdamage.analysis.reliability import ReliabilityAnalysis
from hpcdamage.analysis.service_cases import ReliabilityPlan
from hpcdamage.cluster.context import Context
from hpcdamage.inference.plan import Posterior
from hpcdamage.loads.history import History
from hpcdamage.loads.service import RecordedLoad
from tests.support.models import US, US_W20
from tests.support.monte_carlo import assert_within

LOAD = History.steps([1e4], [4000.0])
DRAWS = US_W20 * (1 + 0.02 * np.random.default_rng(1).standard_normal((300, 3)))


def errors(draws, tilt):
    posteriors = {"f": Posterior(US, draws, integral_tilt=tilt)}
    plan = ReliabilityPlan(RecordedLoad(LOAD), phi=(1.0,), target_beta=(), over_time=False)
    curve = ReliabilityAnalysis(Context(), plan, posteriors, key=1).run().fits["f"]
    plan = PredictionPlan(LOAD, LOAD, times=(1e4,), draws=300, specimens=64, stress_ratio=False)
    prediction = predict(Context(), plan, posteriors, {}, key=1).fits["f"]
    return np.append(curve.pf_se, prediction.quantities["failure_probability"].se)


@pytest.mark.parametrize("copies", [1, 6])
def test_the_tilt_adds_its_share_of_the_posterior_sd_however_correlated_the_draws(copies):
    draws = np.repeat(DRAWS[::copies], copies, axis=0)
    pieces = ndtri((np.arange(4000) + 0.5) / 4000)[None]
    posterior_sd = np.std([np.isfinite(US.failure_times(x, pieces, LOAD)).mean() for x in draws])
    added = np.sqrt(errors(draws, tilt=0.1) ** 2 - errors(draws, tilt=0.0) ** 2)
    # An sd from 25 batches has a relative standard error of 1 / sqrt(48).
    assert_within(added / posterior_sd, 0.1, error=0.1 / np.sqrt(48), sigmas=3)
