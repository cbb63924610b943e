"""What the reliability of a new member and of an old one share: the plan, and its cases.

The service load is proportional to phi R0, where phi is the performance factor and R0 the
characteristic strength (Yang, Zidek and Wong, 2019, equation 11). That product is the load's scale.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import NamedTuple, TypeVar

import numpy as np

from hpcdamage.analysis import phi_grid, sensitivity
from hpcdamage.analysis.calibration import CodeDesign
from hpcdamage.analysis.characteristic import Strength, default_strengths, fifth_percentile
from hpcdamage.analysis.curves import middle_of
from hpcdamage.analysis.draw_screening import Screening, screened
from hpcdamage.analysis.failure_probability import Estimator
from hpcdamage.analysis.precision import DEFAULT_LIVES
from hpcdamage.analysis.uncertainty import Average
from hpcdamage.cluster.context import Context
from hpcdamage.cluster.shards import map_unsaved, side_by_side
from hpcdamage.inference.plan import Posterior
from hpcdamage.loads.history import History
from hpcdamage.loads.past import Past
from hpcdamage.loads.processes import Source
from hpcdamage.loads.service import ServiceLoad, is_recorded
from hpcdamage.numerics import Array
from hpcdamage.numerics.streams import derive_key, generator

T = TypeVar("T")
# The pilot run only has to find the range of phi, so these favour speed over precision.
_EXAMPLE_LIVES = 9  # for the median peak load
_PILOT_DRAWS = 96
_PILOT_LIVES = DEFAULT_LIVES // 4
_TYPICAL_SAFETY_FACTOR = 1.5  # of R0 over that peak; it only positions the pilot's wide grid
_SHOWN_BETAS = (2.0, 4.0)  # the range of a curve with no targets, which brackets the default ones


@dataclass(frozen=True)
class ReliabilityPlan:
    load: ServiceLoad
    characteristic_strength: float | None = None
    phi: tuple[float, ...] = ()
    target_beta: tuple[float, ...] = (2.5, 3.0, 3.5)
    lives: int = DEFAULT_LIVES
    draws: int = 500
    plain: bool = False
    over_time: bool = True
    over_time_phi: float | None = None
    code: CodeDesign | None = None
    # By fit, where they do not share one characteristic strength.
    tolerance_limits: dict[str, float] = field(default_factory=dict)
    past: Past | None = None
    adds_draws: bool = False  # whether more are used, if `draws` misjudge the risk of them all

    @property
    def gives_k_d(self) -> bool:
        return bool(self.target_beta) and not self.past

    def for_k_d_alone(self) -> "ReliabilityPlan":
        """At the middle target. K_D is a ratio, so it needs no characteristic strength."""
        middle = middle_of(sorted(self.target_beta))
        return ReliabilityPlan(
            self.load, target_beta=(middle,), lives=self.lives, draws=self.draws, over_time=False
        )


class Case(NamedTuple):
    """A fit at a characteristic strength. A fit that is in two averages may need two cases."""

    fit: str
    strength: float


@dataclass(frozen=True)
class ServiceCases:
    """The fits of one reliability task, each at the strengths that it and its averages need."""

    context: Context
    plan: ReliabilityPlan
    posteriors: dict[str, Posterior]
    key: int
    averages: dict[str, Average] = field(default_factory=dict)
    bases: dict[str, sensitivity.Basis] = field(default_factory=dict)

    @cached_property
    def _cases(self) -> list[Case]:
        return sorted(
            {
                Case(fit, self._strengths[name].psi)
                for name, average in self._fits_and_averages.items()
                for fit in average.weights
            }
        )

    def _together(self, cases: list[Case], compute: Callable[[Case], T]) -> dict[Case, T]:
        return side_by_side(self.context, {case: partial(compute, case) for case in cases})

    @cached_property
    def _fits_and_averages(self) -> dict[str, Average]:
        return {fit: Average.of_one(fit) for fit in self.posteriors} | self.averages

    @cached_property
    def _example_lives(self) -> History:
        return self.plan.load.sample(Source(generator(self.key, "example"), _EXAMPLE_LIVES))

    @cached_property
    def _fifth_percentiles(self) -> dict[str, Strength]:
        fits, draws = list(self.posteriors.items()), self.plan.draws
        by_fit = map_unsaved(
            self.context, lambda shard: fifth_percentile(*fits[shard], draws), len(fits)
        )
        return dict(zip(self.posteriors, by_fit))

    @cached_property
    def _strengths(self) -> dict[str, Strength]:
        """The characteristic strength of each fit and average."""
        plan = self.plan
        # A recorded load is already a stress, so phi alone scales it.
        given = 1.0 if is_recorded(plan.load) else plan.characteristic_strength
        if given:
            return dict.fromkeys([*self.posteriors, *self.averages], Strength(given, shifts={}))
        limits = {fit: Strength(limit, shifts={}) for fit, limit in plan.tolerance_limits.items()}
        groups = {
            fit: [group.name for group in basis.experiment.tested]
            for fit, basis in self.bases.items()
        }
        return default_strengths(limits or self._fifth_percentiles, self.averages, groups)

    def _context_of(self, case: Case) -> Context:
        is_shown = case.strength == self._strengths[case.fit].psi
        return self.context.within(case.fit if is_shown else f"{case.fit} at {case.strength} psi")

    def _estimator(self, case: Case, phi: Array) -> Estimator:
        return Estimator(
            posterior=self.posteriors[case.fit].thinned(self.plan.draws),
            load=self.plan.load,
            scales=phi * case.strength,
            lives=self.plan.lives,
            key=derive_key(self.key, case.fit),
            plain=self.plan.plain,
        )

    def _screened(self, case: Case, grid: Array, shown: Array) -> Screening:
        """Only a task's own curves are screened, not the many rough ones of a study or a plan."""
        estimator, plan = self._estimator(case, grid), self.plan
        if not self.bases:
            return Screening.skipped(estimator)
        context = self._context_of(case).within(f"screening at {len(grid)} phi")
        whole = self.posteriors[case.fit]
        return screened(context, estimator, whole, plan.adds_draws, shown, plan.target_beta)

    def _needed_range(self, fifth_percentiles: dict[str, Strength], case: Case) -> list[float]:
        median_peak = np.median(self._example_lives.peak)
        scale = fifth_percentiles[case.fit].psi / (_TYPICAL_SAFETY_FACTOR * median_peak)
        pilot_phi = phi_grid.PILOT_GRID * scale / case.strength
        pilot = replace(
            self._estimator(case, pilot_phi),
            posterior=self.posteriors[case.fit].thinned(min(self.plan.draws, _PILOT_DRAWS)),
            lives=_PILOT_LIVES,
            plain=False,
        )
        targets = np.array(self.plan.target_beta or _SHOWN_BETAS)
        context = self._context_of(case).within("pilot")
        return phi_grid.needed_range(context, pilot, pilot_phi, targets)

    def _range(self, cases: list[Case]) -> tuple[float, float]:
        """Of phi, in which every case crosses the targets."""
        needed_range = partial(self._needed_range, self._fifth_percentiles)
        lows, highs = zip(*self._together(cases, needed_range).values())
        return min(lows), max(highs)

    def _can_refine(self, estimator: Estimator) -> bool:
        """Whether more simulation is worthwhile.

        It is not for a long record, whose shards are costly and hold under a tenth of the lives.
        """
        return not estimator.plain and estimator.pool * estimator.shards >= estimator.lives / 10
