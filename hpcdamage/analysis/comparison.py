"""Bayes factors, BIC, cross-validation, and weights for averaging fits of the same data."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from itertools import combinations
from typing import Literal

import numpy as np
from scipy.special import softmax

from hpcdamage.analysis.cross_validation import (
    PointwiseLoo,
    sharded_leave_one_out,
    stacking_shifts,
    stacking_weights,
)
from hpcdamage.analysis.uncertainty import Average
from hpcdamage.cluster.context import Context
from hpcdamage.errors import InputError
from hpcdamage.experiment.specimen_names import SpecimenWarning, specimens_at
from hpcdamage.experiment.specimens import Experiment
from hpcdamage.inference.diagnostics import Estimate
from hpcdamage.inference.result import InferenceResult
from hpcdamage.loads.profile import OUTCOME_NAMES
from hpcdamage.numerics import Array

_MAX_PARETO_K = 0.7  # the customary limit for Pareto-smoothed importance sampling
_MIN_CLEAR_DIFFERENCE = 4.0  # between nearly equal fits, the standard error is an underestimate
_NAMED_SPECIMENS = 3  # a warning only counts the rest, to stay short
Weights = Literal["probability", "stacking"] | dict[str, float]


@dataclass(frozen=True)
class Score(Estimate):
    """A leave-one-out score (elpd), or a difference of two.

    `se` is the sampling error over specimens, and not a Monte Carlo error.
    """

    high_pareto_k: int | None = None  # the number of specimens whose terms are unreliable

    @property
    def is_clear(self) -> bool:
        """Whether a difference of two scores tells the fits apart."""
        return abs(self.estimate) > max(2 * self.se, _MIN_CLEAR_DIFFERENCE)


@dataclass(frozen=True)
class FitCriteria:
    """One fit's row in a comparison."""

    log_likelihood: float
    bic: float
    converged: bool
    parameters: int
    probability: float  # the posterior model probability
    log_evidence: Estimate | None = None
    loo: Score | None = None
    stacking_weight: float | None = None
    loo_difference: Score | None = None  # from the best fit's
    refuted: bool | None = None


@dataclass(frozen=True)
class BayesFactor:
    favoured: str
    over: str
    log_bayes_factor: float
    se: float
    evidence: str  # its strength, in words
    # Unlike a Bayes factor, leave-one-out hardly depends on the priors.
    loo_difference: Score | None = None
    loo_separates: bool | None = None


@dataclass(frozen=True)
class PhaseGain:
    """How the fits score on the specimens of one group that ended in one phase of the test."""

    group: str
    phase: str
    specimens: int
    gain: dict[str, float]  # each fit's score less the best fit's


@dataclass(frozen=True)
class Ranking(Average):
    """A comparison of fits, which is also their average."""

    fits: dict[str, FitCriteria]
    basis: str  # of the probabilities and Bayes factors: "evidence" or "bic"
    best: str  # the most probable fit
    bayes_factors: list[BayesFactor]
    by_phase: list[PhaseGain]
    by_phase_basis: str
    densities: int  # specimens with exact times, whose scores depend on the unit of time
    warnings: list[str]
    doubts: list[SpecimenWarning] = field(default_factory=list)  # warnings that name specimens

    def loo_difference(self, fit: str, other: str) -> Score | None:
        """The score of `fit` less that of `other`, if it is known."""
        pairs = [
            (factor.favoured, factor.over, factor.loo_difference) for factor in self.bayes_factors
        ]
        # Format 2 stored only the differences from the best fit.
        pairs += [
            (name, self.best, criteria.loo_difference) for name, criteria in self.fits.items()
        ]
        for first, second, score in pairs:
            if score and {first, second} == {fit, other}:
                return score if first == fit else Score(-score.estimate, score.se)
        return None


def strength_of_evidence(log_factor: float) -> str:
    """Kass and Raftery's (1995) scale, on twice the log of the Bayes factor."""
    words = ("not worth more than a bare mention", "positive", "strong", "very strong")
    return words[int(np.searchsorted([2, 6, 10], 2 * abs(log_factor)))]


def total_score(by_row: Array, counts: Array, high_pareto_k: int | None = None) -> Score:
    """The sum of the specimens' scores s, with the standard error sqrt(sum (s - mean(s))^2)."""
    centred = by_row - np.average(by_row, weights=counts)
    return Score(float(by_row @ counts), float(np.sqrt(centred**2 @ counts)), high_pareto_k)


def _by_phase(experiment: Experiment, scores: dict[str, Array], best: str) -> list[PhaseGain]:
    rows, groups = experiment.rows, experiment.groups
    group_of_row = np.repeat(np.arange(len(groups)), [len(group.rows) for group in groups])
    phase_gains = []
    for index, phase in np.unique([group_of_row, rows["outcome"]], axis=1).T:
        counts = np.where((group_of_row == index) & (rows["outcome"] == phase), rows["count"], 0)
        in_phase = counts > 0
        with np.errstate(invalid="ignore"):
            gain = {
                name: float((by_row - scores[best])[in_phase] @ counts[in_phase])
                for name, by_row in scores.items()
            }
        phase_gains.append(
            PhaseGain(
                group=groups[index].name,
                phase=OUTCOME_NAMES[phase],
                specimens=int(counts.sum()),
                gain=gain,
            )
        )
    return phase_gains


