"""report.html, which opens offline, and its figures as files."""

import base64
from collections.abc import Callable, Iterator
from importlib.resources import files
from typing import Any

import jinja2

from hpcdamage.cluster import stops
from hpcdamage.cluster.archive import write_atomically
from hpcdamage.job.folder import Folder, file_stem
from hpcdamage.job.results import Results
from hpcdamage.report import fit_figures, fit_tables, grounds_tables, service_tables
from hpcdamage.report.prediction_figures import prediction_figures
from hpcdamage.report.reliability_figures import reliability_figures
from hpcdamage.report.style import Picture, styled
from hpcdamage.report.tables import Table

Drawer = Callable[[Results, str], Iterator[Picture]]
_HOW_TO_READ = (
    "β is the reliability index of the posterior mean probability of failure. K_D is the φ that "
    "reaches a target β, over the φ that would reach it if wood did not weaken under load (DOL). "
    "Intervals show what the data leave uncertain, if the model is right; MC error is the "
    "simulation's own. A few years of tests cannot confirm a model over decades."
)


class _Sections:
    """Each method gives a section's blocks: headings and paragraphs, tables and pictures."""

    def __init__(self, results: Results, folder: Folder) -> None:
        self.results, self.folder, self.shown = results, folder, results.shown
        self.later: dict[str, list[Picture]] = {}

    def _pictures(self, kind: str, name: str, draw: Drawer) -> list[Picture]:
        pictures = []
        for picture in draw(self.results, name):
            stops.check()
            path = self.folder.root / "figures" / f"{file_stem(kind, name)}.{picture.name}.svg"
            write_atomically(path, picture.svg)
            pictures.append(picture)
        return pictures

    def answer(self) -> Iterator[Any]:
        for name, comparison in self.shown["compare"].items():
            if "fits" in comparison:
                yield fit_tables.verdict(name, comparison)
        for name, fits in self.shown["reliability"].items():
            curve, *self.later[name] = self._pictures("reliability", name, reliability_figures)
            yield from (
                service_tables.adjustment_table(name, fits),
                service_tables.curve_table(name, fits, most=4),
                curve,
            )
        for name, fits in self.shown["predict"].items():
            yield service_tables.prediction_table(name, fits, self.results.units)
        for name, study in self.shown["study"].items():
            yield from fit_tables.study_tables(name, study)
            yield from self._pictures("study", name, fit_figures.study_figures)
        if self.shown["reliability"]:
            yield _HOW_TO_READ

    def grounds(self) -> Iterator[Any]:
        units = self.results.units
        for name, fits in self.shown["reliability"].items():
            yield grounds_tables.prior_table(name, fits)
            yield grounds_tables.influence_table(name, fits, units)
        yield grounds_tables.weak_tail_table(self.shown["fit"], units)

    def data(self) -> Iterator[Any]:
        yield fit_tables.groups_table(self.results.manifest["groups"], self.results.units)
        yield from (f"Note: {note}." for note in self.results.manifest["notes"])

    def fits(self) -> Iterator[Any]:
        for name, comparison in self.shown["compare"].items():
            yield from fit_tables.comparison_tables(name, comparison)
            yield from self._pictures("compare", name, fit_figures.comparison_figures)
        for name, fit in self.shown["fit"].items():
            yield from (
                fit_tables.parameters_table(name, fit, priors=True),
                fit_tables.modes_table(name, fit),
                fit_tables.counts_table(name, fit),
            )
            yield from self._pictures("fit", name, fit_figures.check_figures)

    def service(self) -> Iterator[Any]:
        for name, fits in self.shown["reliability"].items():
            strengths = {
                f"{own['characteristic_strength']:.5g}"
                for own in fits.values()
                if "characteristic_strength" in own
            }
            note = (
                f"φ multiplies a characteristic strength of {' or '.join(sorted(strengths))} "
                f"{self.results.units.stress}."
            )
            yield service_tables.curve_table(name, fits)._replace(
                note=note if strengths else "φ multiplies the recorded load."
            )
            yield from self.later[name]
        if self.shown["reliability"]:
            yield service_tables.code_table()
        for name in self.shown["predict"]:
            yield {"heading": f"Prediction {name}"}
            yield from self._pictures("predict", name, prediction_figures)

    def diagnostics(self) -> Iterator[Any]:
        for name, fit in self.shown["fit"].items():
            yield fit_tables.diagnostics_table(name, fit)
            yield from self._pictures("fit", name, fit_figures.trace_figures)

    def reproduction(self) -> Iterator[Any]:
        run = self.results.summary["run"]
        rows = [
            ["seed", str(self.results.manifest["seed"])],
            *map(list, run.get("versions", {}).items()),
        ]
        rows += [["--set", override] for override in run["overrides"]]
        rows += [[f"SHA-256 of {name}", digest] for name, digest in run["inputs"].items()]
        rows += [
            [label, f"{own['seconds']:.1f} s on {own['ranks']} ranks"]
            for label, own in run["tasks"].items()
        ]
        yield Table(
            "The same job, files and version give the same numbers on any number of ranks",
            ["", ""],
            rows,
        )
        yield {"code": self.results.manifest["text"]}


def write_report(results: Results) -> None:
    assert results.folder is not None
    folder = Folder(results.folder)
    parts = _Sections(results, folder)
    makers = {
        "The answer": parts.answer,
        "What the answer rests on": parts.grounds,
        "Data": parts.data,
        "Fits": parts.fits,
        "Reliability and predictions in detail": parts.service,
        "Diagnostics": parts.diagnostics,
        "Reproducing this run": parts.reproduction,
    }
    with styled():
        sections = {
            title: [b for b in make() if getattr(b, "rows", True)] for title, make in makers.items()
        }
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    environment.filters["base64"] = lambda content: base64.b64encode(content).decode()
    template = environment.from_string(
        (files("hpcdamage.report") / "page.html").read_text(encoding="utf-8")
    )
    unfinished = [label for label in results.manifest["tasks"] if label not in results.stored]
    page = template.render(
        title=results.manifest["title"],
        simulated=results.manifest["simulated_data"]
        or any(fit["simulated"] for fit in results.shown["fit"].values()),
        warnings=results.older_methods
        + results.warnings
        + [f"{label} has not finished." for label in unfinished],
        sections={title: blocks for title, blocks in sections.items() if blocks},
    )
    write_atomically(folder.report, page.encode("utf-8", "replace"))
