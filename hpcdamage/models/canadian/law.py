"""What the forms of the Canadian model share: the calls to their kernels."""

import math
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from hpcdamage.loads.history import History
from hpcdamage.loads.profile import Profile
from hpcdamage.models.canadian import critical, likelihood, pattern, piece, standard_test, stepping
from hpcdamage.models.compiled import SteppedModel, by_life
from hpcdamage.models.knots import interpolation_table
from hpcdamage.models.observations import Observations
from hpcdamage.models.patterns import pattern_parts
from hpcdamage.models.strength import skews_of
from hpcdamage.numerics import Array
from hpcdamage.numerics.lanes import WIDTH
from hpcdamage.numerics.routines import Routine
from hpcdamage.numerics.skew import normals_of
from hpcdamage.numerics.special import normal_cdf
from hpcdamage.numerics.streams import sobol_normals

# The points are spread wider than the effects and weighted back, since rare rows depend on the
# tails. A wider spread makes the weights less even. The rows are those of `piece.Normals`.
_POINT_SPREAD = np.array([[1.35], [1.2], [1.2], [1.0]])
# The tolerance on an interpolated log density is this over the number of points, so that a finer
# integral checks the knots too.
_INTERPOLATION_TOLERANCE = 1.0
# A critical piece is interpolated between scales of load if that came this close in log strength,
# before the point that tests it was added. A smaller value solves it at more scales.
_SCALE_TOLERANCE = 5e-3


def _integration_points(points: int, key: int) -> Array:
    """Scrambled Sobol points: four rows of normals, and one of importance weights."""
    plain = sobol_normals(key, 4, math.ceil(points / WIDTH) * WIDTH)
    spread = plain * _POINT_SPREAD
    weights = np.exp(0.5 * np.sum(plain**2 - spread**2, axis=0))
    return np.vstack([spread, weights / weights.sum()])


@dataclass(frozen=True)
class ThresholdLaw(SteppedModel):
    """The base of all forms. `form` is one of the constants in piece.py."""

    stepping: ClassVar[Any] = stepping
    effects: ClassVar[int] = piece.EFFECTS
    likelihood_kind: ClassVar[str] = "quadrature"
    default_points: ClassVar[int] = 128
    seconds_a_point: ClassVar[float] = 2e-8
    seconds_a_life: ClassVar[float] = 3.5e-7
    form: ClassVar[int]

    @property
    def fixed_skew(self) -> float:
        return 0.0

    def simulator(self, profile: Profile, count: int) -> Routine:
        if self.form != piece.AMENDED or profile.pattern:
            return super().simulator(profile, count)
        normals = np.zeros((self.effects, count))
        work = np.zeros((len(standard_test.ROWS), count + WIDTH))
        test = profile.rate, profile.hold, profile.duration, profile.reload
        return standard_test.simulate.bind(
            (*test, self.standard_rate, self.fixed_skew), normals, work, outputs=count
        )

    def pattern_likelihood(self, observations: Observations, points: int, key: int) -> Routine:
        return pattern.log_likelihood.bind(
            *observations.parts,
            self.options,
            _integration_points(points, key),
            *pattern_parts(observations),
            outputs=observations.row_count,
        )

    def held_likelihood(self, observations: Observations, points: int, key: int) -> Routine:
        table = _integration_points(points, key)
        tolerance = _INTERPOLATION_TOLERANCE / points
        inputs = self.options, table, interpolation_table(observations, tolerance), tolerance
        ramp_ends = np.zeros((len(observations.profiles), 4))
        scratch = np.zeros_like(observations.times), np.zeros_like(table), ramp_ends
        return likelihood.log_likelihood.bind(
            *observations.parts, *inputs, *scratch, outputs=observations.row_count
        )

    def _critical_normals(
        self, thetas: Array, others: Array, lives: History, scales: Array, tolerance: float
    ) -> Array:
        rising, order = np.unique(scales, return_inverse=True)
        scores = np.empty((2, len(rising), *others.shape[1:]))
        loads = *by_life(lives, others.shape[1]), rising
        critical.critical_scores(self.options, thetas.T.copy(), others, *loads, tolerance, scores)
        return normals_of(skews_of(self.fixed_skew, thetas), scores)[:, order]

    def critical_effects(
        self, thetas: Array, others: Array, lives: History, scales: Array
    ) -> Array:
        return self._critical_normals(thetas, others, lives, scales, tolerance=0.0)

    def failure_chances(self, thetas: Array, others: Array, lives: History, scales: Array) -> Array:
        return normal_cdf(self._critical_normals(thetas, others, lives, scales, _SCALE_TOLERANCE))
