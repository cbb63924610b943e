"""The error left in a likelihood's integral reaches the errors of the results."""

import numpy as np
import pytest

from hpcdamage.analysis.prediction import PredictionPlan, predict
from hpcdamage.analysis.reliability import ReliabilityAnalysis
from hpcdamage.analysis.service_cases import ReliabilityPlan
from hpcdamage.cluster.context import Context
from hpcdamage.inference.plan import Posterior
from hpcdamage.loads.history import History
from hpcdamage.loads.service import RecordedLoad
from tests.support.models import US, US_W20

LOAD = History.steps([1e4], [4000.0])
DRAWS = US_W20 * (1 + 0.02 * np.random.default_rng(1).standard_normal((300, 3)))


def errors(shift):
    posteriors = {"f": Posterior(US, DRAWS, integration_shift=shift)}
    plan = ReliabilityPlan(RecordedLoad(LOAD), phi=(1.0,), target_beta=(), over_time=False)
    curve = ReliabilityAnalysis(Context(), plan, posteriors, key=1).run().fits["f"]
    plan = PredictionPlan(LOAD, LOAD, times=(1e4,), draws=300, specimens=64, stress_ratio=False)
    prediction = predict(Context(), plan, posteriors, {}, key=1).fits["f"]
    return np.append(curve.pf_se, prediction.quantities["failure_probability"].se)


def test_a_tenth_of_a_posterior_sd_doubles_the_error_of_a_mean_of_300_draws():
    assert errors(shift=0.1) == pytest.approx(2 * errors(shift=0.0), rel=1e-3)
