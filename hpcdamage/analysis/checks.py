"""Checks of fit: each group's data beside data sets replicated from the posterior."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import ndtri

from hpcdamage.analysis.curves import band
from hpcdamage.cluster.context import Context
from hpcdamage.cluster.shards import map_shards
from hpcdamage.experiment.specimens import Experiment, Group
from hpcdamage.inference.fit import Posterior, evenly
from hpcdamage.loads.profile import Outcome
from hpcdamage.models import DamageModel
from hpcdamage.numerics import Array
from hpcdamage.numerics.streams import derive_key, normals

_SHARDS, _A_SHARD, _SHOWN = 20, 10, 12
_LARGEST_COPY, _MOST_POINTS, _CURVE_SPECIMENS, _MOST_RATES = 20_000, 400, 1024, 32


def _time_grid(group: Group) -> Array:
    rows, profile = group.rows, group.profile
    seen = np.concatenate([rows["earliest"], rows["latest"]])
    seen = seen[(seen > 0) & np.isfinite(seen)]
    last = profile.duration if np.isfinite(profile.duration) else 1.3 * seen.max(initial=1e-9)
    grid = np.geomspace(0.7 * seen.min(initial=last), last, 70)
    on_ramp = np.linspace(0.1, 1, 10) * profile.ramp_end
    return np.union1d(grid, on_ramp[(on_ramp > grid[0]) & (on_ramp < last)])


def _copy(model: DamageModel, theta: Array, group: Group, z: Array) -> Array:
    """Time, outcome and stress of simulated specimens, at rates spread as the group's are."""
    rates = np.sort(group.specimens["rate"])
    rates = rates[:1] if rates[0] == rates[-1] else evenly(rates, min(_MOST_RATES, z.shape[1]))
    found = []
    for rate, own in zip(rates, np.array_split(z, len(rates), axis=1)):
        profile = replace(group.profile, rate=rate)
        times = model.failure_times(theta, own, profile.history())
        found.append([times, profile.outcome_at(times), profile.stress_at(times)])
    return np.hstack(found)


def _replicate(model: DamageModel, theta: Array, group: Group, key: int) -> dict[str, Array]:
    size, grid = min(group.size, _LARGEST_COPY), _time_grid(group)
    times, outcomes, stress = _copy(model, theta, group, normals(key, model.effects, size))
    z = normals(derive_key(key, "curve"), model.effects, _CURVE_SPECIMENS)
    z[0] = ndtri((np.argsort(z[0]) + 0.5) / _CURVE_SPECIMENS)
    many = np.sort(_copy(model, theta, group, z)[0])
    # A survivor's strength is unknown, and ranks above all the others.
    stress = np.sort(np.where(outcomes == Outcome.SURVIVED, np.inf, stress))
    return {
        "curve": np.searchsorted(many, grid, "right") / len(many),
        "replicate": np.searchsorted(np.sort(times), grid, "right") / size,
        "counts": np.bincount(outcomes.astype(int), minlength=len(Outcome)) * group.size / size,
        "stress": evenly(stress, _MOST_POINTS),
    }


def _observed(group: Group) -> dict[str, Array]:
    """The share failed by each time at which it is known (Kaplan and Meier), and the stresses."""
    specimens = group.specimens
    survived = specimens["outcome"] == Outcome.SURVIVED
    time = np.where(survived, specimens["earliest"], specimens["latest"])
    order = np.lexsort([survived, time])
    at_risk = len(order) - np.arange(len(order))
    share = 1 - np.cumprod(np.where(survived[order], 1.0, 1 - 1 / at_risk))
    last_of_tie = np.append(np.diff(np.minimum(time[order], 1e300)) > 0, True)
    shown = np.flatnonzero(
        last_of_tie & np.isfinite(time[order]) & (time[order] <= group.profile.duration)
    )
    shown = evenly(shown, _MOST_POINTS) if len(shown) else shown
    stress = np.sort(np.where(survived, np.inf, group.stresses(specimens)))
    return {
        "observed_time": time[order][shown],
        "observed_share": share[shown],
        "observed_stress": evenly(stress, _MOST_POINTS),
        "observed_counts": group.counts,
    }


def check_fit(
    context: Context, posterior: Posterior, experiment: Experiment, key: int
) -> dict[str, Any]:
    model, groups = posterior.model, experiment.tested
    thetas = np.resize(
        evenly(posterior.draws, _SHARDS * _A_SHARD), (_SHARDS, _A_SHARD, len(model.names))
    )

    def compute(shard: int) -> list[dict[str, Array]]:
        found = []
        for group in groups:
            copies = [
                _replicate(model, theta, group, derive_key(key, group.name, shard, index))
                for index, theta in enumerate(thetas[shard])
            ]
            found.append({name: np.stack([c[name] for c in copies], -1) for name in copies[0]})
        return found

    checks, shards = {}, map_shards(context, compute, _SHARDS)
    for index, group in enumerate(groups):
        pooled = {
            name: np.hstack([shard[index][name] for shard in shards]) for name in shards[0][index]
        }
        checks[group.name] = _observed(group) | {
            "time": _time_grid(group),
            "curve": pooled["curve"].mean(axis=1),
            "curve_band": band(pooled["curve"]),
            "replicates": evenly(pooled["replicate"].T, _SHOWN),
            "stress": band(pooled["stress"], levels=(0.025, 0.5, 0.975)),
            "counts": pooled["counts"].mean(axis=1),
            "counts_band": band(pooled["counts"]),
        }
    return checks
