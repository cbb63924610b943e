"""A rough forecast of a task's cost, from counts and typical times on one recent server core."""

from hpcdamage.experiment.specimens import Experiment
from hpcdamage.inference.fit import FitPlan
from hpcdamage.job.task import Job, Task

_A_SPECIMEN, _A_ROW, _A_STEP, _A_LIFE = 5e-8, 1e-8, 1.5e-6, 3e-7


def _fit_seconds(plan: FitPlan, rows: int, specimens: int) -> float:
    if not plan.priors:
        return 0.005
    model, schedule = plan.model, plan.schedule
    steps = schedule.replicas * (schedule.warmup + schedule.draws * schedule.thin)
    if plan.method == "abc":
        return (steps + 450_000 * (plan.tolerance is None)) * (_A_STEP + _A_SPECIMEN * specimens)
    points = plan.points or model.default_points
    by_kind = {"quadrature": 2 * points * min(rows, 300), "monte-carlo": 20 * points}
    each = _A_STEP + _A_ROW * by_kind.get(model.likelihood_kind, len(model.names) * rows)
    return steps * each * (1 + len(plan.rivals))


def core_seconds(job: Job, task: Task) -> float:
    if task.kind == "fit":
        data = task.experiment or Experiment(1.0)
        simulated = sum(sum(job.tasks[label].plan.sizes) for label in task.needs)
        return 1 + _fit_seconds(task.plan, simulated or len(data.rows), simulated or data.size)
    if task.kind == "study":
        sizes = [sum(design.sizes) for design in task.plan.designs]
        each = sum(
            _fit_seconds(task.plan.refit, size, size) + 0.3 * bool(task.plan.reliability)
            for size in sizes
        )
        return task.plan.replications * each
    if task.kind == "reliability":
        return len(task.needs) * (1 + _A_LIFE * task.plan.lives * task.plan.draws)
    if task.kind == "predict":
        work = task.plan.draws * task.plan.specimens * (40 + 6 * len(task.plan.history.slope))
        return len(task.needs) * _A_SPECIMEN * work
    return 1.0
