"""The run as rank 0 sees it: start, warm up in stages, then draw. Its state is the checkpoint."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from hpcdamage.cluster.context import Context
from hpcdamage.cluster.shards import map_shards, map_unsaved
from hpcdamage.errors import RunError
from hpcdamage.inference import diagnostics
from hpcdamage.inference.space import parameters_at
from hpcdamage.inference.tempering import explore, ladder, mixture, swaps
from hpcdamage.inference.tempering.explore import CHAIN, COORDINATES, RUNG, STATE, STEP
from hpcdamage.inference.tempering.moves import MOVES
from hpcdamage.inference.tempering.replicas import Replicas
from hpcdamage.inference.tempering.setup import Schedule, Target
from hpcdamage.inference.tempering.starts import SEARCH_TRIES, find_start
from hpcdamage.numerics import Array
from hpcdamage.numerics.streams import derive_key, generator

_SLICE_SECONDS = 1.0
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
        self.context, self.target, self.schedule, self.key = context, target, schedule, key
        self.state = context.state
        # By rank: rounds, and the seconds in them, in computing, and in deciding swaps.
        self.clock = np.zeros((context.crew.size, 4))
        if "step" not in self.state:
            self._start()

    def _start(self) -> None:
        target, schedule, key = self.target, self.schedule, self.key
        found = map_shards(
            self.context.within("starting points"),
            lambda chain: find_start(target, schedule.optimise, derive_key(key, "start", chain)),
            schedule.chains,
        )
        usable = [start for start in found if start]
        if not usable:
            raise RunError(
                f"the likelihood is zero at all {SEARCH_TRIES:,} starting points that were tried. "
                "Check the units of the data and the priors, or give `start` values."
            )
        starts = [start or usable[0] for start in found]
        states = np.array([start["state"] for start in starts])
        betas = ladder.first_ladder(schedule)
        width = np.median([start["widths"] for start in starts], axis=0)
        variances = 1 / (betas[:, None] / width**2 + 1 / starts[0]["prior_spread"] ** 2)
        centre = states[:, COORDINATES:].mean(axis=0)
        self._keep_mixtures([mixture.Mixture.single(centre, np.diag(row)) for row in variances])
        self.state.update(
            states=np.repeat(states, schedule.temperatures, axis=0),
            rungs=np.tile(np.arange(schedule.temperatures), schedule.chains),
            betas=betas,
            menu=np.tile(mixture.FIRST_MENU, (schedule.temperatures, 1)),
            records=np.zeros((0, STATE + states.shape[1])),
            earlier_records=np.zeros((0, STATE + states.shape[1])),
            earlier_betas=betas,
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
        schedule, ends, stage = self.schedule, self.schedule.stage_ends, self.state["stage"]
        recording, heat = (schedule.warmup, schedule.thin, 1), 1.0
        if stage < len(ends):
            began = ends[stage - 1] if stage else 0
            wanted = min(3000, max(500, 24_000 // schedule.temperatures))
            every = math.ceil((ends[stage] - began) * schedule.chains / wanted)
            recording = (began, min(every, ends[stage] - began), schedule.temperatures)
            if self.target.noisy:  # or a lucky estimate at the start would hold the chain there
                heat = 0.1 ** max(0.0, 1 - stage / max(len(ends) - 4, 1))
        betas, fixed_sd = heat * self.state["betas"], np.array(schedule.proposal_sd, float)
        return explore.Setting(self.key, 0, schedule.swap_every, *recording, betas, fixed_sd)

    def run_to(self, goal: int, total: int = 0) -> None:
        """`total` is the number of steps to show progress against."""
        state, crew, ends = self.state, self.context.crew, self.schedule.stage_ends
        target, schedule, key = self.target, self.schedule, self.key
        installed = False
        while True:
            warming = state["stage"] < len(ends)
            if warming and state["step"] == ends[state["stage"]]:
                self._adapt()
                continue
            if state["step"] >= goal:
                return
            if not installed:
                crew.install("replicas", lambda world: Replicas(world, target, schedule, key))
                crew.residents["replicas"].progress, installed = state, True
            proposals = mixture.proposals_from(*(state[name] for name in (*_MIXTURE, "menu")))
            crew.call("replicas", "prepare", state["states"], proposals, self._setting())
            stage_goal = min(goal, ends[state["stage"]]) if warming else goal
            while state["step"] < stage_goal:
                self._advance(stage_goal, warming)
                phase = "warm-up" if warming else "drawing"
                self.context.pause(state["step"], total or goal, stage=phase, **self.rates())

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
        if (
            schedule.ladder == "adaptive"
            and len(betas) > 2
            and stage < len(schedule.stage_ends) - 1
        ):
            betas = ladder.equalised(betas, state["pairs"])
        nearest = _nearest(old_betas, betas)
        earlier_nearest = _nearest(state["earlier_betas"], betas)
        if not schedule.proposal_sd:
            now, earlier = state["records"], state["earlier_records"]
            previous = state["covariances"][nearest, 0]

            def refit(rung: int) -> mixture.Mixture:
                records = now[now[:, RUNG] == nearest[rung]]
                records = np.vstack([earlier[earlier[:, RUNG] == earlier_nearest[rung]], records])
                z, random = records[:, STATE + COORDINATES :], generator(key, stage, rung)
                return mixture.fit_mixture(z, previous[rung], random)

            self._keep_mixtures(map_unsaved(self.context, refit, len(betas)))
        state.update(
            menu=mixture.next_menu(state["tallies"][nearest]),
            betas=betas,
            earlier_betas=old_betas,
            earlier_records=state["records"][: None if state["step"] < schedule.warmup else 0],
            records=state["records"][:0],
            stage=stage + 1,
            **self._fresh_tallies(),
        )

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

    def current_parameters(self) -> Array:
        """The coldest rung's points from the last finished stage of warm-up."""
        records = self.state["earlier_records"]
        z = records[records[:, RUNG] == 0, STATE + COORDINATES :]
        return parameters_at(self.target.space.tables(), z)[0]

    def draws(self, count: int | None = None) -> Draws:
        chains = self.schedule.chains
        states = np.concatenate(self.context.log)[:, STATE:]
        states = states.reshape(-1, chains, states.shape[1])[:count].swapaxes(0, 1)
        z = states[..., COORDINATES:]
        theta = parameters_at(self.target.space.tables(), z.reshape(-1, z.shape[2]))[0]
        likelihood, prior = states[..., explore.LOG_LIKELIHOOD], states[..., explore.LOG_PRIOR]
        return Draws(theta.reshape(*z.shape[:2], -1), z, likelihood, prior)

    def run(self) -> Draws:
        """Takes the scheduled draws, then half as many again until any targets are met."""
        schedule, count = self.schedule, self.schedule.draws
        free = [name in self.target.space.free for name in self.target.space.priors]
        has_targets = schedule.target_ess > 0 or schedule.target_rhat < math.inf
        while True:
            self.run_to(schedule.warmup + count * schedule.thin)
            if count >= schedule.max_draws or not has_targets:
                return self.draws()
            ess, rhat = diagnostics.mixing(self.draws(count).theta[..., free])
            if ess.min() >= schedule.target_ess and rhat.max() <= schedule.target_rhat:
                return self.draws()
            count = min(math.ceil(1.5 * count), schedule.max_draws)


def _nearest(known: Array, wanted: Array) -> Array:
    """For each wanted beta, the closest known rung that takes steps of its own."""
    gaps = np.log(known[known > 0]) - np.log(np.maximum(wanted, 1e-300))[:, None]
    return np.abs(gaps).argmin(axis=1)
