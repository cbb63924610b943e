"""Rank 0's work in a round: even-odd swaps (Syed et al., 2022) and the sums behind the evidence."""

import math

import numpy as np

from hpcdamage.numerics import Array
from hpcdamage.numerics.compiler import kernel
from hpcdamage.numerics.streams import subkey, uniform

# For each pair of neighbouring rungs.
ROUNDS, CHANCE, POSITIVE_ROUNDS, POSITIVE_CHANCE = range(4)
# For each batch of rounds, chain and rung. The moments leave out states of zero likelihood.
VISITS, POSITIVE, FIRST_MOMENT, SECOND_MOMENT, LOG_STONE = range(5)
BATCHES = 64
_LOWEST = -1e12  # keeps squares finite


def empty_sums(chains: int, temperatures: int) -> Array:
    sums = np.zeros((BATCHES, chains, temperatures, 5))
    sums[..., LOG_STONE] = -np.inf
    return sums


def merge_batches(sums: Array) -> None:
    """Joins batches in pairs, which frees the later half."""
    merged = sums[::2] + sums[1::2]
    merged[..., LOG_STONE] = np.logaddexp(sums[::2, ..., LOG_STONE], sums[1::2, ..., LOG_STONE])
    sums[:] = empty_sums(*sums.shape[1:3])
    sums[: BATCHES // 2] = merged


@kernel
def swap(
    key: int,
    round_number: int,
    betas: Array,
    log_likelihoods: Array,
    rungs: Array,
    pairs: Array,
    journeys: Array,
    batch: Array,
) -> None:
    """Updates `rungs`, and `batch` unless it is empty.

    A replica's entry in `journeys` counts the ends of the ladder that it has touched in turn.
    """
    temperatures = len(betas)
    at_rung = np.empty(temperatures, np.int64)
    for chain in range(len(log_likelihoods) // temperatures):
        for replica in range(chain * temperatures, (chain + 1) * temperatures):
            at_rung[rungs[replica]] = replica
        for rung in range(temperatures if len(batch) else 0):
            value, sums = log_likelihoods[at_rung[rung]], batch[chain, rung]
            sums[VISITS] += 1.0
            if value > -math.inf:
                sums[POSITIVE] += 1.0
                sums[FIRST_MOMENT] += max(value, _LOWEST)
                sums[SECOND_MOMENT] += max(value, _LOWEST) ** 2
                if rung:
                    stone = (betas[rung - 1] - betas[rung]) * value
                    sums[LOG_STONE] = np.logaddexp(sums[LOG_STONE], stone)
        round_key = subkey(subkey(key, chain), round_number)
        for rung in range(temperatures - 1):
            colder, hotter = at_rung[rung], at_rung[rung + 1]
            gain = log_likelihoods[hotter] - log_likelihoods[colder]
            chance = 0.0
            if gain > -math.inf:
                chance = math.exp(min((betas[rung] - betas[rung + 1]) * gain, 0.0))
                pairs[rung, POSITIVE_ROUNDS] += 1.0
                pairs[rung, POSITIVE_CHANCE] += chance
            pairs[rung, ROUNDS] += 1.0
            pairs[rung, CHANCE] += chance
            if (rung + round_number) % 2 == 0 and uniform(round_key, rung) < chance:
                rungs[colder], rungs[hotter] = rung + 1, rung
        if journeys[at_rung[0]] % 2 == 0:
            journeys[at_rung[0]] += 1
        if journeys[at_rung[-1]] % 2 == 1:
            journeys[at_rung[-1]] += 1
