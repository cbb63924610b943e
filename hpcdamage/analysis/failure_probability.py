"""Probabilities of failure in service, for every posterior draw and load scale at once.

A *life* is one simulated history of service load. Each shard reduces variance in four ways:

1. It draws a pool of lives by importance sampling, with extreme loads made more common.
2. It resamples the pool, in favour of high peaks.
3. It draws all of a piece's random effects but the first from a density shifted towards failure.
4. It integrates the first effect out exactly (conditional Monte Carlo).

Importance weights undo the first three. Shards are independent, so their scatter gives the Monte
Carlo error. See "Reliability" in docs/models.md.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy.special import ndtri

from hpcdamage.cluster import stops
from hpcdamage.cluster.context import Context
from hpcdamage.cluster.shards import Sum, sum_shards
from hpcdamage.inference.plan import Posterior
from hpcdamage.loads.history import History
from hpcdamage.loads.processes import Source
from hpcdamage.loads.service import RecordedLoad, ServiceLoad
from hpcdamage.numerics import Array
from hpcdamage.numerics.lanes import WIDTH
from hpcdamage.numerics.streams import generator

# Along the first axis of every array of probabilities: with and without duration of load.
WITH_DOL = 0
WITHOUT_DOL = 1

# Larger shards take fewer messages, and smaller ones occupy more ranks. The default lives make 120.
_LIVES_PER_SHARD = 840
_STEPS_PER_SHARD = 600_000  # of all its lives together, which bounds the memory
MIN_SHARDS = 30  # enough for their scatter to estimate the error

# Resampling. Evaluating a life for every draw costs far more than drawing it, so few are kept.
_THINNING = 20  # lives in the pool for each one kept
_FULL_POOL_DRAWS = 16  # the mean of few draws averages out less noise, so they keep more lives
# Most picks favour high peaks mildly, which keeps the weights even where failure is common. The
# rest are spread equally over the decades of exceedance probability, for where it is rare.
_MILD_EXPONENT = 0.3
_RARE_SHARE = 0.15

# The importance density of the other effects, per unit of their sensitivity factor. A larger shift
# suits a higher beta, and the added spread keeps the weights bounded.
_MEAN_SHIFT = 1.5
_ADDED_SD = 0.6
_GRADIENT_LIVES = 4  # few, since a rough direction costs variance but adds no bias
# The square roots of primes generate a Kronecker sequence, which is more even than random points.
_LATTICE_STEPS = np.sqrt([2, 3, 5, 7, 11, 13, 17, 19, 23, 29]) % 1


class FailureProbabilities(NamedTuple):
    """Estimates shaped (with and without duration of load, case, each draw and then their mean)."""

    pf: Array
    error: Array  # the standard error from the finite number of lives
    shifts: Array  # of the mean only; they carry the correlation of its errors between cases
    shards: int

    @property
    def mean(self) -> Array:
        return self.pf[..., -1]

    @property
    def by_draw(self) -> Array:
        return self.pf[..., :-1]


@dataclass(frozen=True)
class RatioSums(Sum):
    """Sums over shards of F and W: a shard's weighted failures, and its total weight."""

    failing: Array
    weight: Array
    failing_squared: Array
    product: Array
    weight_squared: Array
    # The same for the mean over draws, in each of MIN_SHARDS interleaved batches of shards.
    failing_by_run: Array
    weight_by_run: Array

    @classmethod
    def of_shard(cls, shard: int, result: tuple[Array, Array]) -> Self:
        failing, weight = result
        failing = np.concatenate([failing, failing.mean(axis=2, keepdims=True)], axis=2)
        weight = np.append(weight, weight.mean())
        in_batch = np.eye(MIN_SHARDS)[shard % MIN_SHARDS]
        return cls(
            shards=1,
            failing=failing,
            weight=weight,
            failing_squared=failing**2,
            product=failing * weight,
            weight_squared=weight**2,
            failing_by_run=failing[..., -1:] * in_batch,
            weight_by_run=weight[-1] * in_batch,
        )

    def probabilities(self) -> FailureProbabilities:
        """The ratio estimator pf = sum F / sum W.

        From n shards, its variance is n / (n - 1) sum (F - pf W)^2 / (sum W)^2.
        """
        pf = self.failing / self.weight
        squares = self.failing_squared - 2 * pf * self.product + pf**2 * self.weight_squared
        variance = np.maximum(squares, 0.0) * self.shards / max(self.shards - 1, 1)
        error = np.sqrt(variance) / self.weight
        # The batches' residuals give the direction of the shifts, and `error` gives their length.
        residuals = self.failing_by_run - pf[..., -1:] * self.weight_by_run
        length = np.linalg.norm(residuals, axis=2, keepdims=True) + 1e-300
        shifts = residuals * error[..., -1:] / length
        return FailureProbabilities(np.minimum(pf, 1.0), error, shifts, self.shards)


