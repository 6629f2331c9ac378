"""Classifiers log lines: each is kept, filtered or rejected. However a file is read, its lines come through here.

Each rule runs once for each distinct value. The result has a few rows that count the lines, and the logons, packed.
"""

import json
import re
import zlib
from collections.abc import Callable, Iterator, Mapping
from functools import lru_cache, partial
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pmfspark.errors import InputError, suggestion
from pmfspark.logs import packed_logons
from pmfspark.logs.files.decoding import UNDECODED, whole
from pmfspark.logs.files.records import cell
from pmfspark.logs.formats.catalogue import (
    BY_NAME,
    FAILED,
    LOGON_EVENTS,
    LOGON_TYPES,
    OK,
    OTHER,
    UNSURE,
    VERDICTS,
    Codes,
)
from pmfspark.logs.formats.mapping import ColumnMapping, key, verdict, word
from pmfspark.logs.names import USERS_ARE, domain_of, is_built_in, is_machine, normal_host, normal_user, tidy
from pmfspark.logs.read_options import ReadOptions
from pmfspark.logs.times import by_minute

KEPT, FILTERED, REJECTED = "kept", "filtered", "rejected"
USERS, HOSTS = "users", "hosts"  # the status of rows that hold a spelling in `text`, and its name in `name`
LOGONS = "logons"  # the status of rows that hold a day's kept lines in `logons`
NO_USER, NO_HOST = "no user name", "no host name"
BAD_TIME = "unreadable time"
BAD_BYTES = "a name is not in the file's encoding (see --encoding)"
SEVERAL = "several values for one name"
MAX_NAME = 1000
MAX_TEXT = 2000  # characters of a rejected line that are stored

PRIME = 2**31 - 1  # digests are sums modulo this, so they do not depend on the order or batches of lines

CLASSIFIED = pa.schema(
    dict.fromkeys(("file", "day"), pa.int32())
    | dict.fromkeys(("status", "reason", "text", "order", "name"), pa.string())
    | dict.fromkeys(("lines", "events", "digest", "first", "last"), pa.int64())
    | {"logons": pa.binary()}
)
_NAME = pa.struct({"name": pa.string(), "flaw": pa.string(), "unwanted": pa.string()})
_MOMENT = pa.struct({"day": pa.int32(), "second": pa.int64(), "order": pa.string(), "timed": pa.bool_()})
_SUMS = {"lines": "sum", "events": "sum", "digest": "sum", "first": "min", "last": "max"}
_STRUCTURED = re.compile(r'\[\s*["\d\]]|\{\s*"')
_REMEMBERED = 1 << 18
_NOTHING = pa.scalar(None, pa.string())


def mapped(column: Any, rule: Callable[[str], Any], kind: pa.DataType | None = None) -> pa.Array:
    """The rule applied to each value, with null as empty text."""
    coded = pc.dictionary_encode(pc.fill_null(column, ""))
    coded = coded.combine_chunks() if isinstance(coded, pa.ChunkedArray) else coded
    values = coded.dictionary.to_numpy(zero_copy_only=False)
    return pa.array([rule(value) for value in values], kind or pa.string()).take(coded.indices)


def _as_classified(table: pa.Table) -> pa.Table:
    """With the columns of `CLASSIFIED`, null where it lacks them."""
    present = table.column_names
    return pa.table(
        [table[c.name].cast(c.type) if c.name in present else pa.nulls(len(table), c.type) for c in CLASSIFIED],
        schema=CLASSIFIED,
    )


def logon_type(value: str) -> str:
    """A Windows logon type's number, given that or its name."""
    found = re.match(r"\d+", word(value))
    return found[0] if found else LOGON_TYPES.get(key(re.sub(r"\(.*|logons?$", "", word(value))), key(value))


def check(options: ReadOptions) -> None:
    for name in options.logon_types:
        if not logon_type(name).isdigit():
            raise InputError(f"--logon-types has {name!r}, which is no logon type: {suggestion(name, LOGON_TYPES)}")
    for name in options.event_ids:
        if not name.isdigit():
            raise InputError(f"--event-ids has {name!r}: give numbers such as 4624,4769")


