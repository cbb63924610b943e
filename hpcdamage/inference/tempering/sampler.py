"""The run as rank 0 sees it: start, warm up in stages, then draw. Its state is the checkpoint."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hpcdamage.cluster.context import Context
from hpcdamage.cluster.shards import map_unsaved
from hpcdamage.inference import diagnostics
from hpcdamage.inference.space import parameters_at
from hpcdamage.inference.tempering import explore, ladder, mixture, swaps
from hpcdamage.inference.tempering.explore import CHAIN, COORDINATES, RUNG, STATE, STEP
from hpcdamage.inference.tempering.moves import MOVES
from hpcdamage.inference.tempering.opening import from_optimiser, from_population, reserve_near
from hpcdamage.inference.tempering.refinement import enough_points
from hpcdamage.inference.tempering.replicas import Replicas
from hpcdamage.inference.tempering.setup import Schedule, Target
from hpcdamage.inference.tempering.starts import states_at
from hpcdamage.numerics import Array
from hpcdamage.numerics.streams import generator

_SLICE_SECONDS = 1.0
_CHECKED_STAGES, _MOST_RETUNING = 4, 8000
_MIXTURE = ("weights", "means", "covariances")


@dataclass(frozen=True)
class Draws:
    """From the coldest rung; the first two axes are chain and draw."""

    theta: Array
    z: Array
    log_likelihood: Array
    log_prior: Array


class Sampler:
    def __init__(self, context: Context, target: Target, schedule: Schedule, key: int) -> None:
        self.context, self._target, self.schedule, self.key = context, target, schedule, key
        self.state = context.state
        # By rank: rounds, and the seconds in them, in computing, and in deciding swaps.
        self.clock = np.zeros((context.crew.size, 4))
        if "step" not in self.state:
            self._start()
        if not self.state.get("bent"):  # a checkpoint of format 1
            self._target = replace(target, space=replace(target.space, bent=False))
        self._stage_ends = schedule.stage_ends("reserve" in self.state)

    @property
    def points(self) -> int:
        """Of the likelihood's integral, if it is one."""
        return self.state.get("points", 0)

    @property
    def target(self) -> Target:
        return self._target.at(self.points)

    def _start(self) -> None:
        schedule, arguments = self.schedule, (self._target, self.schedule, self.key)
        start = from_population(self.context.within("population"), *arguments)
        start = start or from_optimiser(self.context.within("optimiser"), *arguments)
        no_records = np.zeros((0, STATE + start.states.shape[1]))
        self._keep_mixtures(start.mixtures)
        if start.reserve is not None:
            self.state.update(reserve=start.reserve, retune_at=math.ceil(1.6 * schedule.warmup))
        self.state.update(
            states=start.states,
            rungs=np.tile(np.arange(schedule.temperatures), schedule.chains),
            betas=start.betas,
            menu=np.tile(start.menu, (schedule.temperatures, 1)),
            points=start.points,
            bent=self._target.space.bent,
            records=no_records,
            earlier_records=no_records,
            earlier_betas=start.betas,
            sums=swaps.empty_sums(schedule.chains * schedule.reaches_prior, schedule.temperatures),
            summed=0,
            batch_length=1,
            stage=0,
            step=0,
            **self._fresh_tallies(),
        )

    def _fresh_tallies(self) -> dict[str, Array]:
        return {
            "tallies": np.zeros(
                (self.schedule.temperatures, MOVES, len(explore.TALLIES)), np.int64
            ),
            "pairs": np.zeros((self.schedule.temperatures - 1, 4)),
            "journeys": np.zeros(self.schedule.replicas, np.int64),
        }

    def _keep_mixtures(self, mixtures: list[mixture.Mixture]) -> None:
        self.state.update(zip(_MIXTURE, map(np.array, zip(*mixtures))))

    def _setting(self) -> explore.Setting:
        schedule, ends, stage = self.schedule, self._stage_ends, self.state["stage"]
        recording, heat = (schedule.warmup, schedule.thin, 1), 1.0
        if stage < len(ends):
            began = ends[stage - 1] if stage else 0
            wanted = min(3000, max(500, 24_000 // schedule.temperatures))
            every = math.ceil((ends[stage] - began) * schedule.chains / wanted)
            recording = (began, min(every, ends[stage] - began), schedule.temperatures)
            # Or the optimiser's lucky estimate would hold the chain at its start.
            if self.target.noisy and "reserve" not in self.state:
                heat = 0.1 ** max(0.0, 1 - stage / max(len(ends) - 4, 1))
        betas, fixed_sd = heat * self.state["betas"], np.array(schedule.proposal_sd, float)
        return explore.Setting(
            self.key, 0, schedule.swap_every, *recording, betas, fixed_sd, schedule.hot_every
        )

    def run_to(self, goal: int, total: int = 0) -> None:
        """`total` is the number of steps to show progress against."""
        state, crew, ends = self.state, self.context.crew, self._stage_ends
        installed_points = None
        while True:
            warming = state["stage"] < len(ends)
            if warming and state["step"] == ends[state["stage"]]:
                self._adapt()
                continue
            if state["step"] >= goal:
                return
            if state["step"] == state.get("retune_at"):
                self._retune()
            if installed_points != self.points:
                self._install()
                installed_points = self.points
            proposals = mixture.proposals_from(*(state[name] for name in (*_MIXTURE, "menu")))
            crew.call("replicas", "prepare", state["states"], proposals, self._setting())
            stage_goal = min(
                goal, ends[state["stage"]] if warming else state.get("retune_at", goal)
            )
            while state["step"] < stage_goal:
                self._advance(stage_goal, warming)
                phase = "warm-up" if warming else "drawing"
                self.context.pause(state["step"], total or goal, stage=phase, **self.rates())

    def _install(self) -> None:
        crew, target, schedule, key = self.context.crew, self.target, self.schedule, self.key
        crew.install("replicas", lambda world: Replicas(world, target, schedule, key))
        crew.residents["replicas"].progress = self.state

    def _advance(self, goal: int, warming: bool) -> None:
        state, seconds = self.state, min(_SLICE_SECONDS, self.context.checkpoint.interval)
        parts = self.context.crew.call(
            "replicas", "advance", state["rungs"], state["step"], goal, seconds
        )
        records = np.concatenate([part["records"] for part in parts])
        records = records[np.lexsort(records[:, [RUNG, CHAIN, STEP]].T)]
        if warming:
            state["records"] = np.concatenate([state["records"], records])
        else:
            self.context.log.append(records)
        state["step"], state["rungs"] = parts[0]["step"], parts[0]["rungs"]
        state["states"] = np.concatenate([part["states"] for part in parts])
        state["tallies"] += sum(part["tallies"] for part in parts)
        self.clock += [part["clock"] for part in parts]

    def _adapt(self) -> None:
        state, schedule, key, stage = self.state, self.schedule, self.key, self.state["stage"]
        betas = old_betas = state["betas"]
        # The last stage runs on the final ladder, so that its proposals are fitted to it.
        if schedule.ladder == "adaptive" and len(betas) > 2 and stage < len(self._stage_ends) - 1:
            betas = ladder.equalised(betas, state["pairs"])
        nearest = _nearest(old_betas, betas)
        earlier_nearest = _nearest(state["earlier_betas"], betas)
        points, states = self._refined()
        if not schedule.proposal_sd:
            now, earlier, reserve = state["records"], state["earlier_records"], state.get("reserve")
            previous, noisy = state["covariances"][nearest, 0], self.target.noisy

            def refit(rung: int) -> mixture.Mixture:
                records = now[now[:, RUNG] == nearest[rung]]
                records = np.vstack([earlier[earlier[:, RUNG] == earlier_nearest[rung]], records])
                seen, random = records[:, STATE:], generator(key, stage, rung)
                if (
                    reserve is not None
                ):  # so that a mode which the chains have left is not forgotten
                    seen = np.vstack([seen, reserve_near(reserve, betas[rung])])
                return mixture.fit_to_states(seen, betas[rung], noisy, previous[rung], random)

            self._keep_mixtures(map_unsaved(self.context, refit, len(betas)))
        state.update(
            menu=mixture.next_menu(state["tallies"][nearest]),
            betas=betas,
            earlier_betas=old_betas,
            earlier_records=state["records"][: None if state["step"] < schedule.warmup else 0],
            records=state["records"][:0],
            stage=stage + 1,
            points=points,
            states=states,
            **self._fresh_tallies(),
        )

    def _retune(self) -> None:
        """Refits the coldest proposals to the draws, which crowd wherever a chain has stuck.

        It happens ever more rarely, as adaptive chains need (Roberts and Rosenthal, 2007).
        """
        state, random = self.state, generator(self.key, "retuning", self.state["step"])
        seen = np.concatenate([np.zeros((0, STATE + state["states"].shape[1])), *self.context.log])
        seen = seen[:: len(seen) // _MOST_RETUNING + 1, STATE:]
        seen = np.vstack([seen, reserve_near(state["reserve"], 1.0)])
        previous = state["covariances"][0, 0]
        fitted = mixture.fit_to_states(seen, 1.0, self.target.noisy, previous, random)
        for name, values in zip(_MIXTURE, fitted):
            state[name][0] = values
        state["retune_at"] = math.ceil(1.6 * state["step"])

    def _refined(self) -> tuple[int, Array]:
        """The points that the integral needs where the chains are, and their states at those."""
        state, target, stage = self.state, self._target, self.state["stage"]
        if not target.integral or stage < len(self._stage_ends) - _CHECKED_STAGES:
            return self.points, state["states"]
        place = self.context.within(f"integral after stage {stage + 1}")
        visited = state["records"][state["records"][:, RUNG] == 0, STATE + COORDINATES :]
        points = enough_points(place, target, visited, self.points)
        if points == self.points:
            return points, state["states"]
        return points, states_at(place, target.at(points), state["states"][:, COORDINATES:], 0)

    def rates(self) -> dict[str, Any]:
        """Since the last adaptation."""
        tallies, pairs = self.state["tallies"][0].sum(axis=0), self.state["pairs"]
        found: dict[str, Any] = {
            "acceptance": float(tallies[explore.ACCEPTED] / max(tallies[explore.TRIED], 1))
        }
        if len(pairs):
            found["swap_rates"] = (
                pairs[:, swaps.CHANCE] / np.maximum(pairs[:, swaps.ROUNDS], 1)
            ).tolist()
            found["round_trips"] = int((np.maximum(self.state["journeys"] - 1, 0) // 2).sum())
        return found

    def draws(self, count: int | None = None) -> Draws:
        chains = self.schedule.chains
        states = np.concatenate(self.context.log)[:, STATE:]
        states = states.reshape(-1, chains, states.shape[1])[:count].swapaxes(0, 1)
        z = states[..., COORDINATES:]
        theta = parameters_at(self.target.space.tables(), z.reshape(-1, z.shape[2]))[0]
        likelihood, prior = states[..., explore.LOG_LIKELIHOOD], states[..., explore.LOG_PRIOR]
        return Draws(theta.reshape(*z.shape[:2], -1), z, likelihood, prior)

    @property
    def most_draws(self) -> int:
        schedule = self.schedule
        a_draw = schedule.thin * schedule.likelihoods_a_step * max(self.points, 1)
        return int(min(schedule.max_draws, schedule.most_work / a_draw))

    def run(self, corrected: Callable[[Draws], Draws] = lambda draws: draws) -> Draws:
        """Takes the scheduled draws, then half as many again until any targets are met.

        The targets apply to the `corrected` draws, which are returned.
        """
        schedule, count = self.schedule, self.schedule.draws
        free = [name in self.target.space.free for name in self.target.space.priors]
        has_targets = schedule.target_ess > 0 or schedule.target_rhat < math.inf
        while True:
            self.run_to(schedule.warmup + count * schedule.thin)
            # An earlier run, with higher targets, may have gone further.
            taken = (self.state["step"] - schedule.warmup) // schedule.thin
            if count >= self.most_draws or not has_targets:
                return corrected(self.draws())
            draws = corrected(self.draws(count))
            ess, rhat = diagnostics.mixing(draws.theta[..., free])
            if ess.min() >= schedule.target_ess and rhat.max() <= schedule.target_rhat:
                return draws if taken == count else corrected(self.draws())
            count = min(math.ceil(1.5 * count), self.most_draws)


def _nearest(known: Array, wanted: Array) -> Array:
    """For each wanted beta, the closest known rung that takes steps of its own."""
    gaps = np.log(known[known > 0]) - np.log(np.maximum(wanted, 1e-300))[:, None]
    return np.abs(gaps).argmin(axis=1)
