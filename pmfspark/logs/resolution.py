"""Resolves addresses and NetBIOS names, from the logs' own sightings and any that were stored before."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import pyarrow as pa
import pyarrow.compute as pc

from pmfspark.days import DAY_ONE
from pmfspark.logs.machines.aliases import Leases
from pmfspark.logs.machines.directory import Directory, Span
from pmfspark.logs.machines.learning import learn
from pmfspark.logs.machines.sightings import FULL, WANTED
from pmfspark.logs.results import HOSTS, SIGHTING
from pmfspark.logs.scan import Scan

_KEY = ["day", "kind", "alias", "name"]
SIGHTINGS = pa.schema(
    {"day": pa.int32(), **dict.fromkeys(_KEY[1:], pa.string()), "first": pa.int64(), "last": pa.int64()}
)
_WITH_STORED = pa.schema({"known_first": pa.int64(), "known_last": pa.int64(), "is_stored": pa.bool_()})


@dataclass(frozen=True)
class Resolution:
    directory: Directory = field(default_factory=Directory)
    counts: dict[str, int] = field(default_factory=dict)  # of aliases, by what became of them
    news: pa.Table | None = None  # the sightings that the store lacks
    shared_names: Sequence[str] = ()  # source names that were at too many addresses to be one machine


def resolve(found: Scan, stored: pa.Table | None, aliases: Sequence[Span], zone: str) -> Resolution:
    """`stored` has the columns of `SIGHTINGS`."""
    leases = Leases(aliases, zone)
    if not leases.names and not any(tally.has_sightings for tally in found.tallies.values()):
        return Resolution()
    rows = _sightings(found, stored, with_hosts=bool(leases.names))
    is_host = pc.equal(rows["kind"], HOSTS)
    numbers = {None if day is None else (day - DAY_ONE).days for day in found.days}
    directory, counts, shared = learn(
        rows.filter(pc.invert(is_host)), leases, numbers, rows.filter(is_host)["name"].to_pylist()
    )
    return Resolution(directory, counts, rows.filter(rows["is_news"]).drop_columns("is_news"), shared)


def _sightings(found: Scan, stored: pa.Table | None, with_hosts: bool) -> pa.Table:
    """The logs' sightings, merged with the stored ones."""
    statuses = [SIGHTING, HOSTS] if with_hosts else [SIGHTING]
    read = found.rows.summed(["day", "status", "reason", "text", "name"], statuses, found.tallies)
    columns = [
        read["day"],
        pc.coalesce(read["reason"], read["status"]),
        *read.select(["text", "name", "first", "last"]),
    ]
    parts = [pa.table(columns, schema=SIGHTINGS)]
    if stored is not None:
        known = {
            "known_first": stored["first"],
            "known_last": stored["last"],
            "is_stored": pa.repeat(True, len(stored)),
        }
        parts.append(pa.table(dict(zip(stored.column_names, stored.columns, strict=True)) | known))
    parts.append(_WITH_STORED.empty_table())
    how = {"first": "min", "last": "max", "known_first": "min", "known_last": "max", "is_stored": "any"}
    rows = (
        pa.concat_tables(parts, promote_options="default")
        .group_by(_KEY, use_threads=False)
        .aggregate(list(how.items()))
    )
    rows = rows.rename_columns({f"{name}_{function}": name for name, function in how.items()})

    def is_as_stored(end: str) -> pa.Array:
        return pc.equal(*(pc.fill_null(rows[name], 0) for name in (end, f"known_{end}")))

    is_known = pc.and_(pc.fill_null(rows["is_stored"], False), pc.and_(is_as_stored("first"), is_as_stored("last")))
    is_dated = pc.and_(pc.is_valid(rows["day"]), pc.not_equal(rows["kind"], WANTED))
    lasts = pc.or_(pc.equal(rows["kind"], FULL), is_dated)
    return rows.select(SIGHTINGS.names).append_column("is_news", pc.and_not(lasts, is_known))
