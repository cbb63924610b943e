"""The cases of a validation, each with its refits as parts.

A refit is planned afresh from its fit's table, in a job that has only the data that are seen. So no
default can come from the hidden ones.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hpcdamage.analysis.reliability_result import Reliability
from hpcdamage.analysis.sensitivity import shows_duration_of_load
from hpcdamage.display.tables import listed
from hpcdamage.display.times import time_text
from hpcdamage.errors import InputError
from hpcdamage.experiment.hiding import Hiding, Split
from hpcdamage.experiment.specimens import Experiment
from hpcdamage.schema.experiment import chosen_groups
from hpcdamage.schema.reading import Reading
from hpcdamage.schema.validation import validated
from hpcdamage.tasks.compare import task as compare
from hpcdamage.tasks.compare.schema import CompareSchema
from hpcdamage.tasks.fit.covariates import piece_at, typed_covariates
from hpcdamage.tasks.fit.plan import plan as plan_fit
from hpcdamage.tasks.fit.result import FitTask
from hpcdamage.tasks.fit.schema import FitSchema
from hpcdamage.tasks.reliability.schema import ServiceSchema
from hpcdamage.tasks.reliability.task import ReliabilityTaskPlan, plan_service
from hpcdamage.tasks.subjects import Subjects
from hpcdamage.tasks.task import PlanningContext, Task
from hpcdamage.tasks.validate.result import Skipped
from hpcdamage.tasks.validate.schema import ValidateSchema
from hpcdamage.trees import Tree

KdTask = Task[ReliabilityTaskPlan, Reliability]
_DEFAULT_CUTS = (0.01, 0.1)  # of the longest hold
# These may have been set from the whole data, or give nothing that a forecast needs.
_KEYS_NOT_INHERITED = ("start", "optimise", "proposal", "evidence", "kernel_density")
# A refit need only converge. With `draws` stated, it may need these to do so.
_KEYS_OF_PRECISION = ("target_ess", "target_rhat", "integration_tolerance")
# A refit's K_D is only set beside its interval, so it gives up precision for time.
_K_D_LIVES = 10_000
_K_D_DRAWS = 200


@dataclass(frozen=True)
class CasePlan:
    name: str
    hiding: Hiding
    refits: Subjects
    k_d: KdTask | None


@dataclass(frozen=True)
class ValidateTaskPlan:
    subjects: Subjects
    data: Experiment  # with every fit's covariates; its groups are empty if the data are simulated
    cases: tuple[CasePlan, ...]
    skipped: tuple[Skipped, ...]
    k_d: KdTask | None  # from all the data, computed as the refits' are


def _subjects(settings: ValidateSchema, planning: PlanningContext) -> Subjects:
    def is_by_likelihood(fit: FitTask) -> bool:
        return fit.plan.fit.method == "tempering"

    names = settings.fits or [
        *(name for name in planning.tables["fit"] if is_by_likelihood(planning.task("fit", name))),
        *(
            name
            for name in planning.tables["compare"]
            if all(map(is_by_likelihood, planning.task("compare", name).plan.fits))
        ),
    ]
    if not names:
        raise InputError('the job has no fit by likelihood. Add one with method = "tempering".')
    subjects = Subjects.named(names, {}, replace(planning, reading=_quiet(planning.reading)))
    for fit in subjects.fits:
        if not is_by_likelihood(fit):
            raise InputError(
                f"the fit '{fit.name}' has method = \"{fit.plan.fit.method}\", but only a fit by "
                'likelihood, with method = "tempering", can be refitted and scored'
            )
    if len(subjects.fits) > 1 and (fault := compare.incomparable(subjects.fits)):
        raise InputError(f"{fault}. Give each a [validate] task, and name it in `fits`.")
    return subjects


def _quiet(reading: Reading) -> Reading:
    """The job has had each fit's notes and warnings once already."""
    return replace(reading, notes=[], warnings=[])


