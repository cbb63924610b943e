"""Searches for modes that the annealed population missed.

A narrow mode with a high likelihood has little mass at a small beta, so annealing can miss it,
while an optimiser can find it. Where a peak lies outside the population, a few short chains sample
around it. Their states only train the proposals: the main chains decide the modes' weights.
"""

import math

import numpy as np
from scipy.special import logsumexp

from hpcdamage.cluster.context import Context
from hpcdamage.cluster.shards import map_shards
from hpcdamage.inference.diagnostics import Estimate
from hpcdamage.inference.space import coordinates_of, parameters_at
from hpcdamage.inference.tempering import tuning
from hpcdamage.inference.tempering.explore import COORDINATES, LOG_LIKELIHOOD, LOG_PRIOR
from hpcdamage.inference.tempering.initialisation.optimiser import find_peak
from hpcdamage.inference.tempering.initialisation.population import Population, walk
from hpcdamage.inference.tempering.proposals import mixture
from hpcdamage.inference.tempering.target import Target
from hpcdamage.numerics import Array
from hpcdamage.numerics.streams import derive_key, generator


def _log_posteriors(states: Array) -> Array:
    return states[:, LOG_LIKELIHOOD] + states[:, LOG_PRIOR]


def _fit_proposal(states: Array, previous: Array, key: int) -> mixture.Mixture:
    return mixture.fit_to_states(
        states, beta=1.0, noisy=False, previous=previous, random=generator(key)
    )


def _alternatives(target: Target, cold: Array) -> list[Array]:
    """Parameters near which the model expects another mode, given the population's median."""
    median = np.median(parameters_at(target.space.tables(), cold[:, COORDINATES:])[0], axis=0)
    names = list(target.space.priors)
    return [target.space.start(dict(zip(names, theta))) for theta in target.alternatives(median)]


