"""The values of phi at which a reliability curve is computed."""

import math
from itertools import pairwise

import numpy as np

from hpcdamage.analysis.curves import beta_of, phi_at
from hpcdamage.analysis.failure_chance import Estimator, ratio_and_error
from hpcdamage.cluster.context import Context
from hpcdamage.cluster.shards import sum_shards
from hpcdamage.numerics import Array

_WIDEST_GAP = 1.4
PILOT_GRID = np.geomspace(0.03, 12, 19)


def needed_range(context: Context, estimator: Estimator, phi: Array, targets: Array) -> list[float]:
    """From a rough pilot: the values of phi between which the draws cross the targets."""
    betas = beta_of(ratio_and_error(sum_shards(context, estimator, min(estimator.shards, 6)))[0])
    crossings = [phi_at(phi, curve, target) for curve in betas for target in targets]
    found = np.concatenate(crossings)
    found = found[np.isfinite(found)] if np.isfinite(found).any() else phi[[6, -6]]
    return [float(found.min() / 1.12), float(found.max() * 1.08)]


def round_grid(low: float, high: float) -> Array:
    rough = (high - low) / 16
    step = min(
        s for m in (1, 2, 5, 10) if (s := m * 10.0 ** math.floor(math.log10(rough))) >= rough
    )
    multiples = np.arange(max(1, math.floor(low / step)), math.ceil(high / step) + 1)
    return np.array([float(f"{value:.6g}") for value in multiples * step])


def covering(shown: Array, low: float, high: float) -> Array:
    """The shown values, with more wherever the range that K_D needs has too few."""
    nodes = np.unique([*shown, min(low, shown.min()), max(high, shown.max())])
    filled = [
        np.geomspace(left, right, math.ceil(math.log(right / left, _WIDEST_GAP)) + 1)[1:-1]
        for left, right in pairwise(nodes)
        if right > low and left < high
    ]
    return np.unique(np.concatenate([nodes, *filled]))
