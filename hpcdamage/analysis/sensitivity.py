"""The sensitivity of K_D to the prior and to single specimens, by importance sampling.

Draws are reweighted, and nothing is refitted. See "What K_D rests on" in docs/models.md.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

from hpcdamage.analysis.curves import Curves
from hpcdamage.cluster.context import Context
from hpcdamage.experiment.specimen_names import Specimen, specimens_at
from hpcdamage.experiment.specimens import Experiment
from hpcdamage.inference import likelihoods
from hpcdamage.inference.plan import Posterior
from hpcdamage.inference.priors import FIXED, Prior
from hpcdamage.loads.profile import Outcome
from hpcdamage.numerics import Array

POWERS = (0.8, 1.25)  # as Kallioinen et al. (2024) advise: reweighting cannot reach much further
MAX_PRIOR_SHARE = 0.5  # of K_D's variance; above that, the prior outweighs the data
_WARNED_PRIOR_SHARE = 0.9  # higher, since the share is rough
_JACKKNIFE_BLOCKS = 15  # more give a steadier error, but shorter blocks are more correlated
_MIN_DRAWS = 30  # two for each of those blocks
_MAX_ROWS = 20_000  # bounds the memory of the pointwise log-likelihoods
_SCREENED_ROWS = 100  # only those whose log-likelihood varies most are left out, to save time
_LISTED_ROWS = 5  # of those, to keep the report short
_MIN_ESS_SHARE = 0.1  # of the draws; with a lower effective sample size, a change is unreliable
_MIN_RATE_RATIO = 3.0  # ramps closer in rate span under half a decade of time to failure


@dataclass(frozen=True)
class Basis:
    """The data and priors of a fit. One without priors was not sampled."""

    experiment: Experiment
    priors: dict[str, Prior]
    points: int = 0  # of its likelihood's integral; 0 if it has no pointwise likelihood
    is_fitted: bool = False  # False if the parameters were given


NO_BASIS = Basis(Experiment(standard_rate=math.nan), priors={})


@dataclass(frozen=True)
class Member:
    """A fit's curves, with the draws behind them and its weight in an average."""

    curves: Curves
    posterior: Posterior
    basis: Basis
    pointwise: Array | None  # log-likelihoods, shaped (draw, row)
    weight: float = 1.0

    @property
    def free(self) -> list[tuple[Prior, Array]]:
        """Each sampled parameter's prior and draws; empty if the draws are too few to reweight."""
        if len(self.posterior.draws) < _MIN_DRAWS:
            return []
        pairs = zip(self.basis.priors.values(), self.posterior.draws.T)
        return [(prior, draws) for prior, draws in pairs if prior.kind != FIXED]


@dataclass(frozen=True)
class PriorSensitivity:
    beta: float
    estimate: float
    powers: tuple[float, ...]
    k_d: list[float]  # with the prior raised to each power
    change_se: list[float]
    share_from_prior: float  # of K_D's posterior variance
    parameter: str | None  # whose prior counts most


@dataclass(frozen=True)
class Influence(Specimen):
    """How K_D changes if this specimen is left out."""

    beta: float
    k_d_without: float
    change: float
    change_se: float
    reliable: bool


def shows_duration_of_load(experiment: Experiment) -> bool:
    """Whether the tests span several durations. Ramps at one rate measure strength at only one."""
    if any(group.profile.has_hold for group in experiment.tested):
        return True
    rates = experiment.rows["rate"]
    return bool(len(rates) and rates.max() >= _MIN_RATE_RATIO * rates.min())


def measures_strength(experiment: Experiment) -> bool:
    """Whether any specimen broke on a ramp or a reload."""
    return any(group.counts[[Outcome.RAMP, Outcome.RELOAD]].any() for group in experiment.tested)


def pointwise_log_likelihood(
    context: Context, posterior: Posterior, basis: Basis, key: int
) -> Array | None:
    """Log-likelihoods shaped (draw, row); None if the fit cannot be reweighted by specimen."""
    experiment = basis.experiment
    if not basis.points or len(experiment.rows) > _MAX_ROWS or len(posterior.draws) < _MIN_DRAWS:
        return None
    one_chain = posterior.draws[None]
    by_chain = likelihoods.pointwise(
        context, posterior.model, experiment, one_chain, basis.points, key
    )
    return by_chain[0].astype(float)


def _reweighted_k_d(members: list[Member], log_ratios: list[Array], target: float) -> Array:
    """K_D under each row of the members' log importance ratios. An average keeps its weights."""
    means = [
        member.weight * member.curves.reweighted(ratios)
        for member, ratios in zip(members, log_ratios)
    ]
    return members[0].curves.k_d_of(np.sum(means, axis=0), target)


def _change_errors(members: list[Member], log_ratios: list[Array], target: float) -> Array:
    """The Monte Carlo error of the change in K_D under each row of ratios, by a block jackknife."""
    jackknife_ratios = []
    for ratios in log_ratios:
        block = np.arange(ratios.shape[1]) * _JACKKNIFE_BLOCKS // ratios.shape[1]
        left_out = np.where(block == np.arange(_JACKKNIFE_BLOCKS)[:, None], -np.inf, 0.0)
        jackknife_ratios.append(np.vstack([left_out, *(row + left_out for row in ratios)]))
    k_d = _reweighted_k_d(members, jackknife_ratios, target)
    baseline, *changed = k_d.reshape(-1, _JACKKNIFE_BLOCKS)
    return math.sqrt(_JACKKNIFE_BLOCKS - 1) * np.std(np.array(changed) - baseline, axis=1)


