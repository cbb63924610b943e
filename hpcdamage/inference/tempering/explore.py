"""The inner loop: each replica takes its steps at its current temperature."""

import math
from typing import Any, NamedTuple

import numpy as np

from hpcdamage.inference.space import (
    Tables,
    draw_from_prior,
    log_stretch,
    to_coordinates,
    to_parameters,
)
from hpcdamage.inference.tempering.moves import (
    INDEPENDENT,
    SINGLE_AXIS,
    choose,
    mixture_density,
    propose,
    squared_distance,
)
from hpcdamage.numerics import Array
from hpcdamage.numerics.compiler import inlined, kernel, subroutine
from hpcdamage.numerics.routines import call_embedded, pointer_to
from hpcdamage.numerics.streams import fill_normals, subkey, uniform

# A state is a row: these two, then z. A record has a step, chain and rung in front of a state.
LOG_LIKELIHOOD, LOG_PRIOR, COORDINATES = 0, 1, 2
STEP, CHAIN, RUNG, STATE = 0, 1, 2, 3
# Tallies are whole numbers, so that their sum over ranks does not depend on its order.
TRIED, ACCEPTED, TRAVELLED, EVALUATED = TALLIES = range(4)
_TRAVEL_UNIT = 4096


class Setting(NamedTuple):
    """What stays fixed through one stage of a run."""

    key: int
    first_replica: int
    swap_every: int
    record_from: int
    record_every: int
    recorded_rungs: int
    betas: Array
    fixed_sd: Array
    hot_every: int = 1  # rungs other than the coldest step only this often


@inlined
def _log_likelihood(likelihood: Array, theta: Array, scratch: Array, key: int) -> float:
    value = call_embedded(likelihood, pointer_to(theta), pointer_to(scratch), key)
    return value if value < math.inf else -math.inf


@subroutine
def _fixed_walk(
    space: Tables, sd: Array, noise: Array, z: Array, proposed: Array, theta: Array
) -> float:
    """A step in theta. Returns the log of |d theta / d z| before it."""
    to_parameters(space, z, theta)
    before = log_stretch(space, z, theta)
    for axis in range(len(z)):
        theta[space.free[axis]] += sd[axis] * noise[axis]
    to_coordinates(space, theta, proposed)
    return before


@kernel
def explore(
    space: Any,
    proposals: Any,
    setting: Any,
    likelihood: Array,
    scratch: Array,
    states: Array,
    rungs: Array,
    first_step: int,
    last_step: int,
    tallies: Array,
    records: Array,
) -> int:
    """Takes steps first_step + 1 to last_step. Returns the number of records written."""
    dimensions, recorded = states.shape[1] - COORDINATES, 0
    theta, proposed = np.empty(len(space.priors)), np.empty(dimensions)
    noise = np.empty(32 * (dimensions // 32 + 1))
    shares, new_shares = np.empty(proposals.weights.shape[1]), np.empty(proposals.weights.shape[1])
    for local in range(len(states)):
        state, replica = states[local], setting.first_replica + local
        z, rung = state[COORDINATES:], rungs[replica]
        beta, replica_key = setting.betas[rung], subkey(setting.key, replica)
        density = mixture_density(proposals, rung, z, shares)
        for step in range(first_step + 1, last_step + 1):
            key = subkey(replica_key, step)
            if beta > 0.0 and (rung == 0 or step % setting.hot_every == 0):
                fill_normals(subkey(key, 0), noise)
                move, new_density = choose(proposals.menu[rung], uniform(key, 1)), density
                if len(setting.fixed_sd):
                    correction = _fixed_walk(space, setting.fixed_sd, noise, z, proposed, theta)
                    log_prior = to_parameters(space, proposed, theta)
                    correction -= log_stretch(space, proposed, theta)
                else:
                    chances = proposals.weights[rung] if move == INDEPENDENT else shares
                    component = choose(chances, uniform(key, 2))
                    propose(proposals, rung, move, component, subkey(key, 3), noise, z, proposed)
                    log_prior = to_parameters(space, proposed, theta)
                    new_density = mixture_density(proposals, rung, proposed, new_shares)
                    correction = density - new_density
                    if move <= SINGLE_AXIS:
                        correction = math.log(new_shares[component] / shares[component])
                tallies[rung, move, TRIED] += 1
                if log_prior > -math.inf:
                    tallies[rung, move, EVALUATED] += 1
                    value = _log_likelihood(likelihood, theta, scratch, subkey(key, 4))
                    gain = beta * (value - state[LOG_LIKELIHOOD]) + log_prior - state[LOG_PRIOR]
                    if math.log(uniform(key, 5)) < gain + correction:
                        travel = squared_distance(proposals, rung, 0, proposed, z) / dimensions
                        tallies[rung, move, ACCEPTED] += 1
                        tallies[rung, move, TRAVELLED] += int(_TRAVEL_UNIT * min(travel, 3.0))
                        state[LOG_LIKELIHOOD], state[LOG_PRIOR] = value, log_prior
                        for axis in range(dimensions):
                            z[axis] = proposed[axis]
                        density, shares, new_shares = new_density, new_shares, shares
            elif beta == 0.0 and step % setting.swap_every == 0:
                # The prior is drawn directly, zero likelihood and all; once a round is enough.
                state[LOG_PRIOR] = draw_from_prior(space, subkey(key, 6), z, theta)
                state[LOG_LIKELIHOOD] = -math.inf
                if state[LOG_PRIOR] > -math.inf:
                    state[LOG_LIKELIHOOD] = _log_likelihood(
                        likelihood, theta, scratch, subkey(key, 4)
                    )
            if (
                rung < setting.recorded_rungs
                and (step - setting.record_from) % setting.record_every == 0
            ):
                records[recorded, STEP], records[recorded, RUNG] = step, rung
                records[recorded, CHAIN] = replica // len(setting.betas)
                for column in range(len(state)):
                    records[recorded, STATE + column] = state[column]
                recorded += 1
    return recorded


@kernel
def evaluate(space: Any, likelihood: Array, scratch: Array, key: int, states: Array) -> None:
    """Fills in the log-likelihood and log prior of each state."""
    theta = np.empty(len(space.priors))
    for row in range(len(states)):
        states[row, LOG_PRIOR] = to_parameters(space, states[row, COORDINATES:], theta)
        states[row, LOG_LIKELIHOOD] = -math.inf
        if states[row, LOG_PRIOR] > -math.inf:
            states[row, LOG_LIKELIHOOD] = _log_likelihood(
                likelihood, theta, scratch, subkey(key, row)
            )
