"""Probabilities of failure for a member that has survived its past (docs/old-members.md).

Each is a ratio: the chance of surviving to some time and then failing, over that of surviving to
it (Wong and Zidek, 2019, equation 10). The numerator is F(whole life) - F(past) for each simulated
life and piece, so it keeps its precision however small it is beside either term.
"""

import math
from dataclasses import dataclass
from functools import cache, cached_property
from typing import NamedTuple, Self

import numpy as np

from hpcdamage.analysis.failure_probability import (
    MIN_SHARDS,
    WITH_DOL,
    Estimator,
    FailureProbabilities,
)
from hpcdamage.analysis.uncertainty import Average, Shifts, combined, draws_shifts, standard_error
from hpcdamage.cluster import stops
from hpcdamage.cluster.context import Context
from hpcdamage.cluster.shards import Sum, sum_shards
from hpcdamage.loads.history import History
from hpcdamage.loads.past import Past, Proof, WholeLives, whole_lives
from hpcdamage.loads.processes import Source
from hpcdamage.loads.service import RecordedLoad
from hpcdamage.numerics import Array
from hpcdamage.numerics.streams import generator

# A whole life must be solved for each phi, but a future alone only once for all. So the greater of
# the past's and the future's chances serves as a control variate, and one life in so many is solved
# whole, for what their damage adds together.
_LIVES_FOR_A_WHOLE_ONE = 10
_MIN_WHOLE_LIVES = 4  # in a shard, so that they span its peaks
# The kernels' roots are not exact, which leaves a difference of two chances wrong by up to about
# this share of them. It was measured on the Canadian model, whose tolerance is the widest.
_SOLVER_ERROR = 1e-6


class Question(NamedTuple):
    """The chance of failing in a part of the future, for a member that is whole at its start."""

    proof: Proof | None
    scale: float
    start: float
    end: float


class Ratio(NamedTuple):
    """Each is shaped (with and without duration of load, draw), or has a case between those."""

    failing: Array
    at_risk: Array

    @classmethod
    def stacked(cls, cases: list["Ratio"]) -> "Ratio":
        return cls(*(np.stack(by_case, axis=1) for by_case in zip(*cases)))


@dataclass(frozen=True)
class Totals(Sum):
    """Sums over shards: for each draw, and of the draws' mean for each batch of shards."""

    failing: Array
    at_risk: Array
    weight: Array
    failing_by_batch: Array
    at_risk_by_batch: Array

    @classmethod
    def of_shard(cls, shard: int, result: tuple[Ratio, Array]) -> Self:
        ratio, weight = result
        in_batch = np.eye(MIN_SHARDS)[shard % MIN_SHARDS]
        failing, at_risk = (part.mean(axis=2, keepdims=True) * in_batch for part in ratio)
        return cls(1, ratio.failing, ratio.at_risk, weight, failing, at_risk)


@dataclass(frozen=True)
class GivenSurvival:
    """Arrays are shaped (with and without duration of load, case), and then any draws."""

    mean: Array
    by_draw: Array
    weights: Array  # of the draws: their own, times their chance of surviving
    lives_shifts: Shifts
    posterior_shifts: Shifts

    @classmethod
    def of(
        cls, average: Average, totals: dict[str, Totals], integral_tilts: dict[str, float]
    ) -> "GivenSurvival":
        failing = {fit: totals[fit].failing / totals[fit].weight for fit in average.weights}
        at_risk = {fit: totals[fit].at_risk / totals[fit].weight for fit in average.weights}
        weights = np.concatenate(
            [weight * at_risk[fit] / at_risk[fit].shape[2] for fit, weight in average.members],
            axis=2,
        )
        survival = np.maximum(weights.sum(axis=2), 1e-300)
        mean = sum(weight * failing[fit].mean(axis=2) for fit, weight in average.members) / survival
        # A ratio's error is that of its numerator less the ratio times its denominator.
        residuals = {fit: failing[fit] - mean[..., None] * at_risk[fit] for fit in failing}
        _, posterior_shifts = average.weighted_mean(
            {fit: by_draw.mean(axis=2) for fit, by_draw in residuals.items()},
            {
                fit: {f"draws of {fit}": draws_shifts(by_draw, integral_tilts[fit])}
                for fit, by_draw in residuals.items()
            },
        )
        posterior_shifts["solvers"] = _SOLVER_ERROR * np.maximum(1 - survival, 0)[..., None]
        by_draw = [failing[fit] / np.maximum(at_risk[fit], 1e-300) for fit, _ in average.members]
        return cls(
            mean=np.clip(mean, 0.0, 1.0),
            by_draw=np.clip(np.concatenate(by_draw, axis=2), 0.0, 1.0),
            weights=weights / survival[..., None] + 1e-300,
            lives_shifts=combined(
                (weight / survival, {f"lives of {fit}": _lives_shifts(totals[fit], mean)})
                for fit, weight in average.members
            ),
            posterior_shifts=combined([(1 / survival, posterior_shifts)]),
        )

    def cases(self, chosen: Array | slice) -> "GivenSurvival":
        def of_cases(shifts: Shifts) -> Shifts:
            return {source: values[:, chosen] for source, values in shifts.items()}

        mean, by_draw, weights = (
            part[:, chosen] for part in (self.mean, self.by_draw, self.weights)
        )
        return GivenSurvival(
            mean, by_draw, weights, of_cases(self.lives_shifts), of_cases(self.posterior_shifts)
        )


