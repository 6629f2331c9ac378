"""Tells the user how logs were read and what became of each line, and refuses input that is too damaged."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

from pyspark.sql import functions as F

from pmfspark.logs.files.feed import Log
from pmfspark.logs.formats.classifier import FILTERED, HOSTS, KEPT, REJECTED, USERS
from pmfspark.logs.scan import Scan, Tally

_FEW = 10  # rejected lines that one file among many may have, whatever its size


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


def formats_used(logs: Sequence[Log], seen: Mapping[int, set[Any]]) -> list[dict[str, Any]]:
    """A row for each way of reading. `seen` holds the columns that each log's head had."""
    files: Counter[tuple[Any, ...]] = Counter()
    used: dict[tuple[Any, ...], dict[str, dict[str, None]]] = defaultdict(lambda: defaultdict(dict))
    for log in logs:
        clock, timed = log.mapping.clock, "time" in dict(log.mapping.columns)
        unit = {"seconds": "seconds from 0", "days": "day numbers", "excel": "spreadsheet dates"}.get(clock.unit)
        times = (unit or f"{clock.order or 'calendar'}, days in {clock.zone}") if timed else "none"
        way = (log.mapping.format, log.layout.container, log.layout.encoding, times)
        files[way] += 1
        for role, paths in log.mapping.columns:
            used[way][role] |= {".".join(path).strip(): None for path in paths if path in seen[log.number]}
    return [
        dict(zip(("format", "container", "encoding", "times"), way, strict=True))
        | {"files": count, "columns": ", ".join(f"{r}={'+'.join(names)}" for r, names in used[way].items() if names)}
        for way, count in files.items()
    ]


def name_counts(found: Scan) -> dict[str, dict[str, int]]:
    """How many users and hosts the kept lines have, and how many more spellings of them the name rules merged."""
    spellings = found.lines.where(F.col("status").isin(USERS, HOSTS) & F.col("name").isNotNull())
    rows = spellings.groupBy("status").agg(F.count_distinct("name"), F.count_distinct("text")).collect()
    counts = {kind: (distinct, typed - distinct) for kind, distinct, typed in rows}
    return {
        key: {kind: counts.get(kind, (0, 0))[n] for kind in (USERS, HOSTS)}
        for n, key in enumerate(("names", "names_merged"))
    }
