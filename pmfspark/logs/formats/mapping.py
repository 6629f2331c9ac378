"""Recognises a file's format by its columns, and decides which column plays which role."""

import re
import unicodedata
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache

from pmfspark.errors import InputError, suggestion
from pmfspark.logs.files.layout import Head, Hints
from pmfspark.logs.files.records import KeyPath, Record, value_at
from pmfspark.logs.formats.catalogue import BY_NAME, FAILED, FLAGS, FORMATS, OK, OTHER, ROLES, UNSURE, Codes, Format
from pmfspark.logs.read_options import ReadOptions
from pmfspark.logs.times import Clock, fitted

# What exports wrap around a product's own column names.
_WRAPPER = re.compile(
    r"(_source\.|fields\.|result\.|properties\.|authentication\.|data\.win\.|winlog\.(?=event_?data|computer|event_id)"
    r"|(event\.)?(system|event_?data)\.)+"
)
_TIME_OF_DAY = re.compile(r"\d\d?:\d\d(:\d\d([.,]\d+)?)?\s*([AaPp][Mm])?\s*(Z|UTC|[+-]\d\d:?\d\d)?")
_LOG_NAME = re.compile(r"/|\w:\\|(xml)?wineventlog|microsoft-windows-|security$", re.IGNORECASE)
_NAMED_ROLES = ("user", "host", "source", "time", "outcome")


@dataclass(frozen=True)
class ColumnMapping:
    """How to take the roles out of a file's records. Files that share one are read together."""

    format: str
    columns: tuple[tuple[str, tuple[KeyPath, ...]], ...]
    codes: tuple[tuple[str, Codes], ...]
    clock: Clock

    @property
    def paths(self) -> list[KeyPath]:
        return list(dict.fromkeys(path for _, paths in self.columns for path in paths))

    def pick(self, record: Record) -> list[str]:
        """Each role's first value; for the time, its parts joined."""
        picked = []
        for role, paths in self.columns:
            value = value_at(record.values, paths[0])
            for path in paths[1:]:
                if role == "time":
                    value += " " + value_at(record.values, path)
                elif value in ("", "-"):
                    value = value_at(record.values, path)
            picked.append(value)
        return picked


@lru_cache(4096)
def key(name: str, dots: bool = False) -> str:
    """A column's name without what exports and people vary."""
    name = re.sub(r"\s*[\[(](utc|local[^\])]*)[\])]$", "", unicodedata.normalize("NFKC", name).strip().lower())
    name = name[found.end() :] if (found := _WRAPPER.match(name)) else name
    return re.sub(r"[^\w.]|(?<=.)_" if dots else r"[\W_]", "", name.removesuffix(".keyword").removesuffix("@domain"))


@lru_cache(4096)
def word(value: str) -> str:
    """A code or keyword in one spelling: 4624.0 is 4624."""
    value = unicodedata.normalize("NFKC", value[:200]).strip().lower().rstrip(".")
    if re.fullmatch(r"\d{1,9}([.,]\d+)?(e[+-]?\d\d?)?", value) and (number := float(value.replace(",", "."))) % 1 == 0:
        return str(int(number))
    return "" if value in ("-", "(empty)") else value


def verdict(codes: Codes, value: str) -> str | None:
    return next((meaning for pattern, meaning in codes if re.fullmatch(pattern, word(value), re.DOTALL)), None)


def recognise(names: Iterable[str]) -> Format | None:
    names = list(names)
    for item in FORMATS:
        have = {key(name, not item.loose) for name in names}
        marks = [{key(name, not item.loose) for name in mark.split("|")} for mark in item.marks.split()]
        if marks and all(mark & have for mark in marks):
            return item
    return None


def hints_for(options: ReadOptions) -> Hints:
    given = {key(name) for name in (options.user_column, options.host_column) if name}

    def is_header(words: Sequence[str]) -> bool:
        keys = set(map(key, words))
        if options.header:
            return keys == set(map(key, options.header))
        return len(keys) > 1 and (given <= keys if given else recognise(words) is not None)

    def headerless(rows: list[list[str]]) -> Sequence[str] | None:
        texts = [",".join(cell.strip().lower() for cell in row).rstrip(",") for row in rows]
        for item in FORMATS:
            fits = item.looks and 2 * sum(bool(re.fullmatch(item.looks, text)) for text in texts) > len(texts)
            if item.header and not options.header and (item.name == options.format or fits and not options.format):
                return item.header.split()
        return options.header

    return Hints(is_header, headerless, options.encoding)


def choose(head: Head, options: ReadOptions, settings: Mapping[str, str], notes: list[str]) -> ColumnMapping:
    """What the user should know of the choice is added to `notes`."""
    try:
        return _choose(head, options, settings, notes)
    except InputError as error:
        raise InputError(f"{head.source.path}: {error}") from None


