"""The log evidence, three ways, each with a standard error that allows for autocorrelation."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import logsumexp

from hpcdamage.cluster.context import Context
from hpcdamage.inference.diagnostics import Estimate, effective_size, log_mean_exp, mean_error
from hpcdamage.inference.plan import evenly_spaced
from hpcdamage.inference.tempering import swaps
from hpcdamage.inference.tempering.explore import LOG_LIKELIHOOD, LOG_PRIOR
from hpcdamage.inference.tempering.proposals.mixture import diagonal_covariance, fit_mixture
from hpcdamage.inference.tempering.sampler import Draws, Sampler
from hpcdamage.inference.tempering.target import Target
from hpcdamage.numerics import Array
from hpcdamage.numerics.streams import derive_key, generator

# From the bridge's reference. More would cost likelihoods, and leave the error that comes from the
# posterior's side.
BRIDGE_DRAWS = 2400
_RATIO_DRAWS = 240  # for the ratio of the evidences on two integrals, to about a tenth
_MAX_REFERENCE_DRAWS = 6000  # that the reference is fitted to; it bounds the time of the fit
_BRIDGE_ITERATIONS = 50  # they need no likelihoods, so there is no test of convergence
# With fewer prior draws of positive likelihood, P(L > 0) is not known to within a third.
_MIN_POSITIVE_DRAWS = 10
# Two estimates disagree if they differ by this many standard errors, as normal errors do once in
# 2,000 times, and by enough to matter: about 10% of a Bayes factor.
_DISAGREEMENT_SES = 3.5
_MIN_DISAGREEMENT = 0.1
_ERRORS_IN_A_BOUND = 3  # the error of the rule is about a third of its bound
_MAX_STONE_ERROR = 0.1  # a larger one rests on under 100 effective draws, and may be understated


@dataclass(frozen=True)
class Evidence(Estimate):
    """The log evidence by the main `method`, and by each method that could be used."""

    method: str
    bridge: Estimate
    stepping_stone: Estimate | None = None
    power_posterior: Estimate | None = None

    @property
    def by_method(self) -> dict[str, Estimate]:
        return {name: field for name, field in vars(self).items() if isinstance(field, Estimate)}

    def shifted(self, shift: float, se: float = 0.0) -> "Evidence":
        moved: Any = {
            name: estimate.shifted(shift, se) for name, estimate in self.by_method.items()
        }
        return replace(super().shifted(shift, se), **moved)


def _stones(sums: Array) -> tuple[float, Array]:
    """The sum over rungs of log E[L^(colder beta - beta)], and each batch's influence on it."""
    stones, visits = sums[:, :, 1:, swaps.LOG_STONE], sums[:, :, 1:, swaps.VISITS]
    log_ratios = logsumexp(stones, axis=(0, 1)) - np.log(visits.sum(axis=(0, 1)))
    influence = (np.exp(stones - log_ratios) - visits).sum(axis=2) / visits.mean()
    return float(log_ratios.sum()), influence


def stepping_stone(sums: Array) -> Estimate:
    """Xie et al.'s (2011) estimate, with a standard error by the delta method."""
    estimate, influence = _stones(sums)
    return Estimate(estimate, mean_error(influence.T))


def _path_integral(totals: Array, betas: Array) -> tuple[Array, Array]:
    """Each step's integral of E[log L] over beta, and a bound on the rule's error there.

    The step to the prior also has log P(L > 0).

    Between rungs E is taken as A - B / (beta + c), which is exact for a normal model. Its slope
    is the variance of log L. With r the colder rung's slope over the secant's, the mean of E is
    E_colder - (E_colder - E_hotter) r / (1 - r) (-log(r) / (1 - r) - 1). For the same curve, r is
    also the secant's slope over the hotter rung's; the difference between the two is the bound.
    """
    positive = totals[..., swaps.POSITIVE]
    mean = totals[..., swaps.FIRST_MOMENT] / positive
    variance = np.maximum(totals[..., swaps.SECOND_MOMENT] / positive - mean**2, 1e-300)
    widths = -np.diff(betas)
    rise = -np.diff(mean)
    secant = np.maximum(rise / widths, 1e-300)

    def area(slope_ratio: Array) -> Array:
        slope_ratio = np.clip(slope_ratio, 1e-15, 1 - 1e-4)
        deficit = slope_ratio / (1 - slope_ratio) * (-np.log(slope_ratio) / (1 - slope_ratio) - 1)
        return widths * (mean[..., :-1] - rise * deficit)

    areas = area(variance[..., :-1] / secant)
    bounds = np.abs(areas - area(secant / variance[..., 1:]))
    areas[..., -1] += np.log(positive[..., -1] / totals[..., -1, swaps.VISITS])
    return areas, bounds


def power_posterior(sums: Array, betas: Array) -> Estimate:
    """Friel and Pettitt's (2008) integral, with a jackknife over the batches.

    Under the prior, log L can have so long a tail that no rule suits the last step. Its mean along
    that step can also come from reweighting the prior's draws, which integrates to a stepping
    stone. That is used where it is the more precise.
    """
    moments = sums[..., : swaps.LOG_STONE]
    totals = moments.sum(axis=(0, 1))
    with np.errstate(all="ignore"):
        areas, bounds = _path_integral(totals, betas)
        left_out = _path_integral(totals - moments, betas)[0]
        rule_errors = bounds / _ERRORS_IN_A_BOUND
        stone, influence = _stones(sums[:, :, -2:])
        if mean_error(influence.T) < min(rule_errors[-1], _MAX_STONE_ERROR):
            areas[-1], rule_errors[-1] = stone, 0.0
            left_out[..., -1] = -influence / (influence.size - 1)
    sums_left_out = left_out.sum(axis=-1)
    se = mean_error(np.nan_to_num(sums_left_out.T * (sums_left_out.size - 1), neginf=0.0))
    return Estimate(float(areas.sum()), math.hypot(se, *rule_errors))


