"""Whether the draws that a prediction leaves out would change its probability of failure.

As for reliability (`draw_screening.py`), a sample can miss the rare draws that carry a small
probability. Here many more draws get a few pieces each, and their failures are counted.
"""

import math
from collections.abc import Iterator

import numpy as np

from hpcdamage.analysis.posterior_bands import Band
from hpcdamage.cluster import stops
from hpcdamage.cluster.context import Context
from hpcdamage.cluster.shards import map_shards
from hpcdamage.inference.plan import Posterior
from hpcdamage.loads.history import History
from hpcdamage.numerics import Array
from hpcdamage.numerics.lanes import WIDTH
from hpcdamage.numerics.streams import derive_key, normals

_MORE_DRAWS = 16  # times the prediction's, each with as many times fewer pieces
_SHARDS = 32
_STANDARD_ERRORS = 3.0
_MIN_RATIO = 1.2  # of the two probabilities; a smaller gap is not worth a warning


def screening_warnings(
    context: Context,
    whole: Posterior,
    draws: int,
    specimens: int,
    history: History,
    times: Array,
    predicted: Band,
    key: int,
) -> Iterator[str]:
    """`predicted` is the probability of failure by those times, from `draws` and `specimens`."""
    if len(whole.draws) <= draws:
        return
    model, thetas = whole.model, whole.thinned(_MORE_DRAWS * draws).draws
    pieces = max(math.ceil(draws * specimens / len(thetas)), WIDTH)

    def failures(shard: int) -> Array:
        load, counts = model.readable(history), np.zeros(len(times))
        for index in range(shard, len(thetas), _SHARDS):
            stops.check()
            z = normals(derive_key(key, index), model.effects, pieces)
            lifetimes = np.sort(model.failure_times(thetas[index], z, load))
            counts += lifetimes.searchsorted(times, side="right")
        return counts

    total = pieces * len(thetas)
    screened = np.sum(map_shards(context, failures, min(_SHARDS, len(thetas))), axis=0) / total
    low, high = np.sort([screened, predicted.estimate], axis=0)
    error = np.hypot(predicted.se, np.sqrt(np.maximum(high, 1 / total) / total))
    gaps = np.where(high > _MIN_RATIO * low, (high - low) / error, 0.0)
    worst = gaps.argmax()
    if gaps[worst] > _STANDARD_ERRORS:
        yield (
            f"A probability of failure of {predicted.estimate[worst]:.2g} would be about "
            f"{screened[worst]:.2g} with more draws. The draws that were left out carry a "
            "different risk. Raise `draws`."
        )
