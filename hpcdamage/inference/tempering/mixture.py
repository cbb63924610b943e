"""Fits the mixture that shapes one temperature's proposals, and chooses among its moves."""

import math
from typing import NamedTuple

import numpy as np

from hpcdamage.inference.tempering.explore import (
    COORDINATES,
    LOG_LIKELIHOOD,
    LOG_PRIOR,
    TRAVELLED,
    TRIED,
)
from hpcdamage.inference.tempering.moves import FREEDOM, MOVES, Proposals
from hpcdamage.numerics import Array

COMPONENTS = 13  # the overall one, and the clusters
_EM_ROUNDS = 25
_FAVOUR = (
    0.7  # a power of the target over the proposal; 1 would minimise their chi-squared distance
)
_FLATTENING = 0.8  # a power of the weights, so that small clusters are tried often enough
_OVERALL_WEIGHT = 0.12
_LEAST_CHANCE = 0.02
FIRST_MENU = np.array([0.2, 0.25, 0.2, 0.25, 0.04, 0.02, 0.02, 0.02])


class Mixture(NamedTuple):
    """Padded to COMPONENTS with zero weights. The first component has the overall moments."""

    weights: Array
    means: Array
    covariances: Array

    @classmethod
    def single(cls, mean: Array, covariance: Array) -> "Mixture":
        tiled = np.tile(mean, (COMPONENTS, 1)), np.tile(covariance, (COMPONENTS, 1, 1))
        return cls(np.eye(COMPONENTS)[0], *tiled)

    def log_density(self, z: Array) -> Array:
        dimensions, used = z.shape[1], self.weights > 0
        distances, log_roots = _distances(z, self.means[used], self.covariances[used])
        power = (FREEDOM + dimensions) / 2
        constant = math.lgamma(power) - math.lgamma(FREEDOM / 2)
        constant -= dimensions / 2 * math.log(FREEDOM * math.pi)
        heights = np.log(self.weights[used]) - log_roots + constant
        return np.logaddexp.reduce(heights[:, None] - power * np.log1p(distances / FREEDOM))

    def sample(self, random: np.random.Generator, count: int) -> Array:
        component = random.choice(COMPONENTS, count, p=self.weights)
        noise = random.standard_normal((count, self.means.shape[1]))
        noise /= np.sqrt(random.chisquare(FREEDOM, (count, 1)) / FREEDOM)
        roots = np.linalg.cholesky(self.covariances)[component]
        return self.means[component] + np.einsum("nij,nj->ni", roots, noise)


def _distances(z: Array, means: Array, covariances: Array) -> tuple[Array, Array]:
    roots = np.linalg.cholesky(covariances)
    whitened = (z - means[:, None]) @ np.linalg.inv(roots).transpose(0, 2, 1)
    log_roots = np.log(np.diagonal(roots, axis1=1, axis2=2)).sum(axis=1)
    return np.einsum("kni,kni->kn", whitened, whitened), log_roots


def _spread_seeds(white: Array, mass: Array, count: int, random: np.random.Generator) -> Array:
    """As in k-means++, so that a small, distant mode gets a cluster of its own."""
    seeds, nearest = [], np.full(len(white), 1e6)
    for _ in range(count):
        chances = mass * nearest + 1e-300
        seeds.append(white[random.choice(len(white), p=chances / chances.sum())])
        nearest = np.minimum(nearest, np.square(white - seeds[-1]).sum(axis=1))
    return np.array(seeds)


class Clusters(NamedTuple):
    weights: Array
    means: Array
    covariances: Array
    shares: Array  # of each point (columns) in each cluster


