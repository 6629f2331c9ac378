"""Text to records, one at a time: delimited rows, JSON lines and JSON documents."""

import csv
import json
import re
from collections import deque
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from datetime import date, datetime, time
from typing import Any, NamedTuple

from pmfspark.errors import InputError
from pmfspark.logs.files.decoding import MAX_LINE, TOO_LONG, Text, whole

MAX_DEPTH = 200
TOO_DEEP = f"nested more than {MAX_DEPTH} levels deep"
NOT_JSON = "not a JSON object"
RAGGED = "not as many fields as the header"
OPEN_QUOTE = "a quote is never closed"

KeyPath = tuple[str, ...]

_DECODER = json.JSONDecoder(strict=False, parse_int=str, parse_float=str, parse_constant=lambda _: None)
_BETWEEN = re.compile(r"([\s,\ufeff]+|(//|#|```)[^\r\n]*[\r\n]|```$)*")
_REMARK = re.compile(r"\s*($|//|#|```|\x1a)")
_ENVELOPE = re.compile(r'"(hits|results?|value|records|events|data|items|logs|rows)"\s*:\s*(?=\[\s*\{)', re.IGNORECASE)
_EVENT_KEY = re.compile(r'"[^"]*(user|account)[^"]*"\s*:', re.IGNORECASE)


class Record(NamedTuple):
    values: Mapping[str, Any]
    text: str
    problem: str | None = None


def cell(value: Any) -> str:
    """Any value as text; empty for a missing one."""
    if isinstance(value, str):
        return whole(value)
    if value is None or value != value:
        return ""
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    if isinstance(value, datetime | date | time):
        return value.isoformat()
    if isinstance(value, bytes):
        return value.decode("utf-8", "replace")
    return json.dumps(value, default=str) if isinstance(value, bool | list | dict) else str(value)


def value_at(values: Any, path: KeyPath) -> str:
    for key in path:
        values = values.get(key) if isinstance(values, dict) else None
    return cell(values)


def paths_in(values: Mapping[str, Any], above: KeyPath = ()) -> Iterator[KeyPath]:
    for key, value in values.items():
        if isinstance(value, dict):
            yield from paths_in(value, (*above, key))
        else:
            yield (*above, key)


def split_rows(lines: Iterator[str], delimiter: str, width: int | None = None) -> Iterator[tuple[list[str], str]]:
    """Each row's cells and text. A row whose quote is not closed has no cells, and costs one line, not the rest."""
    csv.field_size_limit(max(csv.field_size_limit(), 2 * MAX_LINE))
    waiting: deque[str] = deque()
    while line := waiting.popleft() if waiting else next(lines, ""):
        text = line.rstrip("\r\n")
        if '"' not in text:
            yield text.split() if delimiter == " " else text.split(delimiter), text
            continue
        taken, padded = [line], f'{delimiter} "' in text or delimiter == " "
        cells = []
        with suppress(csv.Error):  # Python 3.10 refuses a NUL
            cells = next(csv.reader(_feed(taken, waiting, lines), delimiter=delimiter, skipinitialspace=padded))
        if len(taken) > 1:
            joined = "".join(taken).rstrip("\r\n")
            if taken[-1] and _well_quoted(taken, delimiter, padded) and width in (None, len(cells)):
                text = joined
            else:
                waiting.extendleft(reversed([extra for extra in taken[1:] if extra]))
                cells = []
        yield cells, text


def _feed(taken: list[str], waiting: deque[str], lines: Iterator[str]) -> Iterator[str]:
    """Gives the CSV parser the lines that it asks for, and notes them. An empty one marks the end."""
    size = 0
    while taken[-1]:
        yield taken[-1]
        size += len(taken[-1])
        taken.append("" if size > MAX_LINE else waiting.popleft() if waiting else next(lines, ""))


def _well_quoted(lines: list[str], delimiter: str, padded: bool) -> bool:
    try:
        return len(list(csv.reader(lines, delimiter=delimiter, skipinitialspace=padded, strict=True))) == 1
    except csv.Error:
        return False


