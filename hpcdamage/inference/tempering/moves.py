"""The Metropolis-Hastings moves. All are built on one mixture of t distributions a temperature.

A local move picks a component by its responsibility for the current point. It then takes a
random-walk step with that component's shape, or a Crank-Nicolson step that leaves the component
invariant, which stays efficient as the dimension grows.
"""

import math
from typing import NamedTuple

from hpcdamage.numerics import Array
from hpcdamage.numerics.compiler import inlined, subroutine
from hpcdamage.numerics.streams import log_gamma_variate, subkey, uniform

FREEDOM = 14.0
WALKS, SINGLE_AXIS, INDEPENDENT, MOVES = 3, 3, 7, 8
# Three walks, one axis alone, three Crank-Nicolson steps, and a fresh draw.
_SIZES = (2.38, 0.85, 0.25, 2.4, 0.2, 0.45, 0.75, 1.0)


class Proposals(NamedTuple):
    """The first axis is the rung, and the second the component. Component 0 covers them all."""

    weights: Array
    log_heights: Array  # log weight - log det(root)
    means: Array
    roots: Array  # lower Cholesky factors
    inverse_roots: Array
    menu: Array  # each move's probability


@inlined
def squared_distance(
    proposals: Proposals, rung: int, component: int, z: Array, origin: Array
) -> float:
    total = 0.0
    for row in range(len(z)):
        whitened = 0.0
        for axis in range(row + 1):
            whitened += proposals.inverse_roots[rung, component, row, axis] * (
                z[axis] - origin[axis]
            )
        total += whitened * whitened
    return total


@subroutine
def mixture_density(proposals: Proposals, rung: int, z: Array, shares: Array) -> float:
    """The log density up to a constant. Writes each component's responsibility."""
    highest, used = -math.inf, 0
    while used < len(shares) and proposals.weights[rung, used] > 0.0:
        distance = squared_distance(proposals, rung, used, z, proposals.means[rung, used])
        tail = 0.5 * (FREEDOM + len(z)) * math.log(1.0 + distance / FREEDOM)
        shares[used] = proposals.log_heights[rung, used] - tail
        highest = max(highest, shares[used])
        used += 1
    total = 0.0
    for component in range(len(shares)):
        shares[component] = math.exp(shares[component] - highest) if component < used else 0.0
        total += shares[component]
    for component in range(used):
        shares[component] /= total
    return highest + math.log(total)


@inlined
def choose(chances: Array, share: float) -> int:
    chosen = 0
    for index in range(len(chances)):
        if chances[index] > 0.0 and share >= 0.0:
            chosen = index
        share -= chances[index]
    return chosen


@subroutine
def propose(
    proposals: Proposals,
    rung: int,
    move: int,
    component: int,
    key: int,
    noise: Array,
    z: Array,
    proposed: Array,
) -> None:
    dimensions, size = len(z), _SIZES[move]
    if move == SINGLE_AXIS:
        chosen, precision = int(uniform(key, 0) * dimensions), 0.0
        for axis in range(dimensions):
            proposed[axis] = z[axis]
            precision += proposals.inverse_roots[rung, component, axis, chosen] ** 2
        proposed[chosen] += size * math.exp(1.0 - 3.0 * uniform(key, 1)) * noise[0] / precision**0.5
        return
    mean, pull = proposals.means[rung, component], 0.0
    if move < WALKS:
        size /= math.sqrt(dimensions)
        if move == WALKS - 1:  # now and then very short, for a mode that no component fits yet
            size *= math.exp(-5.0 * uniform(key, 0) ** 3)
    else:
        # A t variable is a normal one of random scale, drawn here given the current point.
        shape, rate = FREEDOM, FREEDOM
        if move != INDEPENDENT:
            shape += dimensions
            rate += squared_distance(proposals, rung, component, z, mean)
        pull = 1.0 - math.sqrt(1.0 - size * size)
        size *= math.sqrt(0.5 * rate * math.exp(-log_gamma_variate(subkey(key, 2), 0.5 * shape)))
    for row in range(dimensions):
        step = 0.0
        for axis in range(row + 1):
            step += proposals.roots[rung, component, row, axis] * noise[axis]
        proposed[row] = z[row] + pull * (mean[row] - z[row]) + size * step
