"""Runs the tasks that are not done, side by side on teams of ranks."""

import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import chain
from typing import Any

from hpcdamage.cluster import archive, stops
from hpcdamage.cluster.checkpoint import Checkpoint
from hpcdamage.cluster.context import Context
from hpcdamage.cluster.memory import release_memory
from hpcdamage.cluster.teams import (
    Completion,
    Coordinator,
    Notice,
    Progress,
    WriteRequest,
    coordinating,
)
from hpcdamage.cluster.workers import WorkerGroup
from hpcdamage.errors import RunError, Stopped, located
from hpcdamage.job.compiling import compile_missing
from hpcdamage.job.plan import Job
from hpcdamage.job.sharing import Running, Sharing
from hpcdamage.job.status import StatusFile
from hpcdamage.job.stored import FinishedTask, Timing
from hpcdamage.tasks import KINDS
from hpcdamage.tasks.kind import TaskKind
from hpcdamage.tasks.task import Inputs, Task
from hpcdamage.trees import from_tree, to_tree

_LEAST_SHARE_LEFT = 0.2  # a task that has overrun its estimate is taken to have this much left
_RANKS_PER_ERRAND = 10  # so many ranks can spare one at once; other errands wait for an idle rank


def _run(
    kind: TaskKind[Any, Any, Any], task: Task[Any, Any], inputs: Inputs, context: Context
) -> tuple[Any, Timing]:
    """On the rank that leads the task."""
    checkpoint, began = context.checkpoint, time.monotonic()
    try:
        stops.check()
        with located(task.label):
            result = kind.run(context, task.plan, inputs, task.key)
    except Stopped:
        checkpoint.save()
        raise
    if kind.extends(task.plan):
        checkpoint.save()
    timing = Timing(time.monotonic() - began, checkpoint.seconds_saving, context.workers.size)
    return to_tree(result), timing


def slimmed(done: Mapping[str, FinishedTask]) -> dict[str, FinishedTask]:
    return {
        label: replace(task, result=KINDS[label.partition(".")[0]].slimmed(task.result))
        for label, task in done.items()
    }


def _run_errand(errand: Callable[[], Any], context: Context) -> Any:
    stops.check()
    return errand()


@dataclass
class Execution:
    workers: WorkerGroup
    job: Job
    done: dict[str, FinishedTask]
    checkpoints: dict[str, Checkpoint]
    status: StatusFile
    store: Callable[[str, FinishedTask], object] = lambda label, finished: None
    # By name, the errands that the tasks done so far allow: small pieces of work for one rank each.
    errands: Callable[[], Mapping[str, Callable[[], Any]]] = dict
    errands_done: dict[str, Any] = field(default_factory=dict)
    _errands_waiting: dict[str, Callable[[], Any]] = field(default_factory=dict)
    _errands_seen: set[str] = field(default_factory=set)

    def _opened(self, label: str, ranks: int) -> tuple[Callable[[Context], Any], Checkpoint]:
        task, checkpoint = self.job.tasks[label], self.checkpoints.pop(label, None) or Checkpoint()
        kind = KINDS[task.kind]
        if checkpoint.identity != task.identity and not kind.extends(task.plan):
            checkpoint.discard()
        checkpoint.identity = task.identity
        self.status.start(label, ranks, resumed=bool(checkpoint.state or checkpoint.logs))
        done = self.done if kind.needs_whole_results else slimmed(self.done)
        inputs = Inputs(task, lambda need: done[need].result)
        return partial(_run, kind, task, inputs), checkpoint

    def _close(self, label: str, tree: Any, timing: Timing) -> None:
        task, done = self.job.tasks[label], self.done
        kind = KINDS[task.kind]
        done[label] = FinishedTask(
            task.identity,
            from_tree(kind.result, tree),  # just as a later run will load it
            timing,
            simulated=kind.simulates or any(done[need.label].simulated for need in task.needs),
            caveats=sorted(
                caveat
                for need in task.needs
                if not need.owner  # an owner speaks for its parts
                for caveat in KINDS[need.kind].caveats(need.name, done[need.label].result)
            ),
        )
        self.store(label, done[label])
        release_memory()
        self.status.finish(label)

    def run(self) -> None:
        tasks = [task for label, task in self.job.tasks.items() if label not in self.done]
        kernels = (KINDS[task.kind].kernels(task.plan).items() for task in tasks)
        compile_missing(self.workers, dict(chain(*kernels)))
        sharing = self.job.sharing([task.label for task in tasks])
        with coordinating(self.workers, sharing.needs_rank_0(self.workers.size)) as coordinator:
            self._side_by_side(coordinator, sharing)

    def _start_errands(self, coordinator: Coordinator, most: int) -> None:
        for name in list(self._errands_waiting)[: min(most, len(coordinator.free))]:
            errand = partial(_run_errand, self._errands_waiting.pop(name))
            coordinator.start(name, errand, Checkpoint(), ranks=1, is_errand=True)

    def _add_errands(self) -> None:
        errands = self.errands()
        self._errands_waiting |= {
            name: errands[name] for name in errands if name not in self._errands_seen
        }
        self._errands_seen.update(errands)

    def _deal(self, coordinator: Coordinator, sharing: Sharing) -> None:
        running = {
            label: Running(len(ranks), max(self.status.share_left(label), _LEAST_SHARE_LEFT))
            for label, ranks in coordinator.teams.items()
            if label in self.job.tasks
        }
        on_errands = len(coordinator.teams) - len(running)
        self._start_errands(
            coordinator, max(self.workers.size // _RANKS_PER_ERRAND - on_errands, 0)
        )
        ready = sharing.ready(running, self.done)
        for label, count in sharing.deal(len(coordinator.free), ready, running).items():
            if label in running:
                coordinator.add_ranks(label, count)
                self.status.resize(label, len(coordinator.teams[label]))
            else:
                coordinator.start(label, *self._opened(label, count), count)
        self._start_errands(coordinator, len(coordinator.free))

    def _handle(self, event: Progress | Notice | WriteRequest | Completion) -> None:
        if isinstance(event, Progress):
            self.status.of(event.name).progress(
                event.phase, event.done, event.total, **event.details
            )
        elif isinstance(event, Notice):
            self.status.say(event.text)
        elif isinstance(event, WriteRequest):
            archive.write_atomically(*event)
        elif event.error:
            raise event.error
        elif event.name in self.job.tasks:
            self._close(event.name, *event.result)
            if not self.job.tasks[event.name].owner:
                self._add_errands()
        else:
            self.errands_done[event.name] = event.result

    def _side_by_side(self, coordinator: Coordinator, sharing: Sharing) -> None:
        """After a fault, the other tasks are stopped, and their checkpoints kept."""
        faults: list[Exception] = []
        can_write = True
        self._add_errands()
        self._deal(coordinator, sharing)
        while coordinator.teams:
            event = coordinator.next_event()
            try:
                if can_write:
                    self._handle(event)
                if isinstance(event, Completion) and not faults:
                    self._deal(coordinator, sharing)
            except Exception as fault:
                faults.append(fault)
                stops.request("a fault in another task")
                # A checkpoint must not come to list a part that was never written.
                can_write &= not (isinstance(fault, RunError) and isinstance(event, WriteRequest))
        if faults:
            raise next((fault for fault in faults if not isinstance(fault, Stopped)), faults[0])
