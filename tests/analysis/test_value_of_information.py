"""The expected posterior sd, against analytic answers."""

import numpy as np
import pytest

from hpcdamage.analysis.value_of_information import Arm, expected_spread
from tests.support.monte_carlo import assert_within


@pytest.mark.parametrize("specimens", [5, 100, 100_000])
def test_a_dirichlet_prior_on_many_intervals(specimens):
    """After n pieces, any linear function of the chances has a / (a + n) of its variance left."""
    random = np.random.default_rng(1)
    chances = random.dirichlet(np.full(20, 10.0), size=2000)
    k_d = chances @ random.standard_normal(20)
    spread = expected_spread(k_d, [Arm(chances, specimens, key=1)], repeats=4)
    assert_within(spread.expected_sd, k_d.std() * np.sqrt(200 / (200 + specimens)), spread.se)


def test_a_large_test_of_something_else_narrows_nothing():
    random = np.random.default_rng(2)
    chances = random.dirichlet(np.ones(20), size=1000)
    k_d = random.standard_normal(1000)
    twice = (
        np.repeat(k_d, 2),
        [Arm(np.repeat(chances, 2, axis=0), 10_000, key=1)],
    )  # as chains stick
    assert expected_spread(*twice, repeats=4).expected_sd == pytest.approx(k_d.std(), rel=0.01)