def _share_from_prior(member: Member, target: float) -> tuple[float, str | None]:
    """The share of K_D's posterior variance that is the prior's, and the parameter with most of it.

    Each parameter is put on the scale on which its prior is standard normal, and K_D's normal score
    is regressed on them, with slopes g. If S is their covariance, the prior's precision accounts
    for |S g|^2 of the variance g' S g: all of it where S is the identity, and none as S shrinks.
    """
    from scipy.stats import norm, rankdata

    k_d = np.nan_to_num(member.curves.k_d_by_draw(target))
    scores = np.array([prior.normal_score(draws) for prior, draws in member.free])
    k_d_scores = norm.ppf(rankdata(k_d) / (len(k_d) + 1))
    covariance = np.cov(scores, k_d_scores)
    with_k_d = covariance[:-1, -1]  # this is S g
    explained = with_k_d @ np.linalg.lstsq(covariance[:-1, :-1], with_k_d)[0]
    if not explained > 0:
        return math.nan, None
    names = [name for name, prior in member.basis.priors.items() if prior.kind != FIXED]
    return min(float(with_k_d @ with_k_d / explained), 1.0), names[np.abs(with_k_d).argmax()]


def prior_sensitivity(members: list[Member], target: float) -> PriorSensitivity | None:
    """K_D under power-scaled priors, for which a draw's importance ratio is prior^(power - 1).

    A power below 1 widens every prior, and one above 1 narrows them.
    """
    if not all(member.free for member in members):
        return None
    powers = np.array([1.0, *POWERS])[:, None]
    log_priors = [
        sum(prior.log_kernel(draws) for prior, draws in member.free) for member in members
    ]
    log_ratios = [(powers - 1) * log_prior for log_prior in log_priors]
    estimate, *scaled = _reweighted_k_d(members, log_ratios, target).tolist()
    shares, parameters = zip(*(_share_from_prior(member, target) for member in members))
    return PriorSensitivity(
        beta=target,
        estimate=estimate,
        powers=POWERS,
        k_d=scaled,
        change_se=_change_errors(members, [ratios[1:] for ratios in log_ratios], target).tolist(),
        share_from_prior=float(np.dot([member.weight for member in members], shares)),
        parameter=parameters[0] if len(members) == 1 else None,
    )


def influential_specimens(members: list[Member], target: float) -> list[Influence]:
    """The specimens whose deletion would move K_D most. Of a row with several, one is deleted.

    A draw's importance ratio is 1 over the likelihood of the deleted specimen.
    """
    tables = [member.pointwise for member in members if member.pointwise is not None]
    if len(tables) < len(members):
        return []
    spread = sum(member.weight * table.std(axis=0) for member, table in zip(members, tables))
    rows = np.argsort(-spread, kind="stable")[:_SCREENED_ROWS]
    log_ratios = [np.vstack([np.zeros(len(table)), -table[:, rows].T]) for table in tables]
    estimate, *without = _reweighted_k_d(members, log_ratios, target)
    changes = np.array(without) - estimate
    # The effective sample size is 1 / sum w^2, for normalised weights w.
    ess_share = sum(
        member.weight / np.square(softmax(ratios[1:], axis=1)).sum(axis=1) / ratios.shape[1]
        for member, ratios in zip(members, log_ratios)
    )
    listed = np.argsort(-np.abs(np.nan_to_num(changes)), kind="stable")[:_LISTED_ROWS]
    errors = _change_errors(members, [ratios[1 + listed] for ratios in log_ratios], target)
    specimens = specimens_at(members[0].basis.experiment, rows[listed].tolist())
    return [
        Influence(
            **vars(specimen),
            beta=target,
            k_d_without=float(without[index]),
            change=float(changes[index]),
            change_se=float(error),
            reliable=bool(np.asarray(ess_share)[index] >= _MIN_ESS_SHARE),
        )
        for specimen, index, error in zip(specimens, listed, errors)
    ]


def fixed_parameters(priors: dict[str, Prior]) -> list[str]:
    return [name for name, prior in priors.items() if prior.kind == FIXED]


def uninformed_warnings(bases: list[Basis], prior: PriorSensitivity | None) -> list[str]:
    """A warning if the tests cannot identify K_D, or if the prior sets its interval."""
    remedy = (
        "Add a constant-load test in which some pieces break, or ramps at very different rates."
    )
    fitted = [basis.experiment for basis in bases if basis.is_fitted]
    if not all(experiment.size for experiment in fitted):
        return ["K_D comes from the prior alone, since the fit has no data."]
    if not all(map(shows_duration_of_load, fitted)):
        return [
            "K_D comes from the prior, not from the data: ramps at about one rate cannot show how "
            f"strength falls with time under load. {remedy}"
        ]
    if not all(map(measures_strength, fitted)):
        return [
            "K_D is a ratio to short-term strength, which these data do not measure: it rests on "
            "the form of the model and on the prior. Add a group of ramp tests."
        ]
    if prior and prior.share_from_prior > _WARNED_PRIOR_SHARE:
        return [
            f"K_D's interval is set by the prior ({prior.share_from_prior:.0%} of its variance): "
            "the data say little about the part of the model that decides it. Longer tests, or "
            "more specimens under load, would help."
        ]
    return []
