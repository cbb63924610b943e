"""The forms of the Canadian model: their parameters, priors and starting values."""

import math
from dataclasses import astuple, dataclass
from typing import Any, ClassVar

import numpy as np

from hpcdamage.experiment.specimens import Experiment
from hpcdamage.loads.history import History
from hpcdamage.loads.profile import Profile
from hpcdamage.models.base import Parameter, Unit
from hpcdamage.models.canadian import (
    critical,
    likelihood,
    piece,
    standard_test,
    stepping,
    straighten,
)
from hpcdamage.models.knots import interpolation_table
from hpcdamage.models.observations import Observations
from hpcdamage.models.ramp_sample import RampSample, effect_pair_2018
from hpcdamage.models.stepped import Stepped, by_life
from hpcdamage.numerics import Array
from hpcdamage.numerics.chebyshev import chebyshev_basis
from hpcdamage.numerics.lanes import WIDTH
from hpcdamage.numerics.routines import Routine
from hpcdamage.numerics.special import normal_cdf
from hpcdamage.numerics.streams import sobol_normals

# The points are spread wider than the effects and weighted back, since rare rows hang on tails.
_POINT_SPREAD = np.array([[1.35], [1.2], [1.2], [1.0]])
_STRAIGHT_ENOUGH = 0.02  # how far a critical effect may lie off the chord between its neighbours
_INTERPOLATION_TOLERANCE = 1.0  # of a log density, times the number of points


def _pair(
    effect: str,
    mean: str,
    spread_prior: str,
    unit: Unit = "none",
    paper_mean: str = "normal(0, 20)",
    paper_step: float = 0.01,
) -> tuple[Parameter, Parameter]:
    paper_spread = "sqrt-inverse-gamma(0.01, 0.01)"
    return (
        Parameter(f"mu_{effect}", mean, "any", unit, paper_mean, paper_step),
        Parameter(f"sigma_{effect}", spread_prior, "non-negative", "none", paper_spread, 0.01),
    )


_STRENGTH_SPREAD = "lognormal(-1.2, 0.7)"
_B = _pair("b", "normal(3.5, 0.7)", "lognormal(-1.9, 0.7)")
# Light tails favour spreads of c and n below about 1, as in all published fits.
_C_SPREAD = "half-normal(0.5)"
_N = _pair("n", "normal(-1, 0.7)", "half-normal(0.35)")


@dataclass(frozen=True)
class Canadian(Stepped):
    """d alpha / dt = (a x)^b + (c x)^n alpha, with x = stress - sigma0 strength.

    a, b, c, n and sigma0 / (1 - sigma0) are lognormal (Yang, Zidek and Wong, 2019).
    """

    stepping: ClassVar[Any] = stepping
    effects: ClassVar[int] = 5
    likelihood_kind: ClassVar[str] = "quadrature"
    default_points: ClassVar[int] = 128
    form: ClassVar[int] = piece.AMENDED

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return (
            *_pair("a", "normal(-7.5, 2)", _STRENGTH_SPREAD, "log_per_stress"),
            *_B,
            *_pair("c", "normal(-22, 10)", _C_SPREAD, "log_per_stress", paper_step=0.2),
            *_N,
            *_pair(
                "sigma0",
                "normal(0, 1)",
                "lognormal(-1.6, 0.7)",
                paper_mean="normal(0, 1)",
                paper_step=0.1,
            ),
        )

    @property
    def options(self) -> Array:
        """For the kernels: the form, log reference time and standard rate."""
        return np.array([self.form, 0.0, self.standard_rate])

    def guess(self, experiment: Experiment) -> dict[str, float]:
        median, spread = experiment.strength_guess()
        b, excess = 30.0, median / 2
        mu_a = (math.log(self.standard_rate * (b + 1)) - (b + 1) * math.log(excess)) / b
        return {
            "mu_a": mu_a,
            "sigma_a": spread,
            "mu_b": math.log(b),
            "sigma_b": 0.1,
            "mu_c": -15.0 - math.log(excess),
            "sigma_c": 0.3,
            "mu_n": -1.0,
            "sigma_n": 0.2,
            "mu_sigma0": 0.0,
            "sigma_sigma0": min(0.2, spread),
        }

    def simulator(self, profile: Profile, count: int) -> Routine:
        tables, room = profile.history().tables(), np.zeros((self.effects, count))
        if self.form == piece.AMENDED:
            work = np.zeros((len(standard_test.ROWS), count + WIDTH))
            test = (*astuple(profile), self.standard_rate)
            return standard_test.simulate.bind(test, room, work, outputs=count)
        return stepping.simulate.bind(self.options, *tables, room, outputs=count)

    def likelihood(self, experiment: Experiment, points: int, key: int) -> Routine:
        observations = Observations(experiment)
        plain = sobol_normals(key, 4, math.ceil(points / WIDTH) * WIDTH)
        spread = plain * _POINT_SPREAD
        weights = np.exp(0.5 * np.sum(plain**2 - spread**2, axis=0))
        table = np.vstack([spread, weights / weights.sum()])
        # The tolerance falls as the points grow, so that a finer integral checks the knots too.
        tolerance = _INTERPOLATION_TOLERANCE / points
        own = self.options, table, interpolation_table(observations, tolerance), tolerance
        room = np.zeros_like(observations.times), np.zeros_like(table)
        return likelihood.log_likelihood.bind(
            *observations.parts, *own, *room, outputs=observations.row_count
        )

    def critical_effects(
        self, thetas: Array, others: Array, lives: History, scales: Array
    ) -> Array:
        out = np.empty((2, len(scales), *others.shape[1:]))
        histories = by_life(lives, others.shape[1])
        critical.critical_effects(self.options, thetas.T.copy(), others, *histories, scales, out)
        return out

    def failure_chances(self, thetas: Array, others: Array, lives: History, scales: Array) -> Array:
        """The critical effect is mostly near linear in log scale, so a few roots serve any grid.

        It bends sharply where the second term comes to set a piece's strength. Pieces whose roots
        bend are solved at every scale.
        """
        logs = np.log(scales)
        count = 3 + int(np.ptp(logs) / 2)
        if len(scales) <= count + 1 or self.form == piece.NORMAL_COEFFICIENTS:
            return super().failure_chances(thetas, others, lives, scales)
        nodes, basis = chebyshev_basis(logs, count, ends=True)
        at_nodes = self.critical_effects(thetas, others, lives, np.exp(nodes))
        chords = np.diff(np.diff(np.eye(count), axis=0) / np.diff(nodes)[:, None], axis=0)
        by_node, shape = at_nodes.reshape(2, count, -1), others.shape[1:]
        with np.errstate(invalid="ignore"):
            bends = np.abs(chords / -chords.diagonal(1)[:, None] @ by_node).max(axis=(0, 1))
            found = (basis @ by_node).reshape(2, -1, *shape)
        for life, bent in enumerate(~(bends <= _STRAIGHT_ENOUGH).reshape(shape)):
            if bent.any():
                own = np.ascontiguousarray(others[:, life : life + 1, bent]), lives.lives(life)
                found[:, :, life, bent] = self.critical_effects(thetas[bent], *own, scales)[:, :, 0]
        return normal_cdf(found)

    def straightener(self) -> tuple[Routine, tuple[str, ...]] | None:
        if self.form != piece.AMENDED:
            return None
        return straighten.straighten.bind(self.options, outputs=3), straighten.NAMES


