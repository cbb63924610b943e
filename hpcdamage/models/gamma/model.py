"""The gamma-process model: its parameters, priors and starting values."""

from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Literal

import numpy as np

from hpcdamage.errors import InputError
from hpcdamage.experiment.specimens import Experiment
from hpcdamage.loads.history import History
from hpcdamage.loads.profile import Profile
from hpcdamage.models.base import DamageModel, Parameter
from hpcdamage.models.compiled import CompiledModel, by_life
from hpcdamage.models.gamma import likelihood, pattern, service, stepping
from hpcdamage.models.gamma.shape import TWO_POWER, Options
from hpcdamage.models.observations import Observations
from hpcdamage.numerics import Array
from hpcdamage.numerics.lanes import WIDTH
from hpcdamage.numerics.routines import Routine

# Limits on memory: the entries in a pattern's tables of exposures (320 MB), and the bands of stress
# in the tables of one call for reliability.
_MAX_EXPOSURES = 40_000_000
_MAX_BANDS = 100_000
_FLAT_PRIOR = "uniform(0, 10000)"
# The starting values of Wong and Zidek (2019), section 4.3, whose proposal steps are 0.01 of them.
_PAPER_START = {"a": 0.0202, "b": 0.0026, "c": 0.26, "u": 0.00085, "threshold": 659, "xi": 0.23}
# Starting powers and breakpoints, in hours, for each number of breakpoints. Those for two are near
# the estimates in table 4 of Wong (2020).
_STARTS = {
    0: ([0.03], []),
    1: ([0.01, 0.08], [300.0]),
    2: ([0.005, 0.025, 0.09], [0.002, 1000.0]),
    3: ([0.005, 0.02, 0.05, 0.1], [0.002, 30.0, 2000.0]),
}


