"""The phi-beta curve, K_D and failure over time, for fits and for averages of them.

The service load is proportional to phi R0, where phi is the performance factor and R0 the
characteristic strength (Yang, Zidek and Wong, 2019, equation 11). That product is the load's scale.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import NamedTuple, TypeVar

import numpy as np

from hpcdamage.analysis import phi_grid, sensitivity
from hpcdamage.analysis.calibration import CodeDesign, calibration
from hpcdamage.analysis.characteristic import (
    Strength,
    default_strengths,
    fifth_percentile,
    five_minute_ratios,
)
from hpcdamage.analysis.curve_warnings import adjustment_warnings, curve_warnings
from hpcdamage.analysis.curves import Curves, middle_target
from hpcdamage.analysis.deciding_durations import LoadSpectra, deciding_shares
from hpcdamage.analysis.duration_coverage import DurationCoverage, tests_of_same_category
from hpcdamage.analysis.failure_probability import WITH_DOL, Estimator, FailureProbabilities
from hpcdamage.analysis.over_time import failures_over_time, time_table
from hpcdamage.analysis.precision import (
    DEFAULT_LIVES,
    refine_draws,
    refine_mean,
    variance_over_plain,
)
from hpcdamage.analysis.reliability_result import FitReliability, Reliability
from hpcdamage.analysis.uncertainty import Average, combined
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
_FEW_DRAWS = 32  # so few already keep half or more of each pool, and gain little from more effort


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

    @property
    def gives_k_d(self) -> bool:
        return bool(self.target_beta) and not self.past

    def for_k_d_alone(self) -> "ReliabilityPlan":
        """At the middle target. K_D is a ratio, so it needs no characteristic strength."""
        middle = sorted(self.target_beta)[(len(self.target_beta) - 1) // 2]
        return ReliabilityPlan(
            self.load, target_beta=(middle,), lives=self.lives, draws=self.draws, over_time=False
        )


class Case(NamedTuple):
    """A fit at a characteristic strength. A fit that is in two averages may need two cases."""

    fit: str
    strength: float


class _CaseResult(NamedTuple):
    member: sensitivity.Member
    lives: int
    equivalent_plain_lives: int | None
    over_time: Array


@dataclass(frozen=True)
class ReliabilityAnalysis:
    """One reliability task. Given the fits' `bases`, it also analyses the sensitivity of K_D."""

    context: Context
    plan: ReliabilityPlan
    posteriors: dict[str, Posterior]
    key: int
    averages: dict[str, Average] = field(default_factory=dict)
    bases: dict[str, sensitivity.Basis] = field(default_factory=dict)

    def run(self) -> Reliability:
        by_case, shown, time_phi = self._by_case()
        curves = {}
        for name, average in self._fits_and_averages.items():
            strength = self._strengths[name].psi
            by_fit = {fit: by_case[Case(fit, strength)] for fit in average.weights}
            curves[name] = self._curve(name, average, by_fit, shown, time_phi)
        sample_load = self._example_lives.lives(0).scaled(time_phi * min(by_case).strength)
        return Reliability(fits=curves, sample_load=sample_load.outline(), sample_phi=time_phi)

    def k_d_by_draw(self, target: float) -> dict[str, Array]:
        by_case, _, _ = self._by_case()
        return {case.fit: by_case[case].member.curves.k_d_by_draw(target) for case in by_case}

    def _by_case(self) -> tuple[dict[Case, _CaseResult], Array, float]:
        """Also gives the values of phi that are shown, and the one followed in time."""
        cases = self._cases
        shown, grid, time_phi = self._grids(cases)
        estimates = self._together(cases, lambda case: self._estimate(case, grid, shown))
        targets = self.plan.target_beta
        if targets and len(wider := phi_grid.widened(grid, [*estimates.values()], targets)) > len(
            grid
        ):
            grid = wider
            estimates = self._together(cases, lambda case: self._estimate(case, grid, shown))
        by_case = self._together(
            cases, lambda case: self._case_result(case, grid, estimates[case], time_phi)
        )
        return by_case, shown, time_phi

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
    def _five_minute_ratios(self) -> dict[str, Array]:
        return {
            fit: five_minute_ratios(posterior.thinned(self.plan.draws))
            for fit, posterior in self.posteriors.items()
        }

    def _five_minute_ratio(self, average: Average) -> float:
        ratios = self._five_minute_ratios
        return sum(weight * float(np.median(ratios[fit])) for fit, weight in average.members)

    @cached_property
    def _code_phi(self) -> list[float]:
        """The values of phi that the code prescribes, those of the last average or fit first."""
        if not self.plan.code:
            return []
        return [
            phi
            for average in reversed(self._fits_and_averages.values())
            for phi in self.plan.code.phi(self._five_minute_ratio(average))
        ]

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

    def _grids(self, cases: list[Case]) -> tuple[Array, Array, float]:
        """The values of phi that are shown, all that are computed, and the one followed in time."""
        plan = self.plan
        shown = grid = np.array(plan.phi)
        if plan.target_beta or not plan.phi:
            low, high = self._range(cases)
            if not plan.phi:
                shown = phi_grid.round_grid(low, high)
            grid = phi_grid.covering(shown, low, high) if plan.target_beta else shown
        ascending = np.sort(shown)
        nearest_to_one = float(ascending[np.abs(np.log(ascending)).argmin()])
        time_phi = plan.over_time_phi or nearest_to_one
        grid = np.unique([*grid, time_phi])
        if plan.code:
            time_phi = plan.over_time_phi or self._code_phi[0]
            grid = np.unique([*grid, *self._code_phi])
            grid = phi_grid.covering(grid, grid[0], grid[-1])
        strength_has_error = any(
            shifts.any()
            for strength in self._strengths.values()
            for shifts in strength.shifts.values()
        )
        if len(grid) == 1 and strength_has_error:
            grid = grid * [1.0, 1.1]  # that error reaches beta through the curve's slope
        return shown, grid, time_phi

    def _can_refine(self, estimator: Estimator) -> bool:
        """Whether more simulation is worthwhile.

        It is not for a long record, whose shards are costly and hold under a tenth of the lives.
        """
        return not estimator.plain and estimator.pool * estimator.shards >= estimator.lives / 10

    def _estimate(self, case: Case, grid: Array, shown: Array) -> FailureProbabilities:
        estimator = self._estimator(case, grid)
        return refine_mean(
            self._context_of(case).within(f"{len(grid)} phi"),
            estimator,
            refine=self._can_refine(estimator),
            shown=np.isin(grid, [*shown, *self._code_phi]),
            targets=self.plan.target_beta,
        )

    def _case_result(
        self, case: Case, grid: Array, estimate: FailureProbabilities, time_phi: float
    ) -> _CaseResult:
        """Refines the imprecise draws of `estimate` in place, and adds all else that is by draw."""
        plan = self.plan
        context = self._context_of(case)
        estimator = self._estimator(case, grid)
        posterior = estimator.posterior
        if self._can_refine(estimator) and len(posterior.draws) > _FEW_DRAWS:
            refine_draws(context, estimator, estimate.pf, estimate.error)
        draws_phi = phi_grid.draws_crossings(
            context.within("beyond the grid"), estimator, grid, estimate.by_draw, plan.target_beta
        )
        basis = self.bases.get(case.fit)
        pointwise = None
        if basis and plan.target_beta:
            pointwise = sensitivity.pointwise_log_likelihood(
                context.within("specimens"), posterior, basis, self.key
            )
        over_time = np.zeros(0)
        if plan.over_time:
            over_time = failures_over_time(
                context.within("over time"),
                estimator,
                scale=time_phi * case.strength,
                lifetime_pf=estimate.mean[WITH_DOL, grid.searchsorted(time_phi)],
            )
        worst_ratio = 1.0
        if not plan.plain:
            worst_ratio = variance_over_plain(estimate.pf, estimate.error, plan.lives).max()
        curves = Curves.of(case.fit, grid, estimate, draws_phi, posterior.error_factor)
        return _CaseResult(
            member=sensitivity.Member(curves, posterior, basis or sensitivity.NO_BASIS, pointwise),
            lives=estimate.shards * estimator.pool,
            equivalent_plain_lives=round(plan.lives / worst_ratio) if worst_ratio > 1e-9 else None,
            over_time=over_time,
        )

    def _curve(
        self,
        name: str,
        average: Average,
        by_fit: dict[str, _CaseResult],
        shown: Array,
        time_phi: float,
    ) -> FitReliability:
        plan = self.plan
        strength = self._strengths[name]
        curves = Curves.average(average, {fit: by_fit[fit].member.curves for fit in by_fit})
        log_strength_shifts = combined([(1 / strength.psi, strength.shifts)])
        table = curves.table(shown, log_strength_shifts)
        k_d = [curves.adjustment(target) for target in plan.target_beta]
        warnings = [*adjustment_warnings(k_d), *curve_warnings(table, curves, plan.lives)]
        if plan.draws == 1 and any(len(self.posteriors[fit].draws) > 1 for fit in by_fit):
            warnings.append("One draw cannot show how draws differ, so the errors are too small.")
        curve = FitReliability(
            **vars(table),
            k_d=k_d,
            added_phi=np.setdiff1d(curves.phi, shown),
            converged=all(self.posteriors[fit].converged for fit in by_fit),
            warnings=warnings,
            refuted=any(self.posteriors[fit].refuted for fit in average.carriers),
        )
        if plan.code:
            ratios = [self._five_minute_ratios[fit] for fit, _ in average.members]
            eurocode = calibration(
                plan.code,
                curves,
                k_d,
                log_strength_shifts,
                five_minute_ratio=self._five_minute_ratio(average),
                ratio_by_draw=np.concatenate(ratios),
            )
            curve = replace(curve, eurocode=eurocode)
        if name in self.averages:
            curve = replace(curve, weights=average.weights)
        else:
            curve = replace(
                curve,
                draws=len(by_fit[name].member.posterior.draws),
                lives=by_fit[name].lives,
                equivalent_plain_lives=by_fit[name].equivalent_plain_lives,
            )
        if not is_recorded(plan.load):
            curve = replace(curve, characteristic_strength=strength.psi)
        if plan.over_time:
            weighted = [(by_fit[fit].over_time, weight) for fit, weight in average.members]
            curve = replace(curve, over_time=time_table(plan.load.hours, time_phi, weighted))
        if not self.bases:
            return curve
        members = [replace(by_fit[fit].member, weight=weight) for fit, weight in average.members]
        return replace(_with_sensitivity(curve, members), durations=self._coverage(curve, members))

    def _coverage(
        self, curve: FitReliability, members: list[sensitivity.Member]
    ) -> DurationCoverage | None:
        """The durations that decide K_D at the middle target, beside the heaviest fit's tests."""
        if not (k_d := middle_target(curve.k_d)):
            return None
        nearest = np.abs(members[0].curves.phi - k_d.phi_with_dol).argmin()
        # Each draw counts by its share of the risk, so the worst can decide the durations.
        risks = [
            member.weight * member.curves.weights * member.curves.by_draw[WITH_DOL, nearest]
            for member in members
        ]
        scale = k_d.phi_with_dol * (curve.characteristic_strength or 1.0)
        posteriors = [member.posterior for member in members]
        shares = deciding_shares(posteriors, risks, self._load_spectra, scale)
        if shares is None:
            return None
        heaviest = max(members, key=lambda member: member.weight)
        # Given parameters were not fitted to the job's tests, so none of those count.
        tests = heaviest.basis.experiment.subset(None if heaviest.basis.is_fitted else [])
        return DurationCoverage.of(shares, tests_of_same_category(heaviest.posterior.model, tests))

    @cached_property
    def _load_spectra(self) -> LoadSpectra:
        return LoadSpectra.of(self.plan.load, derive_key(self.key, "durations"))


def _with_sensitivity(curve: FitReliability, members: list[sensitivity.Member]) -> FitReliability:
    """Adds the sensitivity of K_D, at the middle target, to the prior and to single specimens."""
    bases = [member.basis for member in members]
    uninformed = sensitivity.uninformed_warnings(bases, prior=None)
    curve = replace(curve, is_uninformed=True if uninformed else None)
    if not (k_d := middle_target(curve.k_d)):
        return replace(curve, warnings=curve.warnings + uninformed)
    warnings = list(curve.warnings)
    prior = sensitivity.prior_sensitivity(members, k_d.beta)
    if len(members) == 1 and (fixed := sensitivity.fixed_parameters(members[0].basis.priors)):
        warnings.append(f"The fit holds {', '.join(fixed)} fixed, which K_D's interval leaves out.")
    return replace(
        curve,
        prior_sensitivity=prior,
        influential_specimens=sensitivity.influential_specimens(members, k_d.beta),
        warnings=warnings + sensitivity.uninformed_warnings(bases, prior),
    )
