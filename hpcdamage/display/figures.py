"""What all figures share. Matplotlib takes a second to load, so that waits until one is drawn."""

import io
import math
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from itertools import cycle
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol, TypeVar

import numpy as np

from hpcdamage.loads.history import Outline
from hpcdamage.numerics import HOURS_PER_YEAR
from hpcdamage.numerics.units import Units

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Okabe and Ito's colours. Markers differ too, for print in grey.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
MARKERS = "os^Dv<>"
MOST_PANELS = 24
GREY = "#777777"
BANDS_NOTE = " Bands are 95% posterior intervals."
_SETTINGS: dict[Any, Any] = {
    "font.size": 9,
    "font.sans-serif": ["DejaVu Sans", "Arial", "Helvetica"],
    "axes.titlesize": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "legend.frameon": False,
    "lines.linewidth": 1.4,
    "lines.markersize": 3.5,
    "svg.fonttype": "none",
    "svg.hashsalt": "hpcdamage",
}


class Picture(NamedTuple):
    name: str
    caption: str
    svg: bytes


@contextmanager
def styled() -> Iterator[None]:
    import matplotlib

    with matplotlib.rc_context(_SETTINGS), warnings.catch_warnings(action="ignore"):
        yield


def literal(text: str) -> str:
    """A user's name, which Matplotlib must not read as mathematics or as a hidden label."""
    printable = "".join(character if character.isprintable() else "?" for character in text[:60])
    return " " * printable.startswith("_") + printable.replace("$", r"\$")


def looks(names: Any) -> Iterator[tuple[str, dict[str, Any]]]:
    for name, colour, marker in zip(names, cycle(COLOURS), cycle(MARKERS)):
        yield name, {"color": colour, "marker": marker, "label": literal(name)}


class _OfAFit(Protocol):
    @property
    def converged(self) -> bool: ...


F = TypeVar("F", bound=_OfAFit)


def fit_looks(fits: Mapping[str, F]) -> Iterator[tuple[F, dict[str, Any]]]:
    for name, look in looks(fits):
        caveat = "" if fits[name].converged else " (not converged)"
        yield fits[name], look | {"label": look["label"] + caveat}


def panels(count: int, across: int = 3, height: float = 2.4) -> tuple["Figure", list[Any]]:
    from matplotlib.figure import Figure

    columns = 2 if count == 4 else min(count, across)
    rows = math.ceil(count / columns)
    size = (5.6, 3.6) if count == 1 else (7.6, 0.3 + rows * height)
    figure = Figure(figsize=size, layout="constrained")
    return figure, [figure.add_subplot(rows, columns, index + 1) for index in range(count)]


def log_time_axis(axes: Any) -> None:
    """Call it after plotting. A short range needs ticks between the powers of ten."""
    from matplotlib.ticker import LogLocator

    axes.set_xscale("log")
    axes.tick_params(axis="x", which="minor", labelbottom=False)
    low, high = axes.get_xlim()
    if high < 60 * low:
        axes.xaxis.set_major_locator(
            LogLocator(subs=(1, 2, 5) if high > 5 * low else (1, 2, 3, 5, 7))
        )
        axes.xaxis.set_major_formatter("{x:g}")
        axes.tick_params(axis="x", labelrotation=40 if low < 1e-3 or high > 1e5 else 0)


def finite(values: Any) -> Any:
    return np.where(np.isfinite(values), values, np.nan)


def line_with_band(axes: Any, x: Any, y: Any, band: Any, look: dict[str, Any]) -> None:
    axes.fill_between(x, *finite(band).T, color=look["color"], alpha=0.16, linewidth=0)
    axes.plot(x, finite(y), markevery=max(1, len(x) // 10), **look)


def picture(figure: "Figure", name: str, caption: str) -> Picture:
    image = io.BytesIO()
    figure.savefig(image, format="svg", metadata={"Date": None, "Creator": None})
    return Picture(name, caption, image.getvalue())


def load_figure(load: Outline, units: Units, name: str, caption: str) -> Picture:
    figure, (axes,) = panels(1)
    figure.set_figheight(2.3)
    years = load.time * units.time_factor / HOURS_PER_YEAR
    time, unit = (years, "years") if years[-1] > 2 else (load.time, units.time)
    axes.plot(time, load.stress, color=COLOURS[0], linewidth=0.9)
    axes.set(xlabel=f"time [{unit}]", ylabel=f"stress [{units.stress}]", ylim=(0, None))
    return picture(figure, name, caption)
