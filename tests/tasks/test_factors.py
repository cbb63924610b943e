"""[factors]: its cells against single tasks, its recommendations, and the codes' values."""

import csv

import numpy as np
import pytest

import hpcdamage
from hpcdamage.job.plan import load_job
from tests.support.constants import RATE
from tests.support.experiments import WITH_DATA
from tests.support.jobs import first_page_of
from tests.support.models import TIMBER, published_fit
from tests.support.monte_carlo import assert_within

SNOW = {"kind": "snow", "city": "Vancouver"}
BRIEF = {"lives": 2000, "service_life": "10 years"}


def job_of(fit=None, **keys):
    fits = {"f": fit or published_fit("us")}
    return {"experiment": {"standard_rate": RATE}, "fit": fits, "factors": {"t": BRIEF | keys}}


def alone(fit=None, **keys):
    job = job_of(fit) | {"factors": {}, "reliability": {"r": BRIEF | {"over_time": False} | keys}}
    return hpcdamage.run(job).reliability["r"]["f"]


@pytest.fixture(scope="module")
def table(tmp_path_factory):
    job = job_of(loads=["dead", SNOW], dead_to_live=[0.1, 0.11, 4], target_beta=2.5)
    return hpcdamage.run(job, tmp_path_factory.mktemp("factors"))


def test_each_cell_is_the_same_case_run_alone(table):
    cells = table.factors["t"].cells
    assert len(cells) == 6
    for cell, load in zip(cells[2:], ["dead", SNOW, SNOW, SNOW]):
        keys = {} if load == "dead" else {"dead_to_live": cell.dead_to_live}
        [k_d] = alone(load=load, target_beta=[2.5], **keys).k_d
        # A crossing is interpolated on each task's own grid, to about 1e-4.
        assert_within(
            cell.k_d.estimate, k_d.estimate, np.hypot(np.hypot(cell.k_d.se, k_d.se), 1e-4)
        )


def test_cells_share_their_lives(table):
    first, second, _ = table.factors["t"].cells[3:]
    tasks = load_job(job_of(loads=[SNOW]), {}).tasks.values()
    assert len({task.key for task in tasks if task.owner}) == 1
    assert 0 < first.k_d.estimate - second.k_d.estimate < 0.002


def test_the_recommended_factor_leaves_the_betas_that_it_says(table):
    result = table.factors["t"]
    recommended, cells = result.recommended[1], result.cells[3:]
    gaps = []
    for cell in cells:
        keys = {"load": SNOW, "dead_to_live": cell.dead_to_live, "target_beta": []}
        phi = recommended.k_d.estimate * cell.phi_without_dol * np.array([0.99, 1, 1.01])
        curve = alone(phi=phi.tolist(), **keys)
        assert_within(cell.beta, curve.beta[1], np.sqrt(2) * max(curve.beta_se[1], 0.003))
        gaps.append(np.array(curve.beta) - curve.beta[1] + cell.beta - 2.5)
    assert np.square(gaps).sum(axis=0).argmin() == 1
    assert recommended.beta_range == [cells[2].beta, cells[0].beta]


def test_the_code_s_values_are_on_one_basis_and_marked(table):
    result = table.factors["t"]
    codes = [cell.code.value for cell in result.cells]
    assert codes == pytest.approx([0.65] * 3 + [1, 1, 1 - 0.5 * np.log10(4)])
    [standard] = alone(target_beta=[2.5]).k_d
    cell = result.cells[0]
    assert_within(
        cell.k_d.estimate / cell.on_code_basis.estimate, standard.estimate, 2 * standard.se + 1e-4
    )
    with (table.folder / "tables" / "factors-t.cells.csv").open(encoding="utf-8-sig") as file:
        rows = list(csv.DictReader(file))
    assert [float(row["k_d"]) for row in rows] == pytest.approx(
        [cell.k_d.estimate for cell in result.cells]
    )
    assert "against 0.65*" in result._repr_html_() and "Second-hand" in result._repr_html_()
    assert "the recommended K_D is" in first_page_of(table) and not table.warnings
    assert (table.folder / "figures" / "factors-t.table.svg").exists()


def fitted_table(priors):
    fit = {"model": "us", "chains": 2, "temperatures": 1, "warmup": 500, "draws": 100}
    job = job_of(
        fit | {"priors": priors},
        loads=["dead", "residential"],
        dead_to_live=0.25,
        service_life="100 years",
        draws=200,
    )
    results = hpcdamage.run(job | {"experiment": WITH_DATA})
    return results.factors["t"].cells, first_page_of(results)


def test_only_the_load_that_outlasts_the_tests_is_called_an_extrapolation():
    (dead, residential), page = fitted_table(priors={})
    assert dead.covered_share < 0.5 < residential.covered_share
    assert f"the factor for dead ({dead.covered_share:.0%}), so there" in page
    assert "the prior's" not in page


def test_factors_that_narrow_priors_decide_are_said_to_be_the_prior_s():
    narrow = {"A": "normal(45, 0.01)", "B": "normal(51, 0.01)", "w": "normal(0.25, 0.0001)"}
    cells, page = fitted_table(narrow)
    assert min(cell.share_from_prior for cell in cells) > 0.5
    assert "variance is the prior's for dead (" in page


def test_given_parameters_have_neither_tests_nor_priors_to_doubt(table):
    assert not {"covered_share", "share_from_prior"} & set(table.factors["t"].cells[0])
    assert "extrapolation" not in first_page_of(table)


def test_k_mod_in_the_eurocode_s_format():
    experiment = hpcdamage.Experiment(standard_rate=RATE)
    fit = hpcdamage.fit(experiment, name="f", **TIMBER)
    keys = {"format": "eurocode", "lives": 2000}
    result = hpcdamage.factors(fit, loads=["imposed", "wind"], dead_to_live=1, **keys)
    assert result.target_beta == 3.8 and [cell.code.value for cell in result.cells] == [0.8, 0.9]
    single = hpcdamage.reliability(fit, load="wind", dead_to_live=1, over_time=False, **keys)
    k_mod, cell = single.eurocode.calibrated[0].k_mod, result.cells[1]
    assert_within(cell.k_mod.estimate, k_mod.estimate, np.hypot(k_mod.se, cell.k_mod.se))
    assert result.recommended[1].k_mod.estimate == pytest.approx(cell.k_mod.estimate)


def test_foschi_s_phi_without_duration_of_load():
    """Table 4 of Yang, Zidek and Wong (2019). This crack never grows, so strength is lognormal."""
    strength = {"mu_strength": 8.767, "sigma_strength": 0.3928, "mu_time": 30}
    fit = TIMBER | {"parameters": TIMBER["parameters"] | strength}
    keys = {"service_life": "30 years", "dead_load": {"mean": 1, "sd": 0.1}, "lives": 20_000}
    curve = alone(fit, characteristic_strength=2722, **keys)
    assert [k_d.phi_without_dol for k_d in curve.k_d] == pytest.approx([1.88, 1.52, 1.22], rel=0.03)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"loads": ["snw"]}, "snow"),
        ({"loads": []}, "loads"),
        ({"loads": ["wind"], "load": "wind"}, "either"),
        ({"loads": [{"history": [[0, 1], [1, 1]]}]}, "no dead load"),
        ({"dead_to_live": [-1]}, "dead_to_live"),
        ({"target_beta": [2.5, 3]}, "target_beta"),
        ({"past": {"age": 1, "phi": 1}}, "past"),
    ],
)
def test_bad_keys(keys, message):
    with pytest.raises(hpcdamage.InputError, match=f"factors.t.*{message}"):
        load_job(job_of(**keys), {})
