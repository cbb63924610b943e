"""The planning of a test, as a task: its settings, run and cost."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from hpcdamage.analysis import candidate_tests
from hpcdamage.analysis.calibration import IntervalEstimate
from hpcdamage.analysis.candidate_tests import Candidate, Draw, candidates_of, default_tests
from hpcdamage.analysis.curves import band
from hpcdamage.analysis.design_search import Appraiser, best_design
from hpcdamage.analysis.reliability import ReliabilityAnalysis
from hpcdamage.analysis.reliability_result import Reliability
from hpcdamage.analysis.uncertainty import batch_shifts
from hpcdamage.analysis.value_of_information import width_of
from hpcdamage.cluster.context import Context
from hpcdamage.display.tables import listed
from hpcdamage.errors import InputError, unknown
from hpcdamage.inference.plan import Posterior
from hpcdamage.loads.profile import Outcome, Profile
from hpcdamage.numerics import Array
from hpcdamage.numerics.streams import derive_key, generator
from hpcdamage.schema.profiles import ProfileSchema, profile_of
from hpcdamage.schema.validation import validated
from hpcdamage.tasks.fit.cost import likely_draws, specimen_seconds
from hpcdamage.tasks.plan.result import BestTest, NextTest, OneGroupTest, PlannedGroup
from hpcdamage.tasks.plan.schema import MIN_DRAWS, CandidateSchema, PlanSchema
from hpcdamage.tasks.reliability.task import ReliabilityTaskPlan, curve_seconds
from hpcdamage.tasks.subjects import Subjects
from hpcdamage.tasks.task import SECONDS_A_FIGURE, CostEstimate, Inputs, PlanningContext, Task

_FEW_BREAKS = 3.0  # a test that expects fewer has a 5% chance, or more, of breaking none
_LEAST_NARROWING = 0.05  # a smaller gain is not worth a test
_MAX_MISSING_SHARE = 0.025  # of draws with no K_D, before a warning; as for K_D's interval
# For the forecast of its time.
_SECONDS_A_DESIGN = 5e-5  # for each draw
_DESIGNS_A_CANDIDATE = 12


@dataclass(frozen=True)
class PlanTaskPlan:
    reliability: Task[ReliabilityTaskPlan, Reliability]
    subjects: Subjects  # the reliability task's, so that their caveats reach this one
    fit: str | None
    specimens: int
    tests: tuple[Profile, ...]  # empty if they are to be searched
    max_duration: float | None
    reload: bool
    draws: int


def plan(settings: PlanSchema, planning: PlanningContext) -> PlanTaskPlan:
    reading = planning.reading
    name = settings.reliability or next(iter(planning.tables["reliability"]), None)
    if name is None:
        raise InputError("it needs a [reliability.NAME] task, whose K_D the test is to narrow")
    reliability = planning.task("reliability", name)
    if not reliability.plan.service.gives_k_d:
        raise InputError(
            f"reliability.{name} has a past or no target_beta, and so no K_D to narrow"
        )
    subjects = reliability.plan.subjects
    names = [task.name for task in (*subjects.fits, *subjects.comparisons)]
    if settings.fit is not None and settings.fit not in names:
        raise unknown(f"fit in reliability.{name}", settings.fit, names)
    if (settings.max_duration is None) == (not settings.candidates):
        raise InputError("give either max_duration or a list of `candidates`")
    tests = []
    for number, table in enumerate(settings.candidates, start=1):
        with reading.at(f"candidate {number}"):
            load = ProfileSchema(**vars(validated(CandidateSchema, table)), reload=settings.reload)
            tests.append(profile_of(load, planning.experiment.standard_rate, reading))
    longest = None
    if settings.max_duration is not None:
        longest = reading.positive("max_duration", settings.max_duration, "time")
    return PlanTaskPlan(
        reliability, subjects, settings.fit, settings.specimens, tuple(dict.fromkeys(tests)),
        longest, settings.reload, settings.draws,
    )  # fmt: skip


def _in_proportion(
    posteriors: dict[str, Posterior], weights: dict[str, float], most: int
) -> dict[str, Posterior]:
    """Each fit thinned to its share of the draws, so that all draws weigh the same."""
    total = min(
        most, *(len(posteriors[fit].draws) / weights[fit] for fit in weights if weights[fit])
    )
    if total < MIN_DRAWS:
        raise InputError(
            f"its fits have {total:.0f} draws, and a plan needs {MIN_DRAWS} to know what is "
            'uncertain. Fit the model, give a file of draws, or use method = "prior".'
        )
    counts = {fit: round(total * weights[fit]) for fit in sorted(weights)}
    return {fit: posteriors[fit].thinned(count) for fit, count in counts.items() if count}


def _draws_and_k_d(
    context: Context, plan: PlanTaskPlan, posteriors: dict[str, Posterior], key: int
) -> tuple[list[Draw], Array]:
    """The fits are interleaved, so that any run of draws has them in proportion."""
    service = replace(plan.reliability.plan.service.for_k_d_alone(), draws=plan.draws)

    def compute(context: Context) -> Array:
        by_fit = ReliabilityAnalysis(context, service, posteriors, key).k_d_by_draw(
            *service.target_beta
        )
        return np.concatenate([by_fit[fit] for fit in posteriors])

    k_d = context.remember("K_D", compute)
    draws = [Draw(fit.model, theta) for fit in posteriors.values() for theta in fit.draws]
    places = [(np.arange(len(fit.draws)) + 0.5) / len(fit.draws) for fit in posteriors.values()]
    order = np.argsort(np.concatenate(places), kind="stable")
    return [draws[index] for index in order], k_d[order]


def _planned_group(candidate: Candidate, size: int, specimens: int, key: int) -> PlannedGroup:
    def breaks(phase: Outcome) -> IntervalEstimate:
        shares = candidate.broken_share(phase).astype(float)
        low, high = band(generator(key, phase.name).binomial(size, shares))
        se = size * float(np.linalg.norm(batch_shifts(shares)))
        return IntervalEstimate(size * float(shares.mean()), (float(low), float(high)), se)

    test = candidate.test
    return PlannedGroup(
        test.hold, test.duration, size, size / specimens, breaks(Outcome.RAMP), breaks(Outcome.HOLD)
    )


def _warnings(result: NextTest, is_searched: bool, missing_share: float) -> Iterator[str]:
    if missing_share > _MAX_MISSING_SHARE:
        yield (
            f"{missing_share:.0%} of the draws have no K_D, since no load is safe for their "
            "weakest pieces. They are left out, so K_D is less certain than the plan says."
        )
    breaks = sum(group.breaks_in_hold.estimate for group in result.best.groups)
    if breaks < _FEW_BREAKS:
        yield (
            f"Almost nothing would break in the holds of the best design: {breaks:.1f} pieces. "
            "It would hardly test the model. Use more pieces, more time or higher loads."
        )
    idle = [
        str(number)
        for number, test in enumerate(result.candidates, start=1)
        if test.breaks_in_hold < _FEW_BREAKS
    ]
    if idle and not is_searched:
        noun = "candidates" if len(idle) > 1 else "candidate"
        yield f"Almost nothing would break in the hold of {noun} {listed(idle, most=8)}."
    if result.narrowing(result.best) < _LEAST_NARROWING:
        yield (
            f"No such test would narrow K_D by even {_LEAST_NARROWING:.0%}, so the choice among "
            "them means little."
        )


def run(context: Context, plan: PlanTaskPlan, inputs: Inputs, key: int) -> NextTest:
    reliability = inputs[plan.reliability]
    fit = plan.fit or reliability.leading_fit
    weights = reliability.fits[fit].weights or {fit: 1.0}
    posteriors = _in_proportion(plan.subjects.posteriors(inputs), weights, plan.draws)
    draws, k_d = _draws_and_k_d(context, plan, posteriors, key)
    has_k_d = np.isfinite(k_d)
    draws, k_d = [draw for draw, is_kept in zip(draws, has_k_d) if is_kept], k_d[has_k_d]
    if len(k_d) < MIN_DRAWS / 2 or not np.ptp(k_d):
        raise InputError(
            "its draws give no K_D, or all the same one, so there is nothing to narrow"
        )
    tests = list(plan.tests)
    if plan.max_duration:
        tests = default_tests(draws, plan.max_duration, plan.reload, key)
    candidates = candidates_of(context, draws, tests, key)
    specimens = plan.specimens
    search = Appraiser(context.within("search"), k_d, candidates, derive_key(key, "search"))
    design = best_design(search, specimens)
    longer = [replace(tests[index], duration=2 * tests[index].duration) for index, _ in design]
    # New random numbers, since the search favours a design that was lucky.
    appraiser = Appraiser(
        context.within("results"), k_d, candidates + candidates_of(context, draws, longer, key), key
    )
    best, with_more, for_longer, *alone = appraiser.spreads(
        [
            design,
            tuple((index, 2 * size) for index, size in design),
            tuple((len(tests) + place, size) for place, (_, size) in enumerate(design)),
            *(((index, specimens),) for index in range(len(tests))),
        ]
    )
    groups = [_planned_group(candidates[index], size, specimens, key) for index, size in design]
    result = NextTest(
        reliability=plan.reliability.name,
        fit=fit,
        beta=plan.reliability.plan.service.for_k_d_alone().target_beta[0],
        specimens=specimens,
        reload=plan.reload,
        piece=plan.subjects.piece,
        draws=len(k_d),
        sd_now=float(k_d.std()),
        width_now=width_of(k_d),
        candidates=[
            OneGroupTest(
                **vars(spread),
                hold=candidate.test.hold,
                duration=candidate.test.duration,
                breaks_on_ramp=specimens * float(candidate.broken_share(Outcome.RAMP).mean()),
                breaks_in_hold=specimens * float(candidate.broken_share(Outcome.HOLD).mean()),
            )
            for candidate, spread in zip(candidates, alone)
        ],
        best=BestTest(**vars(best), groups=groups),
        twice_the_specimens=with_more,
        twice_the_time=for_longer,
        warnings=[],
    )
    warnings = _warnings(result, is_searched=not plan.tests, missing_share=1 - has_k_d.mean())
    return replace(result, warnings=list(warnings))


def cost_estimate(plan: PlanTaskPlan) -> CostEstimate:
    fits = [task.plan.fit for task in plan.subjects.fits]
    service = replace(plan.reliability.plan.service, draws=plan.draws)
    tests = len(plan.tests) or candidate_tests.HOLDS * len(candidate_tests.DURATION_SHARES)
    loads = tests if plan.reload or plan.tests else candidate_tests.HOLDS
    by_fit = [
        curve_seconds(service, fit.model, likely_draws(fit))
        + plan.draws * loads * candidate_tests.PIECES * specimen_seconds(fit.model)
        for fit in fits
    ]
    search = _SECONDS_A_DESIGN * plan.draws * (tests + _DESIGNS_A_CANDIDATE * loads)
    return CostEstimate(float(np.median(by_fit)) + search + SECONDS_A_FIGURE, serial=3.0, shards=60)
