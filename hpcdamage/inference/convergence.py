"""What a sampler's draws say, and whether they can be trusted."""

import math
from dataclasses import asdict

from hpcdamage.inference import diagnostics
from hpcdamage.inference.diagnostics import HIGHEST_RHAT, LOWEST_ESS
from hpcdamage.inference.modes import find_modes
from hpcdamage.inference.tempering.sampler import Draws, Sampler
from hpcdamage.numerics import Array
from hpcdamage.record import Record

_MOST_ADVISED_GROWTH = 10


def _held_back_by_steps(sampler: Sampler, record: Record) -> list[str]:
    """Swaps shuffle replicas that never left their common start, which fools R-hat and ESS."""
    reach = math.sqrt(sampler.state["step"] * sampler.rates()["acceptance"])
    steps = zip(record["free"], sampler.schedule.proposal_sd)
    return [name for name, step in steps if record["parameters"][name]["sd"] > step * reach / 3]


def _shortfall(sampler: Sampler, draws: int, ess: Array, rhat: Array) -> str:
    """One sentence on what is lacking, and one on what would help."""
    schedule, free = sampler.schedule, sampler.target.space.free
    name, growth = free[ess.argmin()], max(1.5 * LOWEST_ESS / ess.min(), 2.0)
    lack = f"its draws of {name} count as {ess.min():.0f} independent ones, short of {LOWEST_ESS}"
    if ess.min() >= LOWEST_ESS:
        name = free[rhat.argmax()]
        lack = f"its chains disagree about {name} (R-hat {rhat.max():.2f}, above {HIGHEST_RHAT})"
    has_targets = schedule.target_ess >= LOWEST_ESS and schedule.target_rhat <= HIGHEST_RHAT
    more = f"{'max_draws' if has_targets else 'draws'} = {float(f'{growth * draws:.2g}'):.0f}"
    remedy = f"Set {more} and run again, to carry on from here."
    if growth > _MOST_ADVISED_GROWTH and (has_targets or schedule.proposal_sd):
        easier = (
            'proposal = "adaptive"'
            if schedule.proposal_sd
            else f"a simpler model, or a value or prior for {name} from other tests"
        )
        remedy = f"It would take about {more}; {easier} would help more."
    return f"The fit has not converged: {lack}. {remedy}"


def describe_draws(sampler: Sampler, draws: Draws) -> Record:
    names, free = list(sampler.target.space.priors), sampler.target.space.free
    record: Record = {"theta": draws.theta, "free": free, "warnings": []}
    record["lp"] = draws.log_likelihood + draws.log_prior
    record["parameters"] = {
        n: diagnostics.describe(draws.theta[..., i]) for i, n in enumerate(names)
    }
    record["modes"] = list(map(asdict, find_modes(draws.z, draws.theta, names, sampler.key)))
    ess, rhat = diagnostics.mixing(draws.theta[..., [name in free for name in names]])
    for name, size, ratio in zip(free, ess, rhat):
        record["parameters"][name].update(ess=float(size), rhat=float(ratio))
    record["converged"] = bool(rhat.max() <= HIGHEST_RHAT and ess.min() >= LOWEST_ESS)
    if not record["converged"]:
        record["warnings"].append(_shortfall(sampler, draws.z.shape[1], ess, rhat))
    elif slow := _held_back_by_steps(sampler, record):
        record["converged"] = False
        record["warnings"].append(
            f"The fit has not converged: the fixed steps of {', '.join(slow)} are too short to "
            'cross the posterior, so the intervals may be too narrow. Use proposal = "adaptive".'
        )
    record["sampler"] = sampler.rates() | {
        "chains": draws.z.shape[0],
        "draws": draws.z.shape[1],
        "iterations": sampler.state["step"],
        "inverse_temperatures": sampler.state["betas"].tolist(),
    }
    return record
