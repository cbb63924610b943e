"""Synthetic experiments."""

import math
from dataclasses import dataclass, replace

import numpy as np

from hpcdamage.experiment.specimens import Experiment, Group
from hpcdamage.models import DamageModel
from hpcdamage.numerics import Array
from hpcdamage.numerics.streams import generator


@dataclass(frozen=True)
class Design:
    """`matching` is the correlation with strength of the measurement that deals out the pieces."""

    experiment: Experiment
    sizes: tuple[int, ...]
    matching: float = 0.0
    # Where given, each specimen's rate is drawn from this range, log-uniformly.
    rate_range: tuple[float, float] | None = None


def _dealt(design: Design, effects: int, random: np.random.Generator) -> list[Array]:
    """Pieces are sorted by the measurement, and each run of neighbours is shared at random."""
    z = random.standard_normal((effects, sum(design.sizes)))
    noise = random.standard_normal(z.shape[1])
    z = z[:, np.argsort(design.matching * z[0] + math.sqrt(1 - design.matching**2) * noise)]
    places = np.concatenate(
        [(np.arange(size) + random.random(size)) / size for size in design.sizes]
    )
    return np.split(z[:, np.argsort(np.argsort(places))], np.cumsum(design.sizes)[:-1], axis=1)


def simulate(model: DamageModel, theta: Array, design: Design, key: int) -> Experiment:
    random, groups = generator(key), []
    for group, z in zip(design.experiment.groups, _dealt(design, model.effects, random)):
        profiles, pieces = [group.profile], [z]
        if design.rate_range:
            low, high = np.log(design.rate_range)
            rates = np.exp(random.uniform(low, high, z.shape[1]))
            profiles = [replace(group.profile, rate=float(f"{rate:.6g}")) for rate in rates]
            pieces = np.split(z, z.shape[1], axis=1)
        rows = [
            Group.from_times(
                group.name, profile, model.failure_times(theta, own, profile.history())
            ).rows
            for profile, own in zip(profiles, pieces)
        ]
        groups.append(replace(group, rows=np.concatenate(rows)))
    return replace(design.experiment, groups=tuple(groups))