def bridge(context: Context, target: Target, draws: Draws, key: int) -> Estimate:
    """Meng and Wong's (1996) bridge to a mixture fitted to half of the draws.

    It never visits the prior, so it serves however vague that is; but it sees only the modes
    that the draws have found. With w = likelihood * prior / mixture, and s the ratio of effective
    posterior draws to mixture draws, the evidence Z solves

        E_mixture[(w / Z) / (1 + s w / Z)] = E_posterior[1 / (1 + s w / Z)].
    """
    chains, count, dimensions = draws.z.shape
    # The two halves of a short chain are not independent, but those of a set of chains are.
    first, second = np.s_[:, : max(count // 2, 1)], np.s_[:, count // 2 :]
    if chains > 1:
        first, second = np.s_[: chains // 2, :], np.s_[chains // 2 :, :]
    training = draws.z[first].reshape(-1, dimensions)
    thinned = training[:: len(training) // _MAX_REFERENCE_DRAWS + 1]
    reference = fit_mixture(thinned, diagonal_covariance(training), generator(key))
    # log w, at draws from the reference and at the other half of the posterior's.
    z = reference.sample(generator(key, "reference"), BRIDGE_DRAWS)
    states = target.states_at(context, z, key)
    at_reference = states[:, LOG_LIKELIHOOD] + states[:, LOG_PRIOR] - reference.log_density(z)
    log_posteriors = (draws.log_likelihood + draws.log_prior)[second]
    log_references = reference.log_density(draws.z[second].reshape(-1, dimensions))
    at_posterior = log_posteriors - log_references.reshape(log_posteriors.shape)
    log_s = math.log(effective_size(at_posterior) / len(at_reference))
    estimate = float(np.median(at_posterior))
    for _ in range(_BRIDGE_ITERATIONS):
        log_ratios = at_reference - estimate
        numerator = np.exp(log_ratios - np.logaddexp(log_ratios + log_s, 0.0))
        denominator = np.exp(-np.logaddexp(at_posterior - estimate + log_s, 0.0))
        estimate += math.log(max(numerator.mean(), 1e-300) / denominator.mean())
    reference_se = numerator.std() / max(numerator.mean(), 1e-300) / math.sqrt(len(numerator))
    se = math.hypot(reference_se, mean_error(denominator) / denominator.mean())
    return Estimate(estimate - target.space.log_ordered_share, se)


def annealed(context: Context, sampler: Sampler, draws: Draws) -> Estimate | None:
    """The population's integral over its power posteriors, on the chains' points.

    The mean of log L between two stages comes from reweighting them, so no rule adds an error.
    """
    state = sampler.state
    if not state.annealed_evidence or state.annealed_points == state.points:
        return state.annealed_evidence
    chosen = evenly_spaced(np.arange(draws.log_likelihood.size), _RATIO_DRAWS)
    z = draws.z.reshape(-1, draws.z.shape[2])[chosen]
    coarse = sampler.target.at(state.annealed_points).states_at(context, z)[:, LOG_LIKELIHOOD]
    log_ratio = log_mean_exp((coarse - draws.log_likelihood.ravel()[chosen])[None])
    return state.annealed_evidence.shifted(-log_ratio.estimate, log_ratio.se)


def log_evidence(
    sampler: Sampler, draws: Draws, ladder_method: str = "stepping_stone"
) -> tuple[Evidence, list[str]]:
    """Returns the evidence by every method that the run allows, and any warnings."""
    state = sampler.state
    warnings = []
    context = sampler.context.within(f"evidence from {draws.z.shape[1]} draws")
    method = "bridge"
    key = derive_key(sampler.key, "bridge")
    estimates = {method: bridge(context.within(method), sampler.target, draws, key)}
    sums = state.sums[: state.summed // state.batch_length]  # the complete batches
    if sums[:, :, -1, swaps.POSITIVE].sum() >= _MIN_POSITIVE_DRAWS:
        method = ladder_method
        estimates["stepping_stone"] = stepping_stone(sums)
        estimates["power_posterior"] = power_posterior(sums, state.betas)
    elif from_population := annealed(context.within("population"), sampler, draws):
        estimates["power_posterior"] = from_population
    if sampler.schedule.reaches_prior and method == "bridge":
        warnings.append(
            "Almost no draw from the prior has any likelihood, so the ladder cannot give the "
            "evidence. It comes from bridge sampling instead."
        )
    main = estimates[method]
    remedy = "Raise `population`" if method == "bridge" else "Add temperatures or draws"
    for name, other in estimates.items():
        gap = abs(other.estimate - main.estimate)
        if gap > max(_DISAGREEMENT_SES * math.hypot(other.se, main.se), _MIN_DISAGREEMENT):
            pair = f"{method} and {name}".replace("_", "-")
            warnings.append(
                f"The {pair} estimates of the log evidence differ by {gap:.2f}, more than their "
                f"errors allow. {remedy}."
            )
    return Evidence(main.estimate, main.se, method, **estimates), warnings
