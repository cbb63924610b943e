"""report.html, which opens offline, and its figures as files."""

import base64
import gc
from collections.abc import Callable, Collection, Iterator, Mapping
from functools import partial
from importlib.resources import files
from typing import NamedTuple

import jinja2

from hpcdamage.cluster.archive import write_atomically
from hpcdamage.conclusions import Conclusions
from hpcdamage.conclusions.duration_figure import duration_figure
from hpcdamage.display.blocks import Block, Code, Part, Placed
from hpcdamage.display.figures import Picture, styled, svg_of
from hpcdamage.display.groups import groups_table
from hpcdamage.display.tables import Table, merged_warnings
from hpcdamage.job.folder import Folder
from hpcdamage.job.results import JobResults
from hpcdamage.report.first_page import first_page
from hpcdamage.tasks import KINDS


def _reproduction(results: JobResults) -> Table:
    manifest = results.manifest
    rows = [["seed", str(manifest.seed)]]
    if manifest.run:
        rows += map(list, manifest.run.versions.items())
    rows += [["--set", override] for override in manifest.overrides]
    rows += [[f"SHA-256 of {name}", digest] for name, digest in manifest.inputs.items()]
    for label, task in results.finished.items():
        ranks = "ranks" if task.run.ranks > 1 else "rank"
        rows.append([label, f"{task.run.seconds:.1f} s on {task.run.ranks} {ranks}"])
    title = "The same job, files and version give the same numbers on any number of ranks"
    return Table(title, header=["", ""], rows=rows)


def _blocks(results: JobResults, unready: Collection[str] = ()) -> Iterator[Placed]:
    """Without those that rest on the `unready` kinds of task."""
    manifest = results.manifest
    if (fits := results.views("fit")) and not set(unready).intersection(Conclusions.KINDS):
        answer = results.conclusions.answer
        part = Part.BASIS if answer.survivor else Part.FIGURE
        yield from fits[0].placed(part, [duration_figure(answer)])
    yield Part.DATA, groups_table(manifest.groups, manifest.units)
    yield from ((Part.DATA, f"Note: {note}.") for note in manifest.notes)
    for name, kind in KINDS.items():
        if name not in unready and (views := results.views(name)):
            yield from kind.report(views)
    yield Part.REPRODUCTION, _reproduction(results)
    yield Part.REPRODUCTION, Code(manifest.text)


class _Image(NamedTuple):
    caption: str
    svg: bytes


Rendering = _Image | str | None  # the text is that of an error


def _rendered(picture: Picture) -> Rendering:
    """Whatever goes wrong spoils one figure, and not the report."""
    try:
        with styled():
            drawing = picture.draw()
        return _Image(drawing.caption, svg_of(drawing.figure)) if drawing else None
    except Exception as error:
        return str(error) or type(error).__name__
    finally:
        gc.collect(1)  # a figure is full of cycles, so nothing else would free it soon


def figures_to_draw(results: JobResults) -> dict[str, Callable[[], Rendering]]:
    """Those that no unfinished task can change."""
    unready = {
        label.partition(".")[0] for label in results.manifest.tasks if label not in results.finished
    }
    blocks = (block for _, block in _blocks(results, unready))
    return {block.name: partial(_rendered, block) for block in blocks if isinstance(block, Picture)}


def _template() -> jinja2.Template:
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    environment.filters["base64"] = lambda content: base64.b64encode(content).decode()
    return environment.from_string(
        (files("hpcdamage.report") / "page.html").read_text(encoding="utf-8")
    )


def write_report(results: JobResults, drawn: Mapping[str, Rendering] | None = None) -> list[str]:
    """Returns the paths of the files written, relative to the results' folder."""
    assert results.folder is not None
    folder = Folder(results.folder)
    manifest = results.manifest
    front = first_page(results)
    sections: dict[Part, list[Block | _Image]] = {part: [] for part in Part}
    sections[Part.ANSWER] += [finding.text for finding in front.overflow]
    written = []
    figure_warnings = []
    for part, block in _blocks(results):
        if isinstance(block, Picture):
            image = drawn[block.name] if drawn else _rendered(block)
            if isinstance(image, str):
                figure_warnings.append(f"The figure {block.name} could not be drawn ({image}).")
            elif image:
                written.append(f"figures/{block.name}.svg")
                sections[part].append(image)
                write_atomically(folder.root / written[-1], image.svg)
        elif not isinstance(block, Table) or block.rows:
            sections[part].append(block)
    figures = sections.pop(Part.FIGURE)
    sections[Part.ANSWER] += figures[1:]
    unfinished = [label for label in manifest.tasks if label not in results.finished]
    page = _template().render(
        title=manifest.title,
        front=front,
        figure=figures[0] if figures else None,
        simulated=manifest.simulated_data or any(fit.simulated for fit in results.views("fit")),
        warnings=results.older_methods
        + merged_warnings(results.warnings)
        + figure_warnings
        + [f"{label} has not finished." for label in unfinished],
        sections={part.value: blocks for part, blocks in sections.items() if blocks},
    )
    write_atomically(folder.report, page.encode("utf-8", "replace"))
    return [*written, folder.report.name]
