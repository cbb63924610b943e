"""Puts one-line faults into a copy of the numerical code, one at a time. The tests must catch each.

Each fault names the tests that are tried first; if they miss it, the run fails. Arguments choose
faults by number.
"""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from tests.support.paths import ROOT

# The file, the right text, the wrong text, and the tests: files under tests/, and pytest's -k.
FAULTS = [
    ("numerics/skew.py", "w = score + shape[_MEDIAN]", "w = score", "numerics/test_skew -k mpmath"),
    (
        "numerics/units.py",
        '"rate": stress / time',
        '"rate": stress * time',
        "tasks/test_unit_systems -k nothing",
    ),
    (
        "models/us/critical.py",
        "log_pace - math.log(p.w)",
        "log_pace",
        "models/test_likelihoods -k slope",
    ),
    (
        "models/us/model.py",
        "sustained / scales[:, None, None]",
        "sustained / scales[0]",
        "analysis/test_reliability -k 'conditioning and us'",
    ),
    (
        "models/gamma/service.py",
        "0] / step\n",
        "0] / step / 1.05\n",
        "models/test_critical_effects -k gamma_models_chances",
    ),
    (
        "models/canadian/standard_test.py",
        "wait <= held",
        "wait <= 0.7 * held",
        "models/test_failure_times",
    ),
    (
        "models/canadian/reparameterisation.py",
        "log_jacobian -= p.mu_n",
        "log_jacobian += p.mu_n",
        "inference/test_priors -k jacobian",
    ),
    (
        "models/canadian/law.py",
        "0.5 * np.sum(plain**2",
        "0.45 * np.sum(plain**2",
        "models/test_likelihoods -k million",
    ),
    (
        "models/ramp_sample.py",
        "self.resolution / 2",
        "self.resolution",
        "models/test_likelihoods -k 2018",
    ),
    (
        "loads/service.py",
        "self.dead_to_live * self.dead_factor +",
        "self.dead_to_live +",
        "loads/test_processes loads/test_distributions",
    ),
    (
        "loads/processes.py",
        "** 2)) / _TILT_SD",
        "** 2))",
        "loads/test_processes loads/test_distributions",
    ),
    ("loads/presets.py", "1 - 1 / 50", "1 - 1 / 30", "loads/test_processes -k wind"),
    (
        "loads/distributions.py",
        "- variance / 2)",
        ")",
        "loads/test_processes loads/test_distributions",
    ),
    ("inference/abc.py", "0.5 * squared_gap /", "squared_gap /", "inference/test_abc -k summaries"),
    (
        "inference/evidence.py",
        "estimate - target.space.log_ordered_share",
        "estimate",
        "inference/test_tempering inference/test_priors inference/test_convergence",
    ),
    (
        "inference/evidence.py",
        "areas[..., -1] += np.log(",
        "areas[..., -1] += 0 * np.log(",
        "inference/test_tempering -k evidence",
    ),
    (
        "inference/reweighting.py",
        "finer - draws.log_likelihood",
        "draws.log_likelihood - finer",
        "inference/test_reweighting -k finer",
    ),
    (
        "inference/methods.py",
        "shifted(integration.shift,",
        "shifted(-integration.shift,",
        "inference/test_reweighting -k integral",
    ),
    (
        "inference/assessment.py",
        "free * math.log(experiment.size)",
        "free * 2",
        "inference/test_assessment -k bic",
    ),
    (
        "inference/least_squares.py",
        '"weibull": 0.61',
        '"weibull": 0.5',
        "inference/test_least_squares -k least_squares",
    ),
    (
        "inference/diagnostics.py",
        'min(effective_size(series, "mean"), series.size)',
        "series.size",
        "inference/test_tempering inference/test_convergence -k 'evidence or mean_error'",
    ),
    (
        "inference/tempering/swaps.py",
        "(betas[rung] - betas[rung + 1]) * gain",
        "betas[rung + 1] * gain",
        "inference/test_tempering -k peaks",
    ),
    (
        "analysis/uncertainty.py",
        "count * (count - 1)",
        "count**3",
        "analysis/test_uncertainty -k default_strength",
    ),
    (
        "analysis/uncertainty.py",
        "[*parts, *by_weight]",
        "parts",
        "analysis/test_uncertainty -k weights",
    ),
    (
        "analysis/curves.py",
        "(fall / beta_error",
        "(-fall / beta_error",
        "analysis/test_uncertainty -k strength",
    ),
    (
        "analysis/curves.py",
        "levels: Any = (0.025, 0.975)",
        "levels: Any = (0.05, 0.95)",
        "analysis/test_precision analysis/test_uncertainty -k 'interval or band'",
    ),
    (
        "analysis/characteristic.py",
        "[0.04, 0.05, 0.06]",
        "[0.05, 0.06, 0.07]",
        "analysis/test_reliability -k default_strength",
    ),
    (
        "analysis/failure_probability.py",
        "weights = width * np.exp(0.5",
        "weights = width * np.exp(0.4",
        "analysis/test_reliability -k tilted",
    ),
    (
        "analysis/comparison.py",
        "-1e300) + log_prior",
        "-1e300) - log_prior",
        "analysis/test_comparison",
    ),
    (
        "analysis/comparison.py",
        "Estimate(-assessment.bic / 2,",
        "Estimate(-assessment.bic,",
        "analysis/test_comparison",
    ),
    (
        "analysis/prediction.py",
        "lives[alive] - plan.age",
        "lives[alive]",
        "analysis/test_prediction -k residual",
    ),
    (
        "analysis/sensitivity.py",
        "-table[:, rows].T",
        "table[:, rows].T",
        "analysis/test_sensitivity -k influential",
    ),
    (
        "analysis/sensitivity.py",
        "(powers - 1) * log_prior",
        "(1 - powers) * log_prior",
        "analysis/test_sensitivity -k power",
    ),
    (
        "analysis/weak_tail.py",
        "bdtrc(observed - 1,",
        "bdtrc(observed,",
        "analysis/test_weak_tail inference/test_abc -k weak",
    ),
    (
        "analysis/simulation.py",
        "math.sqrt(1 - design.matching**2)",
        "(1 - design.matching)",
        "analysis/test_simulation_studies -k matching",
    ),
    (
        "analysis/posterior_predictive.py",
        "1 - 1 / at_risk",
        "1 - 1 / len(order)",
        "analysis/test_goodness_of_fit -k kaplan",
    ),
    (
        "analysis/goodness_of_fit.py",
        "p * len(tests), 1.0)",
        "p / 9, 1.0)",
        "analysis/test_goodness_of_fit",
    ),
    (
        "analysis/goodness_of_fit.py",
        "chdtrc(degree,",
        "chdtrc(9 * degree,",
        "analysis/test_goodness_of_fit",
    ),
    (
        "analysis/duration_coverage.py",
        "if not group.counts[Outcome.HOLD]:",
        "if False:",
        "analysis/test_duration_coverage",
    ),
    (
        "analysis/calibration.py",
        "= five_minute_ratio * self.k",
        "= self.k",
        "analysis/test_calibration -k five",
    ),
    (
        "tables/columns.py",
        "column.multiplier * (",
        "1 * (",
        "experiment/test_column_accounting -k laboratory",
    ),
    (
        "experiment/accounting.py",
        "says_broken or ",
        "",
        "experiment/test_column_accounting -k warned",
    ),
    (
        "tables/suspect_values.py",
        "refuses and (rows",
        "False and (rows",
        "tables/test_headers -k missing",
    ),
    (
        "inference/reweighting.py",
        "_DRAWS_FOR_AN_EFFECTIVE_ONE = 4",
        "_DRAWS_FOR_AN_EFFECTIVE_ONE = 0",
        "inference/test_reweighting -k above",
    ),
    (
        "experiment/hiding.py",
        'time = float(rows["earliest"][is_open].min())',
        "break",
        "experiment/test_hiding -k inspections",
    ),
    (
        "analysis/forecast.py",
        "(counted - seen) / whole",
        "(counted - seen)",
        "analysis/test_forecast -k 'cut and us'",
    ),
    (
        "analysis/forecast.py",
        " - np.log(np.hstack(survival))",
        "",
        "analysis/test_forecast -k mixture",
    ),
    (
        "tasks/validate/plan.py",
        "hiding.split(planning.experiment).seen",
        "planning.experiment",
        "tasks/test_validate -k reaches",
    ),
    (
        "tasks/validate/plan.py",
        "reading.short_term_strength = experiment.median_strength()",
        "pass",
        "tasks/test_validate -k sets_no_default",
    ),
    (
        "tasks/fit/result.py",
        "self.hiding.split(data).seen if self.hiding else data",
        "data",
        "tasks/test_validate -k once_they_exist",
    ),
    (
        "analysis/value_of_information.py",
        "errors = truth - np.concatenate(blended)",
        "errors = truth - estimates[:, 2]",
        "analysis/test_value_of_information -k dirichlet",
    ),
    ("analysis/candidate_tests.py", "== phase)", "<= phase)", "tasks/test_plan -k pasted"),
    (
        "analysis/survival.py",
        "self.total(1 - before)",
        "self.weight + 0 * self.total(before)",
        "analysis/test_old_members -k reference_table",
    ),
    (
        "analysis/survival.py",
        "rough.failing + added",
        "rough.failing",
        "analysis/test_old_members -k 'random_past and gamma'",
    ),
    (
        "loads/past.py",
        "np.vstack(stress) * self.factors",
        "np.vstack(stress)",
        "analysis/test_old_members -k 'random_past and plain and us'",
    ),
    (
        "loads/past.py",
        "map(source.factors, factors)",
        "map(source.factors, ())",
        "analysis/test_old_members -k eurocode",
    ),
    (
        "tasks/subjects.py",
        "fit.plan.fit.model.of_piece(self.piece)",
        "fit.plan.fit.model",
        "analysis/test_old_members -k kind_of_piece",
    ),
    (
        "loads/processes.py",
        "if column > edges[earliest] else",
        "if column > 0 else",
        "loads/test_processes -k sum_of_steps",
    ),
    (
        "analysis/uncertainty.py",
        "integral_tilt * math.sqrt(count)",
        "integral_tilt",
        "analysis/test_integration_error -k tilt",
    ),
    (
        "analysis/one_factor.py",
        "np.argmin(sum(",
        "np.argmax(sum(",
        "tasks/test_factors -k recommended",
    ),
    ("tasks/factors/task.py", "stream=part.owner", 'stream=""', "tasks/test_factors -k share"),
]


