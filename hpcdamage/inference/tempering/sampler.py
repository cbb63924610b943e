"""The run as its leader sees it: explore and swap, adapt, checkpoint; and again."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

from hpcdamage.cluster.context import Context
from hpcdamage.inference import diagnostics
from hpcdamage.inference.space import parameters_at
from hpcdamage.inference.tempering import adaptation, initialisation, rounds, tuning
from hpcdamage.inference.tempering.explore import COORDINATES, LOG_LIKELIHOOD, LOG_PRIOR
from hpcdamage.inference.tempering.schedule import Schedule
from hpcdamage.inference.tempering.state import Run, RunState
from hpcdamage.inference.tempering.target import Target
from hpcdamage.numerics import Array
from hpcdamage.trees import from_tree, to_tree


@dataclass(frozen=True)
class Draws:
    """The coldest rung's kept states. The first two axes are chain and draw."""

    theta: Array
    z: Array
    log_likelihood: Array
    log_prior: Array


class Sampler:
    def __init__(self, context: Context, target: Target, schedule: Schedule, key: int) -> None:
        """Resumes from the context's checkpoint, or else initialises the chains."""
        run = Run(context, target, schedule, key)
        self.state = context.kept(RunState) or context.keep(initialisation.first_state(run))
        if self.state.bent != target.space.bent:
            target = replace(target, space=replace(target.space, bent=self.state.bent))
        if self.state.reserve is None:
            schedule = schedule.without_population
        self.context, self.schedule, self.key = context, schedule, key
        self._run = Run(context, target, schedule, key)

    @property
    def target(self) -> Target:
        return self._run.target.at(self.state.points)

    def run_to(self, goal: int) -> None:
        """Runs until step `goal`, counted from the start of warm-up."""
        run, state = self._run, self.state
        while state.step < goal:
            next_adaptation = adaptation.next_step(run, state)
            if state.step == next_adaptation:
                state = adaptation.adapted(run, state)
            else:
                state = rounds.explored_and_swapped(run, state, min(goal, next_adaptation))
            self.state = self.context.keep(state)
            phase = "warm-up" if state.step <= self.schedule.warmup else "drawing"
            rates = to_tree(state.rates) if state.tallies.any() else {}  # adapting clears them
            self.context.pause(state.step, goal, stage=phase, **rates)

    def _end_at(self, goal: int) -> None:
        """As `run_to`, but it goes back if an earlier run, with higher targets, went further."""
        marks = self.context.within("marks").log
        earlier = [mark for mark in marks if mark["step"] <= goal]
        if self.state.step > goal and earlier:
            self.state = from_tree(RunState, max(earlier, key=lambda mark: mark["step"]))
        self.run_to(goal)
        if self.state.step == goal and all(mark["step"] != goal for mark in marks):
            marks.append(to_tree(self.state))

    def draws(self, count: int | None = None) -> Draws:
        """The first `count` draws of each chain, or all of them."""
        states = self._run.cold_states(self.state)[:count].swapaxes(0, 1)
        z = states[..., COORDINATES:]
        theta = parameters_at(self.target.space.tables(), z.reshape(-1, z.shape[2]))[0]
        return Draws(
            theta=theta.reshape(*z.shape[:2], -1),
            z=z,
            log_likelihood=states[..., LOG_LIKELIHOOD],
            log_prior=states[..., LOG_PRIOR],
        )

    def ess_and_rhat(self, draws: Draws) -> tuple[Array, Array]:
        """For each free parameter."""
        space = self.target.space
        is_free = [name in space.free for name in space.priors]
        return diagnostics.ess_and_rhat(draws.theta[..., is_free], self.state.superchains)

    def _meets_targets(self, draws: Draws) -> bool:
        return self.schedule.is_met(*self.ess_and_rhat(draws), self.state.superchains > 0)

    def run(self, correct: Callable[[Draws], Draws] = lambda draws: draws) -> Draws:
        """Takes the scheduled draws, then half as many again until any targets are met.

        The targets also apply to what `correct` makes of the draws, which is returned.
        """
        schedule = self.schedule
        count = schedule.draws
        while True:
            self._end_at(schedule.warmup + count * schedule.thin)
            most_draws = schedule.most_draws(self.state.points)
            is_last = count >= most_draws or not schedule.has_targets
            draws = self.draws(count)
            if is_last or self._meets_targets(draws):  # else the correction would be wasted
                corrected = correct(draws)
                if is_last or corrected is draws or self._meets_targets(corrected):
                    return corrected
            count = min(math.ceil(tuning.DRAWS_GROWTH * count), most_draws)
