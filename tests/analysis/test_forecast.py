"""Forecasts of hidden specimens, against formulas and plain simulation. The data are simulated."""

import numpy as np
import pytest
from scipy import stats

from hpcdamage.analysis.forecast import ByDraw, Hidden, forecast_by_draw, predicted_counts
from hpcdamage.cluster.context import Context
from hpcdamage.experiment.hiding import Hiding
from hpcdamage.inference.plan import Posterior
from hpcdamage.job.plan import load_job
from hpcdamage.loads.profile import Outcome
from tests.support.constants import RATE
from tests.support.experiments import simulated, with_rows
from tests.support.load_histories import HELD
from tests.support.models import MODEL_EXAMPLES, US, US_W20
from tests.support.monte_carlo import assert_within

PIECES = 100_000


def forecast_of(model, draws, experiment, hiding):
    _, hidden, since = hiding.split(experiment)
    hidden = Hidden.of(hidden, since)
    return hidden, forecast_by_draw(
        Context(), Posterior(model, np.atleast_2d(draws)), hidden, key=1
    )


def lifetimes(model, theta):
    z = np.random.default_rng(1).standard_normal((model.effects, PIECES))
    return model.failure_times(theta, z, HELD.history())


@pytest.mark.parametrize("name", ["us", "gamma", "canadian", "free-form"])
def test_the_forecast_is_given_survival_to_the_cut(name):
    model, theta = MODEL_EXAMPLES[name]
    experiment = simulated(model, theta, size=200, profiles=[HELD])
    hidden, by_draw = forecast_of(model, theta, experiment, Hiding(cut_at=24.0))
    times = lifetimes(model, theta)
    times = times[times > 24]
    counts = predicted_counts(hidden, by_draw)
    assert {count.phase for count in counts} == {"hold", "reload"}
    for count in counts:
        share = np.mean(times <= count.time)
        error = np.sqrt(share * (1 - share) / len(times))
        assert_within(count.predicted / count.pieces, share, error)
        assert count.observed == np.sum(hidden.experiment.rows["time"] <= count.time)


def test_an_average_has_the_tails_and_score_of_a_mixture_of_binomials():
    group = {"hold": 4500, "duration": 8760, "counts": {"ramp": 12, "hold": 31, "survived": 17}}
    tables = {"standard_rate": RATE, "groups": {"g": group}}
    experiment = load_job({"experiment": tables}, {}).experiment
    weights, thetas = [0.3, 0.7], [US_W20, US_W20 * [0.97, 1, 1]]
    members = [forecast_of(US, theta, experiment, Hiding(cut_at=1.0)) for theta in thetas]
    pooled = ByDraw.pooled([(by_draw, weight) for (_, by_draw), weight in zip(members, weights)])
    [count] = predicted_counts(members[0][0], pooled)
    chances = np.array([by_draw.expected.item() / 48 for _, by_draw in members])
    pmf = stats.binom.pmf(np.arange(49)[:, None], 48, chances) @ weights
    assert (count.pieces, count.observed, count.time) == (48, 31, 8760)
    assert count.interval == tuple(np.searchsorted(pmf.cumsum(), [0.025, 0.975]))
    assert count.p == pytest.approx(2 * min(pmf[31:].sum(), pmf[:32].sum()))
    chance = chances @ weights
    assert np.exp(pooled.log_densities) == pytest.approx([chance, 1 - chance])


def test_pieces_that_were_withdrawn_count_by_their_chance_of_having_broken():
    def withdraw_half_at_a_day(rows):
        is_withdrawn = (np.arange(len(rows)) % 2 == 0) & (rows["time"] > 24)
        for name, value in zip(
            ("outcome", "time", "earliest", "latest"), (Outcome.SURVIVED, 24, 24, np.inf)
        ):
            rows[name][is_withdrawn] = value
        return rows

    experiment = with_rows(simulated(US, US_W20, 2000, profiles=[HELD]), withdraw_half_at_a_day)
    hidden, by_draw = forecast_of(US, US_W20, experiment, Hiding(left_out=("group 0",)))
    counts = predicted_counts(hidden, by_draw)
    assert counts[-1].unknown > 500 and counts[-1].observed < counts[-1].interval[0]
    assert min(count.p for count in counts) > 2 * stats.norm.sf(4)
