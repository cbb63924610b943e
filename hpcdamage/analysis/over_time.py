"""How the failures at one value of phi are spread over the service life."""

from dataclasses import replace
from typing import Any

import numpy as np

from hpcdamage.analysis.curves import WITH_DOL, band
from hpcdamage.analysis.failure_chance import Estimator, ratio_and_error
from hpcdamage.cluster.context import Context
from hpcdamage.cluster.shards import sum_shards
from hpcdamage.numerics import Array

_HORIZONS = (0.002, 0.02, 0.06, 0.12, 0.2, 0.4, 0.6, 0.8, 1.0)


def shares_over_time(context: Context, estimator: Estimator, scale: float) -> tuple[Array, Array]:
    """Failures by each horizon, for each draw and overall, as shares of the whole life's mean."""
    shorter = replace(
        estimator,
        posterior=estimator.posterior.thinned(96),
        scales=np.array([scale]),
        horizons=tuple(share * estimator.load.hours for share in _HORIZONS),
    )
    sums = sum_shards(context, shorter, min(shorter.shards, max(8, shorter.shards // 8)))
    chance = ratio_and_error(sums)[0][WITH_DOL]
    shares = chance / max(chance[-1, -1], 1e-300)
    return shares[:, :-1], shares[:, -1]


def time_table(hours: float, phi: float, parts: list[tuple[Any, float, float]]) -> dict[str, Any]:
    """Each part is `shares_over_time`'s result, the whole life's probability, and a weight."""
    mean = np.sum([weight * whole * shares for (_, shares), whole, weight in parts], axis=0)
    draws = np.hstack([whole * by_draw for (by_draw, _), whole, _ in parts])
    weights = np.hstack([np.full(len(d[0]), weight / len(d[0])) for (d, _), _, weight in parts])
    return {
        "phi": phi,
        "time": np.array(_HORIZONS) * hours,
        "pf": mean,
        "pf_interval": band(draws, weights),
        "share_of_failures": mean / max(mean[-1], 1e-300),
    }