def _lives_shifts(totals: Totals, mean: Array) -> Array:
    shards = np.bincount(np.arange(totals.shards) % MIN_SHARDS, minlength=MIN_SHARDS)
    residuals = totals.failing_by_batch - mean[..., None] * totals.at_risk_by_batch
    residuals -= residuals.sum(axis=2, keepdims=True) * shards / totals.shards
    batches = min(totals.shards, MIN_SHARDS)
    return residuals * math.sqrt(batches / max(batches - 1, 1)) / totals.weight.mean()


class _Pieces:
    """Some lives of a shard, each with a piece for every draw."""

    def __init__(
        self,
        estimator: "SurvivorEstimator",
        random: np.random.Generator,
        lives: WholeLives,
        life_weights: Array,
    ) -> None:
        self._model, self._is_plain = estimator.posterior.model, estimator.plain
        self._draws, self.lives = len(estimator.posterior.draws), lives
        self._thetas = np.tile(estimator.posterior.draws, (estimator.copies, 1))
        shape = len(life_weights), len(self._thetas)
        if self._is_plain:
            self._effects = random.standard_normal((self._model.effects, *shape))
            weights = np.ones(shape)
        else:
            self._effects, weights = estimator.other_effects(random, *shape)
        self._weights = weights * life_weights[:, None] / shape[0]
        self.failed = cache(self._failed)

    def chances(self, load: History, scales: Array) -> Array:
        """Of failing under this load, shaped (with and without DOL, scale, life, column)."""
        stops.check()
        effects = np.ascontiguousarray(self._effects)
        return self._model.failure_chances(self._thetas, effects, load, scales)

    def _failed(self, proof: Proof | None, scale: float = 0.0, hours: float = 0.0) -> Array:
        """The chance of having failed so far into the future, as `chances` with no scale."""
        load = self.lives.until(proof, scale, hours)
        if not len(load.slope):
            return np.zeros((2, *self._weights.shape))
        if not self._is_plain:
            return self.chances(load, np.ones(1))[:, 0]
        columns = []
        for theta, z in zip(self._thetas, np.moveaxis(self._effects, 2, 0)):
            stops.check()
            times, strengths = (
                self._model.failure_times(theta, z, load),
                self._model.strengths(theta, z),
            )
            columns.append([np.isfinite(times), strengths < load.peak])
        return np.moveaxis(np.array(columns, float), 0, 2)

    def total(self, values: Array) -> Array:
        """The weighted sum over the lives, and over the copies of each draw."""
        by_column = np.einsum("...lc,lc->...c", values, self._weights)
        return by_column.reshape(*by_column.shape[:-1], -1, self._draws).sum(axis=-2)

    @property
    def weight(self) -> Array:
        return self.total(np.ones(self._weights.shape))

    def ratio(self, before: Array, after: Array) -> Ratio:
        return Ratio(self.total(after - before), self.total(1 - before))

    def answer(self, question: Question) -> Ratio:
        proof, scale, start, end = question
        before = self.failed(proof, scale, start) if start else self.failed(proof)
        return self.ratio(before, self.failed(proof, scale, end))

    def breaking(self, proof: Proof | None) -> Ratio:
        return self.ratio(self.failed(None), self.failed(proof))