class LineClassifier:
    def __init__(self, mapping: ColumnMapping, options: ReadOptions, settings: Mapping[str, str]) -> None:
        self.mapping, self.options = mapping, options
        self.people = settings.get(USERS_ARE) != "hosts"
        self.format = BY_NAME[mapping.format]
        self.met: dict[str, set[str]] = {USERS: set(), HOSTS: set()}
        remembered = lru_cache(_REMEMBERED)
        self.user = remembered(partial(self._user, partial(normal_user, settings=settings)))
        self.host = remembered(partial(self._name, partial(normal_host, settings=settings)))
        self.moment = remembered(mapping.clock.read)

    def __call__(self, raw: pa.Table, file: int) -> pa.Table:
        """From a row a line, with the roles and perhaps `problem` and `text`, to the columns of `CLASSIFIED`."""
        raw = raw.combine_chunks()
        roles = {role: raw[role].chunk(0) for role, _ in self.mapping.columns}
        for role, pattern in self.format.patterns.items():
            if role in roles and not getattr(self.options, f"{role}_column", None):
                roles[role] = pc.struct_field(pc.extract_regex(roles[role], pattern), 0)
        blank = pa.nulls(len(raw), pa.string())
        typed = dict(zip(("host", "source"), self._hosts(roles, blank), strict=True), user=roles["user"])
        names = {role: mapped(typed[role], self.user if role == "user" else self.host, _NAME) for role in typed}
        when = self._moments(roles["time"]) if "time" in roles else _no_moments(len(raw))
        bad_time = _when(pc.is_null(when["day"]), BAD_TIME) if "time" in roles else blank
        problem, line = (raw[name].chunk(0) if name in raw.column_names else blank for name in ("problem", "text"))
        each = mapped(roles["count"], _count, pa.int64()) if "count" in roles else pa.repeat(1, len(raw))

        reasons = [(REJECTED, problem), (REJECTED, bad_time), *self._reasons(roles, names, each)]
        reasons = [(status, why) for status, why in reasons if why.null_count < len(why)]
        status = pc.coalesce(blank, *(_when(pc.is_valid(why), status) for status, why in reasons), KEPT)
        rejected, kept, text = pc.equal(status, REJECTED), pc.equal(status, KEPT), blank
        if pc.any(rejected).as_py():
            fields = pc.binary_join_element_wise(*roles.values(), ",", null_handling="replace")
            text = _when(rejected, pc.utf8_slice_codeunits(pc.coalesce(line, fields), 0, MAX_TEXT))

        found = {"day": when["day"], "time": pc.if_else(when["timed"], when["second"], None), "events": each}
        found = {name: column.filter(kept) for name, column in found.items()}
        found |= {role: names[role].field("name").filter(kept).dictionary_encode() for role in typed}
        found |= self._details(roles, kept)
        digest = np.zeros(len(raw), np.int64)
        digest[kept.to_numpy(zero_copy_only=False)] = _digests(found)

        lines = {"day": when["day"], "order": when["order"], "first": when["second"], "last": when["second"]}
        lines |= {"status": status, "reason": pc.coalesce(blank, *(why for _, why in reasons)), "text": text}
        lines |= {"lines": pa.repeat(1, len(raw)), "events": each, "digest": digest}
        packed = packed_logons.pack(pa.table(found))
        parts = [_summed(pa.table(lines)), packed.append_column("status", pa.repeat(LOGONS, len(packed)))]
        parts += [self._new_spellings(role, typed[role].filter(kept)) for role in typed]
        return pa.concat_tables(
            _as_classified(part.append_column("file", pa.repeat(file, len(part)))) for part in parts
        )

    def _details(self, roles: Mapping[str, pa.Array], kept: pa.Array) -> dict[str, pa.Array]:
        """The kept lines' logon type, protocol and domain. One that cannot be read costs no line."""

        def read(role: str, rule: Callable[[str], str]) -> pa.Array:
            values = roles[role] if role in roles else pa.nulls(len(kept), pa.string())
            return mapped(values.filter(kept), lambda value: _detail(rule(_single(value) or "")))

        ticket = read("event", lambda event: "kerberos" if word(event) == "4769" else "")
        details = {
            "logon_type": read("logon_type", logon_type),
            "protocol": pc.coalesce(read("protocol", tidy), ticket),
            "domain": pc.coalesce(read("domain", tidy), read("user", domain_of)),
        }
        return {name: values.dictionary_encode() for name, values in details.items()}

    def _new_spellings(self, role: str, typed: pa.Array) -> pa.Table:
        """A row for each way of writing a name that this judge has not met, so that merged names can be counted."""
        kind, rule = (USERS, self.user) if role == "user" else (HOSTS, self.host)
        new = list(set(pc.unique(typed).drop_null().to_numpy(zero_copy_only=False)) - self.met[kind])
        self.met[kind] = self.met[kind].union(new) if len(self.met[kind]) < _REMEMBERED else set()
        return pa.table({"status": [kind] * len(new), "text": new, "name": [rule(name)[0] for name in new]})

    def _reasons(
        self, roles: Mapping[str, pa.Array], names: Mapping[str, pa.Array], each: pa.Array
    ) -> Iterator[tuple[str, pa.Array]]:
        """The first that applies decides, so a log-off is not rejected for a field that it need not have."""
        said = {role: mapped(roles[role], partial(self._meaning, role, codes)) for role, codes in self.mapping.codes}
        for why in VERDICTS:
            yield from ((FILTERED, _when(pc.equal(meaning, why), why)) for meaning in said.values())
        for role, meaning in said.items():
            yield (
                REJECTED,
                _when(pc.is_null(meaning), f"unknown {role}" + " (see --success-values)" * (role == "outcome")),
            )
        if self.options.logon_types and "logon_type" in roles:
            wanted = {"", *map(logon_type, self.options.logon_types)}
            yield FILTERED, mapped(roles["logon_type"], lambda v: None if logon_type(v) in wanted else "logon type")
        yield from ((REJECTED, name.field("flaw")) for name in names.values())
        yield REJECTED, _when(pc.is_null(each), "unreadable count")
        yield FILTERED, _when(pc.equal(each, 0), "count of 0")
        yield FILTERED, names["user"].field("unwanted")
        missing = {role: pc.is_null(name.field("name")) for role, name in names.items()}
        yield FILTERED, _when(missing["user"], NO_USER)
        yield FILTERED, _when(pc.and_(missing["host"], missing["source"]), NO_HOST)

    def _moments(self, times: pa.Array) -> dict[str, pa.Array]:
        """The fields of each line's `times.Moment`, null where its time is unreadable."""
        coded = pc.dictionary_encode(pc.fill_null(times, ""))
        minutes, seconds = by_minute(coded.dictionary, self.mapping.clock)
        moments = mapped(minutes, lambda value: self.moment(_single(value) or "") or (None,) * len(_MOMENT), _MOMENT)
        fields = {item.name: moments.field(item.name) for item in _MOMENT}
        fields["second"] = pc.add(fields["second"], seconds)
        return {name: values.take(coded.indices) for name, values in fields.items()}

    def _hosts(self, roles: Mapping[str, pa.Array], blank: pa.Array) -> tuple[pa.Array, pa.Array]:
        host, source = roles.get("host", blank), roles.get("source", blank)
        if "event" in roles and not self.options.host_column:
            # A service ticket is logged by the domain controller, and explicit credentials by the host that sent them.
            event = mapped(roles["event"], lambda value: word(_single(value) or ""))
            target = mapped(roles.get("target", blank), _service)
            elsewhere = mapped(target, lambda name: name.lower() != "localhost", pa.bool_())
            host = pc.if_else(pc.and_(pc.equal(event, "4648"), elsewhere), target, host)
            host = pc.if_else(pc.equal(event, "4769"), mapped(roles.get("service", blank), _service), host)
        if "graph" in roles:
            is_source = pc.equal(mapped(roles["graph"], word), "source")
            host, source = pc.if_else(is_source, _NOTHING, host), pc.if_else(is_source, host, source)
        return host, source

    def _meaning(self, role: str, codes: Codes, value: str) -> str | None:
        if role == "event" and self.options.event_ids:
            codes = (("|".join(self.options.event_ids), OK), (LOGON_EVENTS, OTHER), *codes)
        single = _single(value)
        meaning = verdict(codes, value if single is None else single)
        return OK if self.options.failed_logons and meaning in (FAILED, UNSURE) else meaning

    def _name(self, rule: Callable[[str], str], value: str) -> tuple[str | None, str | None, str | None]:
        """The name, or why its line is rejected, or why it is filtered."""
        single = _single(value)
        if single is None or UNDECODED in single:
            return None, SEVERAL if single is None else BAD_BYTES, None
        if len(single) > MAX_NAME:
            return None, f"a name of more than {MAX_NAME} characters", None
        return None if single.strip().lower() in self.format.empty else rule(single) or None, None, None

    def _user(self, rule: Callable[[str], str], value: str) -> tuple[str | None, str | None, str | None]:
        name, flaw, unwanted = self._name(rule, value)
        if name and self.people:
            if not self.options.machine_accounts and is_machine(_single(value) or ""):
                unwanted = "machine account"
            elif not self.options.builtin_accounts and is_built_in(_single(value) or ""):
                unwanted = "built-in account"
        return name, flaw, unwanted