def named_rows(rows: Iterable[tuple[list[str], str]], header: Sequence[str], above: Sequence[str]) -> Iterator[Record]:
    """Rows as records. Blank rows, the header and the lines `above` it are passed over wherever they come."""
    names, words, skipped = column_names(header), [word.strip().lower() for word in header], set(above)
    least = max((i + 1 for i, word in enumerate(words) if word), default=0)
    by_word, order = dict(zip(words, names, strict=True)), sorted(words)
    for cells, text in rows:
        if text in skipped or text.strip() in ("```", "\x1a", "") or (cells and not "".join(cells).strip()):
            continue
        if not cells:
            yield Record({}, text, OPEN_QUOTE)
        elif cells[0].strip().lower() in by_word and sorted(again := [c.strip().lower() for c in cells]) == order:
            if len(by_word) == len(names):  # joined files may have their columns in another order
                names = [by_word[word] for word in again]
        else:
            ragged = len(cells) < least or any(extra.strip() for extra in cells[len(names) :])
            yield Record(dict(zip(names, cells, strict=False)), text, RAGGED if ragged else None)


def column_names(header: Sequence[str]) -> list[str]:
    """The header's words, made distinct as Spark sees them."""
    names: dict[str, str] = {}
    for number, word in enumerate(header, 1):
        name = word if word.strip() else f"_c{number}"
        while name.lower() in names:
            name += f"_{number}"
        names[name.lower()] = name
    return list(names.values())


def json_line(text: str) -> Record:
    if _too_deep(text):
        return Record({}, text, TOO_DEEP)
    try:
        value = _DECODER.decode(text.strip(" \t\0\x1e,"))
    except (ValueError, RecursionError):
        value = None
    return Record(value, text) if isinstance(value, dict) else Record({}, text, NOT_JSON)


def json_lines(lines: Iterable[str]) -> Iterator[Record]:
    return (json_line(line.rstrip("\r\n")) for line in lines if not _REMARK.match(line))


def envelope(text: str, start: int = 0) -> int | None:
    """Where the array of events begins, if the object at `start` wraps one as the answers of search APIs do."""
    found = _ENVELOPE.search(text, start, start + (1 << 15))
    if not found or _EVENT_KEY.search(text, start, found.start()):
        return None
    try:
        outer = _DECODER.raw_decode(text, start)[0]
    except (ValueError, RecursionError):
        return found.end()
    return None if not isinstance(outer, dict) or any(_EVENT_KEY.match(f'"{key}":') for key in outer) else found.end()


def json_document(text: Text) -> Iterator[Record]:
    """The objects of arrays, or objects that follow each other, however they are spread over lines."""
    buffer, at, depth, count, ended, wrapped = "", 0, 0, 0, False, False
    while True:
        if not ended and len(buffer) - at <= MAX_LINE:
            more = text.read(2 * MAX_LINE)
            buffer, at, ended = buffer[at:] + more, 0, not more
            continue
        at = _BETWEEN.match(buffer, at).end()  # type: ignore[union-attr]
        if at == len(buffer):
            if depth:
                raise InputError(f"{text.path} is truncated: its JSON array is never closed; export it again")
            if ended:
                return
        elif buffer[at] in "[]":
            depth, at = depth + (1 if buffer[at] == "[" else -1), at + 1
            if depth > MAX_DEPTH:
                raise InputError(f"{text.path} is {TOO_DEEP}, which is the limit: export flat records")
        elif depth <= 0 and wrapped:  # the rest of the envelope, and perhaps the next page's
            found = _ENVELOPE.search(buffer, at)
            at = found.end() if found else len(buffer)
        elif not depth and not count and (inside := envelope(buffer, at)):
            at, wrapped = inside, True
        else:
            count += 1
            try:
                value, end = _DECODER.raw_decode(buffer, at)
            except RecursionError:
                raise InputError(f"{text.path} is {TOO_DEEP}, which is the limit: remove record {count}") from None
            except json.JSONDecodeError as error:
                cut = error.pos >= len(buffer) - 1 or error.msg.startswith("Unterminated")
                if cut and len(buffer) - at > MAX_LINE:
                    raise InputError(f"{text.path} {TOO_LONG}") from None
                cause = "is truncated" if cut else f"is not valid JSON ({error.msg})"
                raise InputError(f"{text.path} {cause} at record {count}: mend it or export it again") from None
            raw, at = buffer[at:end], end
            if len(raw) > MAX_LINE:
                raise InputError(f"{text.path} {TOO_LONG}")
            usual = isinstance(value, dict) and raw.isascii() and not _too_deep(raw)
            yield Record(value, raw) if usual else json_line(text.mend(raw))


def _too_deep(text: str) -> bool:
    if text.count("{") + text.count("[") <= MAX_DEPTH:
        return False
    depth = 0
    for found in re.finditer(r'"(?:[^"\\]|\\.)*"?|[\[\]{}]', text):
        depth += (found[0] in ("[", "{")) - (found[0] in ("]", "}"))
        if depth > MAX_DEPTH:
            return True
    return False
