"""The values of phi at which a reliability curve is computed."""

import math
from dataclasses import replace
from itertools import pairwise

import numpy as np

from hpcdamage.analysis.curves import beta_of, crossings
from hpcdamage.analysis.failure_probability import Estimator, FailureProbabilities
from hpcdamage.cluster.context import Context
from hpcdamage.numerics import Array

_MAX_RATIO = 1.4  # between neighbouring values: the error of interpolation, against time
_SHOWN_STEPS = 16  # at most about so many by default, which keeps the table short

# A pilot run finds the range of phi. It is wide and rough, since it need only bracket the targets.
PILOT_GRID = np.geomspace(0.03, 12, 19)  # times a typical phi; neighbours are _MAX_RATIO apart
_PILOT_SHARDS = 6
_PILOT_QUANTILES = (0.005, 0.995)  # of the draws' crossings; the rest are left to `draws_crossings`
# The range is widened by these factors for the pilot's error, at the cost of a longer grid.
_LOWER_MARGIN = 1.12
_UPPER_MARGIN = 1.08

# A crossing that misses the grid is sought so many times below its bottom, and above its top. The
# search goes further down, since a draw with a heavy weak tail is safe only at a very low phi.
_FAR_BELOW = 300.0
_FAR_ABOVE = 8.0
# Few of both, since such draws count mainly by their rank in an interval.
_OFF_GRID_LIVES = 3000
_OFF_GRID_SHARDS = 30


def needed_range(context: Context, estimator: Estimator, phi: Array, targets: Array) -> list[float]:
    """The range of phi in which a pilot's mean and nearly all its draws cross the targets."""
    pf = estimator.estimate(context, min(estimator.shards, _PILOT_SHARDS)).pf
    crossed = np.array([crossings(phi, pf, target) for target in targets])
    needed = crossed[..., -1].ravel()  # those of the mean curves
    if np.isfinite(crossed).any():
        needed = np.append(needed, np.quantile(crossed[np.isfinite(crossed)], _PILOT_QUANTILES))
        needed = needed[np.isfinite(needed)]
    else:
        needed = phi[[6, -6]]  # the middle of the pilot's grid
    return [float(needed.min() / _LOWER_MARGIN), float(needed.max() * _UPPER_MARGIN)]


def round_grid(low: float, high: float, steps: int = _SHOWN_STEPS) -> Array:
    """Positive values that span the range, in steps of 1, 2 or 5 times a power of ten."""
    min_step = (high - low) / steps
    power_of_ten = 10.0 ** math.floor(math.log10(min_step))
    round_steps = [factor * power_of_ten for factor in (1, 2, 5, 10)]
    step = min(step for step in round_steps if step >= min_step)
    multiples = np.arange(max(1, math.floor(low / step)), math.ceil(high / step) + 1)
    return np.array([float(f"{phi:.6g}") for phi in multiples * step])


def covering(shown: Array, low: float, high: float, max_ratio: float = _MAX_RATIO) -> Array:
    """The shown values, with enough others to span the range in ratios of at most `max_ratio`."""
    nodes = np.unique([*shown, min(low, shown.min()), max(high, shown.max())])
    between = [
        np.geomspace(left, right, math.ceil(math.log(right / left, max_ratio)) + 1)[1:-1]
        for left, right in pairwise(nodes)
        if right > low and left < high
    ]
    return np.unique(np.concatenate([nodes, *between]))


def widened(
    grid: Array, estimates: list[FailureProbabilities], targets: tuple[float, ...]
) -> Array:
    """The grid, extended far past any end at which a mean curve stops short of a target."""
    betas = beta_of(np.array([estimate.mean for estimate in estimates]))
    low = grid[0] / _FAR_BELOW if betas[..., 0].min() < max(targets) else grid[0]
    high = grid[-1] * _FAR_ABOVE if betas[..., -1].max() > min(targets) else grid[-1]
    return covering(grid, low, high) if (low, high) != (grid[0], grid[-1]) else grid


def draws_crossings(
    context: Context, estimator: Estimator, phi: Array, by_draw: Array, targets: tuple[float, ...]
) -> dict[float, Array]:
    """By target, the phi at which each draw's two curves cross it.

    Draws that do not cross on the grid are the extreme ones, so they get a much wider grid. One
    that is unsafe even at the bottom of that has a phi of 0.
    """
    by_target = {target: crossings(phi, by_draw, target) for target in targets}
    misses = [np.isnan(crossed).any(axis=0) for crossed in by_target.values()]
    off_grid = np.flatnonzero(np.any(misses, axis=0))
    if not len(off_grid):
        return by_target
    low, high = phi[0] / _FAR_BELOW, phi[-1] * _FAR_ABOVE
    wide_phi = covering(np.array([low, high]), low, high)
    wide_estimator = replace(
        estimator,
        posterior=replace(estimator.posterior, draws=estimator.posterior.draws[off_grid]),
        scales=wide_phi * estimator.scales[0] / phi[0],
        lives=min(estimator.lives, _OFF_GRID_LIVES),
        plain=False,
    )
    wide_pf = wide_estimator.estimate(context, min(wide_estimator.shards, _OFF_GRID_SHARDS)).by_draw
    for target, crossed in by_target.items():
        is_never_safe = beta_of(wide_pf[:, 0]) < target
        on_wide_grid = np.where(is_never_safe, 0.0, crossings(wide_phi, wide_pf, target))
        on_grid = crossed[:, off_grid]
        crossed[:, off_grid] = np.where(np.isnan(on_grid), on_wide_grid, on_grid)
    return by_target
