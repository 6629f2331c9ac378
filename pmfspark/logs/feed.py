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
from pmfspark.logs import blocks, layout, records
from pmfspark.logs.decoding import Text, open_bytes
from pmfspark.logs.events import JUDGED, MAX_TEXT, Judge
from pmfspark.logs.layout import Layout
from pmfspark.logs.mapping import Reading
from pmfspark.logs.records import Record
from pmfspark.logs.sources import Source

NOTE, FATAL, DOUBT = "note", "fatal", "doubt"  # the status of rows that speak of a whole file
OPENING_LINES = 8
_AT_ONCE = 500_000  # lines, enough for names to repeat among them

Judges = Callable[[Reading], Judge]
Batches = Iterator[pa.RecordBatch]


@dataclass(frozen=True)
class Log:
    number: int
    source: Source
    layout: Layout
    reading: Reading
    opening: str  # the checksums of its first lines

    @property
    def weight(self) -> int:
        """Its size as CSV, roughly."""
        growth = 8 if self.layout.packed or self.layout.container == "parquet" else 1
        return self.source.size * growth // (5 if self.layout.container in ("json", "jsonl") else 1)


Piece = tuple[Log, int, int | None]  # a range of its bytes


def judge_file(log: Log, judge: Judge, content: bytes | None = None) -> Iterator[pa.Table]:
    """One log, record by record."""
    notes: list[str] = []
    try:
        yield from _judge_records(log, judge, layout.read(log.source, log.layout, content, notes))
    except InputError as error:
        yield _remark(log, FATAL, str(error))
    yield from (_remark(log, NOTE, note) for note in notes)


def judge_pieces(judges: Judges, shares: Sequence[Sequence[Piece]], batches: Batches) -> Batches:
    """The task for local files. Each row's `id` picks a share of the work."""
    judges = cache(judges)
    for log, start, end in (piece for batch in batches for n in batch["id"].to_pylist() for piece in shares[n]):
        if log.layout.by_line:
            tables = _judge_blocks(log, judges(log.reading), _local_blocks(log, start, end))
        else:
            tables = judge_file(log, judges(log.reading))
        yield from (batch for table in tables for batch in table.to_batches())


def judge_contents(judges: Judges, logs: Mapping[str, Log], batches: Batches) -> Batches:
    """The task for remote files that Spark hands over whole."""
    for batch in batches:
        for path, content in zip(batch["path"], batch["content"], strict=True):
            log = logs[place(path.as_py())]
            for table in judge_file(log, judges(log.reading), content.as_py()):
                yield from table.to_batches()


def judge_rows(judges: Judges, logs: Mapping[str, Log], batches: Batches) -> Batches:
    """The task for what `bulk.rows` gives."""
    judges = cache(judges)
    parts = ((uri.as_py(), b.filter(pc.equal(b["path"], uri))) for b in batches for uri in pc.unique(b["path"]))
    for uri, run in groupby(parts, key=lambda part: part[0]):
        log = logs.get(place(unquote(uri))) or logs[place(uri)]
        if log.layout.by_line:
            lines = (part["line"].to_pylist() for _, part in run)
            texts = (b"\n".join([*some[n : n + 2000], b""]) for some in lines for n in range(0, len(some), 2000))
            tables = _judge_blocks(log, judges(log.reading), texts)
        else:
            roles = (pa.table(part).drop_columns("path") for _, part in run)
            tables = _judge_gathered(log, judges(log.reading), roles)
        yield from (batch for table in tables for batch in table.to_batches())


def _local_blocks(log: Log, start: int, end: int | None) -> Iterator[bytes]:
    with open_bytes(log.source.path) as (stream, _):
        yield from blocks.cut(stream, start, end)


def _judge_blocks(log: Log, judge: Judge, texts: Iterable[bytes]) -> Iterator[pa.Table]:
    parse, waiting = blocks.Parser(log.layout, log.reading), []
    try:
        for block in texts:
            if roles := parse(block):
                waiting.append(pa.table(roles))
            else:
                yield from _judge_odd_block(log, judge, block)
            if sum(map(len, waiting)) >= _AT_ONCE:
                yield from _judge_gathered(log, judge, waiting)
                waiting = []
    except InputError as error:
        yield _remark(log, FATAL, str(error))
    yield from _judge_gathered(log, judge, waiting)


def _judge_odd_block(log: Log, judge: Judge, block: bytes) -> Iterator[pa.Table]:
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
    yield from _judge_records(log, judge, iter(found))
    if text.guessed:
        yield _remark(log, NOTE, layout.GUESSED)


def _judge_records(log: Log, judge: Judge, found: Iterator[Record]) -> Iterator[pa.Table]:
    names = ["problem", "text", *(role for role, _ in log.reading.columns)]
    while rows := [(r.problem, r.text[:MAX_TEXT], *log.reading.pick(r)) for r in islice(found, 20_000)]:
        columns = [pa.array(column, pa.string()) for column in zip(*rows, strict=True)]
        yield from _judge_gathered(log, judge, [pa.table(columns, names)])


def _judge_gathered(log: Log, judge: Judge, tables: Iterable[pa.Table]) -> Iterator[pa.Table]:
    tables = iter(tables)
    while some := list(_enough(tables)):
        yield judge(pa.concat_tables(some), log.number)


def _enough(tables: Iterator[pa.Table]) -> Iterator[pa.Table]:
    size = 0
    while size < _AT_ONCE and (table := next(tables, None)) is not None:
        size += len(table)
        yield table


def place(uri: str) -> str:
    """A path without the scheme, which Spark adds or respells."""
    return re.sub(r"^[A-Za-z][A-Za-z0-9+.-]+:", "", uri).lstrip("/")


def _remark(log: Log, status: str, text: str) -> pa.Table:
    return pa.Table.from_pylist([{"file": log.number, "status": status, "reason": text}], JUDGED)
