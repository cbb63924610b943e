"""Corrects draws to a finer integral than the chains could afford, by importance resampling.

A draw's weight is L_finer / L_chains, and the mean weight is the ratio of the two evidences. See
docs/canadian-likelihood.md, "How many points".
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from hpcdamage.inference.diagnostics import log_mean_exp
from hpcdamage.inference.tempering import tuning
from hpcdamage.inference.tempering.explore import LOG_LIKELIHOOD
from hpcdamage.inference.tempering.initialisation.population import resampled
from hpcdamage.inference.tempering.proposals.mixture import distinct_points
from hpcdamage.inference.tempering.refinement import THOROUGH, integration_errors
from hpcdamage.inference.tempering.sampler import Draws, Sampler
from hpcdamage.numerics import Array
from hpcdamage.numerics.streams import generator

_MIN_LOG_WEIGHT = -700.0  # finite, and its exponential does not underflow
_FALSE_MODE_SHIFT = -10.0  # in log evidence; that of a sound fit is within about 1
_DRAWS_FOR_AN_EFFECTIVE_ONE = 4  # that thinning leaves, since weights and resampling then lose more


@dataclass(frozen=True)
class Integration:
    points: int  # of the integral to which the draws were corrected
    sd: float  # of what a still finer integral would add to the log-likelihood, over the draws
    shift: float  # from the chains' log evidence to that of the exact integral
    shift_se: float
    sampled_points: int | None = None  # of the chains' integral


class Reweighter:
    """Corrects the draws so far, each time that it is called, and updates `integration`."""

    def __init__(self, sampler: Sampler, tolerance: float, max_points: int) -> None:
        self.sampler = sampler
        self.tolerance = tolerance
        self.max_points = max_points
        self._points = 0
        # Log-likelihoods on those points, by chain and draw; NaN where not yet computed.
        self._finer = np.zeros((sampler.schedule.chains, 0))
        self.integration = Integration(points=0, sd=math.nan, shift=0.0, shift_se=0.0)

    def _finer_log_likelihoods(self, draws: Draws, chosen: Array) -> Array:
        chains, count, dimensions = draws.z.shape
        padding = np.full((chains, count - self._finer.shape[1]), np.nan)
        self._finer = np.hstack([self._finer, padding])
        if len(new := chosen[np.isnan(self._finer[0, chosen])]):
            z = draws.z[:, new].reshape(-1, dimensions)
            first, _, inverse = distinct_points(z)
            context = self.sampler.context.within(f"{count} draws at {self._points} points")
            states = self.sampler.target.at(self._points).states_at(context, z[first])
            self._finer[:, new] = np.nan_to_num(
                states[inverse, LOG_LIKELIHOOD].reshape(chains, -1), nan=-np.inf, neginf=-np.inf
            )
        return self._finer[:, chosen]

    def __call__(self, draws: Draws) -> Draws:
        sampler = self.sampler
        chains, count, dimensions = draws.z.shape
        context = sampler.context.within(f"error at {count} draws")
        z = draws.z.reshape(-1, dimensions)
        points = max(self._points, sampler.state.points)
        while True:
            remaining = integration_errors(context, sampler.target, z, points, THOROUGH)
            if remaining.std() <= self.tolerance or points >= self.max_points:
                break
            points = min(2 * points, self.max_points)
        if points != self._points:
            self._points = points
            self._finer = self._finer[:, :0]
        chosen = np.arange(count)
        finer = draws.log_likelihood
        if points > sampler.state.points:
            # A run is extended only if its draws are far from independent, so thinning loses few.
            # This keeps 2/3 to 4/3 of the wanted number; a power of 2 reuses earlier choices.
            schedule = sampler.schedule
            wanted = max(schedule.draws, _DRAWS_FOR_AN_EFFECTIVE_ONE * schedule.target_ess / chains)
            every = 2 ** math.floor(math.log2(max(1.5 * count / wanted, 1)))
            chosen = chosen[::every]
            finer = self._finer_log_likelihoods(draws, chosen)
        log_weights = np.maximum(finer - draws.log_likelihood[:, chosen], _MIN_LOG_WEIGHT)
        to_exact = log_mean_exp(remaining[None])
        shift = log_mean_exp(log_weights).shifted(to_exact.estimate, to_exact.se)
        self.integration = Integration(
            points=points,
            sd=float(remaining.std()),
            shift=shift.estimate,
            shift_se=shift.se,
            sampled_points=sampler.state.points,
        )
        # Copies of a draw stay adjacent, so the ESS shows what the weights cost.
        random = generator(sampler.key, "reweighting")
        picks = np.array([resampled(row, count, random) for row in log_weights])
        chain = np.arange(chains)[:, None]
        kept = chain, chosen[picks]
        return Draws(draws.theta[kept], draws.z[kept], finer[chain, picks], draws.log_prior[kept])


def corrected_run(
    sampler: Sampler, tolerance: float, max_points: int
) -> tuple[Sampler, Draws, Integration]:
    """Runs the sampler and corrects its draws. Gives a new sampler if that one was misled.

    A fixed set of few points can fit the data's noise, and so make a false mode, which a long run
    may find. A finer integral is then unsteady or far lower there, and no weights mend that.
    """
    reweighter = Reweighter(sampler, tolerance, max_points)
    draws, integral = sampler.run(reweighter), sampler.target.integral
    assert integral
    is_misled = reweighter.integration.sd > max(tuning.CHAINS_TOLERANCE, tolerance)
    is_misled |= reweighter.integration.shift < _FALSE_MODE_SHIFT
    if not (is_misled and sampler.state.points < integral.most):
        return sampler, draws, reweighter.integration
    finer = Sampler(
        sampler.context.within("on the most points"),
        replace(sampler.target, integral=replace(integral, fewest=integral.most)),
        replace(sampler.schedule, most_work=math.inf),
        sampler.key,
    )
    return corrected_run(finer, tolerance, max_points)
