"""Checkpoints, locks, stored formats, the kernel cache and batch scripts."""

import errno
import fcntl
import json
import os
import subprocess
import sys

import numpy as np
import pytest
from support import WITH_DATA, cli, given, write_job

from hpcdamage import InputError, RunError
from hpcdamage.cluster import archive, lock
from hpcdamage.cluster.checkpoint import Checkpoint
from hpcdamage.cluster.slurm import slurm_seconds


def saved_twice(folder):
    checkpoint = Checkpoint(folder)
    for step in (1, 2):
        checkpoint.state["step"] = step
        checkpoint.logs.setdefault("draws", []).append(np.full(1000, step))
        checkpoint.save()
    return checkpoint


@pytest.mark.parametrize("victim", ["state.h5", "log-00001*"])
@pytest.mark.parametrize(
    "damage", [lambda b: b[:-9], lambda b: b"", lambda b: b[:900] + bytes([b[900] ^ 1]) + b[901:]]
)
def test_a_damaged_checkpoint_falls_back_to_the_previous_and_says_so(tmp_path, victim, damage):
    saved_twice(tmp_path)
    path, said = next(tmp_path.glob(victim)), []
    path.write_bytes(damage(path.read_bytes()))
    restored = Checkpoint(tmp_path).restore(said.append)
    assert restored.state == {"step": 1} and len(restored.logs["draws"]) == 1
    assert "damaged; resuming from the previous" in said[0]
    restored.save()
    assert archive.load(tmp_path / "previous.h5")["state"] == {"step": 1}


@pytest.mark.parametrize("code", [errno.ENOSPC, errno.EROFS])
def test_a_full_or_read_only_disk_leaves_the_last_checkpoint_whole(tmp_path, monkeypatch, code):
    def refuse(descriptor):
        raise OSError(code, os.strerror(code))

    checkpoint = saved_twice(tmp_path)
    checkpoint.state["step"] = 3
    monkeypatch.setattr(os, "fsync", refuse)
    with pytest.raises(RunError, match=os.strerror(code)):
        checkpoint.save()
    assert Checkpoint(tmp_path).restore(pytest.fail).state == {"step": 2} and not list(
        tmp_path.glob(".*")
    )


def test_each_log_entry_is_written_once(tmp_path):
    checkpoint = Checkpoint(tmp_path)
    for _ in range(30):
        checkpoint.logs.setdefault("draws", []).append(np.zeros(10_000))
        checkpoint.save()
    assert max(path.stat().st_size for path in tmp_path.iterdir()) < 100_000
    assert len(Checkpoint(tmp_path).restore(pytest.fail).logs["draws"]) == 30


@pytest.mark.parametrize("has_locks", [True, False])
def test_a_live_run_locks_its_folder_and_a_dead_one_does_not(tmp_path, monkeypatch, has_locks):
    def no_locks(*_):
        raise OSError(errno.ENOLCK, "no locks")

    if not has_locks:
        monkeypatch.setattr(fcntl, "flock", no_locks)
    with lock.exclusive(tmp_path):
        owner = json.loads((tmp_path / ".lock").read_text())
        with pytest.raises(InputError, match="in use"), lock.exclusive(tmp_path):
            pass
    ended = subprocess.Popen([sys.executable, "-c", ""])
    ended.wait()
    (tmp_path / ".lock").write_text(json.dumps([owner[0], ended.pid]))
    assert lock.holder(tmp_path) is None
    (tmp_path / ".lock").write_text(json.dumps(["another-node", 1]))
    assert "another-node" in lock.holder(tmp_path)
    os.utime(tmp_path / ".lock", (0, 0))
    assert lock.holder(tmp_path) is None


def test_processes_compile_side_by_side_with_no_writable_home(tmp_path):
    (tmp_path / "file").touch()
    nowhere = str(tmp_path / "file" / "home")
    environment = (
        os.environ
        | dict.fromkeys(["HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"], nowhere)
        | {"TMPDIR": str(tmp_path)}
    )
    code = (
        "from hpcdamage.numerics import streams as s; print(s.normals(1, 2)[0], "
        "len(s.fill_normals.stats.cache_misses))"
    )
    processes = [
        subprocess.Popen(
            [sys.executable, "-c", code], env=environment, stdout=subprocess.PIPE, text=True
        )
        for _ in range(4)
    ]
    values, misses = zip(*(process.communicate()[0].split() for process in processes))
    assert len(set(values)) == 1 and sorted(misses) == ["0", "0", "0", "1"]


def test_threads_are_limited_before_numpy_loads():
    code = (
        "import sys, hpcdamage.cli as c; assert 'numpy' not in sys.modules; "
        "c.launcher.limit_threads(); "
        "import numpy, threadpoolctl; print({p['num_threads'] for p in "
        "threadpoolctl.threadpool_info()} | {1})"
    )
    greedy = os.environ | {"OMP_NUM_THREADS": "8", "OPENBLAS_NUM_THREADS": "8"}
    assert (
        subprocess.run(
            [sys.executable, "-c", code], env=greedy, capture_output=True, text=True
        ).stdout
        == "{1}\n"
    )


@pytest.mark.parametrize(
    ("code", "restarts", "state", "requeued"),
    [
        (75, 0, "RUNNING", True),
        (75, 3, "RUNNING", False),
        (1, 0, "RUNNING", False),
        (0, 0, "RUNNING", False),
        (75, 0, "COMPLETING", False),
    ],
)
def test_the_batch_script_keeps_text_as_text_and_requeues_only_a_stop(
    tmp_path, code, restarts, state, requeued
):
    folder = tmp_path / "a b; $(touch x) `touch y` 'q\""
    folder.mkdir()
    job = write_job(folder, experiment=WITH_DATA, fit={"f": given("us")})
    script = cli(
        "submit",
        job,
        "--ntasks",
        4,
        "--time",
        "2h",
        "--max-requeues",
        3,
        "--module",
        "mpi/$(touch z)",
        "--dry-run",
    )
    mocks = {
        "srun": f'printf "%s\\n" "$@" > words; exit {code}',
        "squeue": f"echo {state}",
        "scontrol": "touch requeued",
        "module": "true",
    }
    for name, body in mocks.items():
        (tmp_path / name).write_text(f"#!/bin/sh\n{body}\n")
        (tmp_path / name).chmod(0o755)
    environment = os.environ | {
        "PATH": f"{tmp_path}:{os.environ['PATH']}",
        "SLURM_RESTART_COUNT": str(restarts),
    }
    assert subprocess.run(["bash", "-c", script], cwd=tmp_path, env=environment).returncode == code
    assert str(job) in (tmp_path / "words").read_text().split("\n") and "--time=120" in script
    assert (tmp_path / "requeued").exists() == requeued and not any(
        (tmp_path / name).exists() for name in "xyz"
    )


def test_slurm_times():
    assert [slurm_seconds(text) for text in ("90", "1:30", "2:00:00", "1-2", "1-0:30", "2h")] == [
        5400,
        90,
        7200,
        93600,
        88200,
        None,
    ]