def clusters(
    white: Array, mass: Array, count: int, random: np.random.Generator, heights: Array | None = None
) -> Clusters:
    """EM for t distributions, on distinct whitened points whose masses have a mean of 1.

    A cluster borrows its shape from the others but keeps its own size, however narrow. Given the
    target's log density at the points, the later rounds favour those that the clusters cover
    worst, since that is where a chain would stick.
    """
    dimensions, identity = white.shape[1], np.eye(white.shape[1])
    rows, columns = np.triu_indices(dimensions)
    # With the products at hand, both halves of a round are one matrix product.
    products, twice = white[:, rows] * white[:, columns], np.where(rows == columns, 1.0, 2.0)
    means, weights = _spread_seeds(white, mass, count, random), np.ones(count)
    covariances = np.tile(0.5 * identity, (count, 1, 1))
    plain_mass = mass
    for done in range(_EM_ROUNDS):
        precisions = np.linalg.inv(covariances)
        pulled = np.einsum("kij,kj->ki", precisions, means)
        distances = (twice * precisions[:, rows, columns]) @ products.T - 2 * pulled @ white.T
        widths = FREEDOM + np.maximum(distances + (pulled * means).sum(axis=1)[:, None], 0.0)
        peaks = np.log(weights) - np.linalg.slogdet(covariances)[1] / 2
        shares = peaks[:, None] - (FREEDOM + dimensions) / 2 * np.log(widths)
        highest = shares.max(axis=0)
        shares = np.exp(shares - highest)
        total = shares.sum(axis=0)
        shares /= total
        if heights is not None and done >= _EM_ROUNDS // 3:
            shortfall = heights - highest - np.log(total)
            mass = plain_mass * np.exp(_FAVOUR * np.clip(shortfall - np.median(shortfall), 0, 4))
        pulls = shares * mass * (FREEDOM + dimensions) / widths + 1e-300
        sizes, points = shares @ mass + 1e-9, shares.sum(axis=1)[:, None, None]
        weights, means = sizes / sizes.sum(), pulls @ white / pulls.sum(axis=1)[:, None]
        own = np.empty_like(covariances)
        own[:, rows, columns] = own[:, columns, rows] = (
            pulls @ products / pulls.sum(axis=1)[:, None]
        )
        own -= means[:, :, None] * means[:, None]
        pooled = np.tensordot(weights, own, 1) + 1e-9 * identity
        size = np.einsum("ij,kji->k", np.linalg.inv(pooled), own)[:, None, None] / dimensions
        borrowed = np.maximum(size, 1e-6) ** (points / (points + 2)) * pooled
        covariances = (points * own + 3 * dimensions * borrowed) / (points + 3 * dimensions)
        covariances += 1e-11 * identity
    return Clusters(weights, means, covariances, shares)


def distinct_points(z: Array) -> tuple[Array, Array, Array]:
    """Where each distinct row first is; its mass, with a mean of 1; each row's place in those."""
    _, first, place, counts = np.unique(z.sum(axis=1), True, True, True)
    return first, counts / counts.mean(), place


def affordable_clusters(points: Array) -> int:
    return min(len(points) // (15 * points.shape[1] + 30), COMPONENTS - 1)


def fit_mixture(
    z: Array, previous: Array, random: np.random.Generator, heights: Array | None = None
) -> Mixture:
    """`previous` is the overall covariance so far, which stands in for missing points."""
    first, mass, _ = distinct_points(z)
    points, heights = z[first], None if heights is None else heights[first]
    (distinct, dimensions), mean = points.shape, z.mean(axis=0)
    if distinct < 6:
        return Mixture.single(mean, 0.25 * previous)
    spread = (z - mean).T @ (z - mean) / len(z)
    shrink = min(1.0, 4 * np.trace(np.linalg.solve(previous, spread)) / dimensions)
    overall = (distinct * spread + dimensions * shrink * previous) / (distinct + dimensions)
    overall += np.diag(1e-10 * np.diag(overall) + 1e-200)
    mixture, count = Mixture.single(mean, overall), affordable_clusters(points)
    if count > 1:
        root = np.linalg.cholesky(overall)
        found = clusters(np.linalg.solve(root, (points - mean).T).T, mass, count, random, heights)
        weights = found.weights**_FLATTENING * (1 - _OVERALL_WEIGHT)
        mixture.weights[: count + 1] = [
            _OVERALL_WEIGHT,
            *weights / np.sum(found.weights**_FLATTENING),
        ]
        mixture.means[1 : count + 1] = mean + found.means @ root.T
        covariances = root @ found.covariances @ root.T
        mixture.covariances[1 : count + 1] = covariances + np.diag(1e-13 * np.diag(overall))
    return mixture


def fit_to_states(
    states: Array, beta: float, noisy: bool, previous: Array, random: np.random.Generator
) -> Mixture:
    """A noisy likelihood's own values say more about luck than about where chains stick."""
    heights = states[:, LOG_PRIOR] + beta * np.maximum(states[:, LOG_LIKELIHOOD], -1e100)
    return fit_mixture(states[:, COORDINATES:], previous, random, None if noisy else heights)


def next_menu(tallies: Array) -> Array:
    """Favours the moves that travelled furthest a try. One row a rung."""
    travel = (tallies[..., TRAVELLED] / (tallies[..., TRIED] + 10.0)) ** 2
    total = travel.sum(axis=1, keepdims=True)
    earned = np.where(total > 0, travel / np.maximum(total, 1e-300), FIRST_MENU)
    return _LEAST_CHANCE + (1 - MOVES * _LEAST_CHANCE) * earned


def proposals_from(weights: Array, means: Array, covariances: Array, menu: Array) -> Proposals:
    roots = np.linalg.cholesky(covariances)
    log_roots = np.log(np.diagonal(roots, axis1=2, axis2=3)).sum(axis=2)
    log_heights = np.log(np.maximum(weights, 1e-300)) - log_roots
    tables = weights, log_heights, means, roots, np.linalg.inv(roots), menu
    return Proposals(*map(np.ascontiguousarray, tables))
