"""The arithmetic of model probabilities."""

import numpy as np
import pytest
from support import WITH_DATA, given, summary_of


def test_probabilities_by_bic_and_prior_odds():
    nearby = given("us") | {"median_strength": 6440}
    found = summary_of(
        experiment=WITH_DATA,
        fit={"one": given("us"), "other": nearby},
        compare={"c": {"fits": ["one", "other"], "prior": {"one": 3, "other": 1}}},
    )
    gap = found["fit"]["one"]["log_likelihood"] - found["fit"]["other"]["log_likelihood"]
    weights = found["compare"]["c"]["weights"]
    assert 0.1 < abs(gap) < 20
    assert weights["one"] / weights["other"] == pytest.approx(3 * np.exp(gap))
