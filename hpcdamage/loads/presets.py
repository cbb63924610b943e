"""The named live loads. Each is a function from its settings to the processes that it sums.

Residential load is that of Foschi, Folz and Yao (1989). Snow and wind follow Y. Yang's use of
them with these damage models.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy.special import ndtr, ndtri

from hpcdamage.errors import InputError, unknown
from hpcdamage.loads import jcss
from hpcdamage.loads.distributions import SCORES, Distribution
from hpcdamage.loads.eurocode import ACTIONS, Peaking
from hpcdamage.loads.processes import LoadProcess, Pulses, Seasonal, Sustained
from hpcdamage.loads.snow_record import RecordedWinters, Winters, ground_snow
from hpcdamage.numerics import HOURS_PER_YEAR

_TWO_WEEKS = 0.03835 * HOURS_PER_YEAR
_WINTER_SEGMENTS = 10
_FIFTY_YEAR_VARIATE = 3.9019  # -ln(-ln(1 - 1/50))
ROOF_MEAN, ROOF_COV = 0.6, 0.45  # of the snow on a roof, over that on the ground
CITIES = {
    "vancouver": (0.0977, 5.1023),
    "quebec-city": (0.3222, 17.0689),
    "ottawa": (0.1082, 20.8780),
}


def _exponential(hours: float) -> Distribution:
    return Distribution.named("exponential", {"mean": hours})


_SUSTAINED_SIZE = Distribution.named("gamma", {"shape": 3.122, "scale": 0.0481})
_PULSE_SIZE = Distribution.named("gamma", {"shape": 0.826, "scale": 0.1023})
_OCCUPANCY, _PULSE, _GAP = map(_exponential, (10 * HOURS_PER_YEAR, _TWO_WEEKS, HOURS_PER_YEAR))
_STORM = _exponential(0.01918 * HOURS_PER_YEAR)
DEAD_LOAD = Distribution.named("normal", {"mean": 1.05, "sd": 0.1})


def sustained(
    size: Distribution = _SUSTAINED_SIZE, duration: Distribution = _OCCUPANCY
) -> list[LoadProcess]:
    return [Sustained(size, duration)]


def pulse(
    size: Distribution = _PULSE_SIZE, duration: Distribution = _PULSE, gap: Distribution = _GAP
) -> list[LoadProcess]:
    return [Pulses(size, duration, gap)]


def residential(
    sustained_size: Distribution = _SUSTAINED_SIZE,
    sustained_duration: Distribution = _OCCUPANCY,
    pulse_size: Distribution = _PULSE_SIZE,
    pulse_duration: Distribution = _PULSE,
    pulse_gap: Distribution = _GAP,
) -> list[LoadProcess]:
    steady = sustained(sustained_size, sustained_duration)
    return steady + pulse(pulse_size, pulse_duration, pulse_gap)


def snow(
    city: str | None = None,
    A: float | None = None,
    B: float | None = None,
    roof_mean: float = ROOF_MEAN,
    roof_cov: float = ROOF_COV,
) -> list[LoadProcess]:
    """The yearly peak on the ground is Gumbel, exp(-exp(-A (x - B))), over its 50-year value."""
    if city and A is None and B is None:
        name = "-".join(city.lower().replace("é", "e").replace("_", " ").split())
        name = "quebec-city" if name == "quebec" else name
        if name not in CITIES:
            raise unknown("city", city, CITIES)
        A, B = CITIES[name]
    elif city or A is None or B is None:
        raise InputError(
            f"snow needs a city ({', '.join(CITIES)}), a `record`, or a climate's A and B"
        )
    if not (0 < A * B < 700 and roof_mean > 0 and roof_cov >= 0):
        raise InputError("snow needs positive A, B and roof_mean, with A times B below 700")
    exposure = math.exp(A * B) / _WINTER_SEGMENTS
    chance = -math.expm1(-exposure)
    variate = -np.log(-_WINTER_SEGMENTS * np.log1p(-chance * ndtr(-SCORES)))
    ground = Distribution(np.maximum(A * B + variate, 0.0) / (A * B + _FIFTY_YEAR_VARIATE))
    size = ground.times_lognormal(roof_mean, roof_cov)
    return [Seasonal(size, chance, _WINTER_SEGMENTS, _TWO_WEEKS)]


def wind_pressure(speed_cov: float, pressure_mean: float, pressure_cov: float) -> Distribution:
    """A storm's squared Gumbel speed, times a lognormal factor."""
    mean = (1 + 3.050 * speed_cov) / (1 + 2.592 * speed_cov)
    speed = Distribution.named("gumbel", {"mean": mean, "cov": speed_cov})
    squared = Distribution(np.maximum(speed.values, 0.0) ** 2)
    return squared.times_lognormal(pressure_mean, pressure_cov)


def fifty_year_value(yearly: Distribution) -> float:
    return float(yearly.at(ndtri(np.array(1 - 1 / 50))))


def wind(
    speed_cov: float = 0.150,
    pressure_mean: float = 0.68,
    pressure_cov: float = 0.22,
    duration: Distribution = _STORM,
    gap: Distribution = _GAP,
) -> list[LoadProcess]:
    """The defaults are for Halifax. The design load is the pressure of one storm in fifty."""
    if not (speed_cov > 0 and pressure_mean > 0 and pressure_cov >= 0):
        raise InputError("wind needs a positive speed_cov and pressure_mean")
    pressure = wind_pressure(speed_cov, 1.0, pressure_cov)  # whose mean would only cancel
    return pulse(pressure.scaled(1 / fifty_year_value(pressure)), duration, gap)


def recorded_snow(winters: Winters, roof_mean: float, roof_cov: float) -> list[LoadProcess]:
    if not (roof_mean > 0 and roof_cov >= 0):
        raise InputError("snow needs a positive roof_mean")
    ground, chance, _ = ground_snow(winters)
    size = ground.times_lognormal(roof_mean, roof_cov)
    return [RecordedWinters(size, chance, winters.hours[winters.peaks > 0])]


def _eurocode(action: str, course: list[LoadProcess]) -> list[LoadProcess]:
    return [Peaking(tuple(course), ACTIONS[action].cov, ACTIONS[action].characteristic)]


def eurocode_imposed(use: str = "office") -> list[LoadProcess]:
    return _eurocode("imposed", jcss.floor(use, 1.0))


def eurocode_snow() -> list[LoadProcess]:
    return _eurocode("snow", snow("ottawa", roof_mean=1.0, roof_cov=0.0))


def eurocode_wind(duration: Distribution = _STORM) -> list[LoadProcess]:
    return _eurocode("wind", wind(duration=duration))


def dead() -> list[LoadProcess]:
    return []


# A Distribution setting whose name ends in "duration" or "gap" is a time.
LOADS: dict[str, Callable[..., LoadProcess | list[LoadProcess]]] = {
    "residential": residential,
    "snow": snow,
    "wind": wind,
    "dead": dead,
    "jcss": jcss.floor,
    "eurocode-imposed": eurocode_imposed,
    "eurocode-snow": eurocode_snow,
    "eurocode-wind": eurocode_wind,
    "sustained": sustained,
    "pulse": pulse,
}
