"""Draws the manual's pictures: python tools/pictures.py OUTPUT_FOLDER...

The folders are those of jobs/hemlock.toml, hemlock-forecast.toml and hemlock-plan.toml, and of the
examples old-member and factors. It needs chromium and chromedriver.
"""

import os
import shutil
import sys
from pathlib import Path

from matplotlib.figure import Figure
from selenium import webdriver

import hpcdamage
from hpcdamage.display.figures import COLOURS, styled, svg_of

PICTURES = Path(__file__).resolve().parents[1] / "docs" / "pictures"
# By picture, the figure of a report that it is.
FIGURES = {
    "forecast": "validate-by-length.forecast",
    "plan": "plan-next.map",
    "proof-load": "reliability-proof-loaded.proof",
    "factors": "factors-table.table",
}


def phases_of_a_test() -> Figure:
    """A sketch, not to scale."""
    figure = Figure(figsize=(6.6, 2.3), layout="constrained")
    axes = figure.add_subplot()
    axes.plot([0, 1, 6, 6, 8], [0, 1, 1, 0, 2], color=COLOURS[0])
    for time, stress, outcome in ((0.7, 0.7, "ramp"), (3.5, 1, "hold"), (7.6, 1.6, "reload")):
        axes.plot(time, stress, "x", color=COLOURS[1], markersize=9, markeredgewidth=2)
        axes.annotate(outcome, (time, stress), (-6, 7), textcoords="offset points", ha="right")
    axes.set_xticks([0, 6], ["0", "duration"])
    axes.set_yticks([0, 1], ["0", "hold"])
    axes.set(xlabel="time (not to scale)", ylabel="stress", xlim=(0, 8.3), ylim=(0, 2.1))
    return figure


def photograph_first_page(report: Path, picture: Path) -> None:
    options = webdriver.ChromeOptions()
    options.binary_location = shutil.which("chromium") or ""
    flags = "headless disable-gpu disable-background-networking window-size=900,1800"
    for flag in flags.split() + (["no-sandbox"] if os.geteuid() == 0 else []):
        options.add_argument(f"--{flag}")
    with webdriver.Chrome(options, webdriver.ChromeService(shutil.which("chromedriver"))) as driver:
        driver.get(report.resolve().as_uri())
        driver.execute_script("document.querySelector('.first').style.padding = '1em'")
        driver.find_element("class name", "first").screenshot(str(picture))


if __name__ == "__main__":
    with styled():
        (PICTURES / "phases.svg").write_bytes(svg_of(phases_of_a_test()))
    for folder in map(Path, sys.argv[1:]):
        results = hpcdamage.open_results(folder)
        if results.manifest.title == "Western hemlock":
            (PICTURES / "phi-beta.svg").write_bytes(svg_of(results.plot("phi-beta")))
            photograph_first_page(folder / "report.html", PICTURES / "first-page.png")
        for picture, figure in FIGURES.items():
            if (path := folder / "figures" / f"{figure}.svg").exists():
                shutil.copy(path, PICTURES / f"{picture}.svg")
