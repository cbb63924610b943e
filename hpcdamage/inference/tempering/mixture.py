"""Fits the mixture that shapes one temperature's proposals, and chooses among its moves."""

import math
from typing import NamedTuple

import numpy as np

from hpcdamage.inference.tempering.explore import TRAVELLED, TRIED
from hpcdamage.inference.tempering.moves import FREEDOM, MOVES, Proposals
from hpcdamage.numerics import Array

COMPONENTS = 7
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


def _clusters(white: Array, count: int, random: np.random.Generator) -> tuple[Array, Array, Array]:
    """A few rounds of EM on whitened points, with each covariance shrunk towards their mean."""
    dimensions = white.shape[1]
    means = white[random.choice(len(white), count, replace=False)]
    weights, covariances = np.ones(count), np.tile(np.eye(dimensions), (count, 1, 1))
    for _ in range(12):
        distances, log_roots = _distances(white, means, covariances)
        shares = (np.log(weights) - log_roots)[:, None] - distances / 2
        shares = np.exp(shares - shares.max(axis=0))
        shares /= shares.sum(axis=0)
        sizes = shares.sum(axis=1) + 1e-9
        weights, means = sizes / sizes.sum(), shares @ white / sizes[:, None]
        centred = white - means[:, None]
        scatter = (centred * shares[..., None]).transpose(0, 2, 1) @ centred
        borrowed = (3 * dimensions + 0.05 * sizes)[:, None, None]
        pooled = scatter.sum(axis=0) / len(white) + 0.01 * np.eye(dimensions)
        covariances = (scatter + borrowed * pooled) / (sizes[:, None, None] + borrowed)
    return weights, means, covariances


def fit_mixture(z: Array, previous: Array, random: np.random.Generator) -> Mixture:
    """`previous` is the overall covariance so far, which stands in for missing points."""
    dimensions, distinct = z.shape[1], len(np.unique(z.sum(axis=1)))
    mean = z.mean(axis=0)
    if distinct < 6:
        return Mixture.single(mean, 0.25 * previous)
    spread = (z - mean).T @ (z - mean) / len(z)
    shrink = min(1.0, 4 * np.trace(np.linalg.solve(previous, spread)) / dimensions)
    overall = (distinct * spread + dimensions * shrink * previous) / (distinct + dimensions)
    overall += np.diag(1e-10 * np.diag(overall) + 1e-200)
    mixture = Mixture.single(mean, overall)
    count = min(distinct // (15 * dimensions + 30), COMPONENTS - 1)
    if count > 1:
        root = np.linalg.cholesky(overall)
        weights, means, covariances = _clusters(
            np.linalg.solve(root, (z - mean).T).T, count, random
        )
        mixture.weights[: count + 1] = [_OVERALL_WEIGHT, *(1 - _OVERALL_WEIGHT) * weights]
        mixture.means[1 : count + 1] = mean + means @ root.T
        mixture.covariances[1 : count + 1] = root @ covariances @ root.T
    return mixture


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
