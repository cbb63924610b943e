"""What earlier releases got wrong in reliability."""

from hpcdamage.analysis.reliability_result import Reliability
from hpcdamage.tasks.kind import Correction
from hpcdamage.tasks.reliability.task import DEFAULT_DRAWS, ReliabilityTaskPlan


def _has_a_fit_of_other_groups(plan: ReliabilityTaskPlan) -> bool:
    subjects = plan.subjects
    if plan.service.characteristic_strength or len(subjects.comparisons) != 1:
        return False
    return len({tuple(group.name for group in fit.plan.data.groups) for fit in subjects.fits}) > 1


def _may_have_strength_of_other_groups(result: Reliability) -> bool:
    source = result.setting.strength_source if result.setting else ""
    averages = [curve.weights for curve in result.fits.values() if curve.weights]
    has_fit_outside_average = len(averages) == 1 and len(result.fits) > len(averages[0]) + 1
    return "tolerance" in source or ("fitted" in source and has_fit_outside_average)


def _has_a_sample_of_draws(result: Reliability) -> bool:
    return any(curve.draws == DEFAULT_DRAWS for curve in result.fits.values())


CORRECTIONS: tuple[Correction[ReliabilityTaskPlan, Reliability], ...] = (
    Correction(
        revision=2,
        fault="its errors left out the finite number of draws, its intervals some draws, and it "
        "could misread a partial table or a wind load",
    ),
    Correction(
        revision=3,
        fault="its k_mod was not for a five-minute test, and it could misjudge a storage load or a "
        "list of loads",
        touches_plan=lambda plan: plan.service.code is not None,
        touches_result=lambda result: any(curve.eurocode for curve in result.fits.values()),
        alters=r"plan\.(service|setting)\..*",
    ),
    Correction(
        revision=3,
        fault="its characteristic strength could come from other wood than its fit's",
        touches_plan=lambda plan: plan.has_fewer_ramps or _has_a_fit_of_other_groups(plan),
        touches_result=_may_have_strength_of_other_groups,
        alters=r"plan\.(has_fewer_ramps|(service|setting)\..*)",
    ),
    Correction(
        revision=4,
        fault="its sample of a fit's draws could miss rare ones that carry the risk",
        touches_plan=lambda plan: plan.service.adds_draws,
        touches_result=_has_a_sample_of_draws,
        alters=r"plan\.service\.adds_draws",
    ),
)
