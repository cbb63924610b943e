"""The groups of an experiment, as `check` and the report list them."""

import math
from dataclasses import dataclass

from hpcdamage.display.tables import Table
from hpcdamage.experiment.specimens import Experiment
from hpcdamage.loads.profile import OUTCOME_NAMES, Profile
from hpcdamage.numerics.units import Units


@dataclass(frozen=True, kw_only=True)
class CountedTest(Profile):
    counts: list[int]  # by outcome


def counted_tests(experiment: Experiment) -> dict[str, CountedTest]:
    return {
        group.name: CountedTest(**vars(group.profile), counts=group.counts.tolist())
        for group in experiment.groups
    }


def groups_table(
    groups: dict[str, CountedTest], units: Units, ranges: dict[str, list[str]] | None = None
) -> Table:
    rows = []
    for name, group in groups.items():
        test = f"ramp at {units.show(group.rate, 'rate')}"
        if math.isfinite(group.hold):
            test += (
                f", hold {units.show(group.hold, 'stress')} until "
                f"{units.show(group.duration, 'time')}"
            )
        test += ", reload" * group.reload
        counts = map(str, [sum(group.counts), *group.counts])
        rows.append([name, test, *counts, *(ranges or {}).get(name, [])])
    extra = [f"time [{units.time}]", f"stress [{units.stress}]"] if ranges else []
    return Table("Groups", ["group", "test", "specimens", *OUTCOME_NAMES, *extra], rows)
