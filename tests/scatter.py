"""Sets each stated error beside the scatter over seeds. The long test: `scatter.py 40`."""

import sys
from collections import defaultdict
from concurrent.futures import ProcessPoolExecutor

from hpcdamage.cluster.launcher import limit_threads

limit_threads()

import numpy as np  # noqa: E402
from support import WITH_DATA, summary_of  # noqa: E402

CHAINS = {
    "chains": 2,
    "temperatures": 1,
    "warmup": 600,
    "draws": 400,
    "thin": 2,
    "evidence": "bridge",
}
FITS = ["lognormal", "skewed", "gamma", "canadian"]
JOB = {
    "experiment": WITH_DATA,
    "fit": {
        "lognormal": {"model": "us", **CHAINS, "temperatures": 8, "evidence": True},
        "skewed": {"model": "us", "strength": "generalised-gamma", **CHAINS},
        "gamma": {"model": "gamma", "breakpoints": 1, **CHAINS},
        "canadian": {"model": "canadian", **CHAINS},
    },
    "compare": {
        "evidence": {"fits": FITS[:2]},
        "stacked": {"fits": FITS[2:], "weights": "stacking"},
    },
    "reliability": {
        "r": {
            "fits": ["evidence", "stacked"],
            "lives": 6000,
            "draws": 100,
            "phi": [1.0, 1.5],
            "target_beta": [2.5, 3.0],
            "over_time": False,
        }
    },
    "predict": {
        "p": {
            "fits": ["evidence", "stacked"],
            "hold": 4500,
            "duration": 8760,
            "times": [10, 5000],
            "draws": 100,
            "specimens": 256,
            "stress_ratio": False,
        }
    },
}


def stated(summary):
    """Each quantity's name, whose it is, and its values and their errors."""
    for name, fit in summary["fit"].items():
        if own := fit.get("log_evidence"):
            yield "evidence", name, own["estimate"], own["se"]
    for name, own in summary.get("compare", {}).items():
        yield "weights", name, *(list(own[key].values())[:1] for key in ("weights", "weights_se"))
    for task, fits in summary.get("reliability", {}).items():
        for name, own in fits.items():
            for key in ("beta", "pf", "beta_without_dol"):
                yield key, f"{task}.{name}", own[key], own[f"{key}_se"]
            yield (
                "k_d",
                f"{task}.{name}",
                *([k_d[key] for k_d in own["k_d"]] for key in ("estimate", "se")),
            )
    for fits in summary.get("predict", {}).values():
        for name, own in fits.items():
            for key in (
                "failure_probability",
                "survival",
                "residual_strength",
                "mean_stress_at_failure",
            ):
                yield key, name, own[key]["estimate"], own[key]["se"]


def ratios(summaries):
    """Scatter over stated error, pooled over each quantity's entries."""
    runs = defaultdict(list)
    for summary in summaries:
        for quantity, whose, values, errors in stated(summary):
            if np.size(values):
                runs[quantity, whose].append(np.array([values, errors], float).reshape(2, -1))
    found = {}
    for key, own in runs.items():
        values, errors = np.swapaxes(own, 0, 1)
        found[key] = np.sqrt(np.mean(values.var(axis=0, ddof=1) / np.mean(errors**2, axis=0)))
    return found


def check_ratios(found, quantities):
    assert {quantity for quantity, _ in found} >= set(quantities)
    off = {key: own for key, own in found.items() if key[0] in quantities and not 0.7 < own < 1.4}
    assert not off, off


def one_run(seed):
    return summary_of(seed=seed, **JOB)


if __name__ == "__main__":
    with ProcessPoolExecutor(2) as pool:
        found = ratios(pool.map(one_run, range(int(sys.argv[1]))))
    quantities = list(dict.fromkeys(quantity for quantity, _ in found))
    for quantity in quantities:
        print(
            quantity,
            *(f"{whose} {own:.2f}" for (name, whose), own in found.items() if name == quantity),
            sep="; ",
        )
    check_ratios(found, quantities)
