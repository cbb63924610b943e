"""Settings that keep fits and jobs short."""

import sys
import tomllib
from pathlib import Path

from hpcdamage.inference.tempering.schedule import Schedule
from tests.support.experiments import WITH_DATA

SHORT_CHAINS = {"temperatures": 1, "chains": 2, "warmup": 1000, "draws": 250, "thin": 2}
SHORT_SCHEDULE = Schedule(temperatures=2, max_temperature=2.0, warmup=1000, population=3000, thin=3)

SHORT_RELIABILITY = {"lives": 3000, "over_time": False, "phi": [1.0, 1.5], "target_beta": [2.5]}
UNTEMPERED_US = {"fit.us.temperatures": 1, "fit.us.population": 0}

SMALL_FIT = {
    "model": "us",
    "chains": 2,
    "temperatures": 3,
    "warmup": 200,
    "draws": 40,
    "thin": 2,
    "evidence": True,
}
SMALL_RELIABILITY = {"lives": 300, "draws": 20, "phi": [1.0, 1.5], "target_beta": [3.0]}
SMALL_JOB = {
    "experiment": WITH_DATA,
    "fit": {"us": SMALL_FIT},
    "reliability": {"floor": SMALL_RELIABILITY},
}


def shortening_options(job_file):
    """The options of `hpcdamage run` that cut any job's sampling and simulation short."""
    job = tomllib.loads(Path(job_file).read_text(encoding="utf-8"))
    short = {
        "fit": {
            "chains": 2,
            "population": 0,
            "optimise": "false",
            "warmup": 100,
            "draws": 40,
            "thin": 2,
        },
        "reliability": {"lives": 300, "draws": 8},
        "factors": {"lives": 300, "draws": 8},
        "predict": {"draws": 4, "specimens": 64},
        "study": {"replications": 3},
    }
    if "plugins" in job:  # whose models run in Python, so that a whole curve takes minutes
        short["reliability"] = {
            "lives": 100,
            "draws": 2,
            "phi": 1,
            "target_beta": [],
            "over_time": "false",
        }
    options = []
    for kind, keys in short.items():
        for name, table in job.get(kind, {}).items():
            if "parameters" in table:
                continue
            options += [f"--set={kind}.{name}.{key}={value}" for key, value in keys.items()]
            if kind == "fit":
                options.append(
                    f"--set=fit.{name}.temperatures={3 if table.get('evidence') is True else 1}"
                )
                if table["model"] not in ("us", "gamma", "power-law"):
                    options.append(
                        f"--set=fit.{name}.points={2000 if 'reference_time' in table else 32}"
                    )
    return options


if __name__ == "__main__":
    print(*shortening_options(sys.argv[1]))
