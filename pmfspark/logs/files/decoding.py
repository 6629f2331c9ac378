"""Bytes to text: archives, byte-order marks and code pages."""

import bz2
import codecs
import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import IO, Any

from pmfspark.errors import InputError

MAX_LINE = 4 << 20  # characters in one line or record
MAX_NAME = 1000  # characters in the name of an account, a machine or a column
TOO_LONG = f"has a line or record of more than {MAX_LINE:,} characters, which is the limit: remove it"
UNDECODED = "\ufffd"

MAX_BLANK_LINES = 2_000_000  # in a row; more than a spreadsheet has rows

# An archive may unpack to _FREE_BYTES and _MAX_GROWTH times its size. Logs grow tens of times, and gzip at most 1,032.
_FREE_BYTES, _MAX_GROWTH = 16 << 20, 2000
_TINY_ARCHIVE = 64 << 10  # bytes
_ARCHIVES: dict[str, tuple[bytes, Any]] = {
    ".gz": (rb"\x1f\x8b", gzip.open),
    ".bz2": (rb"BZh[1-9](1AY|\x17rE)", bz2.open),
    ".xz": (rb"\xfd7zXZ", lzma.open),
}
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_SURROGATE = re.compile("[\ud800-\udfff]")
_WORD = re.compile("[A-Za-z\x80-\U0010ffff]+")
# Bytes that are not UTF-8 arrive as surrogates. Western text has them in ones and twos among ASCII letters.
_WESTERN = re.compile(
    "(?=.*[A-Za-z])([A-Za-z]|[\udc92\udca0\udcc0-\udcff]{1,2}(?![\udc80-\udcff]))+|[\udc96\udce0-\udcfc]"
)


class _Bounded(io.RawIOBase):
    """An archive's unpacked bytes. Ten kilobytes of bzip2 can hold ten gigabytes, which are refused."""

    def __init__(self, path: str, unpacked: IO[bytes], packed_size: int) -> None:
        self._path, self._unpacked = path, unpacked
        self._most = _FREE_BYTES + _MAX_GROWTH * packed_size

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        some = self._unpacked.read(len(buffer))
        if self._unpacked.tell() > self._most:
            raise InputError(
                f"{self._path} unpacks to more than {_MAX_GROWTH:,} times its size, which is the limit: "
                "if it is a log, unpack it"
            )
        buffer[: len(some)] = some
        return len(some)

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        if whence == io.SEEK_END:
            while self.read(1 << 20):  # finding the end means unpacking it all
                pass
        return self._unpacked.seek(offset, whence)


@contextmanager
def open_bytes(path: str, on_disk: str, content: bytes | None = None) -> Iterator[tuple[IO[bytes], str]]:
    """The unpacked bytes of a local file, or of `content`, and the usual extension of its archive if it is one.

    `path` is the file's name in messages.
    """
    packed = ""
    try:
        with ExitStack() as stack:
            stream: IO[bytes] = stack.enter_context(open(on_disk, "rb")) if content is None else io.BytesIO(content)
            start = peek(stream, 8)
            for extension, (magic, unpack) in _ARCHIVES.items():
                if re.match(magic, start):
                    packed = extension
                    if extension == ".bz2" and content is None:
                        _check_bzip2_end(stream)
                    size = _size_of(stream)
                    stream = io.BufferedReader(_Bounded(path, stack.enter_context(unpack(stream)), size))
                    if size <= _TINY_ARCHIVE:
                        _size_of(stream)  # unpacking reaches the limit much sooner than parsing would
            yield stream, packed
    except (EOFError, OSError, zlib.error, lzma.LZMAError, zipfile.BadZipFile) as error:
        if isinstance(error, OSError) and error.strerror:
            raise InputError(f"cannot read {path}: {error.strerror}; check the file and its permissions") from error
        raise damaged(path, packed) from error


def damaged(path: str, packed: str) -> InputError:
    return InputError(f"{path} is a truncated or damaged {'archive' if packed else 'file'}: copy or export it again")


def _size_of(stream: IO[bytes]) -> int:
    size = stream.seek(0, io.SEEK_END)
    stream.seek(0)
    return size


def peek(stream: IO[bytes], size: int) -> bytes:
    start = stream.read(size)
    stream.seek(0)
    return start


def encoding_of(start: bytes, given: str | None) -> str:
    """What the file shows; else what the user said; else UTF-8."""
    try:
        "".encode(given or "utf-8")
        given = given and codecs.lookup(given).name.removesuffix("-sig")
    except LookupError:
        raise InputError(f"{given!r} is not an encoding: give --encoding a name such as cp1252 or gbk") from None
    for mark, name in _MARKS.items():
        if start.startswith(mark):
            return name
    even, odd = start[:400:2].count(0), start[1:400:2].count(0)
    if max(even, odd) > len(start[:400]) / 4 and min(even, odd) < max(even, odd) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    if not start.isascii() and UNDECODED not in start.decode("utf-8", "replace")[:-1]:
        return "utf-8"
    return {"utf-16": "utf-16-le", "utf-32": "utf-32-le"}.get(given or "", given or "utf-8")


class Text:
    """A file's text. Western words that are not UTF-8 are taken as Windows-1252; other such bytes become U+FFFD."""

    def __init__(self, path: str, stream: IO[bytes], encoding: str) -> None:
        errors = "surrogateescape" if encoding == "utf-8" else "replace"
        self.path = path
        self.guessed = False
        self._stream = io.TextIOWrapper(stream, encoding, errors, newline="")

    def lines(self) -> Iterator[str]:
        """With their endings, of any kind."""
        blank = 0
        while line := self._stream.readline(MAX_LINE + 1):
            blank = blank + 1 if line.isspace() else 0
            if blank > MAX_BLANK_LINES:
                raise InputError(f"{self.path} has more than {MAX_BLANK_LINES:,} blank lines in a row: remove them")
            if len(line) > MAX_LINE:
                raise InputError(f"{self.path} {TOO_LONG}")
            yield line if line.isascii() else self.mend(line)

    def read(self, size: int) -> str:
        """Text that is still to be mended."""
        return self._stream.read(size)

    def mend(self, text: str) -> str:
        text = text.lstrip("\ufeff")  # also in the middle of files that were joined
        return _WORD.sub(self._word, text) if _SURROGATE.search(text) else text

    def _word(self, found: re.Match[str]) -> str:
        if not _SURROGATE.search(found[0]) or not _WESTERN.fullmatch(found[0][:200]) or len(found[0]) > 200:
            return whole(found[0])
        self.guessed = True
        return found[0].encode("utf-8", "surrogateescape").decode("cp1252")


def whole(text: str) -> str:
    """Without the half characters that JSON can spell and Arrow cannot hold."""
    return text if text.isascii() else _SURROGATE.sub(UNDECODED, text)


def _check_bzip2_end(stream: IO[bytes]) -> None:
    """Hadoop splits bzip2 files and can take a cut one for whole. The closing mark may start at any bit."""
    stream.seek(max(0, stream.seek(0, io.SEEK_END) - 11))
    tail = int.from_bytes(stream.read(), "big")
    stream.seek(0)
    if not any((tail >> (32 + padding)) & (2**48 - 1) == 0x177245385090 for padding in range(8)):
        raise EOFError
