"""A fit's best parameters, with their log-likelihood and BIC."""

import math

import numpy as np

from hpcdamage.cluster.context import Context
from hpcdamage.cluster.shards import map_shards
from hpcdamage.errors import InputError
from hpcdamage.experiment.specimens import Experiment
from hpcdamage.inference import kernel_density, likelihoods
from hpcdamage.inference.fit import FitPlan, evenly
from hpcdamage.inference.tempering.sampler import Draws
from hpcdamage.inference.tempering.setup import Target
from hpcdamage.numerics import Array
from hpcdamage.record import Record

_POLISHED = 4
_RANKED_A_SHARD = 5


def maxima(context: Context, target: Target, draws: Draws) -> Array:
    z, theta = (values.reshape(-1, values.shape[2]) for values in (draws.z, draws.theta))
    top = np.unique(-draws.log_likelihood, return_index=True)[1][:_POLISHED]
    peaks = likelihoods.polished(context, target, z[top], z.std(axis=0) / 2, draws.log_prior.min())
    # A maximum may only be a flaw of a coarse integral, so the best draw stays in the running.
    return np.vstack([peaks, theta[top[0]]])


def assess_likelihood(
    context: Context, plan: FitPlan, experiment: Experiment, thetas: Array, key: int, record: Record
) -> None:
    model, simulated = plan.model, plan.model.likelihood_kind == "monte-carlo"
    if plan.kernel_density:
        ranked = evenly(record["theta"].reshape(-1, len(model.names)), plan.kernel_density)
        ranked = thetas[:1] if plan.method == "least-squares" else ranked
        blocks = np.array_split(ranked, math.ceil(len(ranked) / _RANKED_A_SHARD))
        found = map_shards(
            context.within(f"kernel densities of {len(ranked)} draws"),
            lambda shard: kernel_density.log_likelihoods(model, blocks[shard], experiment, key),
            len(blocks),
        )
        values = np.concatenate(found)
        record["kernel_density"] = {"values": values, "best": ranked[np.argmax(values)]}
    try:
        model.check(experiment)
    except InputError:
        return  # ABC and given parameters serve where the likelihood does not
    counts = experiment.rows["count"]
    if len(thetas) > _POLISHED + 1:
        thetas = evenly(thetas, 500)
        rows = likelihoods.pointwise(
            context.within("ranking"), model, experiment, thetas[None], model.default_points, key
        )
        thetas = thetas[np.argsort(-rows[0].astype(float) @ counts, kind="stable")[:_POLISHED]]
    record |= likelihoods.precise_best(context.within("best"), model, experiment, thetas, key)
    record["likelihood_kind"] = "density"
    if simulated:
        record["likelihood_kind"] = (
            f"probability within {3600 * record['options'].get('resolution', 0):g} s"
        )
    # Only densities depend on the unit of time.
    record["density_rows"] = experiment.exact_rows & (not simulated)
    record["bic"] = len(record["free"]) * math.log(experiment.size) - 2 * record["log_likelihood"]
