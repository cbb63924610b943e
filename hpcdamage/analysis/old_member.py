"""The reliability of a member with a past: beta from today on, and the load that it may carry."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hpcdamage.analysis import phi_grid, sensitivity
from hpcdamage.analysis.calibration import IntervalEstimate
from hpcdamage.analysis.curve_warnings import curve_warnings, sample_warnings
from hpcdamage.analysis.curves import Curves, band, crossings
from hpcdamage.analysis.failure_probability import MIN_SHARDS, WITH_DOL
from hpcdamage.analysis.precision import refine_mean
from hpcdamage.analysis.reliability_result import (
    FitReliability,
    GreatestLoad,
    ProofLevels,
    Reliability,
    Survivor,
)
from hpcdamage.analysis.service_cases import Case, ServiceCases
from hpcdamage.analysis.survival import (
    GivenSurvival,
    Question,
    QuestionEstimator,
    SurvivorEstimator,
    Totals,
)
from hpcdamage.analysis.uncertainty import (
    DIFFERENCE_STEP,
    Average,
    combined,
    concatenated,
    standard_error,
)
from hpcdamage.loads.past import Past, Proof, RandomPast, between, whole_lives
from hpcdamage.loads.processes import Source
from hpcdamage.loads.service import RecordedLoad, base_of, is_recorded
from hpcdamage.numerics import HOURS_PER_YEAR, Array
from hpcdamage.numerics.streams import derive_key, generator

_PAST, _PROOF = -2, -1  # the last cases of a SurvivorEstimator
# Beta falls steeply where the future passes the past, so the pilot's range is rough, and the grid
# must be finer than a new member's. A known load has no scatter to smooth the curve at all.
_PILOT_MARGIN = 1.1
_GRID_RATIO = 1.15
_GRID_RATIO_OF_A_RECORD = 1.04
_SHOWN_STEPS = 8  # by default; fewer than a new member's, since each costs more
# Under a random load the yearly risk changes slowly, so it is taken at these shares of the life.
# Under a record it is also taken in the years of the highest rises in load.
_YEARS_TRIED = (0.0, 0.1, 0.4, 1.0)
_RISES_TRIED = 4
_PROOF_LEVELS = (0.6, 0.7, 0.8, 0.9, 1.0, 1.1, 1.2, 1.4)  # times the job's
_LIVES_FOR_PROOF_LEVELS = 16  # in a shard
_MIN_EFFECTIVE_SHARE = 0.1  # of the draws, once survival has weighted them


@dataclass(frozen=True)
class _CaseTotals:
    remaining_life: Totals
    by_year: Totals
    by_proof: Totals | None
    lives: int
    pf_ratio: Array  # of all the draws to those used


def _curves(phi: Array, given: GivenSurvival) -> Curves:
    return Curves(
        phi, given.by_draw, given.weights[WITH_DOL, 0], given.mean, given.lives_shifts,
        given.posterior_shifts, draws_phi={},
    )  # fmt: skip


def _chance(given: GivenSurvival, case: int) -> IntervalEstimate:
    low, high = band(given.by_draw[WITH_DOL, case], given.weights[WITH_DOL, case]).tolist()
    error = standard_error(given.lives_shifts | given.posterior_shifts)[WITH_DOL, case]
    return IntervalEstimate(float(given.mean[WITH_DOL, case]), (low, high), float(error))


def _greatest_load(curves: Curves, target: float, stress_at_phi_1: float) -> GreatestLoad:
    phi = float(crossings(curves.phi, curves.mean[..., None], target)[WITH_DOL, 0])
    steps = DIFFERENCE_STEP * concatenated(curves.lives_shifts | curves.posterior_shifts)
    shifted = crossings(curves.phi, np.clip(curves.mean[..., None] + steps, 0, 1), target)
    # A draw that does not cross on the grid lies beyond one end of it.
    by_draw = crossings(curves.phi, curves.by_draw, target)[WITH_DOL]
    is_too_safe = curves.by_draw[WITH_DOL, -1] < math.erfc(target / math.sqrt(2)) / 2
    by_draw = np.where(np.isnan(by_draw), np.where(is_too_safe, np.inf, -np.inf), by_draw)
    low, high = (
        end if math.isfinite(end) else math.nan for end in band(by_draw, curves.weights).tolist()
    )
    se = float(np.linalg.norm(shifted[WITH_DOL] - phi)) / DIFFERENCE_STEP
    return GreatestLoad(target, phi, (low, high), se, stress=phi * stress_at_phi_1)


def _warnings(survivor: Survivor, weights: Array, weights_before: Array) -> Iterator[str]:
    if survivor.is_unlikely:
        yield (
            f"Almost no piece would survive this past: a share of {survivor.survival:.2g}. So the "
            "answer rests on the strongest pieces, and more likely the past is overstated or the "
            "wood is unlike that tested. Check the past's loads and units."
        )
    elif (weights_before**2).sum() / (weights**2).sum() < _MIN_EFFECTIVE_SHARE:
        yield "Only a few draws would survive this past, so the intervals are rough. Raise `draws`."
    for load in survivor.greatest_load:
        if not np.isfinite([load.phi, *load.interval]).all():
            which = " for every draw" if math.isfinite(load.phi) else ""
            yield f"The greatest load at beta {load.beta:g} was not found{which}."


class OldMemberAnalysis(ServiceCases):
    """A reliability task whose plan has a past."""

    @property
    def _past(self) -> Past:
        assert self.plan.past
        return self.plan.past

    def _estimator(self, case: Case, phi: Array) -> SurvivorEstimator:
        estimator = super()._estimator(case, phi)
        return SurvivorEstimator(**vars(estimator), past=self._past, strength=case.strength)

    def run(self) -> Reliability:
        plan, cases = self.plan, self._cases
        service = self._past.service
        usual_phi = service.phi if isinstance(service, RandomPast) else 1.0
        shown = grid = np.array(plan.phi)
        if plan.target_beta or not plan.phi:
            low, high = self._range(cases)
            low, high = low / _PILOT_MARGIN, high * _PILOT_MARGIN
            if not plan.phi:
                shown = np.union1d(phi_grid.round_grid(low, high, _SHOWN_STEPS), usual_phi)
            ratio = _GRID_RATIO_OF_A_RECORD if isinstance(plan.load, RecordedLoad) else _GRID_RATIO
            grid = phi_grid.covering(shown, low, high, ratio)
        page_phi = float(min(shown, key=lambda phi: abs(math.log(phi / usual_phi))))
        grid = np.unique(grid)
        by_case = self._together(cases, lambda case: self._totals(case, grid, shown, page_phi))
        curves = {}
        for name, average in self._fits_and_averages.items():
            by_fit = {fit: by_case[Case(fit, self._strengths[name].psi)] for fit in average.weights}
            curves[name] = self._member(name, average, by_fit, grid, shown, page_phi)
        strength = cases[0].strength
        lives = whole_lives(
            self._past, plan.load, strength, Source(generator(self.key, "example"), 1)
        )
        load = lives.until(self._past.proof, page_phi * strength, plan.load.hours).lives(0)
        return Reliability(fits=curves, sample_load=load.outline(), sample_phi=page_phi)

    @cached_property
    def _years(self) -> list[float]:
        """The start of each year whose risk is computed."""
        load, last = self.plan.load, max(self.plan.load.hours - HOURS_PER_YEAR, 0.0)
        starts = [
            min(round(share * last / HOURS_PER_YEAR) * HOURS_PER_YEAR, last)
            for share in _YEARS_TRIED
        ]
        if is_recorded(load):
            record = self._example_lives.lives(0)
            years = np.minimum(np.arange(0, load.hours, HOURS_PER_YEAR), last)
            peaks = np.array([between(record, year, year + HOURS_PER_YEAR).peak for year in years])
            rises = np.flatnonzero(np.diff(peaks, prepend=0) > 0)
            starts += years[rises[np.argsort(-peaks[rises], kind="stable")[:_RISES_TRIED]]].tolist()
        return sorted(set(starts))

    @cached_property
    def _proofs(self) -> tuple[Proof | None, ...]:
        """None, for the member without a proof load, and then the levels of the figure."""
        proof = self._past.proof
        if not proof:
            return ()
        return None, *(replace(proof, stress=level * proof.stress) for level in _PROOF_LEVELS)

    def _totals(self, case: Case, grid: Array, shown: Array, page_phi: float) -> _CaseTotals:
        context = self._context_of(case)
        screening = self._screened(case, grid, np.isin(grid, shown))
        estimator = replace(self._estimator(case, grid), posterior=screening.posterior)
        hours, proof = self.plan.load.hours, self._past.proof
        main = context.within("remaining life")
        refine = self._can_refine(estimator)
        shards = refine_mean(
            main, estimator, refine, np.isin(grid, self.plan.phi), self.plan.target_beta
        ).shards

        def answers(label: str, questions: list[Question], **settings: object) -> Totals:
            side = QuestionEstimator.like(
                estimator,
                posterior=screening.side_posterior,
                key=derive_key(estimator.key, label),
                questions=tuple(questions),
                **settings,
            )
            return side.totals(context.within(label), min(side.shards, MIN_SHARDS))

        by_year = [
            Question(proof, phi * case.strength, start, min(start + HOURS_PER_YEAR, hours))
            for phi in shown.tolist()
            for start in self._years
        ]
        by_proof = [Question(level, page_phi * case.strength, 0.0, hours) for level in self._proofs]
        return _CaseTotals(
            estimator.totals(main, shards),
            answers("years", by_year),
            answers("proofs", by_proof, proofs=self._proofs, lives_a_span=_LIVES_FOR_PROOF_LEVELS)
            if proof
            else None,
            lives=shards * estimator.pool,
            pf_ratio=screening.pf_ratio,
        )

    def _given(self, average: Average, totals: dict[str, Totals]) -> GivenSurvival:
        tilts = {fit: self.posteriors[fit].integral_tilt for fit in totals}
        return GivenSurvival.of(average, totals, tilts)

    def _proof_levels(
        self, average: Average, by_fit: dict[str, _CaseTotals], phi: float
    ) -> ProofLevels | None:
        totals = {fit: of_fit.by_proof for fit, of_fit in by_fit.items() if of_fit.by_proof}
        if not totals:
            return None
        given, count = self._given(average, totals), len(self._proofs)
        stress = np.array([proof.stress if proof else 0.0 for proof in self._proofs])
        after = [
            _curves(np.ones(1), given.cases(slice(case, case + 1))).table(np.ones(1), {})
            for case in range(count)
        ]
        risks = [_chance(given, count + case) for case in range(count)]
        return ProofLevels(
            phi=phi,
            stress=stress,
            beta=np.concatenate([table.beta for table in after]),
            beta_se=np.concatenate([table.beta_se for table in after]),
            beta_interval=np.concatenate([table.beta_interval for table in after]),
            pf_proof=np.array([risk.estimate for risk in risks]),
            pf_proof_interval=np.array([risk.interval for risk in risks]),
        )

    def _member(
        self,
        name: str,
        average: Average,
        by_fit: dict[str, _CaseTotals],
        grid: Array,
        shown: Array,
        page_phi: float,
    ) -> FitReliability:
        plan, strength = self.plan, self._strengths[name]
        given = self._given(average, {fit: by_fit[fit].remaining_life for fit in by_fit})
        curves = _curves(grid, given.cases(slice(len(grid))))
        table = curves.table(shown, combined([(1 / strength.psi, strength.shifts)]))
        yearly = self._given(average, {fit: by_fit[fit].by_year for fit in by_fit})
        worst = yearly.mean[WITH_DOL].reshape(len(shown), -1).argmax(axis=1)
        places = np.arange(len(shown))
        annual = _curves(places, yearly.cases(places * len(self._years) + worst)).table(places, {})
        # A record's stress is its peak; a design's is phi times the characteristic strength.
        load = base_of(plan.load)
        stress = float(load.history.peak) if isinstance(load, RecordedLoad) else strength.psi
        survivor = Survivor(
            pf_past=_chance(given, _PAST),
            pf_proof=_chance(given, _PROOF) if self._past.proof else None,
            annual_beta=annual.beta,
            annual_beta_se=annual.beta_se,
            annual_beta_interval=annual.beta_interval,
            worst_year=np.round(np.array(self._years)[worst] / HOURS_PER_YEAR).astype(int) + 1,
            greatest_load=[_greatest_load(curves, target, stress) for target in plan.target_beta],
            proof_levels=self._proof_levels(average, by_fit, page_phi),
        )
        fitted = [self.bases[fit] for fit in by_fit if fit in self.bases]
        uninformed = sensitivity.uninformed_warnings(fitted, prior=None)
        sizes = [len(by_fit[fit].remaining_life.weight) for fit, _ in average.members]
        shares = dict(
            zip(
                sorted(by_fit),
                np.add.reduceat(curves.weights, np.cumsum([0, *sizes[:-1]])).tolist(),
            )
        )
        survived = Average({fit: shares[fit] for fit in average.weights}, average.weight_shifts)
        # Each fit's share of the risk changes by the ratio that its screening gave.
        ratios = [by_fit[fit].pf_ratio[WITH_DOL] for fit, _ in average.members]
        added = (np.repeat(ratios, sizes, axis=0).T - 1) * curves.by_draw[WITH_DOL]
        of_all_draws = curves.mean + np.array([added @ curves.weights, np.zeros(len(grid))])
        is_average = name in self.averages
        return FitReliability(
            **vars(table),
            k_d=[],
            added_phi=np.setdiff1d(grid, shown),
            converged=all(self.posteriors[fit].converged for fit in by_fit),
            warnings=[
                *_warnings(survivor, curves.weights, given.weights[WITH_DOL, _PAST]),
                *curve_warnings(table, curves, plan.lives),
                *sample_warnings(curves, of_all_draws),
                *uninformed,
            ],
            characteristic_strength=None if is_recorded(plan.load) else strength.psi,
            is_uninformed=True if uninformed else None,
            refuted=any(self.posteriors[fit].refuted for fit in survived.carriers),
            weights=survived.weights if is_average else None,
            draws=None if is_average else sizes[0],
            lives=None if is_average else by_fit[name].lives,
            survivor=survivor,
        )
