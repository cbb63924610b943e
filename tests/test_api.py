import numpy as np
import pandas as pd
import pytest
from scipy import special, stats
from support import GROUPS, RATE, US, US_W20, WITH_DATA, given, within

import hpcdamage
from hpcdamage.drafting.examples import write_example

PUBLIC = """DamageModel Experiment Fit History InputError LoadProcess Parameter Results RunError
Samples Steps Stopped __version__ check_law compare fit open_results pi_groups predict register_load
register_model reliability run sample simulate"""


def test_the_public_names_stay():
    assert set(PUBLIC.split()) <= set(hpcdamage.__all__)
    assert all(getattr(hpcdamage, name).__doc__ for name in hpcdamage.__all__)


def test_a_dataframe_equals_its_file_and_a_fit_equals_the_jobs():
    frame = pd.read_csv(WITH_DATA["data"], comment="#")
    experiment = hpcdamage.Experiment(frame, standard_rate="388440 psi/h", groups=GROUPS)
    assert experiment.sizes == frame["group"].value_counts().to_dict()
    fit = hpcdamage.fit(experiment, "us", temperatures=1, warmup=500)
    from_job = hpcdamage.run(
        {"experiment": WITH_DATA, "fit": {"us": {"model": "us", "temperatures": 1, "warmup": 500}}}
    )
    assert fit.summary == from_job.summary["fit"]["us"] and fit.draws["A"].shape == (4, 1000)
    published = hpcdamage.fit(experiment, name="published", **given("us"))
    with pytest.warns(UserWarning, match="BIC"):
        assert hpcdamage.compare([fit, published])["best"] == "us"
    table = pd.DataFrame(hpcdamage.simulate(published, specimens=7))
    assert hpcdamage.Experiment(table, standard_rate=RATE, groups=GROUPS).sizes == dict.fromkeys(
        GROUPS, 7
    )
    ramp, z = hpcdamage.History.ramp(RATE), np.array([[0.0, 1.0]])
    np.testing.assert_array_equal(
        published.failure_times(ramp, z), US.failure_times(US_W20, z, ramp)
    )


def test_a_users_own_log_likelihood():
    found = hpcdamage.sample(
        lambda theta: 7 * np.log(theta[0]) + 3 * np.log1p(-theta[0]),
        {"p": "uniform(0, 1)"},
        temperatures=4,
        warmup=500,
        draws=400,
        evidence=True,
    )
    own, known = found.summary["parameters"]["p"], stats.beta(8, 4)
    within(found.draws["p"].mean(), known.mean(), known.std() / np.sqrt(own["ess"]))
    within(
        found.summary["log_evidence"]["estimate"],
        special.betaln(8, 4),
        found.summary["log_evidence"]["se"],
    )


@pytest.mark.long
def test_the_worked_plugin(tmp_path):
    results = hpcdamage.run(
        write_example(tmp_path, "plugin"),
        overrides={
            "reliability.warehouse.lives": 600,
            "reliability.warehouse.draws": 2,
            "fit.power.chains": 1,
        },
    )
    fit, curve = (
        results.summary["fit"]["power"],
        results.summary["reliability"]["warehouse"]["power"],
    )
    observed = pd.read_csv(WITH_DATA["data"], comment="#").query("group == 'control'")[
        "stress [psi]"
    ]
    within(
        fit["parameters"]["spread"]["estimate"],
        np.log(observed).std(),
        np.log(observed).std() / np.sqrt(120),
    )
    assert np.all(np.diff(curve["beta"]) < 0) and 0.4 < curve["k_d"][1]["estimate"] < 0.9
    assert (results.folder / "figures" / "fit-power.qq.svg").exists()
