"""The test, of one to three groups, that is expected to narrow K_D most."""

from dataclasses import dataclass, field
from itertools import product
from typing import TypeAlias

import numpy as np

from hpcdamage.analysis.candidate_tests import Candidate
from hpcdamage.analysis.value_of_information import Arm, ExpectedSpread, expected_spread
from hpcdamage.cluster.context import Context
from hpcdamage.cluster.shards import map_shards
from hpcdamage.numerics import Array
from hpcdamage.numerics.streams import derive_key

Allocation: TypeAlias = tuple[tuple[int, int], ...]  # each group's candidate, and its specimens

MAX_GROUPS = 3
_EXCHANGE_PASSES = 2  # in each, every group in turn may change to any other candidate
_SHARE_STEPS = 10  # specimens are shared out in tenths
_WORTH_A_GROUP = 0.02  # the share of the expected sd that one more group must save
_REPEATS = 4  # of the test from each draw; more give little, since the draws set the error


def _allocated(candidates: list[int], shares: tuple[int, ...], specimens: int) -> Allocation:
    ends = np.round(np.cumsum(shares) * specimens / sum(shares)).astype(int)
    return tuple(sorted(zip(candidates, np.diff(ends, prepend=0).tolist())))


@dataclass
class Appraiser:
    """Gives the expected spread of K_D under any designs, from one set of random numbers."""

    context: Context
    k_d: Array
    candidates: list[Candidate]
    key: int
    _known: dict[Allocation, ExpectedSpread] = field(default_factory=dict)

    def spreads(self, designs: list[Allocation]) -> list[ExpectedSpread]:
        new = [design for design in dict.fromkeys(designs) if design not in self._known]
        k_d, key = self.k_d, self.key
        chances = {index: self.candidates[index].chances for design in new for index, _ in design}

        def compute(shard: int) -> ExpectedSpread:
            arms = [Arm(chances[index], size, derive_key(key, index)) for index, size in new[shard]]
            return expected_spread(k_d, arms, _REPEATS)

        if new:
            context = self.context.within(f"after {len(self._known)} designs")
            self._known.update(zip(new, map_shards(context, compute, len(new), ExpectedSpread)))
        return [self._known[design] for design in designs]

    def best_of(self, designs: list[Allocation]) -> Allocation:
        return designs[int(np.argmin([spread.expected_sd for spread in self.spreads(designs)]))]


def _worth_trying(candidates: list[Candidate]) -> list[int]:
    """With no reload, a test tells all that a shorter one at the same load does."""
    tests = [candidate.test for candidate in candidates]
    return [
        index
        for index, test in enumerate(tests)
        if test.reload
        or all(other.duration <= test.duration for other in tests if other.hold == test.hold)
    ]


def _with_one_changed(
    appraiser: Appraiser, kept: list[int], tried: list[int], specimens: int
) -> list[int]:
    """The kept candidates, and last the best to add to them, all with equal shares."""
    options = [[*kept, index] for index in tried if index not in kept]
    designs = [_allocated(sorted(option), (1,) * len(option), specimens) for option in options]
    return options[designs.index(appraiser.best_of(designs))]


def best_design(appraiser: Appraiser, specimens: int) -> Allocation:
    """Adds a group at a time, exchanges each for better candidates, and then tunes the shares."""
    tried = _worth_trying(appraiser.candidates)
    chosen: list[int] = []
    best: Allocation = ()
    for groups in range(1, min(MAX_GROUPS, len(tried), specimens) + 1):
        chosen = _with_one_changed(appraiser, chosen, tried, specimens)
        for _ in range(_EXCHANGE_PASSES * groups):
            chosen = _with_one_changed(appraiser, chosen[1:], tried, specimens)
        tenths = product(range(1, _SHARE_STEPS + 1), repeat=groups)
        shares = [(1,) * groups, *(parts for parts in tenths if sum(parts) == _SHARE_STEPS)]
        designs = [_allocated(sorted(chosen), parts, specimens) for parts in shares]
        design = appraiser.best_of(
            [design for design in designs if all(size for _, size in design)]
        )
        if best:
            with_more, with_fewer = appraiser.spreads([design, best])
            if with_more.expected_sd > (1 - _WORTH_A_GROUP) * with_fewer.expected_sd:
                continue
        best = design
    return best
