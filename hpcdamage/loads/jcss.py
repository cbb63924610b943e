"""Floor loads of the JCSS Probabilistic Model Code, part 2.2, in kN/m2, m2, years and days."""

import math
from typing import Literal, NamedTuple

from hpcdamage.errors import InputError, unknown
from hpcdamage.loads.distributions import Distribution
from hpcdamage.loads.processes import LoadProcess, Pulses, Sustained
from hpcdamage.numerics import HOURS_PER_YEAR


class Use(NamedTuple):
    area: float
    mean: float
    sigma_v: float
    sigma_u: float
    stay: float
    pulse_mean: float = 0.0
    pulse_sigma_u: float = 0.0
    gap: float = 0.0
    pulse_days: float = 0.0


# Where the code gives a range this has its middle, and for "over 10 years" it has 10.
USES = {
    "office": Use(20, 0.5, 0.3, 0.6, 5, 0.2, 0.4, 0.3, 2),
    "lobby": Use(20, 0.2, 0.15, 0.3, 10, 0.4, 0.6, 1, 2),
    "residence": Use(20, 0.3, 0.15, 0.3, 7, 0.3, 0.4, 1, 2),
    "hotel-room": Use(20, 0.3, 0.05, 0.1, 10, 0.2, 0.4, 0.1, 2),
    "classroom": Use(100, 0.6, 0.15, 0.4, 10, 0.5, 1.4, 0.3, 3),
    "retail": Use(100, 0.9, 0.6, 1.6, 3, 0.4, 1.1, 1, 7.5),
    "storage": Use(100, 3.5, 2.5, 6.9, 0.55),
}


def floor(
    use: str,
    nominal: float,
    area: float | None = None,
    kappa: float = 2.0,
    pulses: Literal["exponential", "gamma"] = "exponential",
) -> list[LoadProcess]:
    """The code's text makes a pulse exponential, yet its table gives a spread: that is "gamma"."""
    if use not in USES:
        raise unknown("use", use, USES)
    if pulses not in ("exponential", "gamma"):
        raise unknown("kind of pulses", pulses, ("exponential", "gamma"))
    own = USES[use]
    if not (nominal > 0 and kappa > 0 and (area is None or area > 0)):
        raise InputError("nominal, area and kappa must be positive")
    local = kappa * min(1.0, own.area / (area or own.area))

    def size(mean: float, sd: float) -> Distribution:
        return Distribution.named("gamma", {"mean": mean / nominal, "sd": sd / nominal})

    def lasting(hours: float) -> Distribution:
        return Distribution.named("exponential", {"mean": hours})

    spread = math.sqrt(own.sigma_v**2 + own.sigma_u**2 * local)
    found: list[LoadProcess] = [
        Sustained(size(own.mean, spread), lasting(own.stay * HOURS_PER_YEAR))
    ]
    if own.pulse_mean:
        spread = own.pulse_sigma_u * math.sqrt(local) if pulses == "gamma" else own.pulse_mean
        hours = 24 * own.pulse_days
        duration = Distribution.named("constant", {"value": hours})
        found.append(
            Pulses(
                size(own.pulse_mean, spread), duration, lasting(own.gap * HOURS_PER_YEAR - hours)
            )
        )
    return found
