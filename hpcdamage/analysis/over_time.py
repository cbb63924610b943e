"""How the failures at one value of phi are spread over the service life."""

from dataclasses import dataclass, replace

import numpy as np

from hpcdamage.analysis.curves import band
from hpcdamage.analysis.failure_probability import WITH_DOL, Estimator
from hpcdamage.cluster.context import Context
from hpcdamage.numerics import Array

# As shares of the service life. They are closest at the start, where the curve is steepest.
_HORIZONS = (0.002, 0.02, 0.06, 0.12, 0.2, 0.4, 0.6, 0.8, 1.0)
# Each horizon costs a pass over the lives, and only the curve's shape is estimated here. So it
# gets fewer shards than the main estimate.
_SHARD_DIVISOR = 8
_MIN_SHARDS = 8


@dataclass(frozen=True)
class OverTime:
    phi: float
    time: Array
    pf: Array
    pf_interval: Array
    share_of_failures: Array


def failures_over_time(
    context: Context, estimator: Estimator, scale: float, lifetime_pf: float
) -> Array:
    """The probability of failure, shaped (horizon, each draw and then their mean).

    It is rescaled so that the mean ends at `lifetime_pf`, which is a more precise estimate.
    """
    by_horizon = replace(
        estimator,
        scales=np.array([scale]),
        horizons=tuple(share * estimator.load.hours for share in _HORIZONS),
    )
    shards = min(by_horizon.shards, max(_MIN_SHARDS, by_horizon.shards // _SHARD_DIVISOR))
    pf = by_horizon.estimate(context, shards).pf[WITH_DOL]
    return lifetime_pf * (pf / max(pf[-1, -1], 1e-300))


def time_table(hours: float, phi: float, fits: list[tuple[Array, float]]) -> OverTime:
    """Averages the fits. Each is given as its `failures_over_time` and its weight."""
    mean = np.sum([weight * pf[:, -1] for pf, weight in fits], axis=0)
    by_draw = [pf[:, :-1] for pf, _ in fits]
    draw_weights = [
        np.full(pf.shape[1], weight / pf.shape[1]) for pf, (_, weight) in zip(by_draw, fits)
    ]
    return OverTime(
        phi=phi,
        time=np.array(_HORIZONS) * hours,
        pf=mean,
        pf_interval=band(np.hstack(by_draw), np.hstack(draw_weights)),
        share_of_failures=mean / max(mean[-1], 1e-300),
    )
