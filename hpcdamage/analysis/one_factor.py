"""The one K_D that serves several designs best."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hpcdamage.analysis.reliability_result import FitReliability
from hpcdamage.numerics import Array

_TRIED = 1001  # factors between the designs' own, so that the best is good to four digits
_STEP = 0.01  # in log K_D, for beta's slope


class OneFactor(NamedTuple):
    k_d: float
    betas: Array  # that it leaves in each design
    shares: Array  # of each design in it: how far it follows a change in that design's K_D


def _beta_along(curve: FitReliability) -> Callable[[Array], Array]:
    """Beta less its target, against log K_D. It is continued straight beyond the curve's ends."""
    from scipy.interpolate import make_interp_spline

    [k_d] = curve.k_d
    is_kept = np.isfinite(curve.beta) & ~np.isclose(curve.phi, k_d.phi_with_dol, rtol=0.02)
    phi = np.append(curve.phi[is_kept], k_d.phi_with_dol)
    gaps, order = np.append(curve.beta[is_kept] - k_d.beta, 0.0), np.argsort(phi)
    return make_interp_spline(np.log(phi[order] / k_d.phi_without_dol), gaps[order], k=1)


def nearest_factor(curves: list[FitReliability]) -> OneFactor:
    """By least squares in beta. Each design keeps the phi that it would need without DOL."""
    log_k_d = np.log([curve.k_d[0].estimate for curve in curves])
    if not np.isfinite(log_k_d).all():
        return OneFactor(np.nan, *np.full((2, len(curves)), np.nan))
    gaps = [_beta_along(curve) for curve in curves]
    tried = np.linspace(log_k_d.min(), log_k_d.max(), _TRIED)
    best = tried[np.argmin(sum(np.square(gap(tried)) for gap in gaps))]
    weights = np.square([gap(best - _STEP) - gap(best + _STEP) for gap in gaps])
    betas = curves[0].k_d[0].beta + np.array([gap(best) for gap in gaps])
    return OneFactor(float(np.exp(best)), betas, weights / weights.sum())
