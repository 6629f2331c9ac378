"""The rows of an xlsx file's sheets, as text."""

import io
import re
import warnings
from datetime import datetime, time
from typing import IO, Any

from pmfspark.errors import InputError
from pmfspark.logs.files.records import Rows, cell


def sheets_of(path: str, stream: IO[bytes]) -> list[Rows]:
    import openpyxl

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles that it does not know
            book = openpyxl.load_workbook(io.BytesIO(stream.read()), read_only=True, data_only=True)
            sheets = []
            for sheet in sorted(book.worksheets, key=lambda sheet: sheet.sheet_state != "visible"):
                sheet.reset_dimensions()  # some writers state them wrongly
                rows = [[_sheet_cell(item) for item in row] for row in sheet.iter_rows()]
                width = max(map(len, rows), default=0)
                sheets.append([(row + [""] * (width - len(row)), ",".join(row)) for row in rows])
    except Exception as error:
        raise InputError(f"{path} is a zip archive or a damaged xlsx file: unpack it, or save it again") from error
    return sheets or [[]]


def _sheet_cell(item: Any) -> str:
    value = item.value
    if type(value) is int and re.fullmatch("0+", item.number_format or ""):
        return str(value).zfill(len(item.number_format))  # an id shown with its leading zeros
    return cell(value.date() if isinstance(value, datetime) and value.time() == time() else value)
