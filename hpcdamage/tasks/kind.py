"""What a kind of task supplies. Only the first four are needed."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from hpcdamage.cluster.context import Context
from hpcdamage.display.blocks import Finding, Placed
from hpcdamage.display.rows import NamedRows
from hpcdamage.display.tables import Table
from hpcdamage.experiment.specimen_names import SpecimenWarning
from hpcdamage.numerics.units import Units
from hpcdamage.schema.base import Schema
from hpcdamage.tasks.identity import Differences
from hpcdamage.tasks.task import CostEstimate, Inputs, Kernel, P, PlanningContext, R, TaskView
from hpcdamage.trees import Tree, to_tree

K = TypeVar("K", bound=Schema)


@dataclass(frozen=True)
class Correction(Generic[P, R]):
    """A release has mended a method. What the older one computed still opens, but is redone."""

    revision: int
    fault: str
    touches_plan: Callable[[P], bool] = lambda plan: True
    touches_result: Callable[[R], bool] = lambda result: True
    alters: str = ""  # a pattern for the keys of an identity that the mending itself changes


def _nothing(*_: Any) -> Any:
    return ()


@dataclass(frozen=True)
class TaskKind(Generic[K, P, R]):
    """K is its schema. P and R, its plan and result, are frozen dataclasses in psi and hours."""

    schema: type[K]
    plan: Callable[[K, PlanningContext], P]
    run: Callable[[Context, P, Inputs, int], R]  # the last is the key of its random numbers
    result: type[R]

    # The columns of the data that a task's table names, before any is read or checked.
    covariates: Callable[[Tree], Iterable[str]] = _nothing
    cost_estimate: Callable[[P], CostEstimate] = lambda plan: CostEstimate()
    kernels: Callable[[P], Mapping[str, Kernel]] = lambda plan: {}  # by a name that tasks share
    corrections: tuple[Correction[P, R], ...] = ()
    # Reasons to refuse an edit, where a rerun would replace costly work.
    conflicts: Callable[[P, Differences], Iterable[str]] = _nothing
    # Whether its checkpoint is kept, to carry on from after an edit that does not conflict.
    extends: Callable[[P], bool] = lambda plan: False
    # The result without its large arrays, as figures and other tasks get it: each is sent a copy.
    slimmed: Callable[[R], R] = lambda result: result
    needs_whole_results: bool = False

    simulates: bool = False  # so that it, and all that needs it, is labelled as simulated
    warnings: Callable[[R], Iterable[str]] = _nothing
    doubts: Callable[[R], Iterable[SpecimenWarning]] = _nothing  # warnings that name specimens
    warnings_by_part: Callable[[R], Iterable[tuple[str, str]]] = _nothing
    caveats: Callable[[str, R], Iterable[str]] = _nothing  # for tasks that need the one so named

    is_by_fit: bool = False  # whether its result's `fits`, and its summary, have a part for each
    in_units: Callable[[R, Units], R] = lambda result, units: result
    summary: Callable[[TaskView[R]], Tree] = lambda view: to_tree(view.result)
    summary_extras: Callable[[], Tree] = dict  # at the top of summary.json
    rows: Callable[[TaskView[R]], Iterable[NamedRows]] = _nothing  # the main table first
    files: Callable[[TaskView[R]], Mapping[str, bytes]] = lambda view: {}  # any others, by path
    findings: Callable[[list[TaskView[R]]], Iterable[Finding]] = _nothing
    report: Callable[[list[TaskView[R]]], Iterable[Placed]] = _nothing
    closing: Callable[[TaskView[R]], Iterable[Table]] = _nothing  # for the terminal, at the end
    status: Callable[[TaskView[R]], Iterable[Table]] = _nothing

    @property
    def latest_revision(self) -> int:
        return max((correction.revision for correction in self.corrections), default=1)

    def revision(self, plan: P) -> int:
        touching = (correction for correction in self.corrections if correction.touches_plan(plan))
        return max((correction.revision for correction in touching), default=1)
