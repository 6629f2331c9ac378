"""Writes a command's files, wherever a store can be. A file takes its name only once it is complete."""

import csv
import logging
import os
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TextIO

from pmfspark.errors import InputError
from pmfspark.runtime.file_systems import has_scheme
from pmfspark.runtime.places import Place, output_place
from pmfspark.runtime.session import running_session
from pmfspark.text import csv_cell

log = logging.getLogger(__name__)


@contextmanager
def whole_file(name: str | Place) -> Iterator[TextIO]:
    """Opens a UTF-8 file."""
    try:
        if Path(str(name)).exists() and not Path(str(name)).is_file():  # a pipe or /dev/stdout cannot be renamed over
            with open(str(name), "w", encoding="utf-8", newline="") as stream:
                yield stream
            return
        place = name if isinstance(name, Place) else output_place(running_session(), name)
        if not place.local and not has_scheme(str(name)):
            log.info("Writing %s to %s", name, place)
        with _on_disk(place.local) if place.local else _uploaded(place) as stream:
            yield stream
    except OSError as error:
        raise InputError(f"cannot write {name}: {error.strerror or error}; choose another path") from error


def write_csv(name: str | Place, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Writes one CSV file that is safe to open in a spreadsheet."""
    with whole_file(name) as stream:
        plain = csv.writer(stream, lineterminator="\n")
        quoted = csv.writer(stream, lineterminator="\n", quoting=csv.QUOTE_ALL)
        plain.writerow(map(csv_cell, header))
        for row in rows:
            # The csv module leaves a bare carriage return unquoted, and readers would end the row there.
            writer = quoted if any(isinstance(cell, str) and "\r" in cell for cell in row) else plain
            writer.writerow(map(csv_cell, row))


@contextmanager
def _on_disk(target: Path) -> Iterator[TextIO]:
    target.parent.mkdir(parents=True, exist_ok=True)
    partial = target.with_name(_unfinished(target.name))
    try:
        with partial.open("w", encoding="utf-8", newline="") as stream:
            yield stream
        partial.replace(target)
    finally:
        partial.unlink(missing_ok=True)


@contextmanager
def _uploaded(place: Place) -> Iterator[TextIO]:
    with tempfile.TemporaryDirectory() as scratch:
        copy = Path(scratch, "output")
        with copy.open("w", encoding="utf-8", newline="") as stream:
            yield stream
        files, (folder, _, name) = place.files(running_session()), place.uri.rpartition("/")
        partial = f"{folder}/{_unfinished(name)}"
        files.upload(copy.as_posix(), partial)
        files.rename(partial, place.uri)


def _unfinished(name: str) -> str:
    return f".{name}.{os.getpid()}.part"
