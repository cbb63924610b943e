"""Under a real SLURM. Run by `make test-slurm`."""

import os
import pty
import re
import shlex
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from hpcdamage.cluster.slurm import Batch
from tests.support.experiments import WITH_DATA
from tests.support.faults import status_of
from tests.support.jobs import answers, write_job
from tests.support.models import published_fit
from tests.support.paths import EXAMPLES, ROOT
from tests.support.private_slurm import output, running_slurm, wait_for
from tests.support.subprocesses import cli, command

JOB = {
    "experiment": WITH_DATA,
    "fit": {"us": {"model": "us", "chains": 2, "draws": 1000, "thin": 40}},
}


@pytest.fixture(scope="module", autouse=True)
def slurm():
    os.environ["PATH"] = f"{Path(sys.executable).parent}:{os.environ['PATH']}:/usr/sbin"
    with running_slurm():
        yield


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    folder = tmp_path_factory.mktemp("a folder; $HOME")
    cli("run", write_job(folder, **JOB))
    return folder / "job.toml", answers(folder / "job-results")


def field(number, name):
    return re.search(rf"\b{name}=(\S+)", output("scontrol", "show", "job", number))[1]


def ended(number):
    def final_state():
        state = field(number, "JobState")
        return state if state in ("COMPLETED", "FAILED", "CANCELLED", "TIMEOUT") else None

    return wait_for(final_state, "the job")


def submit(job, out, within=(), **variables):
    """Submits with SBATCH variables set, which must not outrank the options."""
    exported = os.environ | {"SBATCH_TIMELIMIT": "1", "SBATCH_PARTITION": "absent"} | variables
    options = "--ntasks", 2, "--time", "20m", "--partition", "main", "--max-requeues", 1
    words = [*within, *command("submit", job, "-o", out, *options)]
    printed = subprocess.check_output(words, cwd=out.parent, env=exported, text=True)
    number = re.search(r"batch job (\d+)", printed)[1]
    assert (field(number, "TimeLimit"), field(number, "MinMemoryCPU")) == ("00:20:00", "1G")
    wait_for(lambda: status_of(out).get("task") or field(number, "JobState") == "FAILED", "the run")
    return number


def sbatch(script, folder, *arguments, options=()):
    options = "--parsable", "--ntasks=2", "--nodes=1", f"--chdir={folder}", *options
    return output("sbatch", *options, ROOT / "slurm" / f"{script}.sbatch", *arguments)


def process_of(rank, number):
    rows = [line.split() for line in output("scontrol", "listpids", number).splitlines()]
    [pid] = [int(row[0]) for row in rows if row[2:] == ["0", str(rank), str(rank)]]
    return pid


def idle_job(folder, each_step="time.sleep(0.01)"):
    """A fit that never ends, and leaves the processor free."""
    source = (EXAMPLES / "power_law.py").read_text() + "import os, signal, time\n"
    (folder / "idle.py").write_text(source.replace("capacity = ", f"{each_step}; capacity = "))
    fit = {"model": "power-law", "chains": 2, "temperatures": 1, "optimise": False}
    fit |= {"draws": 100_000}
    return write_job(folder, plugins=["idle.py"], experiment=WITH_DATA, fit={"f": fit})


def test_srun_finishes_a_job(unbroken, tmp_path):
    subprocess.run(
        ["srun", "--mpi=pmi2", "-n", "2", *command("run", unbroken[0], "-o", tmp_path)], check=True
    )
    assert answers(tmp_path) == unbroken[1] and status_of(tmp_path)["ranks"] == 2


@pytest.mark.parametrize("script", ["one-node", "requeue"])
def test_the_shipped_scripts_finish_a_job(unbroken, tmp_path, script):
    assert ended(sbatch(script, tmp_path, unbroken[0], "-o", tmp_path / "out")) == "COMPLETED"
    assert answers(tmp_path / "out") == unbroken[1]


def test_a_signalled_job_requeues_and_ends_with_the_unbroken_numbers(unbroken, tmp_path):
    """It is submitted from an allocation with another kind of memory request."""
    outer = "salloc", "--mem=1500M"
    number = submit(unbroken[0], tmp_path / "an 'output' $(folder)", within=outer)
    output("scancel", "--signal=USR1", number)
    assert ended(number) == "COMPLETED" and field(number, "Restarts") == "1"
    assert "Stopped by SIGUSR1" in (tmp_path / f"slurm-{number}.out").read_text()
    assert answers(tmp_path / "an 'output' $(folder)") == unbroken[1]


