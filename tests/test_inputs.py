"""Input that could be taken for something else: partial tables, foreign draws, open intervals."""

import numpy as np
import pytest
from scipy import integrate, optimize, stats
from support import CANADIAN, CASES, RATE, YZW19, given, summary_of

import hpcdamage
from hpcdamage import InputError
from hpcdamage.job.plan import load_job
from hpcdamage.loads import presets

pytestmark = pytest.mark.usefixtures("no_figures")


@pytest.mark.parametrize(
    ("case", "fit", "beta"), [("partial-table", "us", 2.83), ("draws-of-another-model", "g", 1.92)]
)
def test_reference_betas(tmp_path, case, fit, beta):
    found = hpcdamage.run(CASES / case / "job.toml", tmp_path).summary["reliability"]["r"][fit]
    assert found["beta"][0] == pytest.approx(beta, abs=0.02)


def planned_load(**keys):
    job = load_job({"fit": {"f": given("us")}, "reliability": {"r": keys}}, {})
    return job.tasks["reliability.r"].plan.service.load, job.reading


@pytest.mark.parametrize(
    ("key", "table", "known"),
    [
        ("dead_load", {"mean": 1.2}, stats.norm(1.2, 0.1)),
        ("dead_load", {"sd": 0.2}, stats.norm(1.05, 0.2)),
        ("dead_load", {"cov": 0.2, "distribution": "normal"}, stats.norm(1.05, 0.21)),
        ("size", {"mean": 0.3}, stats.gamma(3.122, scale=0.3 / 3.122)),
        ("size", {"shape": 2}, stats.gamma(2, scale=0.0481)),
        ("size", {"cov": 0.5}, stats.gamma(4, scale=3.122 * 0.0481 / 4)),
        ("size", {"mean": 0.3, "scale": 0.1}, stats.gamma(3, scale=0.1)),
        ("size", {"mean": 0.3, "distribution": "exponential"}, stats.expon(scale=0.3)),
        ("duration", {"mean": "2 years"}, stats.expon(scale=17520)),
    ],
)
def test_a_partial_table_takes_the_rest_from_the_default(key, table, known):
    keys = {key: table} if key == "dead_load" else {"load": {"kind": "sustained", key: table}}
    load, scores = planned_load(**keys)[0], np.linspace(-2, 4, 7)
    found = load.dead if key == "dead_load" else getattr(load.live[0], key)
    np.testing.assert_allclose(found.at(scores), known.isf(stats.norm.sf(scores)), rtol=1e-4)


def test_what_a_table_was_taken_for_is_said(tmp_path):
    assert "normal, with mean 1.2 and sd 0.1" in planned_load(dead_load={"mean": 1.2})[1].notes[-1]
    [warning] = planned_load(load={"pulse_size": {"mean": 0.1, "sd": 0.02}})[1].warnings
    assert "pulse_size: it was read as normal, though the default is gamma" in warning
    (tmp_path / "draws.csv").write_text(one_row(given("gamma")["parameters"]))
    fit = {
        "model": "gamma",
        "parameters": {"file": tmp_path / "draws.csv", "units": {"stress": "psi"}},
    }
    [warning] = summary_of(units={"time": "min"}, fit={"f": fit})["warnings"]
    assert "no unit of time, so it was taken as h" in warning


def one_row(parameters):
    return ",".join(parameters) + "\n" + ",".join(map(str, parameters.values()))


ONE_BREAK = {"u": 6e-4, "a_1": 0.01, "a_2": 0.08, "t_1": 300, "threshold": 600, "xi": 0.28}
THREE_BREAKS = ONE_BREAK | {"a_3": 0.09, "a_4": 0.1, "t_2": 400, "t_3": 500}
TWO_POWER = {"u": 9e-4, "a": 0.02, "b": 0.007, "c": 0.39, "threshold": 447, "xi": 0.21}
SKEWED = dict(zip(CANADIAN.names, YZW19.tolist())) | {"skew": 0.5}


