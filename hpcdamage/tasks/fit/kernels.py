"""Minimal calls that compile each of a fit's larger kernels ahead of its run."""

from functools import partial

import numpy as np

from hpcdamage.cluster.context import Context
from hpcdamage.experiment.specimens import Experiment, Group, rows_from_times
from hpcdamage.inference.priors import Prior
from hpcdamage.inference.space import Space
from hpcdamage.inference.tempering.sampler import Sampler
from hpcdamage.inference.tempering.schedule import Schedule
from hpcdamage.inference.tempering.target import Target
from hpcdamage.loads.history import History
from hpcdamage.loads.profile import Profile
from hpcdamage.models import DamageModel
from hpcdamage.models.compiled import CompiledModel
from hpcdamage.numerics.routines import python_routine
from hpcdamage.numerics.streams import normals
from hpcdamage.tasks.fit.priors import prior_medians
from hpcdamage.tasks.fit.result import FitTaskPlan
from hpcdamage.tasks.task import Kernel

# Rough times to compile, in seconds. They only balance the compiling among the ranks.
_SAMPLER_SECONDS = 6
_SIMULATOR_SECONDS = 4
_SERVICE_SECONDS = 4
_EXACT_LIKELIHOOD_SECONDS = 5
_INTEGRAL_LIKELIHOOD_SECONDS = 15


def _compile_sampler() -> None:
    target = Target(
        Space({"x": Prior.parse("normal(0, 1)")}), lambda: python_routine(lambda *_: 0.0, inputs=1)
    )
    schedule = Schedule(chains=1, temperatures=2, warmup=0, optimise=False)
    Sampler(Context(), target, schedule, key=0).run_to(schedule.swap_every)


SAMPLER_KERNELS = {"sampler": Kernel(_SAMPLER_SECONDS, _compile_sampler)}


def _compile_likelihood(model: DamageModel, profile: Profile) -> None:
    group = Group("", profile, rows_from_times(profile, np.array([1e-3])))
    model.likelihood(Experiment(model.standard_rate, (group,)), points=16, key=0)


def _compile_simulator(model: DamageModel) -> None:
    model.strengths(prior_medians(model), normals(0, model.effects, 1))


def _compile_service(model: DamageModel) -> None:
    other_effects = np.zeros((model.effects - 1, 1, 1))
    lives = History.steps([1.0], [3000.0])
    model.failure_chances(prior_medians(model)[None], other_effects, lives, np.ones(1))


def _family(model: DamageModel) -> str | None:
    """A name that is the same for models that share their kernels; None for a user's model."""
    return model.core.stepping.__name__ if isinstance(model.core, CompiledModel) else None


def kernels(plan: FitTaskPlan) -> dict[str, Kernel]:
    fit = plan.fit
    model = fit.model.core
    needed = dict(SAMPLER_KERNELS) if fit.has_chains else {}
    if family := _family(model):
        needed[f"{family} times"] = Kernel(_SIMULATOR_SECONDS, partial(_compile_simulator, model))
        is_integral = fit.model.effects > 1
        seconds = _INTEGRAL_LIKELIHOOD_SECONDS if is_integral else _EXACT_LIKELIHOOD_SECONDS
        for group in plan.data.groups:
            name = f"{family} likelihood {bool(group.profile.pattern)}"
            needed[name] = Kernel(seconds, partial(_compile_likelihood, model, group.profile))
    return needed


def service_kernels(plan: FitTaskPlan) -> dict[str, Kernel]:
    """The kernels that a reliability analysis of this fit needs."""
    model = plan.fit.model.core
    if family := _family(model):
        return {f"{family} service": Kernel(_SERVICE_SECONDS, partial(_compile_service, model))}
    return {}