def _hidings(settings: ValidateSchema, data: Experiment, reading: Reading) -> dict[str, Hiding]:
    cuts = [reading.positive("cut_at", time, "time") for time in settings.cut_at]
    left_out = [[names] if isinstance(names, str) else names for names in settings.leave_out]
    if not (cuts or left_out):
        holds = [group.profile.duration for group in data.groups if group.profile.has_hold]
        cuts = [share * max(holds) for share in _DEFAULT_CUTS if holds]
        left_out = [[group.name] for group in data.groups]
    hidings = {}
    for time in sorted(set(cuts)):
        name = f"cut at {time_text(time)}"
        hidings[f"cut at {time:.13g} h" if name in hidings else name] = Hiding(cut_at=time)
    for names in left_out:
        with reading.at("leave_out"):
            groups = [group.name for group in chosen_groups(names, data).groups]
            if not groups:
                raise InputError("an inner list needs the name of a group")
        hidings[f"without {listed(groups, most=len(groups))}"] = Hiding(left_out=tuple(groups))
    return hidings


def _check_real_data(split: Split, data: Experiment) -> None:
    if not split.hidden.size:
        raise InputError("every test had ended by then, so nothing would be hidden")
    if not split.seen.size:
        raise InputError("nothing would be left to fit")
    split.seen.strength_guess()  # refuses data with no failure
    if not any(
        group.rows["earliest"].any() or np.isfinite(group.rows["latest"]).any()
        for group in split.hidden.groups
    ):
        raise InputError("nothing is known of the specimens that would be hidden")
    holds = [group.name for group in split.seen.tested if group.profile.has_hold]
    ramp_ends = {group.name: group.rows["hold"] / group.rows["rate"] for group in data.tested}
    is_untimed = [
        name in split.since and split.since[name] <= ramp_ends[name].max() * (1 + 1e-9)
        for name in holds
    ]
    if holds and all(is_untimed):
        raise InputError(
            "every hold would have to be cut at its start, since its failures have no times or "
            "the cut is within its ramp"
        )
    if shows_duration_of_load(data) and not shows_duration_of_load(split.seen):
        raise InputError("only ramps would be left, which show nothing of duration of load")


def _check_design(hiding: Hiding, design: Experiment) -> None:
    """For simulated data, which have no rows yet."""
    holds = [group for group in design.groups if group.profile.has_hold]
    if hiding.left_out:
        if len(hiding.left_out) == len(design.groups):
            raise InputError("nothing would be left to fit")
        if holds and all(group.name in hiding.left_out for group in holds):
            raise InputError("only ramps would be left, which show nothing of duration of load")
    elif all(group.profile.duration <= hiding.cut_at for group in holds):
        raise InputError("every hold had ended by then, so nothing would be hidden")


def _check_shares(hidden: list[str], seen: list[str], reading: Reading) -> None:
    for name in seen:
        if ramps := [
            ramps for ramps in reading.ramps_behind_loads.get(name, []) if ramps in hidden
        ]:
            raise InputError(
                f"the load of '{name}' is a share of the strength of '{ramps[0]}', so the refit "
                "would not be blind to that group. State short_term_strength as a stress"
            )


def _refit_table(fit: FitTask, seen: list[str], needs_evidence: bool, table: Tree) -> Tree:
    dropped = _KEYS_NOT_INHERITED + (() if "draws" in table else _KEYS_OF_PRECISION)
    table = {key: value for key, value in table.items() if key not in dropped}
    table["groups"] = [group.name for group in fit.plan.data.groups if group.name in seen]
    return table | {"evidence": "bridge"} if needs_evidence and fit.plan.fit.evidence else table


def _k_d_task(
    model: ReliabilityTaskPlan | None, subjects: Subjects, case: str, planning: PlanningContext
) -> KdTask | None:
    if model is None:
        return None
    models = (fit.plan.fit.model for fit in subjects.fits)
    piece_at(model.subjects.piece, models, _quiet(planning.reading))  # refuses an unseen category
    subjects = replace(subjects, piece=model.subjects.piece)
    return planning.part("reliability", "K_D", case, replace(model, subjects=subjects))


