"""All the MPI calls. Without a launcher, the same interface serves one rank and loads no MPI."""

import os
import pickle
import sys
import time
from collections.abc import Callable
from functools import cache
from typing import Any, NoReturn

import cloudpickle
import numpy as np

from hpcdamage.cluster.launcher import find_launcher
from hpcdamage.errors import InputError
from hpcdamage.numerics import Array

_NOTE_TAG = 1


class World:
    def __init__(self, comm: Any = None) -> None:
        self._comm = comm
        self.rank: int = comm.rank if comm else 0
        self.size: int = comm.size if comm else 1
        self.while_waiting: Callable[[], object] = lambda: None
        self._sent_notes: list[tuple[int, Any]] = []

    def _wait(self, request: Any) -> None:
        """MPI's own waits spin, which starves the other ranks where they share a core."""
        began = time.perf_counter()
        while not request.Test():
            waited = time.perf_counter() - began
            if waited < 2e-3:
                os.sched_yield()
            else:
                self.while_waiting()
                time.sleep(min(waited / 32, 0.02))

    def broadcast_buffer(self, values: Array) -> None:
        if self.size > 1:
            self._wait(self._comm.Ibcast(values))

    def gather_buffer(self, mine: Array, everyones: Array, counts: Array) -> None:
        if self.size == 1:
            everyones[:] = mine
        else:
            self._wait(self._comm.Igatherv(mine, None if self.rank else (everyones, counts)))

    def broadcast(self, value: Any = None) -> Any:
        if self.size == 1:
            return value
        payload = np.frombuffer(bytearray(b"" if self.rank else cloudpickle.dumps(value)), np.uint8)
        length = np.array([len(payload)])
        self.broadcast_buffer(length)
        if self.rank:
            payload = np.empty(length[0], np.uint8)
        self.broadcast_buffer(payload)
        return pickle.loads(payload.data) if self.rank else value

    def gather(self, value: Any) -> list[Any]:
        """Every rank's value, on rank 0."""
        if self.size == 1:
            return [value]
        payload = np.frombuffer(cloudpickle.dumps(value) if self.rank else b"", np.uint8)
        lengths = np.zeros(self.size, np.int64)
        self._wait(self._comm.Igather(np.array([len(payload)], np.int64), lengths))
        received = np.empty(lengths.sum(), np.uint8)
        self.gather_buffer(payload, received, lengths)
        if self.rank:
            return []
        pieces = np.split(received, np.cumsum(lengths)[:-1])
        return [value, *(pickle.loads(piece.data) for piece in pieces[1:])]

    def send_note(self) -> None:
        """An empty message outside the collectives: to rank 0, or from rank 0 to all."""
        for rank in [0] if self.rank else range(1, self.size):
            self._sent_notes.append((rank, self._comm.Isend(b"", rank, _NOTE_TAG)))

    def has_note(self) -> bool:
        return self.size > 1 and bool(self._comm.Iprobe(tag=_NOTE_TAG))

    def clear_notes(self) -> None:
        """Collective. A note left unread would be taken for a new one by the next run."""
        sent, self._sent_notes = self._sent_notes, []
        for sender, receivers in enumerate(self.broadcast(self.gather([to for to, _ in sent]))):
            if self.rank in receivers:
                self._comm.Recv(bytearray(), sender, _NOTE_TAG)
        for _, request in sent:
            request.Wait()

    def abort(self) -> NoReturn:
        sys.stdout.flush()
        sys.stderr.flush()
        time.sleep(0.2)  # launchers drop output that is still in their pipes
        self._comm.Abort(1)
        os._exit(1)


def load_mpi() -> Any:
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        raise InputError(
            f"no MPI library could be loaded ({str(error).splitlines()[0]}). Load your site's "
            "MPI module, or install one with: pip install mpich"
        ) from None
    return MPI


@cache
def connect() -> World:
    launcher = find_launcher()
    already_loaded = "mpi4py.MPI" in sys.modules
    if not already_loaded and (launcher is None or launcher.size == 1):
        return World()
    mpi = load_mpi()
    if launcher and launcher.size > 1 and mpi.COMM_WORLD.size == 1:
        raise InputError(
            f"{launcher.name} started {launcher.size} processes, but the MPI library "
            f"({mpi.get_vendor()[0]}) sees each one alone, so all would write the same files. "
            "Use the mpiexec that came with that library, or srun with --mpi=pmi2 (MPICH) or "
            "--mpi=pmix (Open MPI). `hpcdamage doctor` shows more."
        )
    return World(mpi.COMM_WORLD.Dup())
