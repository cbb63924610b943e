"""The phi-beta curve, K_D and failure over time, for fits and for averages of them."""

from dataclasses import replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from hpcdamage.analysis import phi_grid, sensitivity
from hpcdamage.analysis.calibration import calibration
from hpcdamage.analysis.characteristic import five_minute_ratios
from hpcdamage.analysis.curve_warnings import adjustment_warnings, curve_warnings, sample_warnings
from hpcdamage.analysis.curves import Curves, middle_target
from hpcdamage.analysis.deciding_durations import LoadSpectra, deciding_shares
from hpcdamage.analysis.draw_screening import Screening
from hpcdamage.analysis.duration_coverage import DurationCoverage, tests_of_same_category
from hpcdamage.analysis.failure_probability import WITH_DOL, FailureProbabilities
from hpcdamage.analysis.over_time import failures_over_time, time_table
from hpcdamage.analysis.precision import refine_draws, refine_mean, variance_over_plain
from hpcdamage.analysis.reliability_result import FitReliability, Reliability
from hpcdamage.analysis.service_cases import Case, ServiceCases
from hpcdamage.analysis.uncertainty import Average, combined
from hpcdamage.cluster.shards import side_by_side
from hpcdamage.loads.service import is_recorded
from hpcdamage.numerics import Array
from hpcdamage.numerics.streams import derive_key

_FEW_DRAWS = 32  # so few already keep half or more of each pool, and gain little from more effort


class _Estimate(NamedTuple):
    screening: Screening
    probabilities: FailureProbabilities


class _CaseResult(NamedTuple):
    member: sensitivity.Member
    pf_of_all_draws: Array
    lives: int
    equivalent_plain_lives: int | None
    over_time: Array


class ReliabilityAnalysis(ServiceCases):
    """One reliability task. Given the fits' `bases`, it also analyses the sensitivity of K_D."""

    def run(self) -> Reliability:
        by_case, shown, time_phi = self._by_case()
        computations = {}
        for name, average in self._fits_and_averages.items():
            strength = self._strengths[name].psi
            by_fit = {fit: by_case[Case(fit, strength)] for fit in average.weights}
            computations[name] = partial(self._curve, name, average, by_fit, shown, time_phi)
        curves = side_by_side(self.context, computations)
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
        probabilities = [estimate.probabilities for estimate in estimates.values()]
        if targets and len(wider := phi_grid.widened(grid, probabilities, targets)) > len(grid):
            grid = wider
            estimates = self._together(cases, lambda case: self._estimate(case, grid, shown))
        by_case = self._together(
            cases, lambda case: self._case_result(case, grid, *estimates[case], time_phi)
        )
        return by_case, shown, time_phi

    @cached_property
    def _five_minute_ratios(self) -> dict[str, float]:
        return {
            fit: float(np.median(five_minute_ratios(posterior.thinned(self.plan.draws))))
            for fit, posterior in self.posteriors.items()
        }

    def _five_minute_ratio(self, average: Average) -> float:
        return sum(weight * self._five_minute_ratios[fit] for fit, weight in average.members)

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

    def _estimate(self, case: Case, grid: Array, shown: Array) -> _Estimate:
        is_shown = np.isin(grid, [*shown, *self._code_phi])
        screening = self._screened(case, grid, is_shown)
        estimator = replace(self._estimator(case, grid), posterior=screening.posterior)
        probabilities = refine_mean(
            self._context_of(case).within(f"{len(grid)} phi"),
            estimator,
            refine=self._can_refine(estimator),
            shown=is_shown,
            targets=self.plan.target_beta,
        )
        return _Estimate(screening, probabilities)

    def _case_result(
        self,
        case: Case,
        grid: Array,
        screening: Screening,
        estimate: FailureProbabilities,
        time_phi: float,
    ) -> _CaseResult:
        """Refines the imprecise draws of `estimate` in place, and adds all else that is by draw."""
        plan = self.plan
        context = self._context_of(case)
        posterior = screening.posterior
        estimator = replace(self._estimator(case, grid), posterior=posterior)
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
                context.within(f"over time, {len(screening.side_posterior.draws)} draws"),
                replace(estimator, posterior=screening.side_posterior),
                scale=time_phi * case.strength,
                lifetime_pf=estimate.mean[WITH_DOL, grid.searchsorted(time_phi)],
            )
        worst_ratio = 1.0
        if not plan.plain:
            worst_ratio = variance_over_plain(estimate.pf, estimate.error, plan.lives).max()
        curves = Curves.of(case.fit, grid, estimate, draws_phi, posterior.integral_tilt)
        return _CaseResult(
            member=sensitivity.Member(curves, posterior, basis or sensitivity.NO_BASIS, pointwise),
            pf_of_all_draws=estimate.mean * screening.pf_ratio,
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
        of_all_draws = sum(weight * by_fit[fit].pf_of_all_draws for fit, weight in average.members)
        warnings = [
            *adjustment_warnings(k_d),
            *curve_warnings(table, curves, plan.lives),
            *sample_warnings(curves, np.asarray(of_all_draws), k_d),
        ]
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
            ratios = [five_minute_ratios(by_fit[fit].member.posterior) for fit in sorted(by_fit)]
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
        shares = deciding_shares(self.context, posteriors, risks, self._load_spectra, scale)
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