@dataclass(frozen=True)
class FoschiYao(Canadian):
    """d alpha / dt = a x^b + c x^n alpha, with lognormal strength, b, c, n and sigma0.

    `a` follows from the strength. This form is not dimensionally consistent: c is always the
    number for psi and hours, whatever the job's units.
    """

    form: ClassVar[int] = piece.FOSCHI_YAO

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return (
            *_pair("strength", "normal(8.5, 2)", _STRENGTH_SPREAD, "log_stress"),
            *_B,
            *_pair("c", "normal(-8, 5)", _C_SPREAD),
            *_N,
            *_pair(
                "sigma0", "normal(-0.7, 0.4)", "lognormal(-2.3, 0.7)", paper_mean="normal(0, 1)"
            ),
        )

    def guess(self, experiment: Experiment) -> dict[str, float]:
        median, spread = experiment.strength_guess()
        spreads = {f"sigma_{effect}": 0.15 for effect in ("b", "c", "n", "sigma0")}
        typical = {"mu_b": 3.5, "mu_c": -8.0, "mu_n": -1.0, "mu_sigma0": -0.7}
        return {"mu_strength": math.log(median), "sigma_strength": spread} | typical | spreads


@dataclass(frozen=True)
class StressRatio(FoschiYao):
    """As Foschi and Yao's form, with x divided by the strength; c is per hour."""

    form: ClassVar[int] = piece.STRESS_RATIO


@dataclass(frozen=True)
class CanadianNormal(RampSample, Canadian):
    """Wong and Zidek's 2018 form: normal a and c, and time measured in `reference_time`."""

    form: ClassVar[int] = piece.NORMAL_COEFFICIENTS

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return (
            *effect_pair_2018("a", "lognormal(-7, 1.5)", "lognormal(-10, 1.5)", per_stress=True),
            *effect_pair_2018("b", "normal(2.5, 1)", "lognormal(-2.3, 0.7)"),
            *effect_pair_2018("c", "lognormal(-7, 1.5)", "lognormal(-10, 1.5)", per_stress=True),
            *effect_pair_2018("n", "normal(-1, 1)", "lognormal(-2.3, 0.7)"),
            *effect_pair_2018("sigma0", "normal(0.5, 1)", "lognormal(-2.3, 0.7)"),
        )

    @property
    def options(self) -> Array:
        return np.array([self.form, math.log(self.reference_time), self.standard_rate])

    def guess(self, experiment: Experiment) -> dict[str, float]:
        median, spread = experiment.strength_guess()
        b, excess = 8.0, median / 2
        ramp = self.standard_rate * self.reference_time * (b + 1) / excess
        a = ramp ** (1 / b) / excess
        return {
            "mu_a": a,
            "sigma_a": 0.5 * a * spread,
            "mu_b": math.log(b),
            "sigma_b": 0.1,
            "mu_c": a,
            "sigma_c": 0.05 * a,
            "mu_n": -1.0,
            "sigma_n": 0.1,
            "mu_sigma0": 0.0,
            "sigma_sigma0": 1.8 * spread,
        }
