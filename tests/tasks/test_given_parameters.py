"""Fits whose parameters are given, in the job or in a file of draws."""

import numpy as np
import pytest

import hpcdamage
from hpcdamage import InputError
from hpcdamage.job.plan import load_job
from tests.support.clean_table import table_text
from tests.support.experiments import EXPERIMENT
from tests.support.jobs import summary_of
from tests.support.models import CANADIAN, YZW19, one_draw_csv, published_fit
from tests.support.paths import CASES
from tests.support.subprocesses import cli


@pytest.mark.usefixtures("no_figures")
@pytest.mark.parametrize(
    ("case", "fit", "beta"), [("partial-table", "us", 2.83), ("draws-of-another-model", "g", 1.92)]
)
def test_reference_betas(tmp_path, case, fit, beta):
    curve = hpcdamage.run(CASES / case / "job.toml", tmp_path).summary["reliability"]["r"][fit]
    assert curve["beta"][0] == pytest.approx(beta, abs=0.02)


ONE_BREAK = {"u": 6e-4, "a_1": 0.01, "a_2": 0.08, "t_1": 300, "threshold": 600, "xi": 0.28}
THREE_BREAKS = ONE_BREAK | {"a_3": 0.09, "a_4": 0.1, "t_2": 400, "t_3": 500}
TWO_POWER = {"u": 9e-4, "a": 0.02, "b": 0.007, "c": 0.39, "threshold": 447, "xi": 0.21}
SKEWED = dict(zip(CANADIAN.names, YZW19.tolist())) | {"skew": 0.5}


@pytest.mark.usefixtures("no_figures")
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
    (tmp_path / "draws.csv").write_text(one_draw_csv(values))
    fit = {"model": model, "parameters": tmp_path / "draws.csv" if in_file else values}
    fitted = summary_of(fit={"f": fit})["fit"]["f"]
    assert fitted["options"][option] == right
    assert {name: marginal["estimate"] for name, marginal in fitted["parameters"].items()} == values
    with pytest.raises(InputError, match=f'They fit {option} = "?{right}'):
        summary_of(fit={"f": fit | {option: wrong}})


@pytest.mark.usefixtures("no_figures")
def test_draws_of_a_model_with_the_same_names_do_not_pass(tmp_path):
    hpcdamage.run({"fit": {"f": published_fit("canadian")}}, tmp_path)
    draws = tmp_path / "tables" / "fit-f.draws.csv"
    with pytest.raises(InputError, match="mu_a is a logarithm"):
        summary_of(fit={"f": {"model": "canadian-normal", "parameters": draws}})
    (tmp_path / "bare.csv").write_text(",".join(map(str, THREE_BREAKS.values())))
    bare = {"model": "canadian", "parameters": tmp_path / "bare.csv"}
    [warning] = summary_of(fit={"f": bare})["warnings"]
    assert "unlike wood" in warning


def given_draws(tmp_path, content, **job):
    (tmp_path / "draws.csv").write_text(content, encoding="utf-8")
    fit = {"model": "canadian", "parameters": str(tmp_path / "draws.csv")}
    return load_job({"fit": {"f": fit}, **job}, {}).tasks["fit.f"].plan.fit.given


def test_files_of_draws(tmp_path):
    row = list(map(str, YZW19))
    metric = {"units": {"stress": "MPa"}}
    np.testing.assert_array_equal(
        given_draws(tmp_path, table_text(row, [row]), **metric), [YZW19] * 2
    )
    shuffled = table_text(
        CANADIAN.names[::-1], [row[::-1]], ";", cell=lambda cell: cell.replace(".", ",")
    )
    np.testing.assert_array_equal(given_draws(tmp_path, shuffled), [YZW19])
    assert given_draws(tmp_path, shuffled, **metric)[0, 0] == pytest.approx(
        -7.76 - np.log(145.0377377)
    )
    with pytest.raises(InputError, match="line 2: sigma_a must be non-negative"):
        given_draws(tmp_path, table_text(row, [row]).replace("\n-7.76,0.48", "\n-7.76,-1"))


@pytest.mark.usefixtures("no_figures")
def test_simulated_tables_and_exported_draws_read_back(tmp_path):
    job = {
        "experiment": EXPERIMENT,
        "units": {"stress": "MPa", "time": "min"},
        "simulate": {"t": {"fit": "f", "specimens": 40}},
    }
    job["experiment"] = EXPERIMENT | {"standard_rate": "388440 psi/h"}
    fits = {"f": published_fit("us"), "again": published_fit("us") | {"simulated": "t"}}
    first = hpcdamage.run(job | {"fit": fits}, tmp_path).summary["fit"]["again"]
    job["experiment"]["data"] = str(tmp_path / "simulate-t.csv")
    (tmp_path / "authors.csv").write_text(cli("export", tmp_path, "f", "--authors"))
    for name in ("tables/fit-f.draws.csv", "authors.csv"):
        again = hpcdamage.run(
            job | {"fit": {"f": published_fit("us") | {"parameters": str(tmp_path / name)}}}
        ).summary["fit"]["f"]
        assert again["log_likelihood"] == pytest.approx(first["log_likelihood"], abs=1e-6)


@pytest.mark.usefixtures("no_figures", "power_law")
def test_a_parameter_whose_name_says_log_reads_back(tmp_path):
    def fitted(parameters, stress, output=None):
        fit = {"model": "power-law", "parameters": parameters}
        job = {"experiment": {"standard_rate": "388440 psi/h"}, "units": {"stress": stress}}
        return hpcdamage.run(job | {"fit": {"f": fit}}, output).fit["f"]

    fitted({"log_capacity": np.log(40), "spread": 0.4, "power": 30}, "MPa", tmp_path)
    again = fitted(str(tmp_path / "tables" / "fit-f.draws.csv"), "psi")
    assert again.parameters.log_capacity.estimate == pytest.approx(np.log(40 * 145.0377), abs=1e-6)
    assert not again.warnings