@dataclass(frozen=True, kw_only=True)
class SurvivorEstimator(Estimator):
    """Its cases are the remaining life at each of `scales`, then the past, and then the proof."""

    past: Past
    strength: float  # the characteristic strength, for a random past

    @cached_property
    def steps_a_life(self) -> int:
        lives = whole_lives(self.past, self.load, 1.0, Source(generator("example lives"), 4))
        return len(lives.past.slope) + len(lives.future.slope)

    @property
    def copies(self) -> int:
        return 1 if self.plain else super().copies

    def _pool(self, shard: int) -> tuple[np.random.Generator, WholeLives, Array]:
        random = generator(self.key, shard)
        source = Source(random, self.pool, tilted=not self.plain)
        return random, whole_lives(self.past, self.load, self.strength, source), source.weights

    def _pieces(
        self,
        random: np.random.Generator,
        pool: WholeLives,
        weights: Array,
        count: int,
        span: tuple[float, float],
    ) -> _Pieces:
        """Lives are picked for their peaks in that span of the future."""
        if self.plain:
            return _Pieces(self, random, pool, weights)
        if isinstance(self.load, RecordedLoad):  # every life is the same
            count = count if self.posterior.model.effects > 1 else 1
            return _Pieces(self, random, pool.picked(np.zeros(count, int)), np.ones(count))
        picks, weights = self.resampled(random, pool.peaks(*span), weights, count)
        return _Pieces(self, random, pool.picked(picks), weights)

    def __call__(self, shard: int) -> tuple[Ratio, Array]:  # type: ignore[override]
        random, pool, weights = self._pool(shard)
        proof, span = self.past.proof, (0.0, self.load.hours)
        pieces = self._pieces(random, pool, weights, self.kept_lives, span)
        if self.plain or isinstance(self.load, RecordedLoad):
            cases = [pieces.answer(Question(proof, scale, *span)) for scale in self.scales.tolist()]
        else:
            count = max(self.kept_lives // _LIVES_FOR_A_WHOLE_ONE, _MIN_WHOLE_LIVES)
            whole = self._pieces(random, pool, weights, count, span)
            cases = []
            for scale, of_all, of_whole in zip(
                self.scales.tolist(), self._greater(pieces), self._greater(whole)
            ):
                rough = pieces.ratio(pieces.failed(proof), of_all)
                added = whole.total(whole.failed(proof, scale, self.load.hours) - of_whole)
                cases.append(Ratio(rough.failing + added, rough.at_risk))
        past = pieces.ratio(np.zeros_like(pieces.failed(None)), pieces.failed(None))
        return Ratio.stacked([*cases, past, pieces.breaking(proof)]), pieces.weight

    def _greater(self, pieces: _Pieces) -> Array:
        """By scale, the greater of the chances of failing in the past and in the future alone."""
        future = pieces.chances(pieces.lives.future_alone(), self.scales)
        return np.maximum(future.swapaxes(0, 1), pieces.failed(self.past.proof))

    def failing_and_at_risk(self, shard: int) -> tuple[Array, Array]:
        """As in `estimate`, the curve without DOL has no say."""
        ratio, _ = self(shard)
        failing, at_risk = (part[[WITH_DOL] * 2, : len(self.scales)] for part in ratio)
        return failing, at_risk

    def totals(self, context: Context, shards: int) -> Totals:
        return sum_shards(context, self, shards, Totals)

    def estimate(self, context: Context, shards: int) -> FailureProbabilities:
        """For choosing the grid and the effort, in which the curve without DOL has no say."""
        totals = self.totals(context, shards)
        given = GivenSurvival.of(Average.of_one(""), {"": totals}, {"": 0.0})
        given = given.cases(slice(len(self.scales)))
        pf = np.concatenate([given.by_draw, given.mean[..., None]], axis=2)[[WITH_DOL] * 2]
        [shifts] = given.lives_shifts.values()
        error = np.broadcast_to(standard_error(given.lives_shifts)[WITH_DOL, :, None], pf.shape)
        return FailureProbabilities(pf, error, shifts[[WITH_DOL] * 2], totals.shards)


@dataclass(frozen=True, kw_only=True)
class QuestionEstimator(SurvivorEstimator):
    """Its cases are the questions, and then the chance that each of `proofs` breaks the member."""

    questions: tuple[Question, ...]
    proofs: tuple[Proof | None, ...] = ()
    lives_a_span: int = 8  # in a shard, for each span of the future

    @classmethod
    def like(cls, estimator: SurvivorEstimator, **changes: object) -> "QuestionEstimator":
        names = estimator.__dataclass_fields__
        return cls(**{name: getattr(estimator, name) for name in names} | changes)  # type: ignore[arg-type]

    def __call__(self, shard: int) -> tuple[Ratio, Array]:  # type: ignore[override]
        random, pool, weights = self._pool(shard)
        spans = dict.fromkeys((question.start, question.end) for question in self.questions)
        by_span = {
            span: self._pieces(random, pool, weights, self.lives_a_span, span) for span in spans
        }
        first = next(iter(by_span.values()))
        cases = [
            by_span[question.start, question.end].answer(question) for question in self.questions
        ]
        return Ratio.stacked([*cases, *map(first.breaking, self.proofs)]), first.weight
