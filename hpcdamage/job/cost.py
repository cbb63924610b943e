"""A forecast of a task's time, from counts and from typical times on one recent server core.

A default fit chooses its own points and draws, so those are guesses here. benchmarks/defaults.py
sets the forecasts beside measured times.
"""

import math
import time
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from hpcdamage.analysis.reliability import ReliabilityPlan
from hpcdamage.analysis.simulation import Design
from hpcdamage.experiment.specimens import Experiment, Group
from hpcdamage.inference.fit import FitPlan
from hpcdamage.inference.priors import Prior
from hpcdamage.job.task import Job, Task
from hpcdamage.loads.profile import Profile
from hpcdamage.models import DamageModel
from hpcdamage.models.canadian.model import Canadian
from hpcdamage.models.gamma.model import GammaProcess
from hpcdamage.models.stepped import Stepped

_A_SPECIMEN, _A_ROW, _A_STEP, _A_KNOT = 4e-8, 1.2e-8, 2e-6, 3e-8
_A_LIFE = {"one effect": 8e-8, "gamma": 4e-7, "several effects": 8e-7}
_STAGES, _A_MIXTURE = 11, 0.04
_A_FIGURE = 0.5


class Forecast(NamedTuple):
    shared: float  # core-seconds that the ranks can divide
    serial: float = 0.0
    useful_ranks: float = math.inf

    def on(self, ranks: int) -> float:
        return self.serial + self.shared / min(ranks, self.useful_ranks)


def _python_seconds(model: DamageModel, specimens: int) -> float:
    """A user's model can cost anything, so one call of it is timed."""
    priors = [Prior.parse(parameter.prior) for parameter in model.parameters]
    theta, z = np.array([own.quantile(0.5) for own in priors]), np.zeros((model.effects, specimens))
    history, began = Profile(model.standard_rate, 3000.0, 1e4, True).history(), time.perf_counter()
    model.failure_times(theta, z, history)
    return time.perf_counter() - began


def _knots(group: Group, size: int, standard_rate: float) -> float:
    """The times at which an integral is computed, as so many of the standard ramp's reload."""
    rates = len(np.unique(group.rows["rate"])) or 1
    rows = len(group.rows) or size
    each = 1.0 if group.profile.rate == standard_rate and rates == 1 else 2.5
    return each * min(rows, rates * (60 if group.profile.has_hold else 15))


def _likelihood_seconds(model: DamageModel, data: Design, points: int) -> float:
    groups = list(zip(data.experiment.groups, data.sizes))
    rows = sum(len(group.rows) or size for group, size in groups)
    if not isinstance(model, Stepped):
        lines = points if model.effects > 1 else 1
        return len(groups) * lines * (2 * _python_seconds(model, 1025) + 2e-4)
    if model.likelihood_kind == "quadrature":
        return _A_KNOT * points * sum(_knots(*own, model.standard_rate) for own in groups)
    if model.likelihood_kind == "monte-carlo":
        return points * (2e-8 * model.effects + 3e-10 * rows)
    return _A_ROW * len(model.names) * rows + 1e-5 * isinstance(model, GammaProcess) * len(groups)


def _fit(plan: FitPlan, data: Design, assess: bool) -> Forecast:
    model, schedule, specimens = plan.model, plan.schedule, sum(data.sizes)
    if not plan.priors:
        return Forecast(0.005 + assess * (0.5 + 0.2 * plan.kernel_density))
    size, dimensions, draws = schedule.population_size, len(plan.space.free), schedule.draws
    if schedule.target_ess and (plan.method == "abc" or dimensions > 4):
        draws = min(round(1.4 * draws * max(schedule.target_ess / 400, 1)), schedule.max_draws)
    steps = schedule.likelihoods_a_step * (schedule.warmup + draws * schedule.thin)
    mixtures = _A_MIXTURE * (_STAGES * bool(size) + schedule.temperatures + 6)
    if plan.method == "abc":
        steps += size * _STAGES + (plan.tolerance is None) * (27 * size or 450_000)
        each = _A_SPECIMEN * specimens * (1 if model.effects > 1 else 0.6)
        if not isinstance(model, Stepped):
            each = len(data.sizes) * _python_seconds(model, max(data.sizes))
        shared = steps * (_A_STEP + each) + 0.2 * plan.kernel_density
    else:
        points, reweighting = plan.points or model.default_points, 0.0
        if model.likelihood_kind == "quadrature" and not plan.points:
            need = (specimens / 700) ** 0.6 * (1 + 0.7 * _is_hard(model))
            points = round(points * np.clip(need, 0.5, 4))
            reweighting = 2 * schedule.chains * draws + 2000
        steps += reweighting + 8000 * plan.evidence + assess * 500 * dimensions
        steps += bool(size) * 600 * dimensions + size * _STAGES * (0.4 if reweighting else 1)
        shared = steps * (_A_STEP + _likelihood_seconds(model, data, points))
    candidates = 1 + 0.8 * len(plan.rivals)
    return Forecast(candidates * shared, candidates * (mixtures + assess), schedule.replicas)


def _is_hard(model: DamageModel) -> bool:
    """Lognormal strength in the amended form often leaves the weak tail to the second term."""
    return type(model) is Canadian and model.strength == "lognormal"


def _reliability_seconds(plan: ReliabilityPlan, model: DamageModel, draws: int) -> float:
    kind = "several effects" if model.effects > 1 else "one effect"
    a_life = _A_LIFE["gamma" if isinstance(model, GammaProcess) else kind]
    if not isinstance(model, Stepped):
        a_life = 30 * _python_seconds(model, 1025) / 1025 * 50
    a_life *= 2 if _is_hard(model) and draws > 1 else 1
    # With few draws, more of each one's lives are kept.
    return plan.lives * (2e-5 + a_life * max(min(plan.draws, draws), 100))


def _draws_of(plan: FitPlan) -> int:
    return plan.schedule.chains * plan.schedule.draws if plan.given is None else len(plan.given)


def forecast(job: Job, task: Task) -> Forecast:
    """With the drawing of its figures."""
    fits = [job.tasks[label].plan for label in task.needs if label.startswith("fit.")]
    if task.kind == "fit":
        data = task.experiment or Experiment(1.0)
        design = Design(
            replace(data, groups=tuple(data.tested)), tuple(g.size for g in data.tested)
        )
        own = _fit(task.plan, job.tasks[task.needs[0]].plan if task.needs else design, True)
        return own._replace(serial=own.serial + 5 * _A_FIGURE * bool(data.size or task.needs))
    if task.kind == "study":
        refit, reliability = task.plan.refit, task.plan.reliability
        each = sum(_fit(refit, design, False).on(1) for design in task.plan.designs)
        if reliability:
            each += len(task.plan.designs) * _reliability_seconds(reliability, refit.model, 500)
        return Forecast(task.plan.replications * each, _A_FIGURE)
    if task.kind == "reliability":
        shared = sum(_reliability_seconds(task.plan, fit.model, _draws_of(fit)) for fit in fits)
        return Forecast(shared, 4 * _A_FIGURE + 0.3 * len(fits))
    if task.kind == "predict":
        draws = sum(min(task.plan.draws, _draws_of(fit)) for fit in fits)
        work = draws * task.plan.specimens * (40 + 6 * len(task.plan.history.slope))
        return Forecast(_A_SPECIMEN * work, 5 * _A_FIGURE)
    return Forecast(0.0, 2 * _A_FIGURE)
