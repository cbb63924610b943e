"""Starts runs, and kills their ranks. `python tests/faults.py 100` is the long fault test."""

import contextlib
import json
import os
import random
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from support import WITH_DATA, answers, cli, command, write_job

BRIEF = {"chains": 2, "warmup": 400, "draws": 100, "thin": 5}
EVERY_KIND_OF_TASK = {
    "experiment": WITH_DATA,
    "fit": {
        "gamma": {
            "model": "gamma",
            "temperatures": 120,
            "evidence": True,
            **BRIEF,
            "chains": 1,
            "warmup": 150,
            "draws": 30,
        },
        "canadian": {"model": "canadian", "temperatures": 1, "points": 32, **BRIEF},
        "abc": {"model": "us", "method": "abc", "temperatures": 2, **BRIEF, "thin": 50},
    },
    "simulate": {"trial": {"fit": "abc", "specimens": 10}},
    "compare": {"both": {"fits": ["gamma", "canadian"]}},
    "reliability": {"floor": {"fits": ["both"], "lives": 3000, "draws": 40, "target_beta": [3.0]}},
    "predict": {"life": {"fits": ["both"], "group": "4500-1y", "draws": 10, "specimens": 128}},
    "study": {
        "sizes": {
            "fit": "abc",
            "refit": {"method": "least-squares"},
            "specimens": 30,
            "replications": 30,
        }
    },
}
# The figures take longer than the tasks, and hold no numbers of their own.
WITHOUT_FIGURES = (
    "import hpcdamage.cli as c, hpcdamage.api.launch as l; l._draw = lambda *_: []; c.main()"
)


def run_command(job, out, *options, ranks):
    words = command("run", job, "-o", out, *options, ranks=ranks)
    at = words.index("-m")
    return [*words[:at], "-c", WITHOUT_FIGURES, *words[at + 2 :]]


def start(job, out, *options, ranks):
    return subprocess.Popen(
        run_command(job, out, *options, ranks=ranks),
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    )


def finish(job, out, ranks):
    process = start(job, out, ranks=ranks)
    printed = process.communicate(timeout=1800)[0]
    assert process.returncode == 0, printed
    return printed


def ranks_of(process):
    """The leaves of the tree of processes that this test started."""

    def leaves(pid):
        try:
            children = [
                int(c)
                for own in Path(f"/proc/{pid}/task").iterdir()
                for c in (own / "children").read_text().split()
            ]
        except OSError:
            return []
        return [leaf for child in children for leaf in leaves(child)] or [pid]

    return leaves(process.pid)


def status_of(out):
    with contextlib.suppress(OSError):
        return json.loads((Path(out) / "status.json").read_text())
    return {}


def wait_until(condition, process):
    while not condition():
        if process.poll() is not None:
            return False
        time.sleep(0.001)
    return True


def kill_and_resume(job, out, kills, chooser, pause=0.8):
    """Returns how many kills landed before the job finished. Some wait for a checkpoint's write."""
    landed = 0
    while landed < kills:
        began = time.time()
        process = start(job, out, "--checkpoint-every", "0.05s", ranks=landed % 3 + 1)
        wait_until(
            lambda t=began: (
                status_of(out).get("updated", 0) > t and status_of(out).get("progress") is not None
            ),
            process,
        )
        time.sleep(chooser.uniform(0, pause))
        victims, aimed = ranks_of(process), chooser.random() < 0.4
        if aimed:
            wait_until(lambda: any(Path(out).glob("checkpoints/*/.*.partial")), process)
        for pid in (
            victims
            if aimed or chooser.random() < 0.3
            else chooser.sample(victims, min(1, len(victims)))
        ):
            with contextlib.suppress(ProcessLookupError):
                os.kill(pid, signal.SIGKILL)
        printed = process.communicate(timeout=600)[0]
        assert "Traceback" not in printed and "damaged" not in printed, printed
        if status_of(out)["state"] == "done":
            break
        landed += 1
    finish(job, out, ranks=2)
    return landed


def main(wanted):
    with tempfile.TemporaryDirectory() as name:
        folder, chooser, kills, runs = Path(name), random.Random(1), 0, 0
        job = write_job(folder, **EVERY_KIND_OF_TASK)
        cli("run", job, "-o", folder / "unbroken")
        while kills < wanted:
            runs += 1
            kills += kill_and_resume(job, folder / str(runs), wanted - kills, chooser)
            assert answers(folder / str(runs)) == answers(folder / "unbroken")
        print(f"{kills} kills over {runs} runs: all identical")


if __name__ == "__main__":
    main(int(sys.argv[1]))
