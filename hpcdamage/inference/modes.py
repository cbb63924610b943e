"""Separate modes among a fit's draws, and the share of the posterior in each."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse.csgraph import connected_components

from hpcdamage.inference import diagnostics
from hpcdamage.inference.tempering import mixture
from hpcdamage.numerics import Array
from hpcdamage.numerics.streams import generator

# Two clusters are of one mode if they share this much of the smaller: about as two normal
# distributions do whose means are five standard deviations apart.
_OVERLAP = 0.025
_FEWEST_DISTINCT, _MOST_DRAWS = 15, 20_000


@dataclass(frozen=True)
class Mode:
    share: float
    se: float
    parameters: dict[str, diagnostics.Marginal]


def _labels(z: Array, key: int) -> Array:
    """Fits clusters to the rows, and joins those that overlap."""
    first, mass, place = mixture.distinct_points(z)
    count = mixture.affordable_clusters(z[first])
    if count < 2:
        return np.zeros(len(z), int)
    centred = z[first] - z.mean(axis=0)
    variances, axes = np.linalg.eigh(np.atleast_2d(np.corrcoef(centred.T)))
    white = (centred / centred.std(axis=0)) @ axes / np.sqrt(np.maximum(variances, 1e-12))
    shares = mixture.clusters(white, mass, count, generator(key, "modes")).shares
    sizes, shared = shares.sum(axis=1), shares @ shares.T
    np.fill_diagonal(shared, 0.0)
    linked = shared > _OVERLAP * np.minimum.outer(sizes, sizes)
    # A handful of stray draws is no mode.
    stray = np.flatnonzero(sizes < _FEWEST_DISTINCT)
    linked[stray], linked[:, stray] = False, False
    linked[stray, (shared[stray] + 1e-300 * (sizes == sizes.max())).argmax(axis=1)] = True
    return connected_components(linked, directed=False)[1][shares.argmax(axis=0)][place]


def _without_stalls(labels: Array, z: Array) -> Array:
    """A chain that sticks for a while makes a small, tight cluster inside a larger mode."""
    by_size = sorted(np.unique(labels), key=lambda label: np.sum(labels == label))
    for place, small in enumerate(by_size):
        inside = labels == small
        if inside.mean() < 3 * diagnostics.mean_error(inside.astype(float)):
            centre = np.median(z[inside], axis=0)
            for large in by_size[place + 1 :]:
                others = z[labels == large]
                if np.all((others.min(axis=0) < centre) & (centre < others.max(axis=0))):
                    labels = np.where(inside, large, labels)
    return labels


def find_modes(z: Array, theta: Array, names: list[str], key: int) -> list[Mode]:
    """From draws shaped (chain, draw, ...), largest first."""
    every = z[..., 0].size // _MOST_DRAWS + 1
    z, theta = z[:, ::every], theta[:, ::every]
    labels = _labels(z.reshape(-1, z.shape[2]), key).reshape(z.shape[:2])
    labels, modes = _without_stalls(labels, z), []
    for label in np.unique(labels):
        inside = labels == label
        se = 0.0 if inside.all() else diagnostics.mean_error(inside.astype(float))
        described = dict(zip(names, map(diagnostics.describe, theta[inside].T)))
        modes.append(Mode(float(inside.mean()), se, described))
    return sorted(modes, key=lambda mode: -mode.share)
