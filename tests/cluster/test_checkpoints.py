"""Checkpoints on damaged and full disks, and the lock on an output folder."""

import errno
import fcntl
import json
import os
import subprocess
import sys
from dataclasses import dataclass

import numpy as np
import pytest

from hpcdamage import InputError, RunError
from hpcdamage.cluster import archive, lock
from hpcdamage.cluster.checkpoint import Checkpoint
from hpcdamage.cluster.context import Context
from hpcdamage.cluster.shards import Sum, map_shards, sum_shards
from hpcdamage.trees import from_tree, to_tree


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
    path = next(tmp_path.glob(victim))
    said = []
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
    assert Checkpoint(tmp_path).restore(pytest.fail).state == {"step": 2}
    assert not list(tmp_path.glob(".*"))


@dataclass(frozen=True)
class Table(Sum):
    values: np.ndarray


def transposed(shard):
    return Table(1, np.random.default_rng(shard).random((300, 40)).T)


@pytest.mark.parametrize(
    "compute",
    [
        lambda context: np.hstack(map_shards(context, lambda s: transposed(s).values, 3)),
        lambda context: map_shards(context, transposed, 3, Table)[0].values,
        lambda context: sum_shards(context, transposed, 3, Table).values,
        lambda context: context.remember("table", lambda _: transposed(0).values),
    ],
)
def test_sums_over_a_transposed_array_have_the_same_bits_after_a_resume(tmp_path, compute):
    checkpoint = Checkpoint(tmp_path)
    unbroken = compute(Context(checkpoint=checkpoint))
    checkpoint.save()
    resumed = compute(Context(checkpoint=Checkpoint(tmp_path).restore(pytest.fail)))
    assert unbroken.sum(axis=1).tolist() == resumed.sum(axis=1).tolist()


def test_sums_over_a_tasks_result_have_the_same_bits_once_it_is_stored(tmp_path):
    archive.save(tmp_path / "result.h5", transposed(0))
    fresh, stored = (
        from_tree(Table, tree).values
        for tree in (to_tree(transposed(0)), archive.load(tmp_path / "result.h5"))
    )
    assert fresh.sum(axis=1).tolist() == stored.sum(axis=1).tolist()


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