@dataclass(frozen=True)
class GammaProcess(CompiledModel):
    """Damage is a gamma process of scale xi, whose shape grows with time spent at each level."""

    shape: Literal["broken-power", "two-power"] = "broken-power"
    breakpoints: Literal[0, 1, 2, 3] = 2
    level_step: float = field(default=20.0, metadata={"unit": "stress"})

    stepping: ClassVar[Any] = stepping
    damage_label: ClassVar[str] = "gamma shape"
    seconds_a_point: ClassVar[float] = 7e-8
    seconds_a_life: ClassVar[float] = 1.5e-7

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        if self.shape == "two-power":
            growth = [
                Parameter("a", "half-normal(0.1)", "positive", paper_prior=_FLAT_PRIOR),
                Parameter("b", "lognormal(-4.5, 2.5)", "non-negative", paper_prior=_FLAT_PRIOR),
                Parameter("c", "half-normal(0.5)", "positive", paper_prior=_FLAT_PRIOR),
            ]
        else:
            growth = [
                Parameter(
                    f"a_{index + 1}", "half-normal(0.15)", "non-negative", paper_prior=_FLAT_PRIOR
                )
                for index in range(self.breakpoints + 1)
            ] + [
                Parameter(
                    f"t_{index + 1}",
                    "lognormal(1, 5)",
                    "positive",
                    unit="time",
                    paper_prior=_FLAT_PRIOR,
                )
                for index in range(self.breakpoints)
            ]
        parameters = (
            Parameter(
                "u", "lognormal(-7, 2)", "positive", unit="per_stress", paper_prior=_FLAT_PRIOR
            ),
            *growth,
            Parameter(
                "threshold",
                "half-normal(1500)",
                "non-negative",
                unit="stress",
                paper_prior=_FLAT_PRIOR,
            ),
            Parameter("xi", "lognormal(-1.8, 1.2)", "positive", paper_prior=_FLAT_PRIOR),
        )
        if self.shape != "two-power":
            return parameters
        return tuple(
            replace(parameter, paper_step=0.01 * _PAPER_START[parameter.name])
            for parameter in parameters
        )

    @property
    def ordered(self) -> tuple[tuple[str, ...], ...]:
        if self.shape == "two-power":
            return (("a", "c"),)
        return tuple(
            tuple(name for name in self.names if name.startswith(prefix)) for prefix in ("a_", "t_")
        )

    @property
    def options(self) -> Array:
        breakpoints = TWO_POWER if self.shape == "two-power" else self.breakpoints
        return np.array(Options(breakpoints, self.level_step, self.standard_rate), dtype=float)

    def invalid(self, theta: Array) -> str | None:
        breaks = [value for name, value in zip(self.names, theta) if name.startswith("t_")]
        if breaks != sorted(breaks):
            return "the breakpoints t_1, t_2... must be in rising order"
        return super().invalid(theta)

    def guess(self, experiment: Experiment) -> dict[str, float]:
        """xi follows from strength's spread, and u makes eta near 1 / xi at its median."""
        median, spread = experiment.strength_guess()
        weakest = min(
            np.nanmin(group.stresses(group.rows), initial=median) for group in experiment.tested
        )
        threshold = 0.3 * weakest  # no failure is possible below the threshold
        xi = 1.3 * spread**2
        start = {"u": 1.1 / (xi * (median - threshold)), "threshold": threshold, "xi": xi}
        if self.shape == "two-power":
            return start | {"a": 0.02, "b": 0.005, "c": 0.35}
        powers, breaks = _STARTS[self.breakpoints]
        return start | dict(zip(self.names[1:], powers + breaks))

    def damage(self, theta: Array, normals: Array, history: History, times: Array) -> Array | None:
        """eta, in one column, since all specimens share it."""
        return super().damage(theta, normals[:, :1], history, times)

    def check(self, experiment: Experiment) -> None:
        levels = self._levels(Observations(experiment))
        for group in experiment.tested:
            if not group.profile.pattern:
                continue
            # A row has up to two points, each with the two ends of a bracket.
            cells = levels * (4 * len(group.rows) + len(group.profile.pattern.slope))
            if cells > _MAX_EXPOSURES:
                raise InputError(
                    f"the history of group '{group.name}' needs a table of {cells:,} times at "
                    f"its levels, and the limit is {_MAX_EXPOSURES:,}. Raise level_step."
                )

    def _levels(self, observations: Observations) -> int:
        # The kernels read a few levels past the highest stress.
        levels = 4 + int(observations.highest_stress / self.level_step)
        if levels > stepping.MAX_LEVELS:
            raise InputError(
                f"the data span {levels:,} steps of level_step, and the limit is "
                f"{stepping.MAX_LEVELS:,}. Raise level_step, or check the units of the data."
            )
        return levels

    def shifted(self, thetas: Array, strength: Array, damage: Array) -> Array:
        columns = dict(zip(self.names, thetas.T))
        power = thetas[:, 1]
        log_factors = {"u": power * damage - strength, "threshold": strength}
        log_factors |= {name: -damage for name in columns if name.startswith("t_")}
        if self.shape == "two-power":
            log_factors["b"] = (columns["c"] - power) * damage
        return np.column_stack(
            [column * np.exp(log_factors.get(name, 0.0)) for name, column in columns.items()]
        )

    def held_likelihood(self, observations: Observations, points: int, key: int) -> Routine:
        levels = self._levels(observations)
        scratch_sizes = (
            (2, len(observations.times)),
            (2, levels),
            (likelihood.SERIES_TERMS, WIDTH),
        )
        return likelihood.log_likelihood.bind(
            *observations.parts,
            self.options,
            *map(np.zeros, scratch_sizes),
            outputs=observations.row_count,
        )

    def pattern_likelihood(self, observations: Observations, points: int, key: int) -> Routine:
        parts = pattern.exposure_parts(observations, self.level_step, self._levels(observations))
        return pattern.log_likelihood.bind(
            *observations.parts, self.options, *parts, outputs=observations.row_count
        )

    def simulator(self, profile: Profile, count: int) -> Routine:
        """The general one, since gamma/stepping.py has no `simulate` routine."""
        return DamageModel.simulator(self, profile, count)

    def failure_chances(self, thetas: Array, others: Array, lives: History, scales: Array) -> Array:
        duration, stress = by_life(lives, others.shape[1])
        stress = np.where(duration > 0, stress, 0.0)
        falling = np.argsort(-stress, axis=1, kind="stable")
        exposure = np.cumsum(np.take_along_axis(duration, falling, axis=1), axis=1)
        stress = np.take_along_axis(stress, falling, axis=1)
        probabilities = np.empty((2, len(scales), len(stress), len(thetas)))
        block = max(WIDTH, _MAX_BANDS // (len(scales) * (stress.shape[1] + WIDTH)))
        for start in range(0, len(stress), block):
            rows = slice(start, start + block)
            stresses, exposures = stress[rows], exposure[rows]
            out = np.empty((len(thetas), 2 * len(scales) * len(stresses)))
            service.failure_probabilities(
                self.options, thetas.copy(), stresses, exposures, scales, out
            )
            probabilities[:, :, rows] = out.T.reshape(2, len(scales), -1, len(thetas))
        return probabilities