def _choose(head: Head, options: ReadOptions, settings: Mapping[str, str], notes: list[str]) -> ColumnMapping:
    named = {role: name for role in _NAMED_ROLES if (name := getattr(options, f"{role}_column"))}
    item = _format(head, options, named)
    columns = {role: _matching(head, names.split()) for role, names in item.columns.items() if role not in named}
    codes = dict(item.codes)
    for role, name in named.items():
        columns[role] = _named(head, role, name)
    taken = {path for role in named for path in columns[role]}
    for role in columns.keys() - named.keys() - item.patterns.keys():
        columns[role] = [path for path in columns[role] if path not in taken]
    if options.success_values:
        codes["outcome"] = (("|".join(re.escape(word(v)) for v in options.success_values), OK), (".*", FAILED))
    elif "outcome" in named or item.loose:
        flag = any("success" in key(path[-1]) for path in columns.get("outcome", [])[:1])
        codes["outcome"] = FLAGS if flag else BY_NAME["edges"].codes["outcome"]
    if "time" not in named:
        columns["time"] = _time_columns(head, columns)
    if item.loose:
        _keep_plausible(head, columns, codes, [*named, *["outcome"] * bool(options.success_values)], notes)
    elif head.layout.container in ("jsonl", "json") and not named.keys() & {"user", "host"}:
        _add_unseen(head, item, columns, codes, named)
    for role, needs in (("user", ["user"]), ("host", ["host", "source"])):
        if not any(columns.get(need) for need in needs):
            raise InputError(_missing(head, role))
    users = [] if item.patterns else head.values(columns["user"][0])
    if len(users) > 1 and all("\n" in name for name in users):  # Splunk's Account_Name holds subject and target
        raise InputError(f"column {'.'.join(columns['user'][0])} holds several names: name another with --user-column")
    for option, role in (("logon_types", "logon_type"), ("event_ids", "event"), ("success_values", "outcome")):
        if getattr(options, option) and not columns.get(role):
            notes.append(f"--{option.replace('_', '-')} has no effect: no {role.replace('_', ' ')} column was found")
    if not columns.get("host"):
        notes.append("no host column, so only the source graph was read; --host-column names one")
    if not columns["time"] and "time" not in named:
        notes.append("no time column, so the links are one snapshot without days")
    times = columns["time"]
    label = " ".join(".".join(path) for path in times)
    utc = bool(re.search(r"utc|gmt|timegenerated|systemtime", label, re.IGNORECASE)) or item.utc
    clock = Clock(settings["timezone"], order=options.date_order, utc=utc and "local" not in label.lower())
    values = [" ".join(value_at(record.values, path) for path in times) for record in head.sample]
    clock = fitted(clock, values, label, options.time_unit, counts=item.name.startswith("lanl"))
    used = tuple((role, tuple(columns[role])) for role in ROLES if columns.get(role))
    return ColumnMapping(item.name, used, tuple((role, codes[role]) for role, _ in used if role in codes), clock)


def _format(head: Head, options: ReadOptions, named: Mapping[str, str]) -> Format:
    if options.format:
        return BY_NAME[options.format]
    for item in FORMATS:
        if head.layout.bare and tuple(item.header.split()) == head.layout.header:
            return item
    found = recognise(".".join(path) for path in head.columns)
    if found and found.name == "host-to-host":  # unless the user's column is only called something unusual
        people = any(re.search("user|account|login|person|actor|identity", key(".".join(p))) for p in head.columns)
        found = None if people or "user" in named else found
    return found or BY_NAME["edges"]


def _matching(head: Head, names: Sequence[str]) -> list[KeyPath]:
    found = [path for name in names for path in head.columns if key(".".join(path)) == key(name)]
    return list(dict.fromkeys(found))


def _named(head: Head, role: str, name: str) -> list[KeyPath]:
    exact = [path for path in head.columns if ".".join(path).strip() == name.strip()]
    if found := exact or _matching(head, [name]):
        return found[:1]
    if role == "time" and "+" in name:
        return [path for part in name.split("+") for path in _named(head, role, part)]
    if name.lower() == "none" and role not in ("user", "host"):
        return []
    known = [".".join(path)[:40] for path in head.columns[:100]]
    raise InputError(f"there is no column {name!r} for --{role}-column: {suggestion(name, known)}")


