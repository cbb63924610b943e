"""A model's likelihood at chosen parameters: precisely, or row by row."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.special import logsumexp

from hpcdamage.cluster import stops
from hpcdamage.cluster.context import Context
from hpcdamage.cluster.shards import map_shards
from hpcdamage.cluster.workers import PerProcess
from hpcdamage.experiment.specimens import Experiment
from hpcdamage.models import DamageModel
from hpcdamage.numerics import Array
from hpcdamage.numerics.routines import Routine
from hpcdamage.numerics.streams import derive_key

_MAX_POINTWISE = 10_000_000  # draws times rows, which is 40 MB in single precision
_SHARDS = 120
_MIN_LOG_PROBABILITY = -1e30  # stands for zero probability, and is finite in single precision

# A precise likelihood is the mean of independent repeats, whose scatter gives its standard error.
_REPEATS = 4
# Each has a multiple of the model's default points, which trades time against that error. For an
# integral, the multiple is a budget divided by the rows, so that the time is about constant.
_SIMULATION_REFINEMENT = 8
_REFINEMENT_BUDGET = 40_000
_MIN_REFINEMENT = 4
_MAX_REFINEMENT = 64


@dataclass(frozen=True)
class BestFit:
    best: Array
    best_rows: Array  # each row's log-probability there
    log_likelihood: float
    log_likelihood_se: float


def by_row(routine: Routine, thetas: Array, key: int = 0) -> Array:
    rows = np.empty((len(thetas), len(routine.out)))
    for theta, row in zip(thetas, rows):
        stops.check()
        routine.out[:] = -np.inf
        routine(theta, key)
        row[:] = np.nan_to_num(routine.out, nan=-np.inf, neginf=-np.inf)
    return rows


def pointwise(
    context: Context,
    model: DamageModel,
    experiment: Experiment,
    theta: Array,
    points: int,
    key: int,
) -> Array:
    """Each row's log-probability at each (chain, draw); draws are thinned past a size limit."""
    every = math.ceil(theta[..., 0].size * len(experiment.rows) / _MAX_POINTWISE)
    kept = theta[:, ::every]
    distinct, inverse = np.unique(kept.reshape(-1, theta.shape[2]), axis=0, return_inverse=True)
    blocks = np.array_split(distinct, min(_SHARDS, len(distinct)))
    routine = PerProcess(partial(model.likelihood, experiment, points, key))

    def compute(shard: int) -> Array:
        rows = by_row(routine.value, blocks[shard])
        return np.maximum(rows, _MIN_LOG_PROBABILITY).astype(np.float32)

    by_shard = map_shards(context.within("distinct draws"), compute, len(blocks))
    return np.concatenate(by_shard)[inverse.ravel()].reshape(*kept.shape[:2], -1)


def precise_best(
    context: Context, model: DamageModel, experiment: Experiment, thetas: Array, key: int
) -> BestFit:
    """The best of a few parameter sets, with integration or simulation error made small."""
    counts = experiment.rows["count"]
    repeats = 1 if model.likelihood_kind == "exact" else _REPEATS
    if model.likelihood_kind == "monte-carlo":
        refinement = _SIMULATION_REFINEMENT
    else:
        refinement = int(
            np.clip(_REFINEMENT_BUDGET / len(counts), _MIN_REFINEMENT, _MAX_REFINEMENT)
        )

    def compute(shard: int) -> Array:
        repeat, candidate = divmod(shard, len(thetas))
        repeat_key = derive_key(key, repeat)
        routine = model.likelihood(experiment, refinement * model.default_points, repeat_key)
        return by_row(routine, thetas[candidate, None], repeat_key)

    by_shard = map_shards(context.within("each"), compute, repeats * len(thetas))
    rows = np.reshape(by_shard, (repeats, len(thetas), -1))
    pooled = logsumexp(rows, axis=0) - math.log(repeats)
    best = int(np.argmax(pooled @ counts))
    with np.errstate(invalid="ignore"):
        se = np.std(rows[:, best] @ counts, ddof=1) / math.sqrt(repeats) if repeats > 1 else 0.0
    return BestFit(
        best=thetas[best],
        best_rows=pooled[best],
        log_likelihood=float(pooled[best] @ counts),
        log_likelihood_se=float(se),
    )
