"""The pilot search for ABC's tolerance: the smallest that still accepts 1% of proposals."""

from dataclasses import replace
from typing import Any

import numpy as np

from hpcdamage.cluster.context import Context
from hpcdamage.cluster.shards import map_shards
from hpcdamage.experiment.specimens import Experiment
from hpcdamage.inference import abc
from hpcdamage.inference.fit import FitPlan
from hpcdamage.inference.tempering.sampler import Sampler
from hpcdamage.inference.tempering.setup import Target
from hpcdamage.numerics.streams import derive_key

WANTED_ACCEPTANCE = 0.01
_TOLERANCES = np.geomspace(0.1, 6.0, 20)
_LONGEST_WARMUP = 15_000
_HEMLOCK_STRENGTH = 6500.0


def abc_target(plan: FitPlan, experiment: Experiment, tolerance: float) -> Target:
    model, summary = plan.model, plan.summary or abc.default_summary(experiment)
    guess = model.guess(experiment) | plan.start
    return Target(
        plan.space, lambda: abc.likelihood(model, experiment, summary, tolerance), True, guess
    )


def search(context: Context, plan: FitPlan, experiment: Experiment, key: int) -> dict[str, Any]:
    scale = 1.0
    if (plan.summary or abc.default_summary(experiment)) == "strength":
        scale = experiment.strength_guess()[0] / _HEMLOCK_STRENGTH
    tolerances = [float(f"{value:.2g}") for value in scale * _TOLERANCES]
    warmup = min(max(plan.schedule.warmup, 1000), _LONGEST_WARMUP)
    schedule = replace(plan.schedule, chains=1, temperatures=1, warmup=warmup, thin=warmup)

    def acceptance(shard: int) -> float:
        target = abc_target(plan, experiment, tolerances[shard])
        sampler = Sampler(Context(), target, schedule, derive_key(key, shard))
        sampler.run_to(warmup + warmup // 2)
        return float(sampler.rates()["acceptance"])

    rates = np.array(map_shards(context, acceptance, len(tolerances)))
    # One short run can be lucky, so the next two tolerances must pass as well.
    lasting = [rates[index : index + 3].min() for index in range(len(rates))]
    passing = np.flatnonzero(np.array(lasting) >= WANTED_ACCEPTANCE)
    chosen = passing[0] if len(passing) else rates.argmax()
    return {"tolerance": tolerances[chosen], "tolerances": tolerances, "acceptance": rates.tolist()}
