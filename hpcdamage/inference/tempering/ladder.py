"""The inverse temperatures, from 1 downwards."""

import numpy as np
from scipy.special import erfinv

from hpcdamage.inference.tempering.setup import Schedule
from hpcdamage.inference.tempering.swaps import POSITIVE_CHANCE, POSITIVE_ROUNDS
from hpcdamage.numerics import Array


def first_ladder(schedule: Schedule) -> Array:
    count = schedule.temperatures
    if count == 1:
        return np.ones(1)
    if schedule.ladder == "power":  # Friel and Pettitt's
        return np.linspace(1, 0, count) ** 5
    if not schedule.reaches_prior:
        return np.geomspace(1, 1 / schedule.max_temperature, count)
    hottest = 1e-4 if schedule.ladder == "adaptive" else 1 / schedule.max_temperature
    return np.append(np.geomspace(1, hottest, count - 1), 0.0)


def equalised(betas: Array, pairs: Array) -> Array:
    """Moves the inner rungs so that all pairs reject equally often.

    Swaps with a state of zero likelihood are left out, since no ladder can help them.
    """
    rejection = 1 - (pairs[:, POSITIVE_CHANCE] + 0.5) / (pairs[:, POSITIVE_ROUNDS] + 1)
    # Rejection saturates at 1; for normal log-likelihoods, this undoes that.
    barrier = np.concatenate([[0.0], np.cumsum(erfinv(np.clip(rejection, 1e-3, 0.999)))])
    position = np.interp(np.linspace(0, barrier[-1], len(betas)), barrier, np.arange(len(betas)))
    rung = np.minimum(position.astype(int), len(betas) - 2)
    colder, hotter, share = betas[rung], betas[rung + 1], position - rung
    towards_prior = colder * (1 - share) ** 2
    moved = np.where(hotter > 0, colder ** (1 - share) * hotter**share, towards_prior)
    return np.concatenate([betas[:1], moved[1:-1], betas[-1:]])


def along(annealed: list[float], count: int) -> Array:
    """A ladder to the prior, spaced as a population's stages were. Those rise from zero."""
    rising = np.log(annealed[1:])
    return np.append(
        np.exp(np.interp(np.linspace(len(rising) - 1, 0, count - 1), range(len(rising)), rising)),
        0.0,
    )