def is_caught(copy, file, right, wrong, tests):
    path = copy / "hpcdamage" / file
    files, _, chosen = tests.partition(" -k ")
    source = path.read_text(encoding="utf-8")
    times = path.stat()
    assert source.count(right) == 1, f"{file} has {source.count(right)} of {right}"
    path.write_text(source.replace(right, wrong), encoding="utf-8")
    words = [f"tests/{name}.py" for name in files.split()] + ["-k", chosen.strip("'")]
    done = subprocess.run(
        [sys.executable, "-m", "pytest", "-x", "-q", *words],
        cwd=copy,
        env=os.environ | {"PYTHONPATH": str(copy), "PYTHONDONTWRITEBYTECODE": "1"},
        capture_output=True,
        text=True,
    )
    path.write_text(source, encoding="utf-8")
    os.utime(path, ns=(times.st_atime_ns, times.st_mtime_ns))  # or its kernels would compile again
    failed = [line.split()[1] for line in done.stdout.splitlines() if line.startswith("FAILED")]
    return failed[0] if failed else None


if __name__ == "__main__":
    numbers = list(map(int, sys.argv[1:])) or range(len(FAULTS))
    missed = 0
    with tempfile.TemporaryDirectory() as folder:
        os.environ.setdefault("NUMBA_CACHE_DIR", folder)
        for name in ("hpcdamage", "tests"):
            shutil.copytree(ROOT / name, Path(folder, name), ignore=shutil.ignore_patterns("*.pyc"))
        shutil.copy(ROOT / "pyproject.toml", folder)
        for number in numbers:
            catcher = is_caught(Path(folder), *FAULTS[number])
            print(number, FAULTS[number][0], catcher or "MISSED", flush=True)
            missed += not catcher
    sys.exit(missed > 0)
