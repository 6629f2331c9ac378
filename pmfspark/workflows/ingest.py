"""pmfspark ingest: logs and attribute files into the store."""

import logging
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from pmfspark.days import parse_day, show_day, zone_named
from pmfspark.errors import BrokenFilesError, InputError
from pmfspark.logs.attribute_files import attribute_rows, read_attributes
from pmfspark.logs.formats import classifier
from pmfspark.logs.formats.description import UNSURE
from pmfspark.logs.machines.aliases import read_aliases
from pmfspark.logs.machines.directory import Span
from pmfspark.logs.names import DEFAULT_SETTINGS, USERS_ARE
from pmfspark.logs.read_options import ReadOptions
from pmfspark.options import Summary, command, option
from pmfspark.runtime.frames import stream
from pmfspark.runtime.lineage import release
from pmfspark.runtime.outputs import write_csv
from pmfspark.runtime.session import spark_session
from pmfspark.store import Store, edges, open_store
from pmfspark.store.ledger import read_ledger
from pmfspark.store.tables import among
from pmfspark.text import printable
from pmfspark.workflows.filing import Filing
from pmfspark.workflows.intake import UNCHANGED, Intake
from pmfspark.workflows.resolving import save_aliases, stored_aliases
from pmfspark.workflows.withdrawal import withdraw_lost

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class IngestOptions(ReadOptions):
    users: str | None = option(None, "a file of user attributes", metavar="FILE")
    hosts: str | None = option(None, "a file of host attributes", metavar="FILE")
    aliases: str | None = option(None, "a file of DHCP leases or of machines' other names; remembered", metavar="FILE")
    categorical: tuple[str, ...] = option((), "attributes that are codes, not quantities to bin", metavar="A,B")
    timezone: str | None = option(None, "where days begin; UTC in a new store, and remembered", metavar="ZONE")
    fold_case: bool | None = option(None, "ignore the case of names; on in a new store, and remembered")
    drop_domain: bool | None = option(None, "drop a user's domain; on in a new store, and remembered")
    drop_suffix: bool | None = option(None, "drop a host's DNS suffix; on in a new store, and remembered")
    since: str | None = option(None, "leave out the logons of earlier days", metavar="DAY")
    max_rejected: float = option(0.05, "refuse a file with a larger share of unreadable lines", metavar="SHARE")
    replace: bool = option(False, "forget all that earlier versions of these files gave")
    dry_run: bool = option(False, "read and summarise, but write nothing to a store")
    out: str | None = option(None, "write the files' edges to this CSV file", metavar="FILE")


@command
def ingest(paths: Sequence[str] | str, store: str | Store | None = None, *, options: IngestOptions) -> Summary:
    """Read authentication logs and attribute files into a store."""
    return _ingest(paths, store, options, [])


def _ingest(
    paths: Sequence[str] | str, store: str | Store | None, options: IngestOptions, outputs: list[str]
) -> Summary:
    """`outputs` are the files and folders that the command will write, which may lie among the logs."""
    paths = [str(paths)] if isinstance(paths, str | Path) else [str(path) for path in paths]
    if not paths and not options.users and not options.hosts and not options.aliases:
        raise InputError("there is nothing to ingest: name log files or folders, or give --users or --hosts")
    if store is None and not options.dry_run:
        raise InputError("ingest needs a store: give --store, or --dry-run to only look at the files")
    if not 0 <= options.max_rejected <= 1:
        raise InputError(f"--max-rejected is a share from 0 to 1, not {options.max_rejected:g}: write 0.1 for 10%")
    classifier.check(options)
    since = parse_day(options.since) if options.since else None
    with ExitStack() as stack:
        opened = (
            None if store is None else stack.enter_context(open_store(store, create=True, write=not options.dry_run))
        )
        target = None if options.dry_run else opened
        settings = _settings(opened.settings if opened else {}, options)
        ledger = read_ledger(target) if target else {}
        skippable = {} if options.replace or options.out else ledger
        intake = Intake(opened.spark if opened else spark_session(), options, settings, skippable, since)
        attribute_files = [name for name in (options.users, options.hosts, options.aliases) if name]
        outputs = [*outputs, *filter(None, [options.out])]
        intake.look(paths, attribute_files, outputs, opened.location if opened and not opened.schema else None)
        _settle_users(intake, settings)
        aliases, are_aliases_new = _aliases(intake, opened, options)
        found = intake.read(options.max_rejected)
        stack.callback(release, found.lines)
        intake.resolve(found, opened, aliases)
        result = intake.describe(found, options.dry_run)
        _check_not_in_vain(paths, intake, result, opened, options)
        attributes, described = _read_attributes(intake, opened, options)

        # Every check has come before this, so a failure leaves the store as it was.
        filing = Filing(target, intake, found, ledger, options.replace)
        if options.out or target is None:
            alone = filing.alone()
            if options.out:
                _write_edges(alone, options.out)
        if target and (found.logs or attributes or are_aliases_new):
            log.info("Writing to %s", printable(target.location))
            target.remember(settings)
            if attributes:
                rows = [row for some in attributes.values() for row in some]
                target.replace("attributes", rows, "true" if len(attributes) == 2 else among("kind", attributes))
            if are_aliases_new:
                save_aliases(target, aliases)
            if found.logs:
                intake.resolution.save(target)
                result["logons"] = filing.commit(target)
                if warnings := _after_commit(target, result["logons"]["removed"], filing.backdated):
                    result["warnings"] = warnings
        summary = {
            **({"store": target.location} if target else {"dry_run": True}),
            "files": dict(filing.actions + intake.skipped + Counter(failed=len(intake.failed))),
            **result,
            **described,
            **({"out": options.out} if options.out else {}),
            **({"failed_files": list(intake.failed.values())} if intake.failed else {}),
            "notes": _notes(intake.notes),
        }
    return unless_broken(summary, summary)


