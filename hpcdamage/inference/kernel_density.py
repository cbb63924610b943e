"""The papers' likelihood: a kernel density on simulated failure times, as a cross-check."""

import math

import numpy as np

from hpcdamage.cluster import stops
from hpcdamage.experiment.specimens import Experiment
from hpcdamage.loads.profile import Profile
from hpcdamage.models import DamageModel
from hpcdamage.numerics import Array
from hpcdamage.numerics.smoothing import smoothed
from hpcdamage.numerics.streams import derive_key

SIMULATIONS = 100_000


def _log_density(sample: Array, points: Array) -> Array:
    if len(sample) < 10:
        return np.full(len(points), -np.inf)
    low, high = min(sample.min(), points.min()), max(sample.max(), points.max())
    margin = 0.1 * (high - low) + 1e-6
    grid, density, bandwidth = smoothed(sample, low - margin, high + margin)
    # Below this the transform holds only rounding noise.
    return np.log(np.maximum(np.interp(points, grid, density), 1e-12 / bandwidth))


def _by_row(times: Array, rows: Array, profile: Profile) -> Array:
    """Each phase has its own density, on the log of the time since it began."""
    exact, logs = rows["earliest"] == rows["latest"], np.empty(len(rows))
    if not exact.all():
        bounds = [rows["earliest"][~exact], rows["latest"][~exact]]
        edges, places = np.unique(bounds, return_inverse=True)
        failed = np.bincount(np.searchsorted(edges, times), minlength=len(edges)).cumsum()
        with np.errstate(divide="ignore"):
            logs[~exact] = np.log(np.diff(failed[places.reshape(2, -1)], axis=0)[0] / len(times))
    for phase in np.unique(rows["outcome"][exact]):
        chosen, (start, end) = exact & (rows["outcome"] == phase), profile.span(phase)
        sample = np.log(times.compress((times > start) & (times <= min(end, 1e300))) - start)
        points = np.log(rows["time"][chosen] - start)
        log_share = math.log(max(len(sample), 1) / len(times))
        logs[chosen] = _log_density(sample, points) - points + log_share
    return logs


def log_likelihoods(model: DamageModel, thetas: Array, experiment: Experiment, key: int) -> Array:
    """One for each row of `thetas`, all from the same simulated pieces."""
    totals = np.zeros(len(thetas))
    for group in experiment.tested:
        for profile, _, indices in group.conditions():
            rows, simulator = group.rows[indices], model.simulator(profile, SIMULATIONS)
            for index, theta in enumerate(thetas):
                stops.check()
                simulator(theta, derive_key(key, group.name))
                totals[index] += _by_row(simulator.out, rows, profile) @ rows["count"]
    return totals
