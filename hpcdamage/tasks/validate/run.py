"""Each case's forecasts from its refits, and how the fits stand over all the cases."""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from hpcdamage.analysis import forecast
from hpcdamage.analysis.comparison import total_score
from hpcdamage.analysis.duration_coverage import longest_test
from hpcdamage.analysis.forecast import ByDraw, Hidden
from hpcdamage.analysis.goodness_of_fit import subsampled
from hpcdamage.cluster.context import Context
from hpcdamage.cluster.shards import side_by_side
from hpcdamage.display.times import time_text
from hpcdamage.experiment.hiding import Split
from hpcdamage.experiment.specimens import Experiment
from hpcdamage.numerics import Array
from hpcdamage.numerics.streams import derive_key
from hpcdamage.tasks.fit.covariates import row_positions, typed_covariates
from hpcdamage.tasks.fit.result import FitTask
from hpcdamage.tasks.task import SECONDS_A_FIGURE, CostEstimate, Inputs
from hpcdamage.tasks.validate.plan import CasePlan, KdTask, ValidateTaskPlan
from hpcdamage.tasks.validate.result import Case, Factor, Forecast, Standing, Validation

_SECONDS_A_FORECAST = {"exact": 0.3, "quadrature": 2.0, "monte-carlo": 10.0}  # roughly


def _by_draw(context: Context, refit: FitTask, hidden: Hidden, inputs: Inputs, key: int) -> ByDraw:
    posterior = inputs[refit].posterior(refit.plan.fit.model)
    typed = hidden._replace(experiment=typed_covariates(hidden.experiment, posterior.model))
    by_draw = forecast.forecast_by_draw(context, posterior, typed, key)
    # Covariates can order the rows differently for each fit.
    scores = by_draw.log_densities[row_positions(hidden.experiment, posterior.model)]
    return ByDraw(by_draw.expected, by_draw.observed, by_draw.weights, scores)


def _factor(task: KdTask | None, name: str, inputs: Inputs) -> Factor | None:
    if task is None:
        return None
    curve = inputs[task].fits[name]
    [k_d] = curve.k_d
    return Factor(k_d.beta, k_d.estimate, k_d.interval, k_d.se, bool(curve.is_uninformed))


def _notes(case: CasePlan, split: Split, hidden: Hidden) -> Iterator[str]:
    for group, time in split.since.items():
        if time < case.hiding.cut_at < math.inf:
            when = f"cut at {time_text(time)} instead" if time else "hidden from its start"
            yield (
                f"'{group}' is {when}, since some of its failures have no times, or times too "
                "rough for this cut."
            )
    if hidden.experiment.size < split.hidden.size:
        yield (
            f"The forecast is of {hidden.experiment.size:,} of the {split.hidden.size:,} hidden "
            "specimens, chosen at random."
        )


def _case(
    context: Context, case: CasePlan, data: Experiment, inputs: Inputs, key: int
) -> tuple[Case, dict[str, Array], Array] | None:
    """Also gives each fit's score for each hidden row, and the specimens in each row."""
    split = case.hiding.split(data)
    if not split.hidden.size:  # no simulated piece lasted so long
        return None
    hidden = Hidden.of(subsampled(split.hidden, key), split.since)
    refits = {refit.name: refit for refit in case.refits.fits}
    by_draw = side_by_side(
        context,
        {
            name: partial(
                _by_draw, context.within(name), refit, hidden, inputs, derive_key(key, name)
            )
            for name, refit in refits.items()
        },
    )
    averages = case.refits.averages(inputs)
    for name, average in averages.items():
        by_draw[name] = ByDraw.pooled([(by_draw[fit], weight) for fit, weight in average.members])
    specimens = hidden.experiment.rows["count"]
    forecasts = {}
    for name, draws in by_draw.items():
        weights = averages[name].weights if name in averages else None
        forecasts[name] = Forecast(
            counts=forecast.predicted_counts(hidden, draws),
            log_score=float(draws.log_densities @ specimens),
            converged=all(inputs[refits[fit]].converged for fit in weights or [name]),
            k_d=_factor(case.k_d, name, inputs),
            weights=weights,
        )
    result = Case(
        name=case.name,
        cut_at=None if case.hiding.left_out else case.hiding.cut_at,
        leave_out=list(case.hiding.left_out),
        hidden=hidden.experiment.size,
        densities=int(hidden.experiment.exact_rows @ specimens),
        fits=forecasts,
        notes=list(_notes(case, split, hidden)),
    )
    return result, {name: draws.log_densities for name, draws in by_draw.items()}, specimens


def run(context: Context, plan: ValidateTaskPlan, inputs: Inputs, key: int) -> Validation:
    first = plan.subjects.fits[0].plan
    data = first.simulated(inputs) if first.source else plan.data
    computations = {
        case.name: partial(
            _case, context.within(case.name), case, data, inputs, derive_key(key, case.name)
        )
        for case in plan.cases
    }
    scored = [case for case in side_by_side(context, computations).values() if case]
    if not scored:
        return Validation([], {}, list(plan.skipped), longest_test(data))
    cases = [case for case, _, _ in scored]
    specimens = np.concatenate([specimens for _, _, specimens in scored])
    scores = {
        name: np.concatenate([by_fit[name] for _, by_fit, _ in scored]) for name in cases[0].fits
    }
    ranked = sorted(scores, key=lambda name: (-float(scores[name] @ specimens), name))
    has_holds = any(group.profile.has_hold for group in data.tested)
    standings = {}
    for name in ranked:
        forecasts = [case.fits[name] for case in cases]
        counts = [count for made in forecasts if made.converged for count in made.counts]
        # Strength alone is easy to forecast, and says nothing of duration of load.
        telling = [count for count in counts if count.phase == "hold" or not has_holds]
        standings[name] = Standing(
            log_score=float(scores[name] @ specimens),
            difference=total_score(scores[name] - scores[ranked[0]], specimens),
            p=min([1.0, *(count.p * len(counts) for count in counts)]),
            could_fail=any(count.could_fail(len(counts)) for count in telling),
            converged=all(made.converged for made in forecasts),
            k_d=_factor(plan.k_d, name, inputs),
            is_average=forecasts[0].weights is not None,
        )
    return Validation(cases, standings, list(plan.skipped), longest_test(data))


def cost_estimate(plan: ValidateTaskPlan) -> CostEstimate:
    """Without its parts, which are tasks themselves."""
    kinds = [fit.plan.fit.model.likelihood_kind for fit in plan.subjects.fits]
    seconds = len(plan.cases) * sum(_SECONDS_A_FORECAST[kind] for kind in kinds)
    return CostEstimate(shared=seconds + 4 * SECONDS_A_FIGURE, serial=0.1 * len(plan.cases))
