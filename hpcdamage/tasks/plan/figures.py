"""The map of a plan: the gain from each load and duration."""

import numpy as np

from hpcdamage.display.figures import COLOURS, Drawing, legend_above, panels
from hpcdamage.display.times import time_axis
from hpcdamage.numerics.units import Units
from hpcdamage.tasks.plan.result import NextTest

_MIN_CONTOURED = 4  # loads, and durations; fewer candidates are drawn as points


def gain_map(result: NextTest, units: Units) -> Drawing:
    figure, both_axes = panels(2, height=3.2)
    tests, groups = result.candidates, result.best.groups
    hours = np.array([test.duration * units.time_factor for test in tests])
    holds = np.array([test.hold for test in tests])
    all_hours, columns = np.unique(hours, return_inverse=True)
    all_holds, rows = np.unique(holds, return_inverse=True)
    shape = len(all_holds), len(all_hours)
    is_grid = len(tests) == shape[0] * shape[1] and min(shape) >= _MIN_CONTOURED
    maps = (
        ("narrowing of $K_D$ [%]", [100 * result.narrowing(test) for test in tests], "Blues"),
        ("pieces that break in the hold", [test.breaks_in_hold for test in tests], "Greys"),
    )
    for axes, (title, values, colours) in zip(both_axes, maps):
        if is_grid:
            grid = np.empty(shape)
            grid[rows, columns] = values
            drawn = axes.contourf(all_hours, all_holds, grid, levels=7, cmap=colours, vmin=0)
        else:
            drawn = axes.scatter(hours, holds, 450, values, "s", colours, vmin=0, edgecolor="black")
        figure.colorbar(drawn, ax=axes)
        axes.scatter(
            [group.duration * units.time_factor for group in groups],
            [group.hold for group in groups],
            [25 + 100 * group.share for group in groups],
            COLOURS[1],
            edgecolor="white",
            clip_on=False,
            zorder=3,
            label="the groups of the best design",
        )
        axes.set(title=title, xlabel="duration", xscale="log")
        if not is_grid:
            axes.margins(0.15)
        time_axis(axes)
    both_axes[0].set_ylabel(f"hold [{units.stress}]")
    legend_above(figure)
    return Drawing(
        figure,
        f"If all {result.specimens:,} pieces had one load and duration: how much less K_D's "
        "standard deviation should be, and how many should break.",
    )
