"""Kills ranks at random moments. Each resumed run must give the numbers of an unbroken one.

python -m tests.studies.random_kills 100
"""

import random
import shutil
import sys
import tempfile
from pathlib import Path

from tests.support.faults import EVERY_KIND_OF_TASK, kill_and_resume
from tests.support.jobs import answers, write_job
from tests.support.subprocesses import cli

FEW = {"lives": 1000, "draws": 20}
OLD = {"past": {"age": "9 years", "phi": 1}, "proof": {"stress": 3000, "duration": 1}}
JOB = EVERY_KIND_OF_TASK | {
    "validate": {"late": {"fits": ["canadian"], "cut_at": "1 month", "reliability": "floor"}},
    "plan": {"next": {"reliability": "floor", "specimens": 50, "max_duration": 730, "draws": 400}},
    "factors": {"table": {"fits": ["both"], "loads": ["wind"], "dead_to_live": [1, 2], **FEW}},
    "reliability": EVERY_KIND_OF_TASK["reliability"] | {"old": {"fits": ["both"], **OLD, **FEW}},
}


def main(wanted):
    folder = Path(tempfile.mkdtemp())
    chooser = random.Random(1)
    kills = 0
    runs = 0
    job = write_job(folder, **JOB)
    cli("run", job, "-o", folder / "unbroken")
    while kills < wanted:
        runs += 1
        kills += kill_and_resume(job, folder / str(runs), wanted - kills, chooser)
        assert answers(folder / str(runs)) == answers(folder / "unbroken"), f"see {folder}"
    print(f"{kills} kills over {runs} runs: all identical")
    shutil.rmtree(folder)


if __name__ == "__main__":
    main(int(sys.argv[1]))