def _bayes_factors(
    log_evidence: dict[str, Estimate], loos: dict[str, PointwiseLoo], counts: Array
) -> list[BayesFactor]:
    ranked = sorted(log_evidence, key=lambda name: -log_evidence[name].estimate)
    factors = []
    for better, worse in combinations(ranked, 2):
        log_factor = log_evidence[better].estimate - log_evidence[worse].estimate
        factor = BayesFactor(
            favoured=better,
            over=worse,
            log_bayes_factor=log_factor,
            se=math.hypot(log_evidence[better].se, log_evidence[worse].se),
            evidence=strength_of_evidence(log_factor),
        )
        if better in loos and worse in loos:
            difference = total_score(loos[better].by_row - loos[worse].by_row, counts)
            factor = replace(factor, loo_difference=difference, loo_separates=difference.is_clear)
        factors.append(factor)
    return factors


def _with_loo(
    criteria: dict[str, FitCriteria], loos: dict[str, PointwiseLoo], best: str, counts: Array
) -> dict[str, FitCriteria]:
    """Adds leave-one-out scores, and stacking weights if every fit has a score."""
    criteria = dict(criteria)
    for name, loo in loos.items():
        unreliable = int(counts[loo.pareto_k > _MAX_PARETO_K].sum())
        criteria[name] = replace(criteria[name], loo=total_score(loo.by_row, counts, unreliable))
    if len(loos) == len(criteria):
        scores = np.array([loo.by_row for loo in loos.values()])
        for name, by_row, weight in zip(loos, scores, stacking_weights(scores, counts)):
            difference = total_score(by_row - loos[best].by_row, counts)
            criteria[name] = replace(
                criteria[name], stacking_weight=weight, loo_difference=difference
            )
    return criteria


def _pareto_k_warnings(
    loos: dict[str, PointwiseLoo], experiment: Experiment
) -> list[SpecimenWarning]:
    return [
        SpecimenWarning(
            f"Leave-one-out is unreliable for {{}} under '{name}' (Pareto k above "
            f"{_MAX_PARETO_K}).",
            specimens_at(experiment, rows[:_NAMED_SPECIMENS]),
            count=len(rows),
        )
        for name, loo in loos.items()
        if (rows := np.flatnonzero(loo.pareto_k > _MAX_PARETO_K).tolist())
    ]


def rank_fits(
    context: Context,
    fits: Mapping[str, InferenceResult],
    experiment: Experiment,
    weights: Weights,
    prior: dict[str, float] | None,
) -> Ranking:
    """Compares the fits, and gives them weights. `prior` has the prior model probabilities.

    A posterior model probability is proportional to prior times evidence. Unless every fit has an
    evidence, exp(-BIC / 2) takes its place. Fits are computed in order of name, so that their order
    in the job changes no number, and are listed in the order given.
    """
    names = sorted(fits)
    counts = experiment.rows["count"]
    warnings = []
    assessments = {name: assessment for name in names if (assessment := fits[name].assessment)}
    if len(assessments) < len(fits):
        raise InputError("not every fit has a likelihood for these data")
    log_evidence = {
        name: Estimate(evidence.estimate, evidence.se)
        for name in names
        if (evidence := fits[name].log_evidence)
    }
    if len(log_evidence) == len(fits):
        basis = "evidence"
        log_marginals = log_evidence
    else:
        basis = "bic"
        log_marginals = {
            name: Estimate(-assessment.bic / 2, assessment.log_likelihood_se)
            for name, assessment in assessments.items()
        }
        warnings.append(
            "Not every fit has an evidence, so the Bayes factors and model probabilities are "
            "BIC's rough approximations."
        )
    log_prior = np.log([prior[name] if prior else 1.0 for name in names])
    estimates = [log_marginal.estimate for log_marginal in log_marginals.values()]
    probabilities = softmax(np.maximum(estimates, -1e300) + log_prior)
    best = names[int(probabilities.argmax())]
    criteria = {
        name: FitCriteria(
            log_likelihood=assessment.log_likelihood,
            bic=assessment.bic,
            converged=fits[name].converged,
            parameters=len(fits[name].free),
            probability=probability,
            log_evidence=log_evidence.get(name),
        )
        for (name, assessment), probability in zip(assessments.items(), probabilities)
    }
    loos = {
        name: sharded_leave_one_out(context, pointwise)
        for name in names
        if (pointwise := fits[name].pointwise) is not None
    }
    criteria = _with_loo(criteria, loos, best, counts)
    if isinstance(weights, dict):
        shares = np.array([weights[name] for name in names])
        shifts = np.zeros((len(names), 1))
    elif weights == "stacking":
        shares = np.array([criteria[name].stacking_weight for name in names])
        shifts = stacking_shifts(context, list(loos.values()), counts)
    else:
        shares = probabilities
        errors = np.nan_to_num([log_marginal.se for log_marginal in log_marginals.values()])
        softmax_jacobian = np.diag(probabilities) - np.outer(probabilities, probabilities)
        shifts = softmax_jacobian * errors
    all_have_loo = len(loos) == len(fits)
    by_row = {
        name: loos[name].by_row if all_have_loo else assessments[name].best_rows for name in fits
    }
    return Ranking(
        weights={name: shares[names.index(name)] / shares.sum() for name in fits},
        weight_shifts=dict(zip(names, shifts)),
        fits={name: criteria[name] for name in fits},
        basis=basis,
        best=best,
        bayes_factors=_bayes_factors(log_marginals, loos, counts),
        by_phase=_by_phase(experiment, by_row, best),
        by_phase_basis="leave-one-out" if all_have_loo else "log-likelihood",
        densities=int(assessments[best].density_rows @ counts),
        warnings=warnings,
        doubts=_pareto_k_warnings(loos, experiment),
    )
