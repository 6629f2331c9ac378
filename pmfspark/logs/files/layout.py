"""Sees from a file's head how it is written (container, encoding, delimiter, header), and reads it accordingly."""

import io
import re
import warnings
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from datetime import datetime, time
from itertools import islice
from typing import IO, Any

import pyarrow as pa
import pyarrow.parquet as pq
from pyspark.sql import SparkSession

from pmfspark.errors import InputError
from pmfspark.logs.files import records
from pmfspark.logs.files.decoding import Text, damaged, encoding_of, open_bytes, peek
from pmfspark.logs.files.records import KeyPath, Record, cell
from pmfspark.logs.files.sources import Source, fetch, fetch_head, load_table
from pmfspark.runtime.failures import first_line

SAMPLE = 200
GUESSED = "not UTF-8, so its accented letters were read as Windows-1252; give --encoding if they look wrong"

_WHOLE = 1 << 20  # bytes of a remote file that are fetched whole to see its head
_DELIMITERS = ",;\t|"
_FOREIGN = {
    b"ElfFile": "a binary Windows event log: export it as CSV or JSON lines",
    b"\xd0\xcf\x11\xe0": "an old or encrypted Excel file: save it as xlsx or CSV",
    b"\x28\xb5\x2f\xfd": "a Zstandard archive: unpack it, or pack it with gzip or bzip2",
    b"7z\xbc\xaf": "a 7-Zip archive: unpack it",
    b"Obj\x01": "an Avro file: save it as Parquet or as a Delta table",
    b"%PDF": "a PDF file: export the data as CSV or JSON lines",
    b"<?xml": "XML: export it as CSV or JSON lines",
    b"<Event": "XML: export it as CSV or JSON lines",
}

Rows = list[tuple[list[str], str]]


@dataclass(frozen=True)
class Hints:
    """What the caller knows of a table's header."""

    is_header: Callable[[Sequence[str]], bool] = lambda words: False
    headerless: Callable[[list[list[str]]], Sequence[str] | None] = lambda rows: None  # names for bare rows
    encoding: str | None = None


@dataclass(frozen=True)
class Layout:
    container: str  # csv, jsonl, json, xlsx, parquet or table
    encoding: str = ""
    packed: str = ""
    delimiter: str = ""
    header: tuple[str, ...] = ()
    above: tuple[str, ...] = ()  # the text of the rows before the first record
    bare: bool = False  # the header is not the file's own
    sheet: int = 0
    schema: str = ""  # of a Parquet file
    regular: bool = True  # as far as its head shows, the fast readers take it as `records` does

    @property
    def by_line(self) -> bool:
        """Whether each line is a record, so that the file can be cut anywhere."""
        return self.regular and self.container in ("csv", "jsonl") and self.encoding == "utf-8"


@dataclass
class Head:
    source: Source
    layout: Layout
    sample: list[Record]
    columns: list[KeyPath] = field(init=False)

    def __post_init__(self) -> None:
        found = [(name,) for name in records.column_names(self.layout.header)]
        inner = [] if found else [path for record in self.sample for path in records.paths_in(record.values)]
        self.columns = list(dict.fromkeys([*found, *inner]))

    def values(self, path: KeyPath) -> list[str]:
        return [value for record in self.sample if (value := records.value_at(record.values, path).strip())]


def sniff(spark: SparkSession | None, source: Source, hints: Hints) -> Head:
    if source.kind == "local":
        return _sniff_file(source, None, hints)
    assert spark is not None
    partial = source.size > _WHOLE and not source.name.lower().endswith(".xlsx")
    try:
        start = b"PAR1" if source.kind != "remote" else (fetch_head if partial else fetch)(spark, source)
        if start.startswith(b"PAR1"):
            table = load_table(spark, source).limit(SAMPLE).toArrow()
            found = Layout("parquet" if source.kind == "remote" else "table", schema=str(table.schema.types))
            return Head(source, found, list(arrow_records(table.to_batches(), source)))
    except Exception as error:
        raise unreadable(source.path, error) from error
    head = _sniff_file(source, start, hints, partial)
    unpacked = re.search(r"\.(gz|bz2)$", source.name)  # by Spark, on the way here
    return Head(source, replace(head.layout, packed=unpacked[0]), head.sample) if partial and unpacked else head


