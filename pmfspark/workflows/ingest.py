"""pmfspark ingest: logs and attribute files into the store."""

import hashlib
import logging
import zlib
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import asdict, dataclass, fields
from pathlib import Path
from typing import Any

from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from pmfspark.days import show_day
from pmfspark.errors import InputError
from pmfspark.frames import from_rows, release, stream
from pmfspark.logs import events, overlap, summary
from pmfspark.logs.attributes import attribute_rows, read_attributes
from pmfspark.logs.choices import ReadOptions
from pmfspark.logs.feed import Log
from pmfspark.logs.layout import sniff
from pmfspark.logs.mapping import choose, hints_for
from pmfspark.logs.names import DEFAULT_SETTINGS, USERS_ARE
from pmfspark.logs.scan import Tally, scan
from pmfspark.logs.sources import Source, find
from pmfspark.logs.times import zone_named
from pmfspark.options import Summary, command, option
from pmfspark.session import spark_session
from pmfspark.store import Store, open_store
from pmfspark.store.tables import among
from pmfspark.text import printable, write_csv

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class IngestOptions(ReadOptions):
    users: str | None = option(None, "a file of user attributes", metavar="FILE")
    hosts: str | None = option(None, "a file of host attributes", metavar="FILE")
    categorical: tuple[str, ...] = option((), "attributes that are codes, not quantities to bin", metavar="A,B")
    timezone: str | None = option(None, "where days begin; UTC in a new store, and remembered", metavar="ZONE")
    fold_case: bool | None = option(None, "ignore the case of names; on in a new store, and remembered")
    drop_domain: bool | None = option(None, "drop a user's domain; on in a new store, and remembered")
    drop_suffix: bool | None = option(None, "drop a host's DNS suffix; on in a new store, and remembered")
    max_rejected: float = option(0.05, "fail if a larger share of the lines is unreadable", metavar="SHARE")
    replace: bool = option(False, "forget all that earlier versions of these files gave")
    dry_run: bool = option(False, "read and summarise, but write nothing to a store")
    out: str | None = option(None, "write the files' edges to this CSV file", metavar="FILE")


@command
def ingest(paths: Sequence[str] | str, store: str | Store | None = None, *, options: IngestOptions) -> Summary:
    """Read authentication logs and attribute files into a store."""
    paths = [str(paths)] if isinstance(paths, str | Path) else [str(path) for path in paths]
    if not paths and not options.users and not options.hosts:
        raise InputError("there is nothing to ingest: name log files or folders, or give --users or --hosts")
    if store is None and not options.dry_run:
        raise InputError("ingest needs a store: give --store, or --dry-run to only look at the files")
    if not 0 <= options.max_rejected <= 1:
        raise InputError(f"--max-rejected is a share from 0 to 1, not {options.max_rejected:g}: write 0.1 for 10%")
    events.check(options)
    with ExitStack() as stack:
        opened = None if store is None else stack.enter_context(open_store(store, create=True))
        run = _Run(opened.spark if opened else spark_session(), opened, options)
        stack.callback(run.close)
        run.look(paths)
        result = run.read() | run.read_attributes()
        if options.out:
            run.write_out(options.out)
        if opened and not options.dry_run:
            run.commit(opened)
        return run.report(result)


@dataclass(frozen=True)
class FirstStep(IngestOptions):
    """The ingest that a longer command begins with. `out` is that command's own."""

    def __post_init__(self) -> None:
        if self.dry_run:
            raise InputError("only ingest has a dry run: try pmfspark ingest --dry-run")

    def ingest(self, paths: Sequence[str] | str, store: Store) -> Summary:
        return ingest(paths, store, **asdict(self) | {"out": None})


