"""Sampler coordinates in which the Canadian posterior has no thin, curved ridges.

The data pin three things that each depend on several parameters: the median strength, its
spread, and the second term's rate at a typical stress. These replace mu_a, sigma_a and mu_c.
"""

import math

from hpcdamage.numerics.routines import CompiledRoutine, Pointer, part

NAMES = ("mu_a", "sigma_a", "mu_c")


@CompiledRoutine
def straighten(x: Pointer, data: Pointer, out: Pointer, key: int) -> float:
    log_rate = math.log(part(data, 0)[2])
    b, n = math.exp(x[2]), math.exp(x[6])
    share = b / (b + 1.0)
    # Median log strength is offset - share mu_a, when the second term is left out.
    log_ramp = log_rate + math.log1p(b)
    offset = log_ramp / (b + 1.0) + math.log1p(math.exp(x[8]))
    log_jacobian = 0.0
    if key == 0 and out[0]:
        x[0] = (offset - x[0]) / share
        log_jacobian -= math.log(share)
    log_strength = offset - share * x[0]
    from_b = x[3] * share * (1.0 - log_ramp - x[0]) / (b + 1.0)
    from_sigma0 = x[9] / (1.0 + math.exp(-x[8]))
    others = from_b**2 + from_sigma0**2
    log_typical_excess = log_strength - 2.5
    if key == 0:
        if out[1]:
            variance = math.exp(2.0 * x[1])
            if not variance > others:
                return -math.inf
            x[1] = math.sqrt(variance - others) / share
            log_jacobian += math.log(variance / (x[1] * share**2))
        if out[2]:
            x[4] = x[4] / n - log_typical_excess
            log_jacobian -= x[6]
        return log_jacobian
    if out[0]:
        x[0] = log_strength
    if out[1]:
        x[1] = 0.5 * math.log((share * x[1]) ** 2 + others)
    if out[2]:
        x[4] = n * (x[4] + log_typical_excess)
    return 0.0
