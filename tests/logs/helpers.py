"""Reads a log as ingest does, short of Spark, so that hundreds of small cases take a second."""

from collections import Counter
from dataclasses import dataclass
from datetime import timedelta

import pyarrow.compute as pc

from pmfspark.days import DAY_ONE, show_day
from pmfspark.errors import InputError
from pmfspark.logs.files.feed import Log, classify_file
from pmfspark.logs.files.layout import sniff
from pmfspark.logs.files.sources import find
from pmfspark.logs.formats.classifier import LineClassifier
from pmfspark.logs.formats.mapping import choose, hints_for
from pmfspark.logs.names import DEFAULT_SETTINGS
from pmfspark.logs.packed_logons import unpack
from pmfspark.logs.read_options import ReadOptions


@dataclass
class Read:
    format: str
    edges: dict  # events by (graph, day, user, host)
    dropped: dict  # lines by reason
    notes: list
    logons: list

    @property
    def links(self):
        return {(user, host) for graph, _, user, host in self.edges if graph == "destination"}


def write(folder, content, name="log"):
    path = folder / name
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return str(path)


def read(path, settings=None, **keywords):
    options, settings, notes = ReadOptions(**keywords), DEFAULT_SETTINGS | (settings or {}), []
    (source,) = find(None, [str(path)])
    head = sniff(None, source, hints_for(options))
    mapping = choose(head, options, settings, notes)
    edges, dropped, logons = Counter(), Counter(), []
    for table in classify_file(Log(0, source, head.layout, mapping, ""), LineClassifier(mapping, options, settings)):
        for row in table.to_pylist():
            if row["status"] == "fatal":
                raise InputError(row["reason"])
            if row["status"] == "note":
                notes.append(row["reason"])
            elif row["status"] in ("filtered", "rejected"):
                dropped[row["reason"]] += row["lines"]
        logons += logons_in(table)
    for row in logons:
        day = show_day(None if row["day"] is None else DAY_ONE + timedelta(row["day"]))
        for graph, host in (("destination", row["host"]), ("source", row["source"])):
            if host:
                edges[graph, day, row["user"], host] += row["events"]
    return Read(mapping.format, dict(edges), dict(dropped), notes, logons)


def logons_in(judged):
    packed = judged.filter(pc.equal(judged["status"], "logons"))
    return [row for batch in unpack(packed.to_batches()) for row in batch.to_pylist()]