def _hilltops(population: Population, count: int, key: int) -> Array:
    """The hot states that are likelier than the most neighbours (Törn and Viitanen, 1992).

    The likeliest of all is left out, since the population has climbed its hill.
    """
    from scipy.spatial.distance import cdist

    states = np.unique(np.vstack([stage.states for stage in population.stages[:2]]), axis=0)
    states = generator(key).permutation(states)[: tuning.SEARCHED_STATES]
    states = states[np.argsort(-states[:, LOG_LIKELIHOOD], kind="stable")[: len(states) // 2]]
    z = states[:, COORDINATES:]
    scaled = z / (z.std(axis=0) + 1e-300)
    lesser_neighbours = np.zeros(len(z))
    for index in np.flatnonzero(states[:, LOG_LIKELIHOOD] > mixture.LOG_OF_ZERO)[1:]:
        distances = cdist(scaled[index, None], scaled, "sqeuclidean")[0]
        lesser_neighbours[index] = np.sum(distances < distances[:index].min())
    return z[np.argsort(-lesser_neighbours, kind="stable")[:count]]


def _sample_mode(context: Context, target: Target, peak: Array, widths: Array, key: int) -> Array:
    """States around a peak, from walkers whose proposal is fitted to their states alone."""
    proposal = mixture.Mixture.single(peak[COORDINATES:], np.diag(widths**2))
    move_probabilities = tuning.FIRST_MOVE_PROBABILITIES
    walkers = np.tile(peak, (tuning.PEAK_WALKERS, 1))
    steps = 2 * len(widths) + 5
    by_round = []
    for number in range(tuning.PEAK_ROUNDS):
        round_key = derive_key(key, number)
        states, move_probabilities = walk(
            context.within(f"round {number}"),
            target,
            walkers,
            round_key,
            proposal=proposal,
            move_probabilities=move_probabilities,
            beta=tuning.PEAK_BURN_IN_BETA if number < tuning.PEAK_ROUNDS // 3 else 1.0,
            steps=steps,
        )
        walkers = states[steps - 1 :: steps]
        by_round.append(states)
        recent = np.vstack(by_round[len(by_round) // 3 :])
        proposal = _fit_proposal(recent, proposal.covariances[0], round_key)
    return recent


def _log_masses(
    context: Context, target: Target, proposals: list[mixture.Mixture], key: int
) -> Array:
    """The log posterior mass, up to a constant, of the region where each proposal is the densest.

    It is estimated by importance sampling from an equal mixture of the proposals.
    """
    z = np.vstack(
        [
            proposal.sample(generator(key, index), tuning.IMPORTANCE_DRAWS)
            for index, proposal in enumerate(proposals)
        ]
    )
    log_densities = np.array([proposal.log_density(z) for proposal in proposals])
    log_posteriors = _log_posteriors(target.states_at(context, z, key))
    log_weights = log_posteriors - logsumexp(log_densities, axis=0)
    is_densest = log_densities == log_densities.max(axis=0)
    return logsumexp(np.where(is_densest, log_weights, -1e300), axis=1)


def with_missed_modes(
    context: Context, target: Target, population: Population, cold: Array, key: int
) -> tuple[Array, Estimate]:
    """The population's `cold` states and its evidence, both with any other modes added."""
    evidence = population.evidence
    key = derive_key(key, "scouts")
    alternatives = _alternatives(target, cold)
    guesses = np.array([*alternatives, target.space.start(target.guess)])
    count = tuning.SEARCH_STARTS_FOR_INTEGRAL if target.integral else tuning.SEARCH_STARTS
    starts = [*coordinates_of(target.space.tables(), guesses), *_hilltops(population, count, key)]
    coarse = target.at(target.search_points).evaluator
    optima = map_shards(context, lambda shard: find_peak(coarse.value, starts[shard]), len(starts))
    locations, widths = zip(*optima)
    target = target.at(population.points)
    peaks = target.states_at(context.within("peaks"), np.array(locations), key)
    variances = mixture.diagonal_covariance(cold[:, COORDINATES:])
    proposal = _fit_proposal(cold, variances, key)
    log_posteriors = _log_posteriors(peaks)
    is_high = log_posteriors > np.median(_log_posteriors(cold)) - tuning.MAX_LOG_DEFICIT
    # The model expects a mode at an alternative, so the best is sampled even if it seems covered.
    best_alternative = None
    if is_high[: len(alternatives)].any():
        best_alternative = log_posteriors[: len(alternatives)].argmax()
    for index in np.argsort(-log_posteriors, kind="stable").tolist():
        peak = peaks[index]
        usual = np.median(_log_posteriors(cold) - proposal.log_density(cold[:, COORDINATES:]))
        excess = log_posteriors[index] - proposal.log_density(peak[None, COORDINATES:])[0] - usual
        if index != best_alternative and not (excess > tuning.MIN_LOG_EXCESS and is_high[index]):
            continue
        peak_context = context.within(f"peak {index}")
        peak_key = derive_key(key, index)
        mode_states = _sample_mode(peak_context, target, peak, widths[index], peak_key)
        mode_proposal = _fit_proposal(mode_states, np.diag(widths[index] ** 2), peak_key)
        log_masses = _log_masses(
            peak_context.within("mass"), target, [proposal, mode_proposal], peak_key
        )
        mass = math.exp(log_masses[1] - logsumexp(log_masses))
        if mass > tuning.MIN_MODE_MASS:
            # The evidence so far holds for the rest of the space. That estimate of mass is rough.
            z = cold[:, COORDINATES:]
            elsewhere = float(np.mean(proposal.log_density(z) > mode_proposal.log_density(z)))
            gain = math.log(max(elsewhere, 1 / len(z))) + logsumexp(log_masses) - log_masses[0]
            evidence = evidence.shifted(gain, se=min(abs(gain) / 2, 1.0))
            # A rough proposal tends to underestimate it, so a small share is raised. A large one is
            # capped, so that the modes already known are not forgotten.
            share = min(math.sqrt(mass), max(mass, 0.5), 0.9)
            count = round(len(cold) * share)
            random = generator(peak_key)
            cold = np.vstack([random.permutation(cold)[count:], random.choice(mode_states, count)])
            proposal = _fit_proposal(cold, variances, peak_key)
    return cold, evidence
