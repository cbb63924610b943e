"""The figure of a table of factors."""

import numpy as np

from hpcdamage.display.figures import (
    COLOURS,
    MAX_PANELS,
    Drawing,
    escaped_label,
    finite,
    legend_above,
    panels,
)
from hpcdamage.display.tables import status_marks
from hpcdamage.tasks.factors.result import FactorTables


def factors(result: FactorTables) -> Drawing:
    table = result.fits[result.fit]
    rows = table.recommended[:MAX_PANELS]
    figure, all_axes = panels(len(rows), height=2.3)
    label = escaped_label(result.fit) + status_marks(table)
    for axes, row in zip(all_axes, rows):
        cells = [cell for cell in table.cells if cell.load == row.load]
        places = np.arange(len(cells))
        ours = finite(
            np.array(
                [(cell.on_code_basis.estimate, *cell.on_code_basis.interval) for cell in cells]
            )
        )
        axes.vlines(places, ours[:, 1], ours[:, 2], color=COLOURS[0])
        axes.plot(places, ours[:, 0], "o", color=COLOURS[0], markersize=5, label=label)
        axes.axhline(
            row.on_code_basis.estimate, color=COLOURS[0], linewidth=0.8, label="recommended"
        )
        code = result.code + (" (second-hand)" if row.code.is_second_hand else "")
        axes.plot(places, [cell.code.value for cell in cells], "s--", color=COLOURS[1], label=code)
        axes.set_xticks(places, [f"{cell.dead_to_live:g}" for cell in cells])
        axes.set(
            title=escaped_label(row.load),
            xlabel="dead load / live load",
            xlim=(-0.4, len(cells) - 0.6),
        )
        if axes is not all_axes[0]:
            axes.sharey(all_axes[0])
        if axes.get_subplotspec().is_first_col():
            axes.set_ylabel(
                "$k_{mod}$" if result.factor == "k_mod" else "$K_D$ / standard-term $K_D$"
            )
    all_axes[0].autoscale(axis="y")
    legend_above(figure)
    return Drawing(
        figure,
        f"The factors at β = {result.target_beta:g} with their 95% intervals, beside the code's. "
        f"Both are relative to {result.basis}.",
    )
