"""Effective samples a second on one core, warm-up included: the lowest over the parameters.

Every sampler has the same compiled likelihood and priors. Where a run's ESS is below about 100,
the estimate flatters it.
"""

import time

import common  # isort: skip
import emcee
import numpy as np
from common import CANADIAN, MODELS, RATE

from hpcdamage.cluster.context import Context
from hpcdamage.inference import diagnostics
from hpcdamage.inference.space import parameters_at
from hpcdamage.inference.tempering.sampler import Sampler
from hpcdamage.inference.tempering.schedule import Schedule


def report(name, theta, began, ours=None):
    spent = time.perf_counter() - began
    ess, rhat = diagnostics.ess_and_rhat(theta)
    rate = ess.min() / spent
    ratio = f", adaptive is {ours / rate:.1f} times this" if ours else ""
    print(
        f"  {name:34}{spent:6.1f} s, ESS {ess.min():6.0f}, R-hat {rhat.max():.2f}: "
        f"{rate:7.2f} a second{ratio}"
    )
    return rate


def engine(name, target, ours=None, **settings):
    loads_the_kernels = Schedule(
        chains=1, temperatures=2, warmup=10, draws=2, thin=1, optimise=False
    )
    Sampler(Context(), target, loads_the_kernels, key=1).run()
    began = time.perf_counter()
    draws = Sampler(Context(), target, Schedule(**settings), key=1).run()
    return report(name, draws.theta, began, ours), draws


def ensemble(target, draws, steps, ours):
    """emcee gets the engine's unconstrained coordinates, a vectorised call and a warm start."""
    evaluator = target.evaluator.value
    began = time.perf_counter()
    start = np.unique(draws.z.reshape(-1, draws.z.shape[2]), axis=0)
    start = np.random.default_rng(1).permutation(start)[:32]
    sampler = emcee.EnsembleSampler(
        32, start.shape[1], lambda z: evaluator.states(z, 0)[:, :2].sum(axis=1), vectorize=True
    )
    sampler.random_state = np.random.RandomState(1).get_state()
    sampler.run_mcmc(start, steps)
    z = sampler.get_chain(discard=steps // 10).swapaxes(0, 1)
    theta = parameters_at(evaluator.space, z.reshape(-1, z.shape[2]))[0].reshape(32, z.shape[1], -1)
    report("emcee, 32 walkers", theta, began, ours)


def paper_steps(model):
    return tuple(parameter.paper_step for parameter in model.parameters)


if __name__ == "__main__":
    print(f"Sampling on {common.SOURCE}")
    diagnostics.ess_and_rhat(np.random.default_rng(1).random((2, 10, 1)))
    print("Gamma process, two powers")
    model = MODELS["gamma"](RATE, shape="two-power")
    ours, draws = engine("adaptive, 4 ladders of 8", common.target_of(model))
    paper = {
        "chains": 1,
        "temperatures": 120,
        "ladder": "geometric",
        "warmup": 1500,
        "draws": 4500,
        "thin": 1,
    }
    engine(
        "the paper's ladder and steps",
        common.target_of(model, fixed_steps=True),
        ours,
        proposal_sd=paper_steps(model),
        **paper,
    )
    ensemble(common.target_of(model), draws, steps=10_000, ours=ours)
    print("Canadian model, by likelihood")
    ours, draws = engine(
        "adaptive, one temperature", common.target_of(CANADIAN), temperatures=1, warmup=2000, thin=3
    )
    ensemble(common.target_of(CANADIAN), draws, steps=700, ours=ours)
    print("Canadian model, by ABC at a tolerance of 1.3")
    settings = {"temperatures": 1, "warmup": 40_000, "draws": 1000, "thin": 150}
    ours, _ = engine("adaptive", common.target_of(CANADIAN, tolerance=1.3), **settings)
    engine(
        "the paper's steps",
        common.target_of(CANADIAN, tolerance=1.3, fixed_steps=True),
        ours,
        proposal_sd=paper_steps(CANADIAN),
        **settings,
    )
