"""Feeds logs to a judge, here or on an executor: record by record, or in blocks where lines are plain."""

import io
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import groupby, islice
from urllib.parse import unquote

import pyarrow as pa
import pyarrow.compute as pc

from pmfspark.errors import InputError
from pmfspark.logs.files import layout, plain_lines, records
from pmfspark.logs.files.decoding import Text, open_bytes
from pmfspark.logs.files.layout import Layout
from pmfspark.logs.files.records import Record
from pmfspark.logs.files.sources import Source
from pmfspark.logs.formats.classifier import CLASSIFIED, MAX_TEXT, LineClassifier
from pmfspark.logs.formats.mapping import ColumnMapping

NOTE, FATAL, DOUBT = "note", "fatal", "doubt"  # the status of rows that speak of a whole file
OPENING_LINES = 8
_AT_ONCE = 500_000  # lines, enough for names to repeat among them

Classifiers = Callable[[ColumnMapping], LineClassifier]
Batches = Iterator[pa.RecordBatch]


@dataclass(frozen=True)
class Log:
    number: int
    source: Source
    layout: Layout
    mapping: ColumnMapping
    opening: str  # the checksums of its first lines

    @property
    def weight(self) -> int:
        """Its size as CSV, roughly."""
        growth = 8 if self.layout.packed or self.layout.container == "parquet" else 1
        return self.source.size * growth // (5 if self.layout.container in ("json", "jsonl") else 1)


Piece = tuple[Log, int, int | None]  # a range of its bytes


def classify_file(log: Log, classify: LineClassifier, content: bytes | None = None) -> Iterator[pa.Table]:
    """One log, record by record."""
    notes: list[str] = []
    try:
        yield from _classify_records(log, classify, layout.read(log.source, log.layout, content, notes))
    except InputError as error:
        yield _remark(log, FATAL, str(error))
    yield from (_remark(log, NOTE, note) for note in notes)


def classify_pieces(classifiers: Classifiers, shares: Sequence[Sequence[Piece]], batches: Batches) -> Batches:
    """The task for local files. Each row's `id` picks a share of the work."""
    classifiers = cache(classifiers)
    for log, start, end in (piece for batch in batches for n in batch["id"].to_pylist() for piece in shares[n]):
        if log.layout.by_line:
            tables = _classify_blocks(log, classifiers(log.mapping), _local_blocks(log, start, end))
        else:
            tables = classify_file(log, classifiers(log.mapping))
        yield from (batch for table in tables for batch in table.to_batches())


def classify_contents(classifiers: Classifiers, logs: Mapping[str, Log], batches: Batches) -> Batches:
    """The task for remote files that Spark hands over whole."""
    for batch in batches:
        for path, content in zip(batch["path"], batch["content"], strict=True):
            log = logs[place(path.as_py())]
            for table in classify_file(log, classifiers(log.mapping), content.as_py()):
                yield from table.to_batches()


def classify_rows(classifiers: Classifiers, logs: Mapping[str, Log], batches: Batches) -> Batches:
    """The task for what `bulk.rows` gives."""
    classifiers = cache(classifiers)
    parts = ((uri.as_py(), b.filter(pc.equal(b["path"], uri))) for b in batches for uri in pc.unique(b["path"]))
    for uri, run in groupby(parts, key=lambda part: part[0]):
        log = logs.get(place(unquote(uri))) or logs[place(uri)]
        if log.layout.by_line:
            lines = (part["line"].to_pylist() for _, part in run)
            texts = (b"\n".join([*some[n : n + 2000], b""]) for some in lines for n in range(0, len(some), 2000))
            tables = _classify_blocks(log, classifiers(log.mapping), texts)
        else:
            roles = (pa.table(part).drop_columns("path") for _, part in run)
            tables = _classify_gathered(log, classifiers(log.mapping), roles)
        yield from (batch for table in tables for batch in table.to_batches())


def _local_blocks(log: Log, start: int, end: int | None) -> Iterator[bytes]:
    with open_bytes(log.source.path) as (stream, _):
        yield from plain_lines.cut(stream, start, end)


def _classify_blocks(log: Log, classify: LineClassifier, texts: Iterable[bytes]) -> Iterator[pa.Table]:
    parse, waiting = plain_lines.Parser(log.layout, log.mapping), []
    try:
        for block in texts:
            if roles := parse(block):
                waiting.append(pa.table(roles))
            else:
                yield from _classify_odd_block(log, classify, block)
            if sum(map(len, waiting)) >= _AT_ONCE:
                yield from _classify_gathered(log, classify, waiting)
                waiting = []
    except InputError as error:
        yield _remark(log, FATAL, str(error))
    yield from _classify_gathered(log, classify, waiting)


def _classify_odd_block(log: Log, classify: LineClassifier, block: bytes) -> Iterator[pa.Table]:
    text, shape = Text(log.source.path, io.BytesIO(block), "utf-8"), log.layout
    if shape.container == "jsonl":
        found = list(records.json_lines(text.lines()))
    else:
        rows = list(records.split_rows(text.lines(), shape.delimiter, len(shape.header)))
        words = [word.strip().lower() for word in shape.header]
        typed = ([word.strip().lower() for word in cells] for cells, _ in rows)
        # An open quote, or a header in another order, bears on other blocks: the file must be read as a whole.
        if any(not cells or cells != words and sorted(cells) == sorted(words) for cells in typed):
            yield _remark(log, DOUBT, "")
        found = list(records.named_rows(rows, shape.header, shape.above))
    yield from _classify_records(log, classify, iter(found))
    if text.guessed:
        yield _remark(log, NOTE, layout.GUESSED)


def _classify_records(log: Log, classify: LineClassifier, found: Iterator[Record]) -> Iterator[pa.Table]:
    names = ["problem", "text", *(role for role, _ in log.mapping.columns)]
    while rows := [(r.problem, r.text[:MAX_TEXT], *log.mapping.pick(r)) for r in islice(found, 20_000)]:
        columns = [pa.array(column, pa.string()) for column in zip(*rows, strict=True)]
        yield from _classify_gathered(log, classify, [pa.table(columns, names)])


def _classify_gathered(log: Log, classify: LineClassifier, tables: Iterable[pa.Table]) -> Iterator[pa.Table]:
    tables = iter(tables)
    while some := list(_enough(tables)):
        yield classify(pa.concat_tables(some), log.number)


def _enough(tables: Iterator[pa.Table]) -> Iterator[pa.Table]:
    size = 0
    while size < _AT_ONCE and (table := next(tables, None)) is not None:
        size += len(table)
        yield table


def place(uri: str) -> str:
    """A path without the scheme, which Spark adds or respells."""
    return re.sub(r"^[A-Za-z][A-Za-z0-9+.-]+:", "", uri).lstrip("/")


def _remark(log: Log, status: str, text: str) -> pa.Table:
    return pa.Table.from_pylist([{"file": log.number, "status": status, "reason": text}], CLASSIFIED)