def _time_columns(head: Head, columns: Mapping[str, list[KeyPath]]) -> list[KeyPath]:
    """The time under a usual name, else the one column that holds times. A date and a time of day are joined."""

    def mostly(path: KeyPath, test: Callable[[str], object]) -> bool:
        values = head.values(path)[:20]
        return 2 * sum(bool(test(value)) for value in values) > len(values)

    used = {path for role, paths in columns.items() if role != "time" for path in paths[:1]}
    free = [path for path in head.columns if path not in used]
    usual = sorted(columns.get("time", []), key=lambda path: not head.values(path))
    if usual and not mostly(usual[0], _TIME_OF_DAY.fullmatch):
        found = usual[:1]
        if not mostly(found[0], lambda value: ":" not in value and Clock().read(value) and not value.isdigit()):
            return found
    else:
        found = [path for path in free if mostly(path, lambda value: not value.isdigit() and Clock().read(value))]
        found = found or [path for path in free if re.search("time(stamp)?$|date$|epoch|^when$", key(path[-1]))]
        found = [path for path in usual if path in found][:1] or found
        if len(found) > 1:
            names = " or ".join(".".join(path) for path in found[:5])
            raise InputError(f"the time may be {names}: name it with --time-column, or give --time-column none")
    clocks = [path for path in usual if path not in found and mostly(path, _TIME_OF_DAY.fullmatch)]
    return found + clocks[:1] if found else usual[:1]


def _keep_plausible(
    head: Head, columns: dict[str, list[KeyPath]], codes: Mapping[str, Codes], given: Sequence[str], notes: list[str]
) -> None:
    """In anyone's table, `status` or `count` may mean something else: a column is used if its values fit its role."""

    def windows_events(values: set[str]) -> bool:  # and not serial numbers
        return len(values) <= 50 and any(word(v) in ("4624", "4625", "4634", "4648", "4769") for v in values)

    fits: dict[str, Callable[[set[str]], bool]] = {
        "event": windows_events,
        "outcome": lambda values: any(verdict(codes["outcome"], v) not in (None, UNSURE) for v in values),
        "activity": lambda values: any(verdict(codes["activity"], v) not in (OTHER, UNSURE) for v in values),
        "count": lambda values: any(word(v).isdigit() for v in values),
        "graph": lambda values: any(word(v) in ("destination", "source") for v in values),
        "source": lambda values: not values or not all(_LOG_NAME.match(v) for v in values),
    }
    for role, paths in columns.items():
        if role in given or role == "time":
            continue
        kept = [path for path in paths if role not in fits or fits[role](set(head.values(path)))]
        if role == "outcome" and paths and not kept and head.values(paths[0]):
            notes.append(
                f"column {'.'.join(paths[0])} was not understood, so failed logons may be among the links; "
                "--success-values says which values mean success"
            )
        columns[role] = sorted(kept, key=lambda path: not head.values(path))[:1]
    if not columns["host"] and [key(path[-1]) for path in columns.get("source", [])] == ["workstation"]:
        columns["host"] = columns.pop("source")
    if columns.get("graph") and not any(map(head.values, columns["time"])):  # as --out writes links without a time
        columns["time"] = []


def _add_unseen(
    head: Head, item: Format, columns: dict[str, list[KeyPath]], codes: dict[str, Codes], named: Mapping[str, str]
) -> None:
    """JSON leaves out what an event lacks, so a key of the format may first come after the head."""
    wrappers: set[KeyPath] = set()
    for path in columns["user"][:1] + columns["host"][:1]:
        sizes = [n for n in range(len(path)) if _WRAPPER.fullmatch(".".join(path[:n]).lower() + ".")]
        wrappers.add(path[: max(sizes, default=0)])
    for role, names in item.columns.items():
        if role in ("time", "user", "count") or role in named:
            continue
        if not columns[role] and role in codes and verdict(codes[role], "") != "":
            continue  # its absence would drop every line
        paths = []
        for name in names.split()[: 2 if item.name == "lanl2017" else 1]:
            seen = _matching(head, [name])
            spellings = [wrapper + form for wrapper in sorted(wrappers) for form in (tuple(name.split(".")), (name,))]
            paths += seen or [path for path in spellings if not any(_clash(path, other) for other in head.columns)]
        columns[role] = list(dict.fromkeys(paths + columns[role]))


def _clash(one: KeyPath, other: KeyPath) -> bool:
    return all(a.lower() == b.lower() for a, b in zip(one, other, strict=False))


def _missing(head: Head, role: str) -> str:
    names = [".".join(path).strip()[:40] for path in head.columns]
    if not names:
        cause = next((record.problem for record in head.sample), None) or "it is empty"
        return f"no record could be read ({cause}): export it as CSV or JSON lines"
    shown = ", ".join(names[:20]) + (", ..." if len(names) > 20 else "")
    bare = ", or all with --header if there is no header" if head.layout.header else ""
    return f"no {role} column among {shown}: name it with --{role}-column{bare}"
