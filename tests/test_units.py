"""One experiment in two systems of units; and dimensional analysis."""

from fractions import Fraction

import numpy as np
import pytest
from support import RATE, cli, given, summary_of

import hpcdamage
from hpcdamage.numerics.units import Units

MPA = 6894.757293168361e-6  # a psi


@pytest.mark.parametrize(
    ("text", "kind", "value"),
    [
        ("1 year", "time", 8760),
        ("3 Months", "time", 2190),
        ("90 min", "time", 1.5),
        ("2yr", "time", 17520),
        ("4.5 ksi", "stress", 4500),
        ("1 mpa", "stress", 1 / MPA),
        ("1 N/mm²", "stress", 1 / MPA),
        ("1 N/mm2", "stress", 1 / MPA),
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


def in_units(stress_unit, time_unit, stress, time):
    """`stress` and `time` are a psi and an hour in those units."""
    held = {"hold": 4500 * stress, "duration": 8760 * time, "reload": True}
    truth = {
        "experiment": {
            "standard_rate": RATE,
            "groups": {"a": {}, "b": {"hold": 4500, "duration": 8760, "reload": True}},
        }
    }
    rows = hpcdamage.run(
        truth | {"fit": {"f": given("canadian")}, "simulate": {"s": {"fit": "f", "specimens": 25}}}
    ).simulated("s")
    hours = np.array([float(f"{value:.6g}") for value in rows["time"]])
    data = {
        "group": rows["group"],
        "outcome": rows["outcome"],
        "time": np.where(rows["outcome"] == "hold", hours * time, np.nan),
        "stress": np.round(rows["stress"]) * stress,
    }
    brief = {
        "chains": 1,
        "temperatures": 1,
        "warmup": 200,
        "draws": 60,
        "thin": 1,
        "evidence": "bridge",
    }
    fits = {
        name: {"model": name, **brief}
        for name in ("us", "gamma", "canadian", "foschi-yao", "canadian-stress-ratio")
    }
    for own in list(fits.values())[2:]:
        own["points"] = 32
    fits["skewed"] = fits["canadian"] | {"strength": "generalised-gamma"}
    fits["gamma"]["priors"] = {
        "threshold": f"uniform(0, {2000 * stress!r})",
        "t_1": f"lognormal({float(np.log(time))!r}, 3)",
    }
    fits["canadian"]["priors"] = {"mu_a": f"normal({-7.5 - float(np.log(stress))!r}, 1)"}
    ramps = {
        name: {"model": name, "groups": ["a"], "resolution": 0.002 * time, "points": 2000, **brief}
        for name in ("us-random-effects", "canadian-normal")
    }
    return summary_of(
        units={"stress": stress_unit, "time": time_unit},
        experiment={
            "standard_rate": RATE * stress / time,
            "data": data,
            "groups": {"a": {}, "b": held},
        },
        fit=fits | ramps | {"regression": {"model": "us", "method": "least-squares"}},
        compare={"all": {"fits": list(fits)}, "ramps": {"fits": list(ramps)}},
        reliability={
            "floor": {
                "characteristic_strength": 3000 * stress,
                "lives": 120,
                "draws": 2,
                "phi": [1.2],
                "target_beta": [],
                "over_time": False,
            }
        },
        predict={"strength": {"draws": 2, "specimens": 64, "stress_ratio": False}},
    )


def test_units_change_nothing():
    imperial, metric = in_units("psi", "h", 1.0, 1.0), in_units("MPa", "min", MPA, 60.0)
    for name, own in imperial["fit"].items():
        ours, theirs = (
            s["predict"]["strength"][name]["stress_at_failure"]["estimate"]
            for s in (imperial, metric)
        )
        np.testing.assert_allclose(np.array(ours) * MPA, theirs, rtol=1e-9, err_msg=name)
        np.testing.assert_allclose(
            *(s["reliability"]["floor"][name]["pf"] for s in (imperial, metric)), rtol=1e-9
        )
        shift = 50 * np.log(60) * (own["likelihood_kind"] == "density")
        assert metric["fit"][name]["log_likelihood"] == pytest.approx(own["log_likelihood"] - shift)
    for name in ("all", "ramps"):
        factors = (
            [f["log_bayes_factor"] for f in s["compare"][name]["bayes_factors"]]
            for s in (imperial, metric)
        )
        np.testing.assert_allclose(*factors, rtol=1e-9)
    mu_a = [s["fit"]["canadian"]["parameters"]["mu_a"]["estimate"] for s in (imperial, metric)]
    assert mu_a[1] == pytest.approx(mu_a[0] + np.log(145.0377377))


TABLE_1 = {
    "rate": "1/s",
    "alpha": "1",
    "tau": "psi",
    "tau_s": "MPa",
    "mu": "h",
    "tau_dot": "psi/s",
    "W": "in",
    "T": "mm",
    "L": "ft",
}


def test_the_pi_groups_of_the_2018_paper():
    groups = hpcdamage.pi_groups(TABLE_1, ["tau_s", "mu", "L"])
    assert list(map(str, groups)) == [
        "rate * mu",
        "alpha",
        "tau / tau_s",
        "tau_dot * mu / tau_s",
        "W / L",
        "T / L",
    ]
    assert hpcdamage.pi_groups({"period": "s", "length": "m", "g": "m/s^2"})[0].powers == {
        "period": 1,
        "g": Fraction(1, 2),
        "length": Fraction(-1, 2),
    }
    with pytest.raises(hpcdamage.InputError, match="exactly 3"):
        hpcdamage.pi_groups(TABLE_1, ["tau_s", "tau", "L"])
    assert "pi_3 = tau / tau_s" in cli(
        "dimensions", *(f"{k}={v}" for k, v in TABLE_1.items()), "--repeating", "tau_s,mu,L"
    )


@pytest.mark.parametrize(
    ("law", "coefficient", "faults"),
    [
        ("rate = exp(-A + B*tau/tau_s)", "1", ["exp(-A + B * tau / tau_s)"]),
        ("mu*rate = exp(-A + B*tau/tau_s)", "1", []),
        ("mu*rate = exp(-A + B*tau)", "1", ["B * tau"]),
        (
            "rate = a*pos(tau - s0*tau_s)^b + a*pos(tau - s0*tau_s)^n*alpha",
            "1/h",
            ["pos(tau - s0 * tau_s)"] * 2,
        ),
        ("mu*rate = (a*pos(tau - s0*tau_s))^b + (a*max(tau - s0*tau_s, 0))^n*alpha", "1/psi", []),
        ("rate = a*pos(tau/tau_s - s0)^b + a*pos(tau/tau_s - s0)^n*alpha", "1/h", []),
    ],
)
def test_original_laws_are_inconsistent_and_amended_ones_are_not(law, coefficient, faults):
    check = hpcdamage.check_law(
        law, TABLE_1 | dict.fromkeys(["A", "B", "b", "n", "s0"], "1") | {"a": coefficient}
    )
    assert [term for term, _ in check.problems] == faults and check.consistent == (not faults)
