"""How often `forecast` fails, and whether a plan's promise is kept by real refits.

    python -m tests.studies.forecasts right [MODEL [EXPERIMENTS]]    # `make test-forecasts`
    python -m tests.studies.forecasts bent
    python -m tests.studies.forecasts refits [MODEL]

All data are SIMULATED, and all fits take their default settings.
"""

import math
import sys
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.special import softmax
from scipy.stats import sem

import hpcdamage
from hpcdamage.analysis.reliability import ReliabilityAnalysis
from hpcdamage.cluster.context import Context
from hpcdamage.job.plan import load_job
from hpcdamage.models import MODELS
from tests.studies.verdicts import HEMLOCK_LIKE, RIGHT
from tests.support.bent_law import bent_experiment, experiment_of
from tests.support.constants import RATE

REFITS = 40
RELIABILITY = {"target_beta": [3.0], "lives": 20_000, "draws": 400, "over_time": False}


def verdict(experiment, model, seed, **keys):
    job = {"experiment": experiment, "fit": {"f": {"model": model}}}
    results = hpcdamage.run(job | {"seed": seed, "validate": {"v": {"reliability": False, **keys}}})
    return results.checks["forecast"].verdict


def simulated(model, seed, size):
    theta, options, *_ = RIGHT[model]
    return experiment_of(MODELS[model](RATE, **options), theta, seed, size, HEMLOCK_LIKE)


def of_the_right_law(model, seed):
    return verdict(simulated(model, seed, size=100), model, seed)


def of_the_bent_law(seed):
    """The law bends at a life of 82 hours."""
    return verdict(bent_experiment(seed), "us", seed, cut_at="1 day")


def tallied(verdicts):
    return ", ".join(f"{verdicts.count(word)} {word}" for word in ("pass", "fail", "unknown"))


def right(pool, model="us", experiments=40):
    verdicts = list(pool.map(partial(of_the_right_law, model), range(int(experiments))))
    print(f"{model}, refitted to its own law: {tallied(verdicts)} (a tenth may fail)")
    return verdicts.count("fail") <= len(verdicts) / 10


def bent(pool):
    verdicts = list(pool.map(of_the_bent_law, range(20)))
    print(f"us, under a law that bends after the cut: {tallied(verdicts)} (18 must fail)")
    return verdicts.count("fail") >= 18


def k_d_by_draw(job, posterior):
    task = load_job(job | {"reliability": {"r": RELIABILITY}}, {}).tasks["reliability.r"]
    service = replace(task.plan.service, draws=len(posterior.draws))
    return ReliabilityAnalysis(Context(), service, {"f": posterior}, key=1).k_d_by_draw(3.0)["f"]


def new_groups(truth, groups, seed, tests):
    """One of so many tests, each simulated from its own draw."""
    theta = truth.draws[(2 * seed + 1) * len(truth.draws) // (2 * tests)]
    tested = {}
    for index, (load, size) in enumerate(groups):
        new = experiment_of(truth.model, theta, 10 * seed + index, size, {f"new {index}": load})
        tested |= new["groups"]
    return tested


def by_refit(job, truth, groups, seed):
    """K_D's posterior variance, once the test is added to the data."""
    tested = job["experiment"]["groups"] | new_groups(truth, groups, seed, REFITS)
    job = job | {"seed": seed, "experiment": job["experiment"] | {"groups": tested}}
    fit = hpcdamage.run(job).finished["fit.f"].result
    return k_d_by_draw(job, fit.posterior(truth.model).thinned(400)).var(ddof=1)


def by_reweighting(truth, k_d, groups, tests, seed):
    """The same from today's draws and the test's exact likelihood, which the planner never uses."""
    tables = {"standard_rate": RATE, "groups": new_groups(truth, groups, seed, tests)}
    experiment = load_job({"experiment": tables}, {}).experiment
    likelihood = truth.model.likelihood(experiment, truth.model.default_points, key=0)
    weights = softmax([likelihood(theta) for theta in truth.draws])
    return weights @ (k_d - weights @ k_d) ** 2


def refits(pool, model="us"):
    job = {
        "experiment": simulated(model, seed=1, size=25),
        "fit": {"f": {"model": model, **RIGHT[model][1]}},
    }
    tasks = {
        "reliability": {"r": RELIABILITY},
        "plan": {"p": {"specimens": 200, "max_duration": "3 months"}},
    }
    results = hpcdamage.run(job | tasks)
    plan = results.summary["plan"]["p"]
    truth = results.finished["fit.f"].result.posterior(MODELS[model](RATE))
    k_d = k_d_by_draw(job, truth)
    # The poor design is the candidate that gives about a third of the best one's gain.
    poor_sd = (2 * plan["sd_now"] + plan["best"]["expected_sd"]) / 3
    poor = min(plan["candidates"], key=lambda test: abs(test["expected_sd"] - poor_sd))
    agree = []
    for name, design, groups in (
        ("best", plan["best"], plan["best"]["groups"]),
        ("poor", poor, [poor | {"specimens": 200}]),
    ):
        loads = [
            ({key: group[key] for key in ("hold", "duration")}, group["specimens"])
            for group in groups
        ]
        refitted = np.array([*pool.map(partial(by_refit, job, truth, loads), range(REFITS))])
        # Some tests tell more than others. Reweighting shows how lucky these few were.
        few, many = (
            np.array(
                [
                    *pool.map(
                        partial(by_reweighting, truth, k_d, loads, tests),
                        range(tests),
                        chunksize=20,
                    )
                ]
            )
            for tests in (REFITS, 10 * REFITS)
        )
        sd = math.sqrt(np.mean(refitted - few) + many.mean())
        se = math.hypot(sem(refitted - few), sem(many)) / (2 * sd)
        print(
            f"{model}, {name} design {loads}: sd now {plan['sd_now']:.4f}; planned "
            f"{design['expected_sd']:.5f} ± {design['se']:.5f}; refitted "
            f"{math.sqrt(refitted.mean()):.5f}, or without their luck {sd:.5f} ± {se:.5f}",
            flush=True,
        )
        agree.append(abs(sd - design["expected_sd"]) < 2 * math.hypot(se, design["se"]))
    return all(agree)


if __name__ == "__main__":
    with ProcessPoolExecutor(2) as workers:
        parts = {"right": right, "bent": bent, "refits": refits}
        has_passed = parts[sys.argv[1]](workers, *sys.argv[2:])
    sys.exit(not has_passed)
