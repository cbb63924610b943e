"""The sheets of an xlsx, xls or ods workbook, as rows of cells."""

import datetime
import io
import re
import zipfile
from typing import Any

from hpcdamage import limits
from hpcdamage.errors import InputError

_REFERENCE = re.compile(
    rb'\sr=["\']([A-Z]{1,3})(\d{1,9})["\'][^>]*[^/>]>|\sr=["\']([A-Z]{1,3})(\d{1,9})["\']>'
)


def is_workbook(content: bytes) -> bool:
    return content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))


def _check_size(content: bytes) -> None:
    """The reader fills in a sheet's whole rectangle, so one far cell could use up all memory."""
    with zipfile.ZipFile(io.BytesIO(content)) as package:
        unpacked = sum(member.file_size for member in package.infolist())
        limits.at_most(unpacked, 3 * limits.FILE_BYTES, "bytes once unpacked")
        cells = 0
        for name in package.namelist():
            if "worksheets/" in name and name.endswith(".xml"):
                width = height = 0
                for found in _REFERENCE.finditer(package.read(name)):
                    letters, row = found[1] or found[3], found[2] or found[4]
                    column = sum(
                        (code - 64) * 26**place for place, code in enumerate(letters[::-1])
                    )
                    width, height = max(width, column), max(height, int(row))
                cells += width * height
        limits.at_most(cells, limits.WORKBOOK_CELLS, "cells in a workbook")


def _cell(value: Any) -> str | float:
    if isinstance(value, datetime.time):
        return value.isoformat()
    if isinstance(value, datetime.timedelta):
        return f"0:00:{value.total_seconds():09.6f}"
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value)
    return str(value)


def sheets(content: bytes) -> dict[str, list[list[str | float]]]:
    from python_calamine import CalamineWorkbook

    try:
        if content.startswith(b"PK"):
            _check_size(content)
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        grids = {
            n: book.get_sheet_by_name(n).to_python(skip_empty_area=False) for n in book.sheet_names
        }
    except (InputError, KeyboardInterrupt):
        raise
    except BaseException as error:  # a panic in the reader is not an Exception
        raise InputError(
            f"cannot open this workbook ({error}). Save it again as xlsx or CSV."
        ) from None
    return {name: [list(map(_cell, row)) for row in grid] for name, grid in grids.items() if grid}