@dataclass(frozen=True)
class FirstStep(IngestOptions):
    """The ingest that a longer command begins with. `out` is that command's own."""

    def __post_init__(self) -> None:
        if self.dry_run:
            raise InputError("only ingest has a dry run: try pmfspark ingest --dry-run")

    def ingest(self, paths: Sequence[str] | str, store: Store, outputs: Sequence[str | None]) -> Summary:
        """Goes on past broken files. End the command with `unless_broken`."""
        try:
            return _ingest(paths, store, replace(self, out=None), [name for name in outputs if name])
        except BrokenFilesError as error:
            log.warning("%s", error)
            return error.summary


def unless_broken(result: Summary, ingested: Summary) -> Summary:
    """A command's result, raised as an error if its ingest had to leave files out."""
    causes = ingested.get("failed_files")
    if not causes:
        return result
    if ingested["files"].keys() <= {"failed", "empty", "not a log"}:
        raise InputError(_first_of(causes))
    raise BrokenFilesError(f"{_first_of(causes)}. The rest is done, and the next run tries again", result)


def _after_commit(store: Store, removed: int, backdated: int) -> list[str]:
    warnings = withdraw_lost(store) if removed else []
    if backdated:
        warnings.append(
            f"{backdated:,} links came with dates long past, and not as a broad import of history, so they do not "
            "count as seen: the table backdated lists them, and a machine's clock may have been changed"
        )
    for warning in warnings:
        log.warning("%s", warning)
    return warnings


def _first_of(causes: Sequence[str]) -> str:
    return causes[0] + (f" (and {len(causes) - 1} more files could not be read)" if causes[1:] else "")


def _check_not_in_vain(
    paths: Sequence[str], intake: Intake, read: Summary, store: Store | None, options: IngestOptions
) -> None:
    """Refuses an ingest that finds nothing, unless the store has logs already: a night may be empty."""
    if store is not None and store.has("edges"):
        return
    if intake.failed and not intake.logs:
        raise InputError(_first_of(list(intake.failed.values())))
    if paths and not intake.logs and not intake.skipped[UNCHANGED]:
        raise InputError(f"{', '.join(paths[:3])} is empty or holds no log files with rows: check the export")
    if intake.logs and not read["lines"]["kept"] and not options.dry_run:
        dropped = read["filtered_by_reason"] | read["rejected_by_reason"]
        reasons = ", ".join(f"{why}: {count:,}" for why, count in dropped.items())
        advice = "; --outcome-column names the outcome, or none keeps every line" if UNSURE in dropped else ""
        raise InputError(f"no line was kept ({reasons}): check the filters, and the columns with --dry-run{advice}")


def _read_attributes(
    intake: Intake, store: Store | None, options: IngestOptions
) -> tuple[dict[str, list[dict[str, str]]], Summary]:
    """The rows of each kind of node whose attributes have changed, and their part of the summary."""
    files = {kind: path for kind, path in (("user", options.users), ("host", options.hosts)) if path}
    stored = store.rows("attributes") if store and files else []
    changed, lines = {}, []
    for kind, path in files.items():
        notes: list[str] = []
        old = [row for row in stored if row["kind"] == kind]
        given = {(row["name"], row["attribute"]): row["given"] or row["value"] for row in old}
        try:
            given |= read_attributes(intake.spark, path, kind, intake.settings, options.encoding, notes)
        except InputError as error:  # a night's logs do not wait for it
            has_logs = bool(intake.logs or intake.skipped[UNCHANGED])
            if not has_logs or store is None or not store.has("edges"):
                raise
            intake.failed[path] = str(error)
            continue
        rows, described = attribute_rows(kind, given, options.categorical)
        lines += described
        intake.notes.update((note, []) for note in notes)
        if {tuple(sorted(row.items())) for row in rows} != {tuple(sorted(row.items())) for row in old}:
            changed[kind] = rows
    return changed, {"attributes": lines} if files else {}


def _aliases(intake: Intake, store: Store | None, options: IngestOptions) -> tuple[list[Span], bool]:
    """The leases and aliases in force, and whether they differ from the store's."""
    stored = stored_aliases(store) if store and (intake.logs or options.aliases) else []
    if not options.aliases:
        return stored, False
    given = read_aliases(intake.spark, options.aliases, intake.settings, options)
    return given, set(given) != set(stored)


def _write_edges(logons: DataFrame, path: str) -> None:
    link = edges.DAILY_LINK
    rows = stream(edges.of_logons(logons).groupBy(link).agg(F.sum("events")).orderBy(link))
    write_csv(path, [*link, "events"], ((graph, show_day(day), *rest) for graph, day, *rest in rows))


def _notes(about: Mapping[str, list[str]]) -> list[str]:
    notes = []
    for note, names in about.items():
        more = f" and {len(names) - 3} more" if len(names) > 3 else ""
        notes.append(f"{', '.join(names[:3])}{more}: {note}" if names else note)
    return notes


def _settle_users(intake: Intake, settings: dict[str, str]) -> None:
    """Adds to the settings whether the links start at accounts or at hosts."""
    kinds = {"hosts" if item.mapping.format == "host-to-host" else "accounts" for item in intake.logs}
    if "hosts" in kinds:
        intake.notes["no user column, so the links are host to host; if they start at users, give --user-column"] = []
    kinds |= {settings[USERS_ARE]} if USERS_ARE in settings else set()
    if len(kinds) > 1:
        raise InputError("host-to-host links and users' logons cannot share a store: use two, or give --user-column")
    if kinds:
        settings[USERS_ARE] = kinds.pop()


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