class _Run:
    """One ingest. Every check comes before `commit`, so a failure leaves the store as it was."""

    def __init__(self, spark: SparkSession, store: Store | None, options: IngestOptions) -> None:
        self.spark, self.store, self.options = spark, store, options
        self.settings = _settings(store.settings if store else {}, options)
        reading = repr([getattr(options, item.name) for item in fields(ReadOptions)])
        self.how = hashlib.sha256(reading.encode()).hexdigest()[:8]
        self.logs: list[Log] = []
        self.seen: dict[int, set[Any]] = {}
        self.skipped: Counter[str] = Counter()
        self.notes: dict[str, list[str]] = defaultdict(list)  # with the files that each is about
        self.lines: DataFrame | None = None
        self.tallies: dict[int, Tally] = {}
        self.parts: dict[int, list[overlap.Part]] = {}
        self.actions: dict[int, str] = {}
        self.attributes: dict[str, list[dict[str, str]]] = {}

    def look(self, paths: Sequence[str]) -> None:
        """Finds the files that need reading, and sees from their heads how to read them."""
        options, hints = self.options, hints_for(self.options)
        beside = {
            str(Path(name).expanduser().resolve()) for name in (options.users, options.hosts, options.out) if name
        }
        again = options.replace or options.out or options.dry_run or not self.store
        known = (
            {} if again or not self.store else {r["file"]: (r["stamp"], r["options"]) for r in self.store.rows("files")}
        )
        wanted: list[Source] = []
        for source in find(self.spark, paths):
            if options.out and source.named and source.path == str(Path(options.out).expanduser().resolve()):
                raise InputError(f"--out would overwrite the input {source.path}: choose another path")
            if source.path in beside and (len(paths) > 1 or not source.named):
                continue
            if source.is_stray:
                self.skipped["not a log"] += 1
                self.notes["not a log by its name, so passed over; name the file itself to read it"].append(source.name)
            elif source.stamp and known.get(source.path) == (source.stamp, self.how):
                self.skipped[overlap.UNCHANGED] += 1
            else:
                wanted.append(source)
        with ThreadPoolExecutor(1 if all(source.kind == "local" for source in wanted) else 8) as pool:
            for head in pool.map(lambda source: sniff(self.spark, source, hints), wanted):
                notes: list[str] = []
                if head.sample:
                    opening = "".join(
                        f"{zlib.crc32(record.text.encode()):08x}" for record in head.sample[: overlap.OPENING_LINES]
                    )
                    reading = choose(head, options, self.settings, notes)
                    self.seen[len(self.logs)] = set(head.columns)
                    self.logs.append(Log(len(self.logs), head.source, head.layout, reading, opening))
                elif head.layout.header and not hints.is_header(head.layout.header):
                    choose(head, options, self.settings, notes)  # names the column that is missing
                if not head.sample:
                    self.skipped["empty"] += 1
                    notes = ["empty, with no rows"]
                for note in notes:
                    self.notes[note].append(head.source.name)
        self._settle_users()
        if paths and not self.logs and not self.skipped[overlap.UNCHANGED] and not self._has_edges():
            raise InputError(f"{', '.join(paths[:3])} is empty or holds no log files with rows: check the export")

    def read(self) -> Summary:
        if not self.logs:
            return summary.line_counts({})
        log.info("Reading %d files, %.1f MB", len(self.logs), sum(item.source.size for item in self.logs) / 1e6)
        self.lines, self.logs, self.tallies = scan(self.spark, self.logs, self.options, self.settings)
        summary.check_rejected(self.lines, self.logs, self.tallies, self.options.max_rejected)
        counts = summary.line_counts(self.tallies)
        if not counts["lines"]["kept"] and not self.options.dry_run and not self._has_edges():
            reasons = ", ".join(
                f"{why}: {n:,}" for why, n in (counts["filtered_by_reason"] | counts["rejected_by_reason"]).items()
            )
            raise InputError(f"no line was kept ({reasons}): check the filters, and the columns with --dry-run")
        for item in self.logs:
            tally = self.tallies[item.number]
            self.parts[item.number] = overlap.parts_of(item, tally, self.how)
            nameless = tally.lines[events.FILTERED, events.NO_USER] + tally.lines[events.FILTERED, events.NO_HOST]
            notes = [
                *tally.notes,
                *["many logons have no user or host: check the columns"] * (5 * nameless > tally.count()),
            ]
            if item.reading.format == "lanl-redteam":
                notes.append("these look like red-team labels, which belong to evaluate --labels")
            for note in notes:
                self.notes[note].append(item.source.name)
        self.actions = overlap.plan(self.parts, []).actions
        days = sorted({part.day for parts in self.parts.values() for part in parts if part.day})
        span = {"days": {"first": show_day(days[0]), "last": show_day(days[-1]), "count": len(days)}} if days else {}
        return {
            "formats": summary.formats_used(self.logs, self.seen),
            **counts,
            **span,
            **summary.name_counts(self.lines),
        }

    def read_attributes(self) -> Summary:
        files = {kind: path for kind, path in (("user", self.options.users), ("host", self.options.hosts)) if path}
        stored = self.store.rows("attributes") if self.store and files else []
        lines = []
        for kind, path in files.items():
            notes: list[str] = []
            old = [row for row in stored if row["kind"] == kind]
            given = {(row["name"], row["attribute"]): row["given"] or row["value"] for row in old}
            given |= read_attributes(self.spark, path, kind, self.settings, self.options.encoding, notes)
            rows, described = attribute_rows(kind, given, self.options.categorical)
            lines += described
            self.notes.update((note, []) for note in notes)
            if {tuple(sorted(row.items())) for row in rows} != {tuple(sorted(row.items())) for row in old}:
                self.attributes[kind] = rows
        return {"attributes": lines} if files else {}

    def write_out(self, path: str) -> None:
        link = ["graph", "day", "user", "host"]
        rows: Iterable[Any] = ()
        if self.lines is not None:
            edges = overlap.edges_to_add(self.lines, overlap.plan(self.parts, []), None)
            rows = stream(edges.groupBy(link).agg(F.sum("events")).orderBy(link))
        write_csv(path, [*link, "events"], ((graph, show_day(day), *rest) for graph, day, *rest in rows))

    def commit(self, store: Store) -> None:
        """Each step can be repeated without harm, and the ledger, which lets a file be skipped, comes last."""
        if self.lines is None and not self.attributes:
            return
        log.info("Writing to %s", printable(store.location))
        store.lock()
        store.remember(self.settings)
        if self.attributes:
            rows = [row for some in self.attributes.values() for row in some]
            store.replace("attributes", rows, "true" if len(self.attributes) == 2 else among("kind", self.attributes))
        if self.lines is None:
            return
        paths = among("file", (item.source.path for item in self.logs))
        stored = store.read("edges") if store.has("edges") else None
        days = among("day", (part.day for parts in self.parts.values() for part in parts))
        known = [] if stored is None else overlap.stored_parts(stored.where(f"{paths} OR {days}"))
        plan = overlap.plan(self.parts, known, self.options.replace)
        self.actions = plan.actions
        if plan.added:
            edges, touched = overlap.edges_to_add(self.lines, plan, stored), [*plan.removed, *plan.added]
            where = f"{among('file', (p.file for p in touched))} AND {among('origin', (p.origin for p in touched))}"
            if store.folder and not plan.removed:
                store.append("edges", edges)
            else:  # where there is no lock, this also makes two ingests of one file conflict
                store.replace("edges", edges, where)
        if any(tally.count(events.REJECTED) for tally in self.tallies.values()) or store.has("rejected"):
            numbers = [{"file": item.number, "path": item.source.path} for item in self.logs]
            rejected = self.lines.where(F.col("status") == events.REJECTED)
            rejected = rejected.join(
                F.broadcast(from_rows(self.spark, numbers, "file int, path string")), "file", "inner"
            )
            store.replace("rejected", rejected.withColumn("file", F.col("path")), paths)
        ledger = [self._entry(item) for item in self.logs]
        if plan.removed:  # a copy that added nothing may now hold the only record of its events
            paths += f" OR {among('action', [overlap.REPEATED])}"
        store.replace("files", ledger, paths)

    def report(self, result: Summary) -> Summary:
        notes = []
        for note, names in self.notes.items():
            more = f" and {len(names) - 3} more" if len(names) > 3 else ""
            notes.append(f"{', '.join(names[:3])}{more}: {note}" if names else note)
        files = dict(Counter(self.actions.values()) + self.skipped)
        where = {"store": self.store.location} if self.store and not self.options.dry_run else {"dry_run": True}
        return {
            **where,
            "files": files,
            **result,
            **({"out": self.options.out} if self.options.out else {}),
            "notes": notes,
        }

    def close(self) -> None:
        if self.lines is not None:
            release(self.lines)

    def _entry(self, item: Log) -> dict[str, Any]:
        counts = {
            status: self.tallies[item.number].count(status)
            for status in (events.KEPT, events.FILTERED, events.REJECTED)
        }
        read = {"format": item.reading.format, "action": self.actions[item.number], "options": self.how}
        return {"file": item.source.path, "stamp": item.source.stamp, **read, **counts}

    def _has_edges(self) -> bool:
        return self.store is not None and self.store.has("edges")

    def _settle_users(self) -> None:
        kinds = {"hosts" if item.reading.format == "host-to-host" else "accounts" for item in self.logs}
        if "hosts" in kinds:
            self.notes["no user column, so the links are host to host; if they start at users, give --user-column"] = []
        kinds |= {self.settings[USERS_ARE]} if USERS_ARE in self.settings else set()
        if len(kinds) > 1:
            raise InputError(
                "host-to-host links and users' logons cannot share a store: use two, or give --user-column"
            )
        if kinds:
            self.settings[USERS_ARE] = kinds.pop()


def _settings(stored: Mapping[str, str], options: IngestOptions) -> dict[str, str]:
    """The store's name rules and zone, which the options may set only once."""
    settings = DEFAULT_SETTINGS | {key: value for key, value in stored.items() if key in (*DEFAULT_SETTINGS, USERS_ARE)}
    for key in DEFAULT_SETTINGS:
        if (given := getattr(options, key)) is not None:
            value = zone_named(given)[0] if key == "timezone" else str(given).lower()
            if stored.get(key, value) != value:
                raise InputError(
                    f"the store was made with {key.replace('_', '-')} = {stored[key]}, not {value}: "
                    "leave that option out, or ingest into a new store"
                )
            settings[key] = value
    return settings
