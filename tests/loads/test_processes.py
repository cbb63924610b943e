"""Each load process against its analytic moments and return values."""

from pathlib import Path

import numpy as np
import pytest
from scipy import integrate, optimize, stats

from hpcdamage.errors import InputError
from hpcdamage.loads import presets
from hpcdamage.loads.processes import Source, Steps, sum_steps
from hpcdamage.numerics.streams import generator
from hpcdamage.schema.loads import LoadSchema, service_of
from hpcdamage.schema.reading import Reading
from hpcdamage.schema.validation import validated
from tests.support.constants import YEAR
from tests.support.monte_carlo import assert_within

LIVES = 4000


def live_lives(load, years=50, tilted=False, **keys):
    """The live load alone, as a share of its design value."""
    settings = {
        "load": load,
        "dead_to_live": 0.0,
        "live_factor": 1.0,
        "service_life": f"{years} years",
    } | keys
    source = Source(generator("loads", load), LIVES, tilted)
    service = service_of(validated(LoadSchema, settings), Reading(Path()))
    return service.load.sample(source), source.weights


def check_mean(values, expected):
    assert_within(np.mean(values), expected, np.std(values) / np.sqrt(len(values)))


def time_average(lives, power=1):
    return (lives.duration * lives.stress**power).sum(axis=0) / lives.duration.sum(axis=0)


@pytest.mark.parametrize("tilted", [False, True])
def test_residential_moments(tilted):
    lives, weights = live_lives("residential", tilted=tilted)
    np.testing.assert_allclose(lives.duration.sum(axis=0), 50 * YEAR)
    on = 0.03835 / 1.03835 * (1 - 0.03835 / 1.03835 / 50)  # a life starts between pulses
    sustained, pulse = stats.gamma(3.122, scale=0.0481), stats.gamma(0.826, scale=0.1023)
    check_mean(weights * time_average(lives), sustained.mean() + on * pulse.mean())
    square = sustained.moment(2) + on * (pulse.moment(2) + 2 * sustained.mean() * pulse.mean())
    check_mean(weights * time_average(lives, power=2), square)


def test_the_tilt_reaches_rare_peaks_without_bias():
    lives, weights = live_lives("sustained", tilted=True)
    beyond = 1e-5
    rare = lives.peak > stats.gamma(3.122, scale=0.0481).isf(beyond)
    assert rare.sum() > 50
    check_mean(weights * rare, 1 - (1 - beyond) * np.exp(-5 * beyond))


@pytest.mark.parametrize("city", presets.CITIES)
def test_snow_on_the_ground_is_gumbel_with_a_fifty_year_value_of_one(city):
    a, b = presets.CITIES[city]
    lives, _ = live_lives({"kind": "snow", "city": city, "roof_mean": 1, "roof_cov": 0}, years=10)
    check_mean(lives.peak <= 1, 0.98**10)
    check_mean(lives.peak <= 0.7, np.exp(-10 * np.exp(a * b - 0.7 * (a * b + 3.9019))))

    def exceeded(load):
        return -np.expm1(-np.exp(a * b - load * (a * b + 3.9019)) / 10)

    ground = integrate.quad(exceeded, 0, 10)[0]
    roof, _ = live_lives({"A": a, "B": b}, years=10)
    check_mean(time_average(roof), 0.6 * ground * 10 * 0.03835)


def test_wind_moments():
    lives, _ = live_lives("wind")
    speed = (1 + 3.050 * 0.15) / (1 + 2.592 * 0.15)
    on = 0.01918 / 1.01918 * (1 - 0.01918 / 1.01918 / 50)
    check_mean(time_average(lives), on * 0.68 * speed**2 * (1 + 0.15**2) / 1.59127)


def test_composed_loads_add_up_and_dead_load_stands_alone():
    steady = {
        "kind": "sustained",
        "size": {"distribution": "uniform", "low": 0, "high": 1},
        "duration": "2 years",
    }
    pulses = {"kind": "pulse", "size": 2, "duration": "1 year", "gap": "4 years", "share": 0.5}
    lives, _ = live_lives(
        [steady, pulses], dead_to_live=0.5, dead_factor=2.0, live_factor=3.0, dead_load=1.0
    )
    check_mean(time_average(lives), (0.5 + 0.5 + 0.2) / 4)
    dead, _ = live_lives("dead")
    check_mean(dead.peak, 1.05 / 1.25)
    check_mean((dead.peak - 0.84) ** 2, 0.08**2)


@pytest.mark.usefixtures("no_figures")
@pytest.mark.parametrize(("speed_cov", "pressure_cov"), [(0.15, 0.22), (0.3, 0.1)])
def test_wind_is_scaled_by_its_fifty_year_pressure(speed_cov, pressure_cov):
    mean, sigma = (1 + 3.05 * speed_cov) / (1 + 2.592 * speed_cov), np.log1p(pressure_cov**2) ** 0.5
    scale = mean * speed_cov * 6**0.5 / np.pi
    speed = stats.gumbel_r(mean - np.euler_gamma * scale, scale)

    def exceeded(load):
        def at(z):
            return stats.norm.pdf(z) * speed.sf(
                np.sqrt(load / 0.68 / np.exp(sigma * z - sigma**2 / 2))
            )

        return integrate.fixed_quad(at, -8, 8, n=200)[0] - 0.02

    exact = optimize.brentq(exceeded, 0.5, 9)
    fifty_year = presets.fifty_year_value(presets.wind_pressure(speed_cov, 0.68, pressure_cov))
    assert fifty_year == pytest.approx(exact, rel=1e-5)
    assert speed_cov != 0.15 or fifty_year == pytest.approx(1.59127, rel=5e-4)  # as published
    size = presets.wind(speed_cov, 0.9, pressure_cov)[0].size
    assert size.at(stats.norm.ppf([0.98])) == pytest.approx(1)


def test_a_sum_of_steps_has_at_every_time_the_sum_of_its_parts():
    random = np.random.default_rng(1)
    parts = []
    for steps in (1, 7, 30):
        starts = np.cumsum(random.integers(0, 3, (5, steps)), axis=1)  # with ties
        parts.append(Steps(starts - starts[:, :1], random.random((5, steps))))

    def level_at(steps, time):
        return steps.levels[np.arange(5), (steps.starts <= time).sum(axis=1) - 1]

    total = sum_steps(parts)
    for time in range(70):
        assert level_at(total, time) == pytest.approx(sum(level_at(part, time) for part in parts))
    with pytest.raises(InputError, match="different shapes"):
        sum_steps([parts[0], Steps(parts[1].starts, parts[2].levels)])
