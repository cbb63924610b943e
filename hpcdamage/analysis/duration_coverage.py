"""The durations of load that the tests cover, beside those that decide K_D (docs/checks.md)."""

import math
from dataclasses import dataclass

import numpy as np

from hpcdamage.experiment.specimens import Experiment, Group
from hpcdamage.inference.plan import evenly_spaced
from hpcdamage.loads.history import History
from hpcdamage.loads.profile import Outcome
from hpcdamage.models import DamageModel
from hpcdamage.models.covariates import WithCovariates
from hpcdamage.numerics import Array

GRID = 10.0 ** np.arange(-4, 7.01, 0.125)  # hours, from a third of a second to 1,100 years
COVERAGE_FACTOR = math.sqrt(10)  # an observed time covers the decade that is centred on it
MIN_COVERED_SHARE = 0.5  # below that, K_D is mostly an extrapolation by the model
_MIN_SPECIMENS = 3  # within that decade, so that one or two stray times cover nothing
_NEAR_PEAK = 0.9  # a changing load does most of its damage above this share of its peak
_MAX_PATTERN_TIMES = 200  # of a group with steps or cycles, since each costs a pass over its load


@dataclass(frozen=True)
class DurationCoverage:
    time: Array
    share: Array  # of K_D's sensitivity to the duration-of-load curve, at each time
    tested: Array  # spans of time, one row each
    covered_share: float
    longest_test: float

    @classmethod
    def of(cls, share: Array, tests: Experiment) -> "DurationCoverage":
        tested = tested_durations(tests)
        return cls(
            time=GRID,
            share=share,
            tested=tested,
            covered_share=float(share @ _is_covered(GRID, tested)),
            longest_test=longest_test(tests),
        )

    @property
    def deciding(self) -> Array:
        """The span of time that holds the middle four fifths of the shares."""
        return self.time[np.searchsorted(np.cumsum(self.share), [0.1, 0.9])]

    @property
    def best_addition(self) -> float:
        """The duration of the one further test that would add most to the covered share."""
        is_near = np.abs(np.log(self.time / self.time[:, None])) < math.log(COVERAGE_FACTOR)
        return float(self.time[np.argmax(is_near @ (self.share * ~self.covered))])

    @property
    def covered(self) -> Array:
        return _is_covered(self.time, self.tested)


def _is_covered(times: Array, tested: Array) -> Array:
    starts, ends = tested.T[:, :, None]
    return ((times >= starts / COVERAGE_FACTOR) & (times <= ends * COVERAGE_FACTOR)).any(axis=0)


def _hours_near_peak(load: History) -> float:
    step_peaks = np.maximum(load.stress, load.stress + load.slope * load.duration)
    with np.errstate(divide="ignore"):  # a level step counts whole, or not at all
        hours = (step_peaks - _NEAR_PEAK * step_peaks.max() + 1e-200) / np.abs(load.slope)
    hours = np.clip(hours, 0, load.duration)
    return float(hours.sum() + load.unlisted * hours[: load.cycle].sum())


def _observed_durations(group: Group, standard_hours: float) -> Array:
    """Hours under load, for each specimen that broke at a known time or was seen intact at one.

    `standard_hours` is how long a standard ramp test lasts.
    """
    rows = group.specimens
    on_ramp = rows["time"][(rows["outcome"] == Outcome.RAMP) & np.isfinite(rows["time"])]
    # A slow ramp is near its peak only at the end. A quick one measures short-term strength.
    on_ramp = np.maximum((1 - _NEAR_PEAK) * on_ramp, np.minimum(on_ramp, standard_hours))
    if not group.counts[Outcome.HOLD]:  # survivors alone give only a lower bound on the curve
        return on_ramp
    held = rows[(rows["outcome"] != Outcome.RAMP) & np.isfinite(rows["hold"])]
    in_hold = np.where(held["outcome"] == Outcome.HOLD, held["latest"], held["earliest"])
    in_hold = np.minimum(in_hold, held["duration"])
    if not group.profile.pattern:
        return np.append(on_ramp, in_hold)
    load = group.profile.history()
    times = evenly_spaced(np.sort(in_hold), _MAX_PATTERN_TIMES)
    return np.append(on_ramp, [_hours_near_peak(load.until(time)) for time in times])


def longest_test(experiment: Experiment) -> float:
    """The latest time, in hours, at which any specimen is known to have been intact."""
    return float(experiment.rows["earliest"].max(initial=0.0))


def tests_of_same_category(model: DamageModel, experiment: Experiment) -> Experiment:
    """The tests that inform the rate of damage of the model's piece.

    Where a categorical covariate acts on that rate, only tests of the piece's category do.
    """
    if not isinstance(model, WithCovariates):
        return experiment
    categorical = [covariate.name for covariate in model.on_damage if covariate.levels]
    return experiment.having({name: model.piece[name] for name in categorical})


def tested_durations(experiment: Experiment) -> Array:
    """Spans of time, one row each, in which the tests have timed failures or the ends of holds."""
    # If no strength was measured, a standard ramp is taken to last a minute.
    strength = experiment.median_strength() or experiment.standard_rate / 60
    standard_hours = strength / experiment.standard_rate
    by_group = [_observed_durations(group, standard_hours) for group in experiment.tested]
    hours = np.sort(np.concatenate([np.zeros(0), *by_group]))
    hours = hours[(hours > 0) & (hours < np.inf)]
    decade_starts = np.searchsorted(hours, hours / COVERAGE_FACTOR)
    decade_ends = np.searchsorted(hours, hours * COVERAGE_FACTOR)
    hours = hours[decade_ends - decade_starts >= _MIN_SPECIMENS]
    spans = np.split(hours, np.flatnonzero(hours[1:] > COVERAGE_FACTOR**2 * hours[:-1]) + 1)
    return np.reshape([span[[0, -1]] for span in spans if len(span)], (-1, 2))