def _summed(table: pa.Table) -> pa.Table:
    """One row for those that differ only in `_SUMS`. Empty columns are left out of the work."""
    names = [name for name in table.column_names if name not in _SUMS]
    keys = [name for name in names if table[name].null_count < len(table)]
    sums = [(name, how) for name, how in _SUMS.items() if name in table.column_names]
    summed = table.group_by(keys, use_threads=False).aggregate(sums)
    columns = {name: summed[name] if name in keys else pa.nulls(len(summed), table[name].type) for name in names}
    return pa.table(columns | {name: summed[f"{name}_{how}"] for name, how in sums})


def _no_moments(lines: int) -> dict[str, pa.Array]:
    return {item.name: pa.nulls(lines, item.type) for item in _MOMENT}


def _digests(found: Mapping[str, pa.Array]) -> np.ndarray:
    """A number for each logon, times its events, whose sum changes if any logon does."""
    mixed = (pc.fill_null(found["time"], 0).to_numpy() + 12_345) % PRIME
    for name in packed_logons.TEXTS:
        marks = np.array([0, *(zlib.crc32(text.encode()) for text in found[name].dictionary.to_pylist())])
        mixed = (mixed + marks[pc.fill_null(found[name].indices, -1).to_numpy() + 1]) % PRIME
        mixed = (mixed ^ mixed >> 13) * 1_103_515_245 % PRIME  # so that the parts do not cancel out in a sum
    return mixed * (found["events"].to_numpy() % PRIME) % PRIME