@pytest.mark.parametrize("in_file", [False, True])
@pytest.mark.parametrize(
    ("model", "values", "option", "right", "wrong"),
    [
        ("gamma", ONE_BREAK, "breakpoints", 1, 0),
        ("gamma", THREE_BREAKS, "breakpoints", 3, 2),
        ("gamma", TWO_POWER, "shape", "two-power", "broken-power"),
        ("canadian", SKEWED, "strength", "generalised-gamma", "weibull"),
    ],
)
def test_parameters_choose_their_form_of_the_model_or_are_refused(
    tmp_path, model, values, option, right, wrong, in_file
):
    (tmp_path / "draws.csv").write_text(one_row(values))
    fit = {"model": model, "parameters": tmp_path / "draws.csv" if in_file else values}
    found = summary_of(fit={"f": fit})["fit"]["f"]
    assert found["options"][option] == right
    assert {name: own["estimate"] for name, own in found["parameters"].items()} == values
    with pytest.raises(InputError, match=f'They fit {option} = "?{right}'):
        summary_of(fit={"f": fit | {option: wrong}})


def test_draws_of_a_model_with_the_same_names_do_not_pass(tmp_path):
    hpcdamage.run({"fit": {"f": given("canadian")}}, tmp_path)
    with pytest.raises(InputError, match="mu_a is a logarithm"):
        summary_of(
            fit={
                "f": {
                    "model": "canadian-normal",
                    "parameters": tmp_path / "tables" / "fit-f.draws.csv",
                }
            }
        )
    (tmp_path / "bare.csv").write_text(",".join(map(str, THREE_BREAKS.values())))
    [warning] = summary_of(fit={"f": {"model": "canadian", "parameters": tmp_path / "bare.csv"}})[
        "warnings"
    ]
    assert "unlike wood" in warning


def test_an_infinite_upper_bound_is_a_survivor_when_last_seen(tmp_path):
    found = hpcdamage.run(CASES / "inf-upper-bound" / "job.toml", tmp_path).summary["fit"]["us"]
    assert found["log_likelihood"] == pytest.approx(-4.10263, abs=1e-5)


@pytest.mark.parametrize("reload", [False, True])
@pytest.mark.parametrize("outcome", ["", "survived"])
@pytest.mark.parametrize("time", [np.inf, 1e9, 99_999])
def test_any_mark_of_an_open_end_says_no_more_than_last_seen(time, outcome, reload):
    data = {"last_seen": [168], "time": [time], "outcome": [outcome]}
    group = {"hold": 4500, "duration": 1000, "reload": reload, "data": data}
    job = {"experiment": {"standard_rate": RATE, "groups": {"g": group}}}
    if reload and not outcome and time < np.inf:
        with pytest.raises(InputError, match="mark the row as survived"):
            load_job(job, {})
    else:
        assert load_job(job, {}).experiment.rows[["earliest", "latest"]].tolist() == [(168, np.inf)]


def test_a_last_interval_that_may_be_a_failure_is_pointed_out():
    def read(**columns):
        group = {
            "hold": 4500,
            "duration": 1000,
            "data": {"last_seen": [24, 168], "time": [48, 1000], **columns},
        }
        job = load_job({"experiment": {"standard_rate": RATE, "groups": {"g": group}}}, {})
        return job.experiment.rows["latest"][-1], job.reading.warnings

    latest, [warning] = read()
    assert latest == np.inf and "give them the outcome hold" in warning
    assert read(outcome=["", "hold"]) == (1000, [])


@pytest.mark.parametrize(("speed_cov", "pressure_cov"), [(0.15, 0.22), (0.3, 0.1)])
def test_wind_is_scaled_by_its_fifty_year_pressure(speed_cov, pressure_cov):
    mean, sigma = (1 + 3.05 * speed_cov) / (1 + 2.592 * speed_cov), np.log1p(pressure_cov**2) ** 0.5
    scale = mean * speed_cov * 6**0.5 / np.pi
    speed = stats.gumbel_r(mean - np.euler_gamma * scale, scale)

    def exceeded(load):
        def at(z):
            return stats.norm.pdf(z) * speed.sf(
                np.sqrt(load / 0.68 / np.exp(sigma * z - sigma**2 / 2))
            )

        return integrate.fixed_quad(at, -8, 8, n=200)[0] - 0.02

    exact = optimize.brentq(exceeded, 0.5, 9)
    found = presets.fifty_year_value(presets.wind_pressure(speed_cov, 0.68, pressure_cov))
    assert found == pytest.approx(exact, rel=1e-5)
    assert speed_cov != 0.15 or found == pytest.approx(1.59127, rel=5e-4)  # as published
    size = presets.wind(speed_cov, 0.9, pressure_cov)[0].size
    assert size.at(stats.norm.ppf([0.98])) == pytest.approx(1)
