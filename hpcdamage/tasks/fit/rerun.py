"""What happens when a fit is run again: it carries on, is redone, or is refused."""

import re
from collections.abc import Iterator

import numpy as np

from hpcdamage.inference.plan import UNFITTED_METHODS
from hpcdamage.inference.tempering.schedule import Schedule
from hpcdamage.tasks.fit.result import FitResult, FitTaskPlan
from hpcdamage.tasks.fit.scale import scale_for
from hpcdamage.tasks.identity import UNSET, Differences
from hpcdamage.tasks.kind import Correction


def _needed_scaled_defaults(result: FitResult) -> bool:
    """Whether a stored fit has priors in units of stress, for strengths unlike lumber's."""
    stresses = np.concatenate([[], *(check.observed_stress for check in result.checks.values())])
    stresses = stresses[np.isfinite(stresses)]
    has_stress_units = any("stress" in unit for unit in result.parameter_units.values())
    return bool(
        result.priors and has_stress_units and len(stresses) and scale_for(np.median(stresses)) != 1
    )


CORRECTIONS: tuple[Correction[FitTaskPlan, FitResult], ...] = (
    Correction(
        revision=2,
        fault="it could miss a mode of the posterior",
        touches_plan=lambda plan: (
            plan.fit.method == "tempering" and plan.fit.model.likelihood_kind == "quadrature"
        ),
        touches_result=lambda result: result.integration is not None,
    ),
    Correction(
        revision=2,
        fault="its search for a tolerance hung on the seed",
        touches_plan=lambda plan: plan.fit.method == "abc" and plan.fit.tolerance is None,
        touches_result=lambda result: bool(result.abc and result.abc.pilot),
    ),
    Correction(
        revision=3,
        fault="its defaults suited only the strengths of lumber",
        touches_plan=lambda plan: plan.fit.strength_scale != 1,
        touches_result=_needed_scaled_defaults,
        alters=r"plan\.fit\.(.*\.)?(priors\..*|level_step|strength_scale)",
    ),
)
# A finished fit carries on when these change, since they only say how far it goes.
_EXTENDING_KEYS = re.compile(
    r".*(schedule\.(draws|target_ess|target_rhat|max_draws|most_work)|kernel_density|ladder_evidence|rows\.line)|revision"
)


def extends(plan: FitTaskPlan) -> bool:
    """Only a sampled fit has chains to carry on. A refit's are not worth their space."""
    return plan.fit.has_chains and not plan.is_refit


def conflicts(plan: FitTaskPlan, changes: Differences) -> Iterator[str]:
    """Describes each edit that would discard the stored fit."""
    is_unfitted = plan.fit.method in UNFITTED_METHODS
    if plan.is_refit or (is_unfitted and not changes.keys() & {"method", "plan.fit.method"}):
        return
    for key, (before, after) in changes.items():
        if "schedule.narrow." in key:  # any such edit shows in the schedule's own keys too
            continue
        has_fewer_draws = False
        if key.endswith("schedule.draws"):
            before, after = (
                str(Schedule.draws) if draws == UNSET else draws for draws in (before, after)
            )
            has_fewer_draws = int(after) < int(before)
        if (_EXTENDING_KEYS.fullmatch(key) and not has_fewer_draws) or key == "plan.model_name":
            continue
        name = re.sub(r"^plan\.(fit\.)?|schedule\.|regression\.|\.type$|(?<=\.rows)\.\w+$", "", key)
        if name.endswith(".rows"):
            yield f"{name}: its data differ"
        elif name.endswith(("model.code", "plugins")):
            yield f"{name}: the code, or a value that it reads, was edited"
        elif name.startswith(("source", "needs")):
            yield "the simulation that it fits differs"
        else:
            yield f"{name}: was {before}, now {after}"
