"""A user's script that calls every public function, on simulated data.

`make lint` checks it with `mypy --strict`, and a test runs it. Each `type: ignore` marks a mistake
that mypy must catch, since --strict fails on one that is not needed.
"""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

import hpcdamage

Floats = NDArray[np.float64]


def mistakes(experiment: hpcdamage.Experiment, fit: hpcdamage.Fit) -> None:
    hpcdamage.Experiment(standard_rate=1, shet="A")  # type: ignore[call-arg]
    hpcdamage.Experiment(standard_rate=1, groups={"a": {"holds": 1}})  # type: ignore[typeddict-unknown-key]
    hpcdamage.fit(experiment, "us", temperature=1)  # type: ignore[call-arg]
    hpcdamage.fit(experiment, "us", evidence="brige")  # type: ignore[arg-type]
    hpcdamage.fit(experiment, "us", draws="many")  # type: ignore[arg-type]
    hpcdamage.compare([fit], weight="stacking")  # type: ignore[call-arg]
    hpcdamage.reliability(fit, target_betas=[3])  # type: ignore[call-arg]
    hpcdamage.predict(fit, hold=3000, ages="1 year")  # type: ignore[call-arg]
    hpcdamage.simulate(fit, specimen=5)  # type: ignore[call-arg]
    hpcdamage.sample(sum, {}, chain=2)  # type: ignore[call-arg]
    hpcdamage.reliabilty(fit)  # type: ignore[attr-defined]


@dataclass(frozen=True)
class Brittle(hpcdamage.DamageModel):
    @property
    def parameters(self) -> tuple[hpcdamage.Parameter, ...]:
        return (hpcdamage.Parameter("hours", "lognormal(0, 1)", sign="positive"),)

    def failure_times(self, theta: Floats, normals: Floats, history: hpcdamage.History) -> Floats:
        times: Floats = theta[0] * np.exp(normals[0])
        return times


class Steady(hpcdamage.LoadProcess):
    def sample(self, source: hpcdamage.Source, hours: float) -> hpcdamage.Steps:
        return hpcdamage.Steps(np.zeros((source.lives, 1)), np.full((source.lives, 1), 0.5))


def log_likelihood(theta: Floats) -> float:
    return float(-0.5 * theta[0] ** 2)


def main(data: Path, output: Path) -> float:
    held: hpcdamage.GroupSettings = {"hold": 4500, "duration": "1 year", "reload": True}
    experiment = hpcdamage.Experiment(
        data,
        standard_rate="388440 psi/h",
        groups={"control": {}, "4500-1y": held},
        labels={"slow": "ignore", "3000-4y": "ignore"},
    )
    short: hpcdamage.FitSettings = {"temperatures": 1, "warmup": 300, "population": 0}
    lognormal = hpcdamage.fit(experiment, "us", **short)
    short["strength"] = "weibull"
    weibull = hpcdamage.fit(experiment, "us", name="weibull", **short)
    print(hpcdamage.compare([lognormal, weibull], weights="stacking")["best"])
    print(hpcdamage.simulate(lognormal, specimens=5).to_dataframe())
    print(hpcdamage.predict(lognormal, hold="3000 psi", times=[1, "1 day"], draws=2))
    print(lognormal.failure_times(hpcdamage.History.ramp(388440.0), [[0.0]]))

    brief: hpcdamage.ReliabilitySettings = {"lives": 100, "draws": 2, "load": "dead"}
    print(hpcdamage.factors(lognormal, loads=["dead"], lives=100, draws=2).cells)
    print(hpcdamage.validate(lognormal, cut_at=["1 day"], reliability=False).ranking)
    tests = [{"hold": 4500, "duration": "1 month"}]
    print(hpcdamage.plan(lognormal, specimens=9, candidates=tests, draws=200, reliability=brief))

    hpcdamage.register_model("brittle", Brittle)
    hpcdamage.register_load("steady", Steady)
    curve: hpcdamage.TaskResult = hpcdamage.reliability(
        lognormal, load=["steady"], phi=np.linspace(1, 2, 3), lives=200, draws=2, over_time=False
    )
    curve.plot("k_d").savefig(output / "k_d.png")

    samples: hpcdamage.Samples = hpcdamage.sample(
        log_likelihood, {"x": "normal(0, 1)"}, temperatures=1, warmup=100, draws=50
    )
    print(samples.draws["x"].mean())
    print(hpcdamage.pi_groups({"tau": "psi", "tau_s": "psi"}, repeating=["tau_s"]))
    print(hpcdamage.check_law("a = tau / tau_s", {"a": "1", "tau": "psi", "tau_s": "psi"}).problems)

    given = {"model": "us", "median_strength": 6468, "parameters": {"A": 68, "B": 80, "w": 0.4}}
    try:
        hpcdamage.run({"fit": {"us": given}}, output / "job", max_time="1h")
    except (hpcdamage.InputError, hpcdamage.RunError, hpcdamage.Stopped) as error:
        raise SystemExit(f"hpcdamage {hpcdamage.__version__}: {error}") from error
    results: hpcdamage.Results = hpcdamage.open_results(output / "job")
    print(results.checks["converged"].verdict, results.warnings, results.draws("us")["A"].shape)
    return float(curve.k_d[0].estimate)
