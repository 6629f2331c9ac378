"""Tells the user how logs were read and what became of each line, and refuses input that is too damaged."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from pyspark.sql import functions as F

from pmfspark.logs.files.feed import Log
from pmfspark.logs.formats.catalogue import BY_NAME
from pmfspark.logs.formats.classifier import FILTERED, KEPT, NO_HOST, NO_USER, REJECTED
from pmfspark.logs.formats.description import UNSURE
from pmfspark.logs.formats.guard import is_guess
from pmfspark.logs.read_options import ReadOptions
from pmfspark.logs.results import HOSTS, SIDS, USERS
from pmfspark.logs.scan import Scan, Tally

_FEW = 10  # rejected lines that one file among many may have, whatever its size
_MANY_NAMELESS, _MANY_SOURCELESS = 0.2, 0.5  # shares of a file's logons that are worth a warning


def line_counts(tallies: Mapping[int, Tally]) -> dict[str, Any]:
    total: Counter[tuple[str, str]] = sum((tally.lines for tally in tallies.values()), Counter())
    counts = {status: sum(n for (s, _), n in total.items() if s == status) for status in (KEPT, FILTERED, REJECTED)}
    reasons = {
        f"{s}_by_reason": {why: n for (of, why), n in total.most_common() if of == s} for s in (FILTERED, REJECTED)
    }
    return {"lines": {"read": sum(counts.values()), **counts}, **reasons}


def fail_the_damaged(found: Scan, most: float) -> None:
    """Fails each log with too large a share of rejected lines."""
    tallies = found.tallies.values()
    overall = sum(tally.count(REJECTED) for tally in tallies) > most * sum(tally.count() for tally in tallies)
    for log in found.logs:
        tally = found.tallies[log.number]
        bad, read = tally.count(REJECTED), tally.count()
        if bad > most * read and (overall or bad > _FEW):
            reason = next(why for (status, why), _ in tally.lines.most_common() if status == REJECTED)
            examples = found.lines.where((F.col("file") == log.number) & (F.col("reason") == reason))
            (text,) = examples.select("text").take(1)[0]
            found.fail(
                log,
                f"{log.source.path}: {bad:,} of {read:,} lines were rejected, more than {100 * most:g}% "
                f"({reason}, as in {text[:120]!r}): mend the file, or raise --max-rejected",
            )


def formats_used(logs: Sequence[Log], seen: Mapping[int, set[Any]], options: ReadOptions) -> list[dict[str, Any]]:
    """A row for each way of reading. `seen` holds the columns that each log's head had."""
    files: Counter[tuple[Any, ...]] = Counter()
    used: dict[tuple[Any, ...], dict[str, dict[str, None]]] = defaultdict(lambda: defaultdict(dict))
    for log in logs:
        clock, timed = log.mapping.clock, "time" in dict(log.mapping.columns)
        unit = {"seconds": "seconds from 0", "days": "day numbers", "excel": "spreadsheet dates"}.get(clock.unit)
        times = (unit or f"{clock.order or 'calendar'}, days in {clock.zone}") if timed else "none"
        way = (
            log.mapping.format,
            log.layout.container,
            log.layout.encoding,
            times,
            is_guess(BY_NAME[log.mapping.format], options),
        )
        files[way] += 1
        for role, paths in log.mapping.columns:
            used[way][role] |= {".".join(path).strip(): None for path in paths if path in seen[log.number]}
    return [
        dict(zip(("format", "container", "encoding", "times", "guessed"), way, strict=True))
        | {"files": count, "columns": ", ".join(f"{r}={'+'.join(names)}" for r, names in used[way].items() if names)}
        for way, count in files.items()
    ]


def name_counts(found: Scan, settings: Mapping[str, str]) -> tuple[dict[str, dict[str, int]], str | None]:
    """How many users and hosts the kept lines have, and how many more spellings of them the name rules merged.

    Also a note, if accounts with different SIDs have become one user.
    """
    spellings = found.lines.where(F.col("status").isin(USERS, HOSTS, SIDS) & F.col("file").isin(list(found.tallies)))
    by_name = spellings.groupBy("status", "name").agg(F.size(F.collect_set("text")).alias("texts"))
    merged = F.when(F.col("texts") > 1, F.col("name"))
    rows = by_name.groupBy("status").agg(F.count("name"), F.sum("texts"), F.count(merged), F.min(merged)).collect()
    counts = {"names": dict.fromkeys((USERS, HOSTS), 0), "names_merged": dict.fromkeys((USERS, HOSTS), 0)}
    note = None
    for kind, names, texts, several, example in rows:
        if kind != SIDS:
            counts["names"][kind], counts["names_merged"][kind] = names, texts - names
        elif several:
            note = f"accounts with different SIDs count as one user under {several:,} of the names, such as {example}"
            if settings.get("drop_domain") != "false":
                note += "; --no-drop-domain, in a new store, parts namesakes and each machine's local accounts"
    return counts, note


def warnings(log: Log, tally: Tally) -> Iterator[str]:
    """What a whole file shows of columns that may be wrong or missing."""
    for what, lines in sorted(tally.unread.items()):
        yield f"kept {lines:,} of the lines {what}"
    kept, nameless = tally.count(KEPT), tally.lines[FILTERED, NO_USER] + tally.lines[FILTERED, NO_HOST]
    if nameless > _MANY_NAMELESS * (kept + nameless):
        yield "many logons have no user or host: check the columns"
    roles = dict(log.mapping.columns).keys()
    has_source_column = not roles.isdisjoint(("source", "address")) and "graph" not in roles
    should_have_sources = has_source_column or BY_NAME[log.mapping.format].windows
    if should_have_sources and kept and tally.sourceless > _MANY_SOURCELESS * kept:
        yield "most logons have no source, which detection needs: export the source's name and its address too"
    if tally.lines[FILTERED, UNSURE] > kept:
        yield "most logons were left out, as their outcome is unknown: see --outcome-column and --success-values"
    if log.mapping.format == "lanl-redteam":
        yield "these look like red-team labels, which belong to evaluate --labels"