@dataclass(frozen=True)
class Estimator:
    """Estimates the probability of failure in several cases. Calling it computes one shard.

    The cases are each of `scales` over the whole life, or one scale up to each of `horizons`.
    """

    posterior: Posterior
    load: ServiceLoad
    scales: Array
    lives: int
    key: int
    plain: bool = False  # whether to count failures, with no variance reduction
    horizons: tuple[float, ...] = ()
    effort: int = 1  # multiplies the lives that are kept from each pool

    @cached_property
    def _example_lives(self) -> History:
        return self.load.sample(Source(generator("example lives"), WIDTH))

    @cached_property
    def steps_a_life(self) -> int:
        return len(self._example_lives.slope)

    @property
    def copies(self) -> int:
        """Of each draw. They get different effects, and fill the lanes that few draws leave."""
        return (
            math.ceil(WIDTH / len(self.posterior.draws)) if self.posterior.model.effects > 1 else 1
        )

    @property
    def kept_lives(self) -> int:
        """Of each pool."""
        if isinstance(self.load, RecordedLoad) and self.posterior.model.effects == 1:
            return 1
        if self.effort > 1:
            kept_share = self.effort / _THINNING
        else:
            kept_share = max(1 / _THINNING, _FULL_POOL_DRAWS / len(self.posterior.draws))
        return math.ceil(self.pool * min(kept_share / self.copies, 1.0))

    @property
    def pool(self) -> int:
        """The number of lives that one shard draws."""
        within_memory = max(1, _STEPS_PER_SHARD // self.steps_a_life)
        return min(_LIVES_PER_SHARD, within_memory, math.ceil(self.lives / MIN_SHARDS))

    @property
    def shards(self) -> int:
        if isinstance(self.load, RecordedLoad) and not self.plain:
            # The load is not random, so with a single effect every shard is exact.
            return 2 if self.posterior.model.effects == 1 else MIN_SHARDS
        return math.ceil(self.lives / self.pool)

    @cached_property
    def _failure_direction(self) -> tuple[Array, float]:
        """The direction in which the other effects bring failure, and their sensitivity factor.

        A piece fails if its first effect is below a critical value. With g the gradient of that
        value in the other effects, these are g / |g| and |g| / sqrt(1 + |g|^2), as in first-order
        reliability. The gradient is a central difference, at the posterior median.
        """
        model = self.posterior.model
        others = model.effects - 1
        lives = self._example_lives.lives(np.arange(_GRADIENT_LIVES))
        unit_steps = np.hstack([np.eye(others), -np.eye(others)])
        effects = np.repeat(unit_steps[:, None], _GRADIENT_LIVES, axis=1)
        thetas = np.tile(np.median(self.posterior.draws, axis=0), (2 * others, 1))
        middle_scale = self.scales[len(self.scales) // 2 :][:1]
        critical = model.critical_effects(thetas, effects, lives, middle_scale)
        critical = critical[WITH_DOL, 0].mean(axis=0)
        gradient = np.nan_to_num(critical[:others] - critical[others:], posinf=0.0, neginf=0.0) / 2
        length = float(np.linalg.norm(gradient)) + 1e-12
        return gradient / length, length / math.hypot(1.0, length)

    def other_effects(
        self, random: np.random.Generator, lives: int, columns: int
    ) -> tuple[Array, Array]:
        """All effects but the first, shaped (effect, life, column), and their importance weights.

        Along the direction of failure, a standard normal u becomes v = mean + width u. Its weight
        is width exp((u^2 - v^2) / 2).
        """
        others = self.posterior.model.effects - 1
        if not others:
            return np.zeros((0, lives, columns)), np.ones((lives, columns))
        # A randomly shifted lattice along the lives, which come in order of their peaks.
        lattice = np.resize(_LATTICE_STEPS, others)[:, None, None] * np.arange(lives)[:, None]
        z = ndtri(np.maximum((random.random((others, 1, columns)) + lattice) % 1, 1e-17))
        direction, sensitivity = self._failure_direction
        u = np.tensordot(direction, z, axes=1)
        width = 1 + _ADDED_SD * sensitivity
        v = _MEAN_SHIFT * sensitivity + width * u
        weights = width * np.exp(0.5 * (u**2 - v**2))
        return z + direction[:, None, None] * (v - u), weights

    def resampled(
        self, random: np.random.Generator, peaks: Array, weights: Array, count: int
    ) -> tuple[Array, Array]:
        """The indices of `count` lives of a pool, by systematic resampling, and their new weights.

        Let w be a life's weight in the pool, and S the exceedance probability of its peak. It is
        picked from a mixture of two distributions, proportional to w S^-_MILD_EXPONENT and w / S.
        """
        order = np.argsort(-peaks, kind="stable")
        weights = weights[order]
        components = weights * np.cumsum(weights) ** -np.array([[_MILD_EXPONENT], [1.0]])
        components = components / components.sum(axis=1, keepdims=True)
        mixture = [1 - _RARE_SHARE, _RARE_SHARE] @ components
        picks = np.searchsorted(np.cumsum(mixture), (np.arange(count) + random.random()) / count)
        picks = np.minimum(picks, self.pool - 1)
        return order[picks], weights[picks] / mixture[picks] / self.pool

    def _resampled_lives(self, random: np.random.Generator, count: int) -> tuple[History, Array]:
        """`count` lives from a new pool, and their importance weights."""
        source = Source(random, self.pool, tilted=True)
        pool = self.load.sample(source)
        if pool.stress.ndim == 1:  # every life is the same
            return pool, np.ones(count)
        picks, weights = self.resampled(random, pool.peak, source.weights, count)
        return pool.lives(picks), weights

    def _conditional_shard(self, random: np.random.Generator) -> tuple[Array, Array]:
        """F and W for each draw, by conditional Monte Carlo with importance sampling."""
        model, draws = self.posterior.model, self.posterior.draws
        copies, count = self.copies, self.kept_lives
        lives, life_weights = self._resampled_lives(random, count)
        thetas = np.tile(draws, (copies, 1))
        others, weights = self.other_effects(random, count, len(thetas))
        weights = weights * life_weights[:, None] / count
        # Blocks of about 8 * _STEPS_PER_SHARD steps bound the memory, and the wait before a stop.
        block = WIDTH * max(1, 2 * _STEPS_PER_SHARD // (WIDTH * count * len(lives.slope)) * 4)
        failing = []
        for start in range(0, len(thetas), block):
            stops.check()
            columns = slice(start, start + block)
            effects = np.ascontiguousarray(others[..., columns])
            by_horizon = []
            for history in self._up_to_horizons(lives):
                pf = model.failure_chances(thetas[columns], effects, history, self.scales)
                by_horizon.append(np.einsum("kslc,lc->ksc", pf, weights[:, columns]))
            failing.append(np.hstack(by_horizon))
        by_copy = np.concatenate(failing, axis=2).reshape(2, -1, copies, len(draws))
        return by_copy.sum(axis=2), weights.sum(axis=0).reshape(copies, -1).sum(axis=0)

    def _up_to_horizons(self, lives: History) -> list[History]:
        return [lives.until(hours) for hours in self.horizons] or [lives]

    def _plain_shard(self, random: np.random.Generator) -> tuple[Array, Array]:
        """F and W for each draw, by plain Monte Carlo: the numbers of failures and of lives."""
        model, draws = self.posterior.model, self.posterior.draws
        pool = self.load.sample(Source(random, self.pool)).lives(np.arange(self.pool))
        by_horizon = self._up_to_horizons(pool)
        failures = np.zeros((2, len(by_horizon), len(self.scales), len(draws)))
        for column, theta in enumerate(draws):
            stops.check()
            z = random.standard_normal((model.effects, self.pool))
            strengths = model.strengths(theta, z)
            for horizon, lives in enumerate(by_horizon):
                peak = lives.peak
                # A piece that survives one scale survives all lower ones, so it is not tried again.
                failed = np.arange(self.pool)
                for index in np.argsort(-self.scales):
                    scale = self.scales[index]
                    if len(failed):
                        load = lives.lives(failed).scaled(scale)
                        failed = failed[np.isfinite(model.failure_times(theta, z[:, failed], load))]
                    failures[WITH_DOL, horizon, index, column] = len(failed)
                    failures[WITHOUT_DOL, horizon, index, column] = np.sum(strengths < peak * scale)
        return failures.reshape(2, -1, len(draws)), np.full(len(draws), float(self.pool))

    def __call__(self, shard: int) -> tuple[Array, Array]:
        random = generator(self.key, shard)
        return self._plain_shard(random) if self.plain else self._conditional_shard(random)

    def failing_and_at_risk(self, shard: int) -> tuple[Array, Array]:
        """A shard's weights, both shaped (with and without duration of load, scale, draw)."""
        failing, weight = self(shard)
        return failing, np.broadcast_to(weight, failing.shape)

    def estimate(self, context: Context, shards: int) -> FailureProbabilities:
        return sum_shards(context, self, shards, RatioSums).probabilities()
