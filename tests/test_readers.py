"""Files as people save them: each gives the clean file's rows, or a message that says why not."""

import contextlib
import io
import zipfile

import numpy as np
import openpyxl
import pytest
from hypothesis import given as given_input
from hypothesis import settings
from hypothesis import strategies as st
from support import CANADIAN, GROUPS, RATE, YZW19, hemlock, outside_file, toml

from hpcdamage import InputError, limits
from hpcdamage.job.plan import load_job

ROWS = [
    ["control", "ramp", "", "6120.5", "1"],
    ["control", "ramp", "", "12250.25", "2"],
    ["größe", "ramp", "", "4100.5", "1"],
    ["größe", "hold", "1234.5", "", "1"],
    ["größe", "hold", "", "", "3"],
    ["größe", "reload", "", "7000.5", "1"],
    ["größe", "survived", "", "", "1"],
]
HEADER = ["group", "outcome", "time", "stress", "count"]
TWO = {"control": {}, "größe": GROUPS["4500-1y"]}


def text(header=HEADER, rows=ROWS, separator=",", end="\n", cell=str):
    return "".join(separator.join(map(cell, row)) + end for row in [header, *rows])


def content(experiment):
    columns = ["outcome", "earliest", "latest", "rate", "count"]
    return {
        group.name: (group.profile, group.rows[columns].tolist()) for group in experiment.tested
    }


