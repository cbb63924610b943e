"""The papers' likelihood: a kernel density on simulated failure times, as a cross-check."""

import math

import numpy as np

from hpcdamage.experiment.specimens import Experiment
from hpcdamage.loads.profile import Outcome
from hpcdamage.models import DamageModel
from hpcdamage.numerics import Array
from hpcdamage.numerics.streams import derive_key, normals

SIMULATIONS = 100_000
_GRID_POINTS = 2**12


def _log_density(sample: Array, points: Array) -> Array:
    """A normal kernel with Botev's bandwidth, or Silverman's where his has no solution."""
    from KDEpy import FFTKDE
    from KDEpy.bw_selection import improved_sheather_jones, silvermans_rule

    if len(sample) < 10:
        return np.full(len(points), -np.inf)
    try:
        bandwidth = improved_sheather_jones(sample[:, None])
    except ValueError:
        bandwidth = silvermans_rule(sample[:, None])
    both = np.concatenate([sample, points])
    grid = np.linspace(both.min() - 6 * bandwidth, both.max() + 6 * bandwidth, _GRID_POINTS)
    density = np.interp(points, grid, FFTKDE(bw=bandwidth).fit(sample).evaluate(grid))
    # Below this the transform holds only rounding noise.
    return np.log(np.maximum(density, 1e-12 / bandwidth))


def log_likelihood(model: DamageModel, theta: Array, experiment: Experiment, key: int) -> float:
    """Each phase has its own density, on the log of the time since its load began."""
    total = 0.0
    for group in experiment.tested:
        for profile, indices in group.by_rate():
            rows = group.rows[indices]
            z = normals(derive_key(key, group.name), model.effects, SIMULATIONS)
            times = np.sort(model.failure_times(theta, z, profile.history()))
            exact, phases = rows["earliest"] == rows["latest"], profile.outcome_at(times)
            inside = np.searchsorted(times, rows["latest"], "right")
            inside -= np.searchsorted(times, rows["earliest"], "right")
            with np.errstate(divide="ignore"):
                logs = np.log(inside / SIMULATIONS)
            for phase in np.unique(rows["outcome"][exact]):
                chosen = exact & (rows["outcome"] == phase)
                origin = profile.duration if phase == Outcome.RELOAD else 0.0
                sample = np.log(np.maximum(times[phases == phase] - origin, 1e-300))
                points = np.log(rows["time"][chosen] - origin)
                log_share = math.log(max(len(sample), 1) / SIMULATIONS)
                logs[chosen] = _log_density(sample, points) - points + log_share
            total += float(logs @ rows["count"])
    return total
