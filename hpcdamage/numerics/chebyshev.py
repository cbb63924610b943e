"""Interpolation of a smooth, costly function from a few values."""

import numpy as np
from numpy.polynomial import chebyshev

from hpcdamage.numerics import Array


def chebyshev_basis(points: Array, count: int, ends: bool = False) -> tuple[Array, Array]:
    """Nodes over the points' range, and each point's weights for interpolating from them."""
    low, half = points.min(), np.ptp(points) / 2
    nodes = chebyshev.chebpts2(count) if ends else chebyshev.chebpts1(count)
    terms = chebyshev.chebvander((points - low) / (half or 1.0) - 1, count - 1)
    return low + half * (nodes + 1), terms @ np.linalg.inv(chebyshev.chebvander(nodes, count - 1))
