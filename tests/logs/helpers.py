"""Reads a log as ingest does, short of Spark, so that hundreds of small cases take a second."""

from collections import Counter
from dataclasses import dataclass
from datetime import timedelta

import pyarrow as pa
import pyarrow.compute as pc

from pmfspark.days import DAY_ONE, show_day
from pmfspark.errors import InputError
from pmfspark.logs.files.feed import Log, read_file
from pmfspark.logs.files.layout import sniff
from pmfspark.logs.files.sources import find
from pmfspark.logs.formats.mapping import choose, hints_for
from pmfspark.logs.machines.aliases import Leases, read_aliases
from pmfspark.logs.machines.directory import Directory
from pmfspark.logs.machines.learning import learn
from pmfspark.logs.names import DEFAULT_SETTINGS
from pmfspark.logs.packed_logons import unpack
from pmfspark.logs.read_options import ReadOptions
from pmfspark.logs.results import RESULTS, Reader


@dataclass
class Read:
    format: str
    edges: dict  # events by (graph, day, user, host)
    dropped: dict  # lines by reason
    notes: list
    logons: list
    resolved: dict  # aliases by their fate

    @property
    def links(self):
        return {(user, host) for graph, _, user, host in self.edges if graph == "destination"}

    @property
    def paths(self):
        """Each logon's user, source and host, in the order of time."""
        in_order = sorted(self.logons, key=lambda row: (row["time"] or 0, row["user"], row["host"] or ""))
        return [(row["user"], row["source"], row["host"]) for row in in_order]


def write(folder, content, name="log"):
    path = folder / name
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return str(path)


def read(path, settings=None, aliases=None, **keywords):
    options, settings, notes = ReadOptions(**keywords), DEFAULT_SETTINGS | (settings or {}), []
    (source,) = find(None, [str(path)])
    head = sniff(None, source, hints_for(options))
    mapping = choose(head, options, settings, notes)
    edges, dropped = Counter(), Counter()
    tables = read_file(Log(0, source, head.layout, mapping, ""), Reader(mapping, options, settings))
    results = pa.concat_tables([RESULTS.empty_table(), *tables])
    for row in results.drop_columns("logons").to_pylist():
        if row["status"] == "fatal":
            raise InputError(row["reason"])
        if row["status"] == "note":
            notes.append(row["reason"])
        elif row["status"] == "unread":
            notes.append(f"{row['lines']} {row['reason']}")
        elif row["status"] in ("filtered", "rejected"):
            dropped[row["reason"]] += row["lines"]
    leases = Leases(read_aliases(None, aliases, settings, options) if aliases else [], settings["timezone"])
    sightings = results.filter(pc.equal(results["status"], "sighting")).select(
        ["day", "reason", "text", "name", "first", "last"]
    )
    sightings = sightings.rename_columns(["day", "kind", "alias", "name", "first", "last"])
    directory, resolved, _ = learn(sightings, leases, set(results["day"].to_pylist()), results["name"].to_pylist())
    logons = logons_in(results, directory)
    for row in logons:
        day = show_day(None if row["day"] is None else DAY_ONE + timedelta(row["day"]))
        for graph, host in (("destination", row["host"]), ("source", row["source"])):
            if host:
                edges[graph, day, row["user"], host] += row["events"]
    return Read(mapping.format, dict(edges), dict(dropped), notes, logons, resolved)


def logons_in(results, directory=None):
    packed = results.filter(pc.equal(results["status"], "logons"))
    return [row for batch in unpack(directory or Directory(), packed.to_batches()) for row in batch.to_pylist()]