def unreadable(path: str, error: Exception) -> InputError:
    if re.search("EOFException|[Uu]nexpected end of|crc error|not a gzip|invalid (block|distance|code)", str(error)):
        return damaged(path, "archive")
    return InputError(f"Spark cannot read {path} ({first_line(error)[:300]}): check the file, or export it again")


def read(
    source: Source, layout: Layout, content: bytes | None = None, notes: list[str] | None = None
) -> Iterator[Record]:
    """Every record of a local file, or of its `content`. What the user should know is added to the list `notes`."""
    with open_bytes(source.path, content) as (stream, _):
        if layout.container == "parquet":
            with _parquet(source, stream) as file:
                yield from arrow_records(file.iter_batches(4096), source)
            return
        if layout.container == "xlsx":
            rows = _sheets(source, stream)[layout.sheet]
            yield from records.named_rows(rows[len(layout.above) :], layout.header, layout.above)
            return
        text = Text(source.path, stream, layout.encoding)
        if layout.container == "csv":
            lines = text.lines()
            for _ in range(sum(len(re.findall(r"\r\n|\r|\n", above)) + 1 for above in layout.above)):
                next(lines, "")
            split = records.split_rows(lines, layout.delimiter, len(layout.header))
            yield from records.named_rows(split, layout.header, layout.above)
        else:
            yield from records.json_lines(text.lines()) if layout.container == "jsonl" else records.json_document(text)
        if text.guessed and notes is not None:
            notes.append(GUESSED)


def arrow_records(batches: Any, source: Source) -> Iterator[Record]:
    constants = source.partitions if source.kind in ("local", "remote") else {}
    for batch in batches:
        for row in batch.to_pylist():
            for item in batch.schema:
                if pa.types.is_map(item.type):
                    row[item.name] = {cell(key): value for key, value in row[item.name] or ()}
            row = {**constants, **row}
            yield Record(row, ",".join(map(cell, row.values())))


def _sniff_file(source: Source, content: bytes | None, hints: Hints, partial: bool = False) -> Head:
    with open_bytes(source.path, content) as (stream, packed):
        start = peek(stream, 1 << 16)
        layout = replace(_layout(source, stream, start, hints), packed=packed)
    sample: list[Record] = []
    with suppress(*[InputError] * partial):  # a remote head ends in the middle of a record
        sample.extend(islice(read(source, layout, content), SAMPLE))
    if layout.container == "csv":
        texts = [record.text for record in sample]
        widths = {len(cells) for cells, _ in records.split_rows((text + "\n" for text in texts), layout.delimiter)}
        broken = any("\n" in text or "\r" in text for text in [*layout.above, *texts])
        layout = replace(layout, regular=layout.delimiter != " " and widths <= {len(layout.header)} and not broken)
    if b"\r" in start and b"\n" not in start:
        layout = replace(layout, regular=False)
    return Head(source, layout, sample)


def _layout(source: Source, stream: IO[bytes], start: bytes, hints: Hints) -> Layout:
    if start.startswith(b"PAR1"):
        with _parquet(source, stream) as file:  # Spark refuses the nanoseconds that pandas writes
            schema = str(file.schema_arrow.types)
            return Layout("parquet", schema=schema, regular=not re.search(r"\[ns|time\d\d\[", schema))
    if start.startswith(b"PK\x03\x04"):
        options = [
            _table(rows[:SAMPLE], hints, Layout("xlsx", sheet=n)) for n, rows in enumerate(_sheets(source, stream))
        ]
        return max(options, key=lambda layout: (hints.is_header(layout.header), bool(layout.header)))
    encoding = encoding_of(start, hints.encoding)
    for magic, what in _FOREIGN.items():
        if start.startswith(magic) or start.decode(encoding, "replace").lstrip("\ufeff").encode().startswith(magic):
            raise InputError(f"{source.path} is {what}")
    if start[257:262] == b"ustar":
        raise InputError(f"{source.path} is a tar archive: unpack it")
    head = start.decode(encoding, "replace").lstrip("\ufeff")
    if len(re.findall("[\x01-\x08\x0e-\x19]", head)) > 8 + len(head) / 50:
        raise InputError(f"{source.path} is not text, Parquet or xlsx: export it as CSV or JSON lines")
    said = list(islice(records.json_lines(re.split("[\r\n]", head)), 20))
    opening = "\n".join(record.text for record in said).lstrip()
    whole = sum(record.text.startswith("{") and not record.problem for record in said)
    wrapped = whole < 2 and opening.startswith("{") and records.envelope(head, head.index("{"))
    if wrapped or re.match(r"\[\s*([\[\]{]|$)", opening):
        return Layout("json", encoding)
    if 2 * whole >= max(len(said), 1):
        return Layout("jsonl", encoding)
    if opening.startswith("{"):  # a record longer than the head, or spread over lines
        spread = re.match(r"\{[^\n]*[{\[,]\s*\n|\{\s*\n", opening) or re.search(r"\}\s*,?\s*\{", said[0].text)
        return Layout("json" if spread else "jsonl", encoding)
    return _delimited(list(islice(Text(source.path, stream, encoding).lines(), SAMPLE)), hints, encoding)


