"""Anneals a population from the prior to the posterior: for its modes, proposals and evidence.

Each stage runs many short chains at one beta and keeps all their states (waste-free sequential
Monte Carlo; Dau and Chopin, 2022). The states of all stages are weighted together (persistent
sampling; Karamanis and Seljak, 2025), so a state that entered a narrow mode at a small beta is
still there when that mode gains weight. Only the shards are checkpointed: a resumed run repeats
the serial work between them.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, softmax

from hpcdamage.cluster.context import Context
from hpcdamage.cluster.shards import map_shards
from hpcdamage.inference.diagnostics import Estimate
from hpcdamage.inference.space import prior_draws
from hpcdamage.inference.tempering import explore, tuning
from hpcdamage.inference.tempering.explore import COORDINATES, LOG_LIKELIHOOD, LOG_PRIOR, STATE
from hpcdamage.inference.tempering.proposals import mixture
from hpcdamage.inference.tempering.refinement import enough_points
from hpcdamage.inference.tempering.target import Target
from hpcdamage.numerics import Array
from hpcdamage.numerics.streams import derive_key, generator


class Stage(NamedTuple):
    beta: float
    log_evidence: float  # of its power posterior
    states: Array
    families: Array  # a number for each state, the same for those with a common ancestor


@dataclass(frozen=True)
class Pool:
    """Stages that share one likelihood, as one sample from the mixture of their distributions."""

    stages: tuple[Stage, ...]

    @cached_property
    def _members(self) -> tuple[Array, Array]:
        """The states and families of all stages, except those of zero likelihood."""
        states = np.concatenate([stage.states for stage in self.stages])
        families = np.concatenate([stage.families for stage in self.stages])
        is_positive = states[:, LOG_LIKELIHOOD] > mixture.LOG_OF_ZERO
        return states[is_positive], families[is_positive]

    @cached_property
    def _log_likelihoods(self) -> Array:
        return self._members[0][:, LOG_LIKELIHOOD].copy()

    @cached_property
    def _log_mixture(self) -> Array:
        terms = np.outer([stage.beta for stage in self.stages], self._log_likelihoods)
        terms += [[math.log(len(stage.states)) - stage.log_evidence] for stage in self.stages]
        highest = terms.max(axis=0)
        return highest + np.log(np.exp(np.maximum(terms - highest, -40)).sum(axis=0))

    def log_weights(self, beta: float) -> Array:
        """log(L^beta / sum_s n_s L^beta_s / Z_s), over stages s of n_s states and evidence Z_s.

        The sum of the weights estimates the evidence at this beta.
        """
        return beta * self._log_likelihoods - self._log_mixture

    def effective_size(self, beta: float) -> float:
        log_weights = self.log_weights(beta)
        weights = np.exp(log_weights[log_weights > log_weights.max() - 20] - log_weights.max())
        return float(weights.sum() ** 2 / (weights @ weights))

    def next_beta(self) -> float:
        """The largest beta, up to 1, at which the weights keep enough of their ESS."""
        beta, last_states = self.stages[-1].beta, self.stages[-1].states
        max_ess = tuning.MAX_ESS_IN_STAGES * len(last_states)
        wanted = tuning.ESS_FRACTION * min(self.effective_size(beta), max_ess)
        if self.effective_size(1.0) >= wanted:
            return 1.0
        low, high = -60.0, math.log(1 - beta)  # of the log of the rise
        while high - low > 0.02:
            middle = (low + high) / 2
            is_enough = self.effective_size(beta + math.exp(middle)) >= wanted
            low, high = (middle, high) if is_enough else (low, middle)
        return beta + math.exp(low)

    def sample(self, beta: float, count: int, random: np.random.Generator) -> Array:
        return self.resampled_stage(beta, count, random).states

    def resampled_stage(self, beta: float, count: int, random: np.random.Generator) -> Stage:
        log_weights = self.log_weights(beta)
        chosen = resampled(log_weights, count, random)
        return Stage(beta, float(logsumexp(log_weights)), *(part[chosen] for part in self._members))


def resampled(log_weights: Array, count: int, random: np.random.Generator) -> Array:
    """Indices from systematic resampling, in increasing order."""
    levels = (np.arange(count) + random.random()) / count
    return np.minimum(np.cumsum(softmax(log_weights)).searchsorted(levels), len(log_weights) - 1)


class Population(NamedTuple):
    stages: list[Stage]
    pool: Pool  # the stages since the integral was last refined
    move_probabilities: Array
    points: int  # of the likelihood's integral, if it is one
    evidence: Estimate


def walk(
    context: Context,
    target: Target,
    walkers: Array,
    key: int,
    *,
    proposal: mixture.Mixture,
    move_probabilities: Array,
    beta: float,
    steps: int,
    record_every: int = 1,
) -> tuple[Array, Array]:
    """Runs a short chain from each of the states in `walkers`.

    Returns their recorded states, walker by walker, and the adapted move probabilities.
    """
    evaluator = target.evaluator
    setting = explore.KernelSettings(
        key=key,
        first_replica=0,
        swap_every=1,
        record_from=0,
        record_every=record_every,
        recorded_rungs=1,
        betas=np.array([beta]),
        fixed_sd=np.zeros(0),
    )
    proposals = mixture.proposals_from([proposal], move_probabilities[None])
    per_shard = 1 if target.integral or target.noisy else 2

    def compute(shard: int) -> list[Array]:
        first = shard * per_shard
        tallies = explore.no_tallies(rungs=1)
        records = evaluator.value.explore(
            proposals,
            setting._replace(first_replica=first),
            states=walkers[first : first + per_shard].copy(),
            rungs=np.zeros(len(walkers), np.int64),
            step=0,
            steps=steps,
            tallies=tallies,
        )
        return [records[:, STATE:], tallies]

    states, tallies = zip(*map_shards(context, compute, math.ceil(len(walkers) / per_shard)))
    return np.concatenate(states), mixture.adapted_move_probabilities(np.sum(tallies, axis=0))[0]


class _Ratio(NamedTuple):
    """The weights whose mean is one factor of the evidence, and the families that they are of."""

    log_weights: Array
    families: Array


def _evidence_error(ratios: list[_Ratio], dimensions: int) -> float:
    """Of the log of the product of the means, by the delta method, with families as the units.

    A family's states are correlated within a stage and between stages (Chan and Lai, 2013).
    Proposals that are fitted to the walkers themselves make the estimate low, by about d times its
    variance on the hemlock models, and seldom by more than 1.5 errors. The error allows for that.
    """
    influences = [softmax(log_weights) - 1 / len(log_weights) for log_weights, _ in ratios]
    families = np.concatenate([ratio.families for ratio in ratios])
    se = float(np.linalg.norm(np.bincount(families, np.concatenate(influences))))
    return math.hypot(se, min(dimensions * se, 1.5) * se)


def _refined(context: Context, target: Target, pool: Pool, key: int) -> tuple[Stage, _Ratio]:
    """The pool's last stage, importance-resampled to the target's finer integral."""
    last = pool.stages[-1]
    coarse = pool.resampled_stage(last.beta, len(last.states), generator(key))
    first, _, inverse = mixture.distinct_points(coarse.states[:, COORDINATES:])
    fine = target.states_at(context, coarse.states[first, COORDINATES:], key)[inverse]
    gains = (
        np.maximum(fine[:, LOG_LIKELIHOOD], mixture.LOG_OF_ZERO) - coarse.states[:, LOG_LIKELIHOOD]
    )
    log_weights = last.beta * gains
    chosen = resampled(log_weights, len(fine), generator(key, "new"))
    log_evidence = coarse.log_evidence + logsumexp(log_weights) - math.log(len(fine))
    stage = Stage(last.beta, log_evidence, fine[chosen], coarse.families[chosen])
    return stage, _Ratio(log_weights, coarse.families)


def anneal(context: Context, target: Target, size: int, key: int) -> Population | None:
    """Takes `size` steps in each stage. Returns None if the prior is too vague to start from."""
    points = min(target.search_points, tuning.FIRST_POINTS)
    count = min(size, tuning.MAX_STAGE_STATES)
    z = prior_draws(target.space.tables(), derive_key(key, "prior"), count)[0]
    states = target.at(points).states_at(context.within("prior"), z, key)
    positive = states[states[:, LOG_LIKELIHOOD] > mixture.LOG_OF_ZERO]
    has_overflowed = (states[:, LOG_PRIOR] == -math.inf).any()
    if len(positive) < tuning.MIN_POSITIVE_DRAWS or has_overflowed:
        return None
    stages = [Stage(beta=0.0, log_evidence=0.0, states=states, families=np.arange(count))]
    pool, ratios = Pool(tuple(stages)), []
    move_probabilities = tuning.POPULATION_MOVE_PROBABILITIES
    covariance = mixture.diagonal_covariance(positive[:, COORDINATES:])
    steps = int(np.clip(size // tuning.WALKERS, *tuning.WALK_STEPS_RANGE))
    steps *= tuning.NOISY_WALK_FACTOR if target.noisy else 1
    while stages[-1].beta < 1:
        if len(stages) > tuning.MAX_ANNEALING_STAGES:
            return None
        stage_context = context.within(f"stage {len(stages)}")
        stage_key = derive_key(key, len(stages))
        random = generator(stage_key)
        beta = pool.next_beta()
        if target.integral and beta > tuning.FIRST_CHECKED_BETA:
            z = pool.sample(beta, count, random)[:, COORDINATES:]
            if (needed := enough_points(stage_context, target, z, points, beta)) > points:
                points = needed
                refined, ratio = _refined(
                    stage_context.within("refining"), target.at(points), pool, stage_key
                )
                pool = Pool((refined,))
                ratios.append(ratio)
                beta = pool.next_beta()
        last = pool.stages[-1]
        ratios.append(_Ratio((beta - last.beta) * last.states[:, LOG_LIKELIHOOD], last.families))
        sample = pool.sample(beta, tuning.MAX_STAGE_STATES, random)
        proposal = mixture.fit_to_states(sample, beta, target.noisy, covariance, random)
        covariance = proposal.covariances[0]
        walkers = pool.resampled_stage(beta, math.ceil(size / steps), random)
        states, move_probabilities = walk(
            stage_context,
            target.at(points),
            walkers.states,
            stage_key,
            proposal=proposal,
            move_probabilities=move_probabilities,
            beta=beta,
            steps=steps,
            record_every=min(math.ceil(size / tuning.MAX_STAGE_STATES), steps),
        )
        families = walkers.families
        # Resampling leaves ever fewer families, so in time each walker founds a new one.
        if len(families) ** 2 / np.square(np.bincount(families)).sum() < tuning.MIN_FAMILIES:
            families = max(stage.families.max() for stage in stages) + 1 + np.arange(len(families))
        families = np.repeat(families, len(states) // len(families))
        stages.append(Stage(beta, walkers.log_evidence, states, families))
        pool = Pool((*pool.stages, stages[-1]))
    evidence = Estimate(
        float(logsumexp(pool.log_weights(1.0))), _evidence_error(ratios, z.shape[1])
    )
    return Population(stages, pool, move_probabilities, points, evidence)