def _detail(value: str) -> str | None:
    readable = value not in ("", "-", "?") and UNDECODED not in value and len(value) <= MAX_NAME
    return value.lower() if readable else None


def _when(condition: Any, value: Any) -> Any:
    return pc.if_else(condition, value, _NOTHING)


def _single(value: str) -> str | None:
    """The one value in a JSON list, as some products write every field; None if there are more."""
    if not _STRUCTURED.match(value):
        return value
    try:
        items = json.loads(value)
    except (ValueError, RecursionError):
        return value
    found = {cell(item) for item in items} - {"", "-"} if isinstance(items, list) else range(2)
    return None if len(found) > 1 else whole("".join(map(str, found)))


def _service(name: str) -> str | None:
    """The host behind FILE-01$ or cifs/file-01:445. The ticket-granting service is none."""
    name = (_single(name) or name).strip()
    if name.lower().startswith("krbtgt"):
        return None
    found = re.fullmatch(r"\w+/([^/:@]+).*", name)
    return found[1] if found else name.partition("@")[0].removesuffix("$")


def _count(value: str) -> int | None:
    if re.fullmatch(r"\s*[1-9]\d{0,2}([,.\s]\d{3})+\s*", value) and not value.strip().endswith(".000"):
        value = re.sub(r"\D", "", value)
    return int(word(value)) if re.fullmatch("[0-9]{1,12}", word(value)) else None
