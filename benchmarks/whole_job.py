"""The hemlock jobs from command to report: on two ranks, and on many with a clock for each.

    python benchmarks/whole_job.py [--ranks 32 120] [--before] [--thorough]

`rank_clocks.py` explains the clocks. A rank needs about 175 MB that it does not share, or 210 MB if
xarray is installed, as for the tests. `--before` compares with the four-model job of an earlier
release, which it takes from the git history.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import common  # isort: skip
import numpy as np

from hpcdamage.job.plan import load_job

BEFORE = "4a0c629"
PAIRS = 3  # of runs before and now, in turn, since a shared host's speed wanders


def run_words(job, data="bending-pl-4groups.csv"):
    return ["run", job, f"--set=experiment.data={common.DATA / 'hemlock' / data}"]


def timed(*commands, source=common.ROOT):
    """The mean seconds of commands that run at once, and the largest process's megabytes."""
    began = time.perf_counter()
    options = {"stdout": subprocess.DEVNULL, "env": os.environ | {"PYTHONPATH": str(source)}}
    processes = [subprocess.Popen(words, **options) for words in commands]
    ends = [(*os.wait4(process.pid, 0), time.perf_counter() - began) for process in processes]
    assert not any(status for _, status, _, _ in ends)
    return np.mean([end[3] for end in ends]), max(end[2].ru_maxrss for end in ends) / 1024


def on_two_ranks(words, source=common.ROOT, out=None):
    launch = [common.MPIEXEC, "-n", "2", sys.executable, "-m", "hpcdamage", *words]
    return timed([*launch, "-o", out or tempfile.mkdtemp(dir=".")], source=source)


def answers(out):
    summary = json.loads((out / "summary.json").read_text())
    return {key: part for key, part in summary.items() if key != "run"}


def with_clocks(words, ranks):
    """Each rank's figures."""
    folder = Path(tempfile.mkdtemp(dir="."))
    script = [sys.executable, common.ROOT / "benchmarks" / "rank_clocks.py", folder]
    timed([common.MPIEXEC, "-n", str(ranks), *script, *words, "-o", folder / "out"])
    assert answers(folder / "out") == answers(Path("two"))
    return [json.loads(path.read_text()) for path in folder.glob("rank-*.json")]


def against_earlier_release(words_now):
    """Returns its seconds on one rank, with the other core as busy as in every other run."""
    source = Path(tempfile.mkdtemp(dir=Path.cwd()))
    archive = subprocess.check_output(["git", "archive", BEFORE], cwd=common.ROOT)
    subprocess.run(["tar", "x"], input=archive, cwd=source, check=True)
    words = run_words(source / "jobs" / "hemlock.toml", "specimens.csv")
    on_two_ranks(words, source)  # compiles the kernels
    for _ in range(PAIRS):
        before, now = on_two_ranks(words, source)[0], on_two_ranks(words_now)[0]
        print(f"Two ranks: {now:.0f} s, or {now / before:.2f} of {BEFORE}'s {before:.0f} s")
    alone = [[sys.executable, "-m", "hpcdamage", *words, "-o", out] for out in ("a", "b")]
    return timed(*alone, source=source)[0]


def main(options):
    path = common.ROOT / "jobs" / ("hemlock-thorough.toml" if options.thorough else "hemlock.toml")
    words = run_words(path)
    job = load_job(path, {"experiment.data": words[-1].rpartition("=")[2]})
    on_two_ranks(run_words(common.ROOT / "jobs" / "hemlock.toml"))  # compiles the kernels
    two, megabytes = on_two_ranks(words, out="two")
    print(f"Two ranks: {two:.0f} s; the larger has {megabytes:.0f} MB")
    one, baseline = 2 * two, "twice the time on two ranks"
    if options.before:
        one = against_earlier_release(words)
        baseline = f"{BEFORE} on one rank ({one:.0f} s)"
    sharing = job.sharing()
    for ranks in options.ranks:
        by_rank = with_clocks(words, ranks)
        seconds = max(figures["clock"] for figures in by_rank)
        busy, cpu = ([figures[key] for figures in by_rank] for key in ("busy", "cpu"))
        forecast = sharing.seconds(2) / sharing.seconds(ranks)
        print(
            f"{ranks} ranks: {seconds:.1f} s, {one / seconds:.1f} times as fast as {baseline}.\n"
            f"  {two / seconds:.1f} times as fast as two; `check` says {forecast:.1f}.\n"
            f"  Processor time {sum(cpu):.0f} s, of which {sum(busy):.0f} s outside waits. The "
            f"busiest rank has {max(cpu) / np.median(cpu):.2f} times the median's.\n"
            f"  The largest has {max(figures['megabytes'] for figures in by_rank):.0f} MB."
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--ranks", type=int, nargs="*", default=[32])
    parser.add_argument("--before", action="store_true")
    parser.add_argument("--thorough", action="store_true")
    if not (common.DATA / "hemlock").exists():
        sys.exit(print("Skipped: it needs the hemlock data (see docs/data.md)."))
    with tempfile.TemporaryDirectory() as scratch:
        os.chdir(scratch)
        main(parser.parse_args())
