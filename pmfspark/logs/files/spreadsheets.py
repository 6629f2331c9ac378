"""The rows of an xlsx file's sheets, as text."""

import io
import re
import warnings
import zipfile
from dataclasses import dataclass
from datetime import datetime, time
from itertools import pairwise
from typing import IO, Any

from pmfspark.errors import InputError
from pmfspark.logs.files.records import Rows, cell

_GAP = 100  # empty columns, beyond which a cell is a stray and no part of the table
# A small file can spell out billions of cells. It may cost _FREE_WORK, and _WORK_PER_BYTE for each of its bytes.
_FREE_WORK, _WORK_PER_BYTE = 20_000_000, 200
_WORK_PER_ROW = 8

Cells = dict[int, str]  # a row's filled cells, by column


@dataclass
class _Allowance:
    """The cells and characters that reading a workbook may still make."""

    path: str
    left: int

    def spend(self, work: int) -> None:
        self.left -= work
        if self.left < 0:
            raise InputError(
                f"{self.path} holds far more cells or text than a workbook of its size does: "
                "delete the unused rows and columns, or save it as CSV"
            )


def sheets_of(path: str, stream: IO[bytes]) -> list[Rows]:
    """Without their blank rows."""
    import openpyxl

    content = stream.read()
    allowance = _Allowance(path, _FREE_WORK + _WORK_PER_BYTE * len(content))
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            allowance.spend(sum(part.file_size for part in archive.infolist()))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles that it does not know
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            visible_first = sorted(book.worksheets, key=lambda sheet: sheet.sheet_state != "visible")
            sheets = [_table(_filled_rows(sheet, allowance), allowance) for sheet in visible_first]
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"{path} is a zip archive or a damaged xlsx file: unpack it, or save it again") from error
    return sheets or [[]]


def _filled_rows(sheet: Any, allowance: _Allowance) -> list[Cells]:
    sheet.reset_dimensions()  # some writers state them wrongly
    rows = []
    for row in sheet.iter_rows():
        allowance.spend(_WORK_PER_ROW + len(row))
        cells = {column: _sheet_cell(item) for column, item in enumerate(row) if item.value is not None}
        if cells:
            allowance.spend(sum(map(len, cells.values())))
            rows.append(cells)
    return rows


def _table(rows: list[Cells], allowance: _Allowance) -> Rows:
    """Rows of one width, without the strays."""
    width = _width(sorted({column for cells in rows for column in cells}))
    allowance.spend(width * len(rows))
    padded = ([cells.get(column, "") for column in range(width)] for cells in rows)
    return [(row, ",".join(row).rstrip(",")) for row in padded]


def _width(used_columns: list[int]) -> int:
    for column, following in pairwise(used_columns):
        if following - column > _GAP:
            return column + 1
    return used_columns[-1] + 1 if used_columns else 0


def _sheet_cell(item: Any) -> str:
    value = item.value
    if type(value) is int and re.fullmatch("0+", item.number_format or ""):
        return str(value).zfill(len(item.number_format))  # an id shown with its leading zeros
    return cell(value.date() if isinstance(value, datetime) and value.time() == time() else value)