def _delimited(lines: list[str], hints: Hints, encoding: str) -> Layout:
    stated = re.fullmatch(r'"?sep=(.)"?[,;\t]*\s*', lines[0], re.IGNORECASE) if lines else None
    options = []
    for delimiter in stated[1] if stated else _DELIMITERS + " ":
        rows = list(records.split_rows(iter(lines), delimiter))
        layout = _table(rows, hints, Layout("csv", encoding, delimiter=delimiter))
        width = len(layout.header)
        fits = sum(len(cells) == width for cells, _ in rows) if width > 1 and delimiter != " " else 0
        options.append(((hints.is_header(layout.header), fits, width * (delimiter != " ")), layout))
    return max(options, key=lambda option: option[0])[1]


def _table(rows: Rows, hints: Hints, layout: Layout) -> Layout:
    """Finds the header below any titles: the first row that the caller recognises, else the first full one."""
    filled = {
        number: sum(bool(word.strip()) for word in cells)
        for number, (cells, text) in enumerate(rows)
        if "".join(cells).strip() and not re.match(r'"?(sep=.|#TYPE |```)', text, re.IGNORECASE)
    }
    if not filled:
        return replace(layout, above=tuple(text for _, text in rows))
    usual = Counter(len(rows[number][0]) for number in reversed(filled)).most_common(1)[0][0]
    wide = [number for number in filled if len(rows[number][0]) >= usual]
    known = [n for n in list(filled)[:50] if hints.is_header(rows[n][0]) and (n == wide[0] or not _recurs(n, rows))]
    if known:
        at = max(known, key=lambda number: filled[number])
    elif names := hints.headerless([rows[number][0] for number in wide]):
        first = next(
            n for n in filled if n in wide and filled[n] > 1 or re.match(r'\s*"?\d', rows[n][1]) or n == wide[-1]
        )
        return replace(layout, header=tuple(names), above=tuple(text for _, text in rows[:first]), bare=True)
    else:
        most = max(filled[number] for number in wide)
        full = [
            n for n in wide if filled[n] >= min(most, usual) - (not rows[n][0][0].strip())
        ]  # pandas' index has no name
        at = next((number for number in full if not rows[number][1].startswith("# ")), full[0])
    return replace(layout, header=tuple(rows[at][0]), above=tuple(text for _, text in rows[: at + 1]))


def _recurs(number: int, rows: Rows) -> bool:
    """Whether a row is data that only looks like a header, as `h1,server` does: rows below repeat its words."""
    words = rows[number][0]
    below = [cells for cells, _ in rows[number + 1 :] if cells != words]
    return any(sum(cells[n : n + 1] == [word] for cells in below) > 1 for n, word in enumerate(words) if word.strip())


@contextmanager
def _parquet(source: Source, stream: IO[bytes]) -> Iterator[pq.ParquetFile]:
    try:
        yield pq.ParquetFile(stream)
    except pa.ArrowException as error:
        raise damaged(source.path, "") from error


def _sheets(source: Source, stream: IO[bytes]) -> list[Rows]:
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
        raise InputError(
            f"{source.path} is a zip archive or a damaged xlsx file: unpack it, or save it again"
        ) from error
    return sheets or [[]]


def _sheet_cell(item: Any) -> str:
    value = item.value
    if type(value) is int and re.fullmatch("0+", item.number_format or ""):
        return str(value).zfill(len(item.number_format))  # an id shown with its leading zeros
    return cell(value.date() if isinstance(value, datetime) and value.time() == time() else value)
