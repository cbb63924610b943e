"""`init --from` recommends the models that the data support."""

import pytest

from hpcdamage.drafting.recommendation import recommended_analysis
from hpcdamage.drafting.scaffold import write_from_files
from hpcdamage.job.plan import load_job
from tests.support.paths import EXAMPLES, ROOT
from tests.support.subprocesses import cli


def recommended(tmp_path, rows):
    (tmp_path / "table.csv").write_text("".join(rows))
    job = write_from_files(tmp_path / "job", [tmp_path / "table.csv"])[0]
    return job.read_text(), load_job(job, {}).tasks


def test_init_recommends_every_model_that_the_data_support(tmp_path):
    lines = (EXAMPLES / "simulated-specimens.csv").read_text().splitlines(keepends=True)
    text, tasks = recommended(tmp_path, lines)
    fits = {task.name: task.plan.fit for task in tasks.values() if task.kind == "fit"}
    assert list(fits) == ["canadian", "canadian-stress-ratio", "free-form", "gamma", "us"]
    assert tasks["compare.average"].plan.weights == "stacking"
    assert all(plan.evidence for plan in fits.values()) and "left out" not in text
    assert ["skew" in plan.priors for plan in fits.values()] == [True, True, True, False, True]
    needs = {need.label for need in tasks["reliability.floor"].needs}
    assert needs == tasks.keys() - {"reliability.floor"}


@pytest.mark.parametrize(
    ("hold", "reason"), [([], "no group has a hold"), (["4500-1y,7\n"], "9 failures are too few")]
)
def test_init_leaves_out_what_the_data_cannot_support(tmp_path, hold, reason):
    ramps = [f"control,{0.01 + 0.001 * step}\n" for step in range(8)]
    text, tasks = recommended(tmp_path, ["group,time\n", *ramps, *hold])
    assert list(tasks) == ["fit.us", "reliability.floor"]
    assert " ".join(text.replace("\n# ", " ").split()).count(reason) == 4


@pytest.mark.parametrize("source", [[], ["--from", EXAMPLES / "simulated-specimens.csv"]])
def test_the_thorough_job_has_whole_ladders_and_each_fit_under_wider_priors(tmp_path, source):
    cli("init", tmp_path, "--thorough", *source)
    job = load_job(tmp_path / "job.toml", {})
    fits = {task.name: task.plan.fit for task in job.shown.values() if task.kind == "fit"}
    assert job.tasks["validate.forecasts"].plan.cases and "plan.next-test" in job.tasks
    assert len(fits) == 10 and not job.reading.warnings
    for name, plan in fits.items():
        assert plan.schedule.replicas == 120 and plan.evidence
        if not name.endswith("-wider-priors"):
            assert plan.schedule.reaches_prior and plan.ladder_evidence == "power_posterior"
    for name in ("canadian", "gamma"):
        wider = fits[f"{name}-wider-priors"].priors
        for parameter, prior in fits[name].priors.items():
            assert (wider[parameter].first, wider[parameter].second) == (
                prior.first,
                2 * prior.second,
            )
    needs = {need.name for need in job.tasks["reliability.floor-wider-priors"].needs}
    assert len(needs) == 6 and all(name.endswith("-wider-priors") for name in needs)


def test_the_shipped_thorough_job_is_what_init_writes():
    analysis = "\n".join(recommended_analysis(None, has_hold=True, thorough=True))
    assert analysis in (ROOT / "jobs" / "hemlock-thorough.toml").read_text()
