"""The characteristic strength R0, which phi multiplies."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from hpcdamage.analysis.uncertainty import Average, Shifts, draws_shifts
from hpcdamage.inference.plan import Posterior
from hpcdamage.loads.history import History
from hpcdamage.numerics import Array
from hpcdamage.numerics.streams import derive_key, generator, normals, sobol_normals

# The sample for the fifth percentile. Each of these trades its Monte Carlo error against time.
_MIN_DRAWS = 200  # even if the task asks for fewer, since R0 scales every load
_PIECES = 200_000  # over all draws
_MIN_PIECES_PER_DRAW = 50

_FIVE_MINUTES = 5 / 60  # hours
_WEAK_PIECES = 16  # few, since they differ only in their other effects, and give one median
_RATE_ITERATIONS = 3  # time to failure is nearly proportional to 1 / rate, so few are needed


class Strength(NamedTuple):
    psi: float
    shifts: Shifts


def fifth_percentile(name: str, posterior: Posterior, max_draws: int) -> Strength:
    """The fifth percentile of the posterior predictive distribution of short-term strength.

    Its error is that of the share of pieces below it, divided by the density there.
    """
    model = posterior.model
    posterior = posterior.thinned(max(max_draws, _MIN_DRAWS))
    draws = posterior.draws
    pieces = max(_PIECES // len(draws), _MIN_PIECES_PER_DRAW)
    # The first effect is stratified within each draw, and the strata's offsets across the draws.
    offsets = (generator("percentile").permutation(len(draws)) + 0.5) / len(draws)
    strengths = np.empty((len(draws), pieces))
    for index, theta in enumerate(draws):
        z = normals(derive_key("percentile", index), model.effects, pieces)
        z[0] = ndtri((np.arange(pieces) + offsets[index]) / pieces)
        strengths[index] = model.strengths(theta, z)
    fourth, fifth, sixth = np.quantile(strengths, [0.04, 0.05, 0.06], method="inverted_cdf")
    shares_below = np.mean(strengths <= fifth, axis=1)
    shifts = -draws_shifts(shares_below, posterior.integral_tilt) * (sixth - fourth) / 0.02
    # Weak draws lower the strength as they raise the risk. If the curve has the same draws, the
    # two errors share a source, and partly cancel.
    source = f"draws of {name}" if len(draws) <= max_draws else f"strength of {name}"
    return Strength(float(fifth), {source: shifts})


def five_minute_ratios(posterior: Posterior) -> Array:
    """For each draw, a weak piece's strength in Eurocode 5's test over its short-term strength.

    That test is the ramp that breaks the median piece in five minutes. A weak piece has its first
    effect at the fifth percentile.
    """
    model = posterior.model
    median_piece = np.zeros((model.effects, 1))
    weak_pieces = sobol_normals(derive_key("five minutes"), model.effects, _WEAK_PIECES).copy()
    weak_pieces[0] = ndtri(0.05)
    ratios = []
    for theta in posterior.draws:
        rate = model.standard_rate
        for _ in range(_RATE_ITERATIONS):
            hours = model.failure_times(theta, median_piece, History.ramp(rate))
            rate *= float(np.clip(hours[0] / _FIVE_MINUTES, 1e-6, 1e6))
        five_minute_strengths = rate * model.failure_times(theta, weak_pieces, History.ramp(rate))
        ratios.append(np.median(five_minute_strengths / model.strengths(theta, weak_pieces)))
    return np.nan_to_num(ratios, nan=1.0)


def default_strengths(
    by_fit: dict[str, Strength], averages: dict[str, Average], groups: dict[str, list[str]]
) -> dict[str, Strength]:
    """The R0 of each fit and average. Fits that are averaged must carry the same loads.

    So an average has the weighted mean of its fits' strengths. A fit takes the strength of the
    task's only average, or of the only one that it is in, and otherwise keeps its own. It never
    takes that of an average of other `groups`, which may be of other wood.
    """
    psi = {fit: np.array(strength.psi) for fit, strength in by_fit.items()}
    shifts = {fit: strength.shifts for fit, strength in by_fit.items()}
    strengths = {}
    for name, average in averages.items():
        mean, mean_shifts = average.weighted_mean(psi, shifts)
        strengths[name] = Strength(float(mean), mean_shifts)
    for fit, strength in by_fit.items():
        candidates = [
            name
            for name, average in averages.items()
            if (fit in average.weights or len(averages) == 1)
            and groups.get(fit) == groups.get(average.members[0][0])
        ]
        strengths[fit] = strengths[candidates[0]] if len(candidates) == 1 else strength
    return strengths
