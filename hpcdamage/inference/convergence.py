"""What a sampler's draws say, and whether they can be trusted."""

import math
from dataclasses import dataclass, replace

from hpcdamage.inference import diagnostics
from hpcdamage.inference.diagnostics import HIGHEST_RHAT, LOWEST_ESS, Marginal
from hpcdamage.inference.modes import Mode, find_modes
from hpcdamage.inference.tempering.sampler import Draws, Sampler
from hpcdamage.inference.tempering.state import Rates
from hpcdamage.numerics import Array

_MOST_ADVISED_GROWTH = 10


@dataclass(frozen=True, kw_only=True)
class Effort(Rates):
    chains: int
    draws: int
    iterations: int
    inverse_temperatures: list[float]


@dataclass(frozen=True)
class Described:
    parameters: dict[str, Marginal]
    modes: list[Mode]
    converged: bool
    warnings: list[str]
    sampler: Effort


def _held_back_by_steps(sampler: Sampler, parameters: dict[str, Marginal]) -> list[str]:
    """Swaps shuffle replicas that never left their common start, which fools R-hat and ESS."""
    reach = math.sqrt(sampler.state.step * sampler.state.rates.acceptance)
    steps = zip(sampler.target.space.free, sampler.schedule.proposal_sd)
    return [name for name, step in steps if parameters[name].sd > step * reach / 3]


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


def describe_draws(sampler: Sampler, draws: Draws) -> Described:
    names, free, state = list(sampler.target.space.priors), sampler.target.space.free, sampler.state
    parameters = {name: diagnostics.describe(draws.theta[..., at]) for at, name in enumerate(names)}
    ess, rhat = diagnostics.mixing(draws.theta[..., [name in free for name in names]])
    for name, size, ratio in zip(free, ess, rhat):
        parameters[name] = replace(parameters[name], ess=float(size), rhat=float(ratio))
    (chains, count, _), warnings = draws.z.shape, []
    if not (rhat.max() <= HIGHEST_RHAT and ess.min() >= LOWEST_ESS):
        warnings.append(_shortfall(sampler, count, ess, rhat))
    elif slow := _held_back_by_steps(sampler, parameters):
        warnings.append(
            f"The fit has not converged: the fixed steps of {', '.join(slow)} are too short to "
            'cross the posterior, so the intervals may be too narrow. Use proposal = "adaptive".'
        )
    effort = Effort(
        **vars(state.rates),
        chains=chains,
        draws=count,
        iterations=state.step,
        inverse_temperatures=state.betas.tolist(),
    )
    modes = find_modes(draws.z, draws.theta, names, sampler.key)
    return Described(parameters, modes, not warnings, warnings, effort)
