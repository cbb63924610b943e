"""Validations, plans, old members and tables of factors for hemlock, on two ranks.

    python benchmarks/decisions.py [validate] [plan] [past] [factors] [--keep FOLDER]

Each is timed from the command to the report, in a folder that already holds its fits.
"""

import argparse
import json
import sys
import tempfile
import tomllib
from pathlib import Path

import common  # isort: skip
from whole_job import run_words, timed

SNOW = '{ kind = "snow", city = "%s" }'
TABLE = f"""
[factors.table]
fits = ["average"]
loads = ["dead", "residential", {SNOW % "Vancouver"}, {SNOW % "Quebec City"}, "wind"]
"""
MEMBER = """
[reliability.%s]
fits = ["average"]
characteristic_strength = "3000 psi"
phi = [0.8, 1.0, 1.2, 1.4]
"""
PAST = 'past = { age = "80 years", phi = 0.8 }\n'
PROOF = 'proof = { stress = "2400 psi", duration = "24 h" }\n'


def run(folder, text):
    """The seconds that the job takes, and its summary."""
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "job.toml").write_text(text)
    words = [*run_words(folder / "job.toml"), "-o", folder / "out"]
    seconds, _ = timed([common.MPIEXEC, "-n", "2", sys.executable, "-m", "hpcdamage", *words])
    return seconds, json.loads((folder / "out" / "summary.json").read_text())


def in_steps(folder, job, kind):
    """Runs a shipped job without its tasks of this kind, and then adds them one at a time."""
    text, *tasks = (common.ROOT / "jobs" / f"{job}.toml").read_text().split(f"\n[{kind}.")
    run(folder, text)
    for task in tasks:
        text += f"\n[{kind}.{task}"
        seconds, _ = run(folder, text)
        print(f"{kind}.{[*tomllib.loads(text)[kind]][-1]}: {seconds:.0f} s", flush=True)


def fitted(folder):
    text = (common.ROOT / "jobs" / "hemlock.toml").read_text().partition("[reliability.")[0]
    run(folder, text)
    return text


def past(folder):
    text = fitted(folder)
    new_seconds = 0.0
    for name, keys in (("new", ""), ("old", PAST), ("proof-loaded", PAST + PROOF)):
        seconds, summary = run(folder, text + MEMBER % name + keys)
        new_seconds = new_seconds or seconds
        curve = summary["reliability"][name]["average"]
        betas = ", ".join(f"{b:.2f} ± {se:.3f}" for b, se in zip(curve["beta"], curve["beta_se"]))
        print(
            f"{name}: {seconds:.0f} s, {seconds / new_seconds:.1f} times; beta {betas}", flush=True
        )


def factors(folder):
    seconds, summary = run(folder, fitted(folder) + TABLE)
    error = max(cell["k_d"]["se"] for cell in summary["factors"]["table"]["cells"])
    print(f"5 loads by 4 ratios: {seconds:.0f} s; the largest error of K_D is {error:.3f}")


PARTS = {
    "validate": lambda root: in_steps(root / "six-groups", "hemlock-forecast", "validate"),
    "plan": lambda root: in_steps(root / "four-groups", "hemlock-plan", "plan"),
    "past": lambda root: past(root / "six-groups"),
    "factors": lambda root: factors(root / "six-groups"),
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("parts", nargs="*", default=list(PARTS))
    parser.add_argument("--keep", type=Path, help="a folder for the results")
    options = parser.parse_args()
    if not (common.DATA / "hemlock").exists():
        sys.exit(print("Skipped: it needs the hemlock data (see docs/data.md)."))
    with tempfile.TemporaryDirectory() as scratch:
        for part in options.parts:
            PARTS[part](options.keep or Path(scratch))
