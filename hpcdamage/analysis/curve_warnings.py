"""Warnings about a reliability curve and its K_D."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from hpcdamage.analysis.curves import ROUNDING, Adjustment, Curves, CurveTable, beta_error, beta_of
from hpcdamage.analysis.draw_screening import BETA_TOLERANCE
from hpcdamage.analysis.failure_probability import WITH_DOL
from hpcdamage.analysis.precision import error_over_tolerance
from hpcdamage.analysis.uncertainty import standard_error
from hpcdamage.numerics import Array

_MAX_ERROR_OVER_TOLERANCE = 1.25  # above 1, so that a near miss of the tolerance gets no warning
_MAX_BETA_SE = 0.25  # half the step between the default target betas
_ENOUGH_DRAWS = 100  # with fewer, a large error is no sign that a few extreme draws cause it
_STANDARD_ERRORS = 3.0  # a smaller gap from all the draws is one that the stated error allows for


def adjustment_warnings(adjustments: list[Adjustment]) -> Iterator[str]:
    for k_d in adjustments:
        subject = f"K_D at beta {k_d.beta:g}"
        if not np.isfinite([k_d.estimate, *k_d.interval]).all():
            which_draws = " for every draw" if math.isfinite(k_d.estimate) else ""
            yield f"{subject} is out of reach: the curve does not cross that beta{which_draws}."
        elif k_d.draws_off_curve:
            yield (
                f"{k_d.draws_off_curve:.1%} of the draws have no {subject}, since no phi gives "
                "them that beta. They count against both ends of its interval."
            )
        if k_d.is_outside_interval:
            yield (
                f"{subject} lies outside its own interval: a few extreme draws carry most of the "
                "probability of failure, so the data cannot settle it."
            )


def curve_warnings(table: CurveTable, curves: Curves, lives: int) -> Iterator[str]:
    is_unknown = np.isnan(table.beta)
    if is_unknown.any():
        listed = ", ".join(f"{phi:g}" for phi in table.phi[is_unknown])
        yield f"At phi {listed}, no failures (or no survivors) were found, so beta is unknown."
    error_ratio = error_over_tolerance(
        lives,
        curves.mean,
        lives_error=standard_error(curves.lives_shifts),
        posterior_error=standard_error(curves.posterior_shifts),
    )[WITH_DOL, curves.phi.searchsorted(table.phi)]
    needs_lives = (error_ratio > _MAX_ERROR_OVER_TOLERANCE) & ~is_unknown
    needs_draws = table.beta_se > _MAX_BETA_SE
    if needs_lives.any():
        yield (
            f"The Monte Carlo error of beta reaches {table.beta_se[needs_lives].max():.2f}, where "
            f"beta is {table.beta[needs_lives].min():.1f} or more. Raise `lives` if that part "
            "matters."
        )
    elif needs_draws.any() and len(curves.weights) >= _ENOUGH_DRAWS:
        yield (
            f"At phi {table.phi[needs_draws].max():g} and below, a few draws carry most of the "
            f"probability of failure, and the Monte Carlo error of beta reaches "
            f"{table.beta_se[needs_draws].max():.2f}. Raise `draws` if that part matters."
        )


def sample_warnings(
    curves: Curves, pf_of_all_draws: Array, adjustments: Sequence[Adjustment] = ()
) -> Iterator[str]:
    """Warns where the draws left out would move a result by more than its stated error allows."""
    remedy = "The draws that were left out carry a different risk. Raise `draws`."
    beta, of_all_draws = beta_of(curves.mean), beta_of(np.minimum(pf_of_all_draws, 1.0))
    allowed = _STANDARD_ERRORS * beta_error(curves.mean, curves.error({}))
    excess = np.abs(beta - of_all_draws) / np.maximum(allowed, BETA_TOLERANCE)
    worst = np.unravel_index(excess.argmax(), excess.shape)
    if excess[worst] > 1:
        yield (
            f"At phi {curves.phi[worst[1]]:.3g}, beta"
            f"{'' if worst[0] == WITH_DOL else ' without duration of load'} would be about "
            f"{of_all_draws[worst]:.2f} with more draws, not {beta[worst]:.2f}. {remedy}"
        )
    for k_d in adjustments:
        [with_all_draws] = curves.k_d_of(pf_of_all_draws[..., None], k_d.beta)
        subject = f"K_D at beta {k_d.beta:g}"
        if math.isnan(with_all_draws) and math.isfinite(k_d.estimate):
            yield f"{subject} would lie off this curve with more draws. {remedy}"
        elif abs(with_all_draws - k_d.estimate) > max(_STANDARD_ERRORS * k_d.se, 2 * ROUNDING):
            yield (
                f"{subject} would be about {with_all_draws:.2f} with more draws, not "
                f"{k_d.estimate:.2f}. {remedy}"
            )
