"""Numbers with units, as users write them."""

import pytest

import hpcdamage
from hpcdamage.numerics.units import Units
from tests.support.constants import MPA_PER_PSI, RATE


@pytest.mark.parametrize(
    ("text", "kind", "value"),
    [
        ("1 year", "time", 8760),
        ("3 Months", "time", 2190),
        ("90 min", "time", 1.5),
        ("2yr", "time", 17520),
        ("4.5 ksi", "stress", 4500),
        ("1 mpa", "stress", 1 / MPA_PER_PSI),
        ("1 N/mm²", "stress", 1 / MPA_PER_PSI),
        ("1 N/mm2", "stress", 1 / MPA_PER_PSI),
        ("1 PSI per min", "rate", 60),
        ("388 440 psi/hr", "rate", RATE),
        ("2 /ksi", "per_stress", 0.002),
        ("1 lb/in^2", "stress", 1),
    ],
)
def test_quantities(text, kind, value):
    assert Units().quantity(text, kind) == pytest.approx(value, rel=1e-12)


@pytest.mark.parametrize(
    "text", ["4,500 psi", "4500 lb", "4500 h", "psi", "9**9**9 psi", "1 psi^9^9^9", "nan", True]
)
def test_bad_stresses(text):
    with pytest.raises(hpcdamage.InputError):
        Units().quantity(text, "stress")


@pytest.mark.filterwarnings("error")
def test_a_draw_too_large_for_the_job_s_units_is_infinite_without_a_warning():
    ksi = Units("ksi", stress_factor=1000.0)
    assert ksi.to_job_units([1.0, 1e308], "per_stress").tolist() == [1000.0, float("inf")]
