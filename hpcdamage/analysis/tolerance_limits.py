"""Characteristic strength as standards take it: a lower limit on the fifth percentile."""

import math

import numpy as np

from hpcdamage.errors import InputError
from hpcdamage.experiment.specimens import Experiment
from hpcdamage.loads.profile import Outcome

_SHARE, _CONFIDENCE, _LEAST_SD = 0.05, 0.75, 0.05
_FEWEST = 3
METHODS = ("lognormal", "nonparametric")


def lognormal_factor(size: int) -> float:
    from scipy import stats

    root = math.sqrt(size)
    return float(stats.nct.ppf(_CONFIDENCE, size - 1, stats.norm.isf(_SHARE) * root) / root)


def nonparametric_rank(size: int) -> int:
    """Of the piece that is the limit, from the weakest; 0 if there are too few."""
    from scipy import stats

    return int(np.sum(stats.binom.sf(np.arange(size), size, _SHARE) >= _CONFIDENCE))


def tolerance_limit(experiment: Experiment, method: str) -> tuple[float, int]:
    """From the ramp groups at the standard rate. Also gives their number of pieces."""
    strengths, groups = np.sort(experiment.short_term_strengths()), experiment.standard_ramps
    size = sum(group.size for group in groups)
    if size < _FEWEST:
        raise InputError(
            f"a tolerance limit needs {_FEWEST} or more ramp tests at the standard rate"
        )
    if method == "lognormal":
        if size > len(strengths):
            raise InputError('a lognormal limit needs every piece broken. Use "nonparametric".')
        logs = np.log(strengths)
        return math.exp(
            logs.mean() - lognormal_factor(size) * max(logs.std(ddof=1), _LEAST_SD)
        ), size
    if not (rank := nonparametric_rank(size)):
        raise InputError(
            f'a nonparametric limit needs 28 ramp tests, and there are {size}. Use "lognormal".'
        )
    stopped = [g.stresses(g.rows[g.rows["outcome"] == Outcome.SURVIVED]) for g in groups]
    if rank > len(strengths) or np.concatenate(stopped).min(initial=np.inf) < strengths[rank - 1]:
        raise InputError("some ramp tests were stopped too soon to tell which pieces are weakest")
    return float(strengths[rank - 1]), size
