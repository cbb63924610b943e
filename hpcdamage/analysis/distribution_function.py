"""F(t), the fitted chance that a specimen has failed by time t, under its own load and covariates.

F(t) is the likelihood of a specimen that is left-censored at t, so one is made for each time.
"""

from dataclasses import replace

import numpy as np

from hpcdamage.cluster import stops
from hpcdamage.experiment.specimens import Experiment
from hpcdamage.models import DamageModel
from hpcdamage.numerics import Array


class DistributionFunction:
    """`times` has an array for each tested group, shaped (any number of times, row)."""

    def __init__(self, model: DamageModel, experiment: Experiment, times: list[Array]) -> None:
        self._model, self._times = model, times
        groups = []
        offset = 0
        for group, of_group in zip(experiment.tested, times):
            needed = np.flatnonzero((of_group > 0) & (of_group < np.inf))
            row_of_time = needed % len(group.rows)
            rows = group.rows[row_of_time]
            rows["earliest"] = 0.0
            rows["latest"] = of_group.ravel()[needed]
            rows["time"] = np.nan
            rows["line"] = offset + needed  # a group sorts its rows, so each carries its column
            covariates = {name: column[row_of_time] for name, column in group.covariates.items()}
            groups.append(replace(group, rows=rows, covariates=covariates))
            offset += of_group.size
        self._censored = replace(experiment, groups=tuple(groups))

    def __call__(self, thetas: Array, points_key: int, key: int) -> list[Array]:
        """For each group, shaped (draw, time, row). `points_key` fixes an integral's points."""
        # F is 0 at time 0, and 1 at an infinite time.
        is_infinite = np.concatenate([np.isinf(times).ravel() for times in self._times])
        cdf = np.tile(is_infinite.astype(float), (len(thetas), 1))
        if len(columns := self._censored.rows["line"]):
            model = self._model
            routine = model.likelihood(self._censored, 2 * model.default_points, points_key)
            for theta, of_draw in zip(thetas, cdf):
                stops.check()
                routine.out[:] = -np.inf
                routine(theta, key)
                chances = np.nan_to_num(np.exp(routine.out[: len(columns)]))
                of_draw[columns] = np.clip(chances, 0.0, 1.0)
        by_group = np.split(cdf, np.cumsum([times.size for times in self._times])[:-1], axis=1)
        return [
            block.reshape(len(thetas), *times.shape) for block, times in zip(by_group, self._times)
        ]
