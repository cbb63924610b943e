"""Strong and weak scaling, with each round split into its parts, and a projection.

    python benchmarks/scaling.py --ranks 1 2 4 8 [--launcher "srun --mpi=pmi2 -n"]

The projection is a model, not a measurement. With one chain a rank, a round lasts as long as
its slowest chain, plus rank 0's serial work, plus messages that grow with log2(ranks).
"""

import argparse
import json
import math
import shlex
import subprocess
import sys
import time

import common  # isort: skip
import numpy as np
from common import CANADIAN, GAMMA, W20

from hpcdamage.cluster.context import Context
from hpcdamage.cluster.crew import coordinate
from hpcdamage.cluster.shards import sum_shards
from hpcdamage.inference.space import parameters_at
from hpcdamage.inference.tempering.sampler import Sampler
from hpcdamage.inference.tempering.setup import Schedule

REPEATS = 5


def message_seconds(crew):
    """A round's two collective calls, with no work to wait for."""
    world, began = crew.world, time.perf_counter()
    mine, everyones, counts = np.zeros(1), np.zeros(world.size), np.ones(world.size, np.int64)
    for _ in range(2000):
        world.gather_buffer(mine, everyones, counts)
        world.broadcast_buffer(everyones)
    return (time.perf_counter() - began) / 2000


def sampling(crew, target, steps, **settings):
    sampler = Sampler(Context(crew), target, Schedule(**settings), 1)
    sampler.run_to(sampler.schedule.warmup + 10)
    timings = []
    for _ in range(REPEATS):
        sampler.clock[:], began = 0, time.perf_counter()
        sampler.run_to(sampler.state["step"] + steps)
        rounds, _, computing, deciding = sampler.clock.T
        timings.append(
            {
                "seconds": time.perf_counter() - began,
                "rounds": rounds[0],
                "compute": computing.mean(),
                "serial": deciding[0],
            }
        )
    return min(timings, key=lambda own: own["seconds"]), sampler


def chain_costs(sampler):
    """What one round costs each replica where it stands, which sets the wait for the slowest."""
    routine, thetas = (
        sampler.target.likelihood(),
        parameters_at(sampler.target.space.tables(), sampler.state["states"][:, 2:])[0],
    )
    return [
        sampler.schedule.swap_every * common.seconds(lambda theta=theta: routine(theta))
        for theta in thetas
    ]


def reliability(crew, shards):
    estimator = common.residential_shards()
    return {
        "seconds": common.seconds(lambda: sum_shards(Context(crew), estimator, shards), REPEATS)
    }


def unconnected(crew):
    """The same work on every rank, with no messages: what the machine itself allows."""
    routine = common.target_of(CANADIAN).likelihood()
    return common.seconds(lambda: [routine(W20) for _ in range(500)], REPEATS)


def measure(crew, widest):
    gamma, abc, chains = (
        common.target_of(GAMMA),
        common.target_of(CANADIAN, 1.3),
        max(4, widest // 16),
    )
    found = {
        f"tempering, {chains} x 16": sampling(
            crew, gamma, 1000, chains=chains, temperatures=16, warmup=1000
        )[0],
        "tempering, 1 x 16": sampling(crew, gamma, 3000, chains=1, temperatures=16, warmup=1000)[0],
        "ABC": sampling(
            crew, abc, 20_000, chains=max(4, widest), temperatures=1, warmup=10_000, thin=1000
        )[0],
        "reliability": reliability(crew, max(40, 4 * widest)),
        "weak: 16 chains a rank": sampling(
            crew, gamma, 2000, chains=crew.size, temperatures=16, warmup=1000
        )[0],
    }
    found["weak: no messages at all"] = {"seconds": max(crew.everywhere(unconnected))}
    ladder, sampler = sampling(
        crew, gamma, 100, chains=1, temperatures=120, warmup=300, reaches_prior=True
    )
    model = {"serial": ladder["serial"] / ladder["rounds"], "costs": chain_costs(sampler)}
    print(json.dumps({"cases": found, "messages": max(crew.everywhere(message_seconds)), **model}))


def report(results):
    first = min(results)
    print(f"{'':26}ranks  seconds  speed-up   compute   waiting  messages  rank 0")
    for case in results[first]["cases"]:
        for ranks, result in results.items():
            own, base = result["cases"][case], results[first]["cases"][case]["seconds"]
            speed = base / own["seconds"] * (ranks / first if case.startswith("weak") else 1)
            split = ""
            if "rounds" in own:
                parts = (
                    np.array([own["compute"], 0, own["rounds"] * result["messages"], own["serial"]])
                    / own["seconds"]
                )
                parts[1] = max(1 - parts.sum(), 0)
                split = "".join(f"{share:10.1%}" for share in parts)
            print(f"{case:26}{ranks:5}{own['seconds']:9.2f}{speed:10.2f}{split}")
    widest = max(results)
    serial, costs = results[widest]["serial"], np.array(results[first]["costs"])
    print(f"Rank 0's serial work in a round of 120 chains: {serial * 1e6:.0f} us")
    hop, random = results[widest]["messages"] / max(math.log2(widest), 1), np.random.default_rng(1)
    for ranks in (120, 1000):
        slowest = random.choice(costs, (200, ranks)).max(axis=1).mean()
        parts = slowest, serial * ranks / 120, hop * math.log2(ranks)
        print(
            f"PROJECTION for {ranks} ranks, one gamma chain each: slowest chain, serial "
            "work and messages of "
            f"{', '.join(f'{part * 1e6:.0f}' for part in parts)} us a round; speed-up "
            f"{ranks * costs.mean() / sum(parts):.0f}"
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--ranks", type=int, nargs="+", default=[1, 2])
    parser.add_argument("--launcher", default=f"{shlex.quote(common.MPIEXEC)} -n")
    parser.add_argument("--measure", type=int, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.measure:
        coordinate(lambda crew: measure(crew, options.measure))
    else:
        print(f"Scaling on {common.SOURCE}")
        words = [sys.executable, __file__, f"--measure={max(options.ranks)}"]
        report(
            {
                n: json.loads(
                    subprocess.check_output([*shlex.split(options.launcher), str(n), *words])
                )
                for n in options.ranks
            }
        )