def _k_d_model(
    settings: ValidateSchema, subjects: Subjects, planning: PlanningContext
) -> ReliabilityTaskPlan | None:
    """The plan that each case copies, with its refits for subjects."""
    if settings.reliability is False:
        return None
    names = (
        planning.tables["reliability"] if settings.reliability is True else [settings.reliability]
    )
    plans = [planning.task("reliability", name).plan for name in names]
    if plans := [plan for plan in plans if plan.service.gives_k_d]:
        service, setting = plans[0].service, plans[0].setting
        piece = subjects.piece | {
            name: value for name, value in plans[0].subjects.piece.items() if name in subjects.piece
        }
    elif settings.reliability is True:
        service, setting = plan_service(ServiceSchema(), planning.reading)
        piece = subjects.piece
    else:
        raise InputError(
            f"reliability.{settings.reliability} has a past or no target_beta, so no K_D"
        )
    service = replace(
        service.for_k_d_alone(),
        lives=min(service.lives, _K_D_LIVES),
        draws=min(service.draws, _K_D_DRAWS),
    )
    return ReliabilityTaskPlan(replace(subjects, piece=piece), service, setting)


def _refits(
    case: str, hiding: Hiding, subjects: Subjects, data: Experiment, planning: PlanningContext
) -> Subjects:
    is_simulated = subjects.fits[0].plan.source is not None
    reading, split = _quiet(planning.reading), hiding.split(data)
    seen = [group.name for group in split.seen.groups]
    if is_simulated:
        _check_design(hiding, data)
    else:
        _check_real_data(split, data)
        _check_shares([*split.since], seen, reading)
        experiment = hiding.split(planning.experiment).seen
        if not reading.strength_is_stated:
            reading.short_term_strength = experiment.median_strength()
        planning = replace(planning, experiment=experiment)
    planning = replace(planning, reading=reading)
    needs_evidence = any(task.plan.weights == "probability" for task in subjects.comparisons)
    refits: dict[str, Any] = {}
    for fit in subjects.fits:
        table = _refit_table(fit, seen, needs_evidence, planning.tables["fit"][fit.name])
        plan = plan_fit(validated(FitSchema, table), planning)
        typed_covariates(split.hidden, plan.fit.model)  # refuses a category that it has not seen
        plan = replace(plan, is_refit=True, hiding=hiding if is_simulated else None)
        refits[fit.name] = planning.part("fit", fit.name, case, plan)
    averages = []
    for task in subjects.comparisons:
        settings = validated(CompareSchema, planning.tables["compare"][task.name])
        among_refits = replace(planning, name=task.name, task=lambda _, name: refits[name])
        averages.append(
            planning.part("compare", task.name, case, compare.plan(settings, among_refits))
        )
    return Subjects(tuple(refits.values()), tuple(averages))


def plan(settings: ValidateSchema, planning: PlanningContext) -> ValidateTaskPlan:
    subjects = _subjects(settings, planning)
    first = subjects.fits[0].plan
    data = first.data
    if not first.source:
        data = planning.experiment.subset([group.name for group in data.groups]).without_lines()
    k_d_model = _k_d_model(settings, subjects, planning)
    is_stated = bool(settings.cut_at or settings.leave_out)
    cases, skipped = [], []
    for name, hiding in _hidings(settings, data, planning.reading).items():
        try:
            refits = _refits(name, hiding, subjects, data, planning)
            cases.append(
                CasePlan(name, hiding, refits, _k_d_task(k_d_model, refits, name, planning))
            )
        except InputError as error:
            skipped.append(Skipped(name, str(error).rstrip("."), is_stated))
    if is_stated and not cases:
        raise InputError(f"no case can be run. In '{skipped[0].case}', {skipped[0].reason}.")
    k_d = _k_d_task(k_d_model, subjects, "all the data", planning) if cases else None
    return ValidateTaskPlan(subjects, data, tuple(cases), tuple(skipped), k_d)