def planned(tmp_path, content, groups=TWO, name="data.csv", **keys):
    (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return load_job(
        {
            "experiment": {
                "standard_rate": RATE,
                "data": str(tmp_path / name),
                "groups": groups,
                **keys,
            }
        },
        {},
    )


def numbers(change):
    return lambda cell: change(float(cell)) if cell[:1].isdigit() and "." in cell else cell


def workbook(*sheets):
    book, image = openpyxl.Workbook(), io.BytesIO()
    for name, rows in sheets:
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append([float(cell) if cell[:1].isdigit() else cell or None for cell in row])
    book.save(image)
    return image.getvalue()


IN_KSI = [[g, o, t and str(60 * float(t)), s and str(float(s) / 1000), n] for g, o, t, s, n in ROWS]
FORMS = {
    "byte-order mark": text().encode("utf-8-sig"),
    "UTF-16 with tabs": text(separator="\t", end="\r\n").encode("utf-16"),
    "UTF-16 with no mark": text().encode("utf-16-be"),
    "Windows code page": text().encode("cp1252"),
    "old Mac": text(end="\r").encode("mac-roman"),
    "decomposed accents": text().replace("ö", "o\u0308"),
    "decimal commas": text(separator=";", cell=lambda cell: cell.replace(".", ",")),
    "thousands": text(cell=numbers(lambda value: f'"{value:,}"')),
    "European thousands": text(
        separator=";", cell=numbers(lambda v: f"{v:,}".translate({44: ".", 46: ","}))
    ),
    "spaced thousands": text(
        separator=";", cell=numbers(lambda v: f"{v:,}".translate({44: "\u202f", 46: ","}))
    ),
    "case and spacing": text(
        cell=lambda cell: f"  {cell.upper().replace('SS', 'ß') if 'ö' in cell else cell.upper()} "
    ),
    "column order": text(HEADER[::-1], [row[::-1] for row in ROWS[::-1]]),
    "units in headers": text(["Group", "Outcome", "time (min)", "stress [ksi]", "count"], IN_KSI),
    "units as suffixes": text(["Group", "Outcome", "time_min", "MOR..ksi.", "n"], IN_KSI),
    "a row of units": text(rows=[["", "", "min", "ksi", ""], *IN_KSI]),
    "units in cells": text(
        rows=[[g, o, t and f"{t} min", s and f"{s} ksi", n] for g, o, t, s, n in IN_KSI]
    ),
    "clock times": text().replace("1234.5", "1234:30:00"),
    "synonyms": text(["Series", "Status", "Time to failure", "MOR", "N"]).replace(
        "survived", "censored"
    ),
    "a censored column": text(
        [*HEADER, "censored"],
        [
            [*r[:1], r[1].replace("survived", ""), *r[2:], str(int(r[1] == "survived"))]
            for r in ROWS
        ],
    ),
    "titles and comments": 'Load test, 1982\n# the "first\n\n'
    + text().replace("\ngröße", "\n,,,,\n# x\ngröße", 1)
    + "\n\n",
    "extra columns": text(
        ["id", *HEADER, "notes", ""],
        [[str(i), *row, '"knot, edge"', ""] for i, row in enumerate(ROWS)],
    ),
    "R's write.csv": text(
        ['""', *HEADER],
        [[f'"{i + 1}"', *(cell or "NA" for cell in row)] for i, row in enumerate(ROWS)],
    ),
    "R's write.table": text(
        [f'"{h}"' for h in HEADER],
        [[f'"{i + 1}"', *(c or "NA" for c in row)] for i, row in enumerate(ROWS)],
        " ",
    ),
    "a separator line": "sep=|\n" + text(separator="|"),
    "a repeated header": text(rows=[*ROWS[:2], HEADER, *ROWS[2:]]),
    "xlsx": workbook(("notes", [["About the test"]]), ("results", [["Title"], [], HEADER, *ROWS])),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_clean_files_rows(tmp_path, form):
    clean = planned(tmp_path, text()).experiment
    assert [group.counts.tolist() for group in clean.groups] == [[3, 0, 0, 0], [1, 4, 1, 1]]
    assert clean.groups[1].rows["time"][[0, 1, 3]].tolist() == [
        4100.5 / RATE,
        1234.5,
        8760 + 7000.5 / RATE,
    ]
    assert content(planned(tmp_path, FORMS[form]).experiment) == content(clean)


@pytest.mark.parametrize(
    "content",
    [
        "0.015\n0.02\n",
        "0,015\r\n0,02",
        "time\n0,015\n0,02",
        '"","x"\n"1",0.015\n"2",0.02',
        "Times\n\n1.5e-2\n2E-2",
    ],
)
def test_a_bare_column_is_one_groups_times(tmp_path, content):
    keys = {"columns": {"time": "x"}} if "x" in content else {}
    assert planned(tmp_path, content, {"only": {}}, **keys).experiment.rows["time"].tolist() == [
        0.015,
        0.02,
    ]


def test_inspections_resolution_and_own_rates(tmp_path):
    content = "group,time,last_seen,rate\ngröße,200,100,\ngröße,8760.02,,\ncontrol,0.03,,200000\n"
    rows = planned(tmp_path, content, resolution="0.001 h").experiment.rows
    np.testing.assert_allclose(rows["earliest"], [0.0295, 100, 8760.0195], rtol=1e-12)
    np.testing.assert_allclose(rows["latest"], [0.0305, 200.0005, 8760.0205], rtol=1e-12)
    assert rows["rate"].tolist() == [200000, RATE, RATE] and rows["outcome"].tolist() == [0, 1, 2]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no rows"),
        (b"\x00\x01\x02\xff" * 9 + b"\x89PNG" * 50, "not a text file"),
        (b"PK\x03\x04 broken", "cannot open this workbook"),
        ("group;stress\ncontrol;6,120\ncontrol;7,250\n", r"line 2: '6,120' could have.*decimal ="),
        ("group;stress\ncontrol;6.120\ncontrol;7.250\n", r"line 2: '6.120' could have"),
        ("group;stress\ncontrol;6120,5\ncontrol;7250.5\n", "line 3.*not a number"),
        (text().replace("6120.5", "6120,5"), "line 2 has 6 cells"),
        (text().replace("6120.5", "n.d."), "line 2, column 'stress': 'n.d.' is not a number"),
        (text().replace("control", "contrl", 1), "line 2.*Did you mean 'control'"),
        (text().replace("reload", "relode"), "line 7.*Did you mean 'reload'"),
        (text().replace("1234.5", "0"), "line 5: the time must be positive"),
        (text().replace("1234.5", "-4"), "line 5: the time must be positive"),
        (text().replace("1234.5", "9000"), "line 5: a hold failure at 9000 h is outside"),
        (text().replace("4100.5", "5100"), "line 4.*above the hold"),
        (text().replace(",,6120.5", ",56,6120.5"), "line 2.*Check the units of both columns"),
        (text().replace(",3\n", ",2.5\n"), "line 6.*whole number"),
        (text().replace(",3\n", ",1e9\n"), "line 6.*over the limit"),
        (text().replace("stress", "stress [h]"), "not a unit of stress"),
        (text().replace("stress", "stress [kN]"), "mixes forces and stresses"),
        (text().replace("stress,count", "MOR,strength"), "could each be stress"),
        (text().replace("control", '"control', 1), "quotation mark"),
        ("group,stress\ngröße,4000\n", "line 2.*Add its outcome"),
        ("time\n0.01\n", "no group column"),
        (
            "group,time\n" + "".join(f"größe,{8766 + k / 100}\n" for k in range(9)),
            "line 10.*absurd",
        ),
        ("group,time\n" + "".join(f"größe,{8754 + k / 100}\n" for k in range(9)), "come together"),
        (text().replace("6120.5", "42.2").replace("12250.25", "84"), "Check the units"),
        (workbook(("a", [HEADER, *ROWS]), ("b", [HEADER, *ROWS])), "several sheets"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "bytes",
)
def test_what_cannot_be_read_is_explained(tmp_path, content, message):
    with pytest.raises(InputError, match=f"(?s)data.csv.*{message}"):
        planned(tmp_path, content)


@pytest.mark.parametrize(
    ("content", "warning"),
    [
        ("group,stress\ncontrol,44\ncontrol,51\n", "unlike wood"),
        ("group,outcome,count\ngröße,survived,20\n", "no specimen failed"),
        (
            "group,time\n" + "größe,8760.013\ngröße,8760.014\ngröße,8760.02\n" * 5,
            "rounded to about 0.001 h",
        ),
    ],
)
def test_warnings(tmp_path, content, warning):
    assert any(warning in own for own in planned(tmp_path, content).reading.warnings)


def test_what_is_passed_over_is_noted(tmp_path):
    content = (
        "Title\n"
        + text([*HEADER, "id"], [[*row, "7"] for row in ROWS])
        + "# control,ramp,,1\nspare,ramp,,5000\n"
    )
    notes = " ".join(planned(tmp_path, content, labels={"spare": "ignore"}).reading.notes)
    assert all(
        part in notes
        for part in ("taken as a title", "not used: id", "skipped: 10", "1 rows were ignored")
    )


def test_a_hash_may_start_a_grade_or_an_error_value(tmp_path):
    assert planned(tmp_path, "group,time\n#2,0.02\n# 2,0.03\n", {"#2": {}}).experiment.size == 1
    with pytest.raises(InputError, match=r"line 3.*'#DIV/0!' is not a number"):
        planned(tmp_path, "time\n0.02\n#DIV/0!\n", {"only": {}})


def test_limits(tmp_path, monkeypatch):
    book, image = openpyxl.Workbook(), io.BytesIO()
    book.active["A1"], book.active["XFD1048576"] = "time", 1
    book.save(image)
    assert zipfile.is_zipfile(image)
    with pytest.raises(InputError, match="cells in a workbook is over the limit"):
        planned(tmp_path, image.getvalue())
    for name, what in (
        ("SPECIMEN_ROWS", "rows"),
        ("TABLE_LINES", "lines"),
        ("FILE_BYTES", "bytes"),
    ):
        monkeypatch.setattr(limits, name, 5)
        with pytest.raises(InputError, match=f"{what} is over the limit of 5"):
            planned(tmp_path, text())


def test_the_hemlock_source_file_reads_as_it_is():
    tidy, labels = hemlock(), {"R100": {"group": "control"}}
    for group, first, second in (
        ("3000-4y", "R5", "R5R100"),
        ("4500-1y", "R20", "R20R100"),
        ("4500-4y", "R20_4Y", "R20_4Y_R100"),
    ):
        labels |= {
            first: {"group": group, "outcome": "ramp"},
            second: {"group": group, "outcome": "reload"},
        }
    source = {
        "data": str(outside_file("hemlock/bending-pl-4groups.csv")),
        "columns": {"stress": 1, "group": 2},
        "labels": labels,
    }
    source["groups"] = tidy["groups"] | {"4500-1y": GROUPS["4500-1y"] | {"counts": {"hold": 97}}}
    job, clean = (load_job({"experiment": own}, {}) for own in (tidy | source, tidy))
    assert job.experiment.groups[0].size == 140 and any(
        "none under the hold" in w for w in job.reading.warnings
    )
    np.testing.assert_allclose(
        job.experiment.groups[2].rows["latest"],
        clean.experiment.groups[2].rows["latest"],
        atol=2e-8,
    )


@pytest.mark.parametrize(
    "content",
    [
        "time,stress\n0,100\n2,2500.5\n",
        "0 100\n2 2500.5\n",
        "\ufeffLoad [ksi];Time (min)\r\n0,1;0\r\n2,5005;120\r\n",
    ],
)
def test_load_histories(tmp_path, content):
    (tmp_path / "load.txt").write_text(content, encoding="utf-8")
    job = {
        "fit": {"f": {"model": "us", "median_strength": 1, "parameters": {"A": 1, "B": 1, "w": 1}}}
    }
    history = (
        load_job(job | {"predict": {"p": {"history": str(tmp_path / "load.txt")}}}, {})
        .tasks["predict.p"]
        .plan.prediction.history
    )
    assert (history.length, history.stress[0], history.peak) == (2, 100, 2500.5)


def given_draws(tmp_path, content, **job):
    (tmp_path / "draws.csv").write_text(content, encoding="utf-8")
    return (
        load_job(
            {"fit": {"f": {"model": "canadian", "parameters": str(tmp_path / "draws.csv")}}, **job},
            {},
        )
        .tasks["fit.f"]
        .plan.fit.given
    )


def test_files_of_draws(tmp_path):
    row, metric = list(map(str, YZW19)), {"units": {"stress": "MPa"}}
    np.testing.assert_array_equal(given_draws(tmp_path, text(row, [row]), **metric), [YZW19] * 2)
    shuffled = text(
        CANADIAN.names[::-1], [row[::-1]], ";", cell=lambda cell: cell.replace(".", ",")
    )
    np.testing.assert_array_equal(given_draws(tmp_path, shuffled), [YZW19])
    assert given_draws(tmp_path, shuffled, **metric)[0, 0] == pytest.approx(
        -7.76 - np.log(145.0377377)
    )
    with pytest.raises(InputError, match="line 2: sigma_a must be non-negative"):
        given_draws(tmp_path, text(row, [row]).replace("\n-7.76,0.48", "\n-7.76,-1"))


PIECES = st.sampled_from(
    [
        *',;\t\n\r" #.-e0159',
        "NA",
        "inf",
        "1e400",
        "time",
        "hold",
        "survived",
        "größe",
        "[",
        ")",
        "\0",
        ":",
    ]
)


@st.composite
def damaged(draw, content):
    for _ in range(draw(st.integers(1, 5))):
        at = draw(st.integers(0, len(content)))
        content = (
            content[:at]
            + draw(PIECES | st.text(max_size=3))
            + content[at + draw(st.integers(0, 6)) :]
        )
    return content.encode(draw(st.sampled_from(["utf-8", "utf-16", "cp1252"])), "replace")


@settings(max_examples=400)
@given_input(content=damaged(text()) | damaged(FORMS["decimal commas"]) | st.binary(max_size=40))
def test_a_damaged_table_gives_valid_rows_or_a_clear_error(tmp_path, content):
    try:
        rows = planned(tmp_path, content).experiment.rows
    except InputError as error:
        assert "data.csv" in str(error)
    else:
        assert np.all(
            (rows["earliest"] <= rows["latest"]) & (rows["latest"] > 0) & (rows["count"] > 0)
        )


JOB = {
    "experiment": {"standard_rate": "388440 psi/h", "groups": TWO},
    "fit": {"f": {"model": "canadian", "parameters": "draws.csv"}},
    "predict": {"p": {"history": "load.csv", "age": "1 h"}},
    "reliability": {"r": {"load": [{"kind": "pulse", "gap": "1 year"}, "wind"], "phi": [1.0]}},
    "study": {
        "s": {
            "fit": "f",
            "specimens": 5,
            "refit": {"chains": 2, "priors": {"mu_b": "normal(3, 1)"}},
        }
    },
}
FILES = {
    "job.toml": toml(JOB),
    "load.csv": "time,stress\n0,100\n2,2500.5\n3,0\n",
    "draws.csv": text(CANADIAN.names, [list(map(str, YZW19))]),
}


@settings(max_examples=250)
@given_input(data=st.data(), name=st.sampled_from(list(FILES)))
def test_damaged_jobs_histories_and_draws_never_give_a_traceback(tmp_path, data, name):
    for other, content in FILES.items():
        (tmp_path / other).write_bytes(
            data.draw(damaged(content)) if other == name else content.encode()
        )
    with contextlib.suppress(InputError):
        assert load_job(tmp_path / "job.toml", {}).tasks


def leaves(tree, path=""):
    for key, value in tree.items():
        yield f"{path}{key}"
        yield from leaves(value, f"{path}{key}.") if isinstance(value, dict) else ()


@settings(max_examples=400)
@given_input(
    key=st.sampled_from(
        [
            *leaves(JOB),
            "seed",
            "units.time",
            "fit.f.method",
            "reliability.r.dead_load",
            "study.s.refit.start",
        ]
    ),
    value=st.sampled_from(
        [
            0,
            -1,
            1e308,
            float("nan"),
            True,
            "",
            "x",
            "1 h",
            "auto",
            [],
            [[1]],
            [0, 0],
            {},
            {"a": 1},
            {"history": 3},
        ]
    ),
)
def test_a_wrong_value_for_any_key_never_gives_a_traceback(tmp_path, key, value):
    for name, content in FILES.items():
        (tmp_path / name).write_text(content, encoding="utf-8")
    with contextlib.suppress(InputError):
        assert load_job(tmp_path / "job.toml", {key: value}).seed >= 0