def test_a_job_with_a_frozen_rank_requeues_and_ends_with_the_unbroken_numbers(unbroken, tmp_path):
    """SBATCH_EXPORT keeps the script's variables from the ranks, whether it is a list or NONE."""
    # These choose the processor's instructions, and so the last digits.
    arithmetic = [name for name in os.environ if name.startswith(("OPENBLAS_", "NPY_", "NUMBA_"))]
    exported = ",".join(["PATH", "PYTHONPATH", *arithmetic])
    number = submit(unbroken[0], tmp_path / "out", SBATCH_EXPORT=exported)
    os.kill(process_of(0, number), signal.SIGSTOP)
    output("scancel", "--signal=USR1", number)
    assert ended(number) == "COMPLETED" and field(number, "Restarts") == "1"
    assert "rank 0 on host" in (tmp_path / f"slurm-{number}.out").read_text()
    assert answers(tmp_path / "out") == unbroken[1] and not list(tmp_path.glob("*.stalled"))


def test_a_killed_rank_ends_the_job_with_no_stall_and_no_requeue(tmp_path):
    number = submit(idle_job(tmp_path), tmp_path / "out")
    os.kill(process_of(1, number), signal.SIGKILL)
    assert ended(number) == "FAILED" and field(number, "Restarts") == "0"
    assert "has not answered" not in (tmp_path / f"slurm-{number}.out").read_text()


def test_a_stop_waits_for_a_rank_that_is_busy_for_longer_than_srun_waits(tmp_path):
    busy = "os.kill(os.getpid(), signal.SIGUSR1), time.sleep(15), os.environ.update(SEEN='1')"
    once = f"os.environ['PMI_RANK'] == '1' and 'SEEN' not in os.environ and ({busy})"
    number = sbatch("one-node", tmp_path, idle_job(tmp_path, each_step=once))
    assert ended(number) == "FAILED" and field(number, "ExitCode") == "75:0"


def test_a_rank_that_never_starts_is_a_stall(tmp_path):
    program = (
        "import os, time; os.environ['PMI_RANK'] == '0' and time.sleep(600); "
        "from hpcdamage.cli import commands, main; commands._MPI_SECONDS = 1; main()"
    )
    run = sys.executable, "-c", program, "run", "job.toml", "--stall-limit", "2s"
    batch = Batch("absent", run, tmp_path, ntasks=2, seconds=600, max_requeues=0)
    (tmp_path / "job.sbatch").write_text(batch.script())
    number = batch.submit(tmp_path / "job.sbatch")
    assert ended(number) == "FAILED" and field(number, "ExitCode") == "76:0"
    assert "for the other ranks to start" in (tmp_path / f"slurm-{number}.out").read_text()


def test_a_run_stops_before_an_allocation_shorter_than_its_scripts(tmp_path):
    number = sbatch("array", tmp_path, idle_job(tmp_path), options=["--array=1", "--time=1"])
    assert ended(number) == "FAILED" and field(number, "ExitCode") == "75:0"
    assert "Stopped by the time limit" in (tmp_path / f"slurm-{number}_1.out").read_text()


def test_open_mpi_needs_no_option(tmp_path, monkeypatch):
    monkeypatch.setenv("MPI4PY_LIBMPI", "libmpi.so.40")
    job = write_job(tmp_path, fit={"f": published_fit("us")})
    number = sbatch("many-nodes", tmp_path, job, options=["--ntasks-per-node=2"])
    assert ended(number) == "COMPLETED" and status_of(tmp_path / "job-results")["ranks"] == 2
    assert "MPI library: Open MPI" in (tmp_path / f"slurm-{number}.out").read_text()
    assert ended(submit(job, tmp_path / "out")) == "COMPLETED"
    assert status_of(tmp_path / "out")["ranks"] == 2


def test_a_shell_from_srun_runs_a_job_alone(unbroken, tmp_path):
    run = shlex.join(command("run", unbroken[0], "-o", tmp_path / "out"))
    typed = f"[ $SLURM_PROCID = 0 ] || exit 0; {run}; exit"  # only the first task has the terminal
    assert (
        pty.spawn(["srun", "-n", "2", "--pty", "bash", "-c", typed], stdin_read=lambda _: b"") == 0
    )
    assert status_of(tmp_path / "out")["ranks"] == 1


def test_a_cancelled_job_is_not_requeued(unbroken, tmp_path):
    number = submit(unbroken[0], tmp_path / "out")
    output("scancel", number)
    assert ended(number) == "CANCELLED" and field(number, "Restarts") == "0"
    assert status_of(tmp_path / "out")["state"] != "done"


def test_srun_without_mpi_is_refused(unbroken, tmp_path):
    words = ["srun", "--mpi=none", "-n", "2", *command("run", unbroken[0], "-o", tmp_path / "out")]
    done = subprocess.run(words, capture_output=True, text=True)
    assert done.returncode == 2
    assert "sees each one alone" in done.stderr
    assert not (tmp_path / "out").exists()
