"""The few things that the driver does to files itself, on any file system. Every failure is an `OSError`."""

import errno
import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, Protocol

from pyarrow import fs

from pmfspark.runtime.failures import first_line
from pmfspark.runtime.spark_internals import hadoop_path, is_connect

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

SCHEME = r"[A-Za-z][A-Za-z0-9+.-]+:"  # two letters or more, so that a Windows drive is none
_ARROWS_SPELLINGS = {r"^file:/+": "/", r"^dbfs:/+Volumes/": "/Volumes/", r"^dbfs:/+": "/dbfs/", r"^s3[an]:": "s3:"}


class FileSystem(Protocol):
    def exists(self, path: str) -> bool: ...

    def names_in(self, folder: str) -> list[str]:
        """Empty if there is no such folder."""

    def make_folder(self, folder: str) -> None:
        """It may exist."""

    def upload(self, local: str, path: str) -> None:
        """Makes the folders that it needs."""

    def rename(self, path: str, to: str) -> None:
        """Replaces a file of that name."""

    def delete(self, path: str) -> None:
        """A file, or a folder with all that it holds."""


def has_scheme(name: str) -> bool:
    return bool(re.match(f"{SCHEME}/", name))


def file_system(spark: "SparkSession | None", path: str) -> FileSystem:
    """Hadoop's has Spark's connectors and credentials, but Spark Connect does not offer it."""
    return _Arrow() if not has_scheme(path) or spark is None or is_connect(spark) else _Hadoop(spark)


class _Hadoop:
    def __init__(self, spark: "SparkSession") -> None:
        self.spark = spark

    def exists(self, path: str) -> bool:
        with self._at(path) as (system, at):
            return system.exists(at)

    def names_in(self, folder: str) -> list[str]:
        with self._at(folder) as (system, at):
            return [status.getPath().getName() for status in system.listStatus(at)] if system.exists(at) else []

    def make_folder(self, folder: str) -> None:
        with self._at(folder) as (system, at):
            system.mkdirs(at)

    def upload(self, local: str, path: str) -> None:
        with self._at(path) as (system, at), self._at(f"file:/{local.lstrip('/')}") as (_, source):
            system.copyFromLocalFile(False, True, source, at)

    def rename(self, path: str, to: str) -> None:
        with self._at(path) as (system, old), self._at(to) as (_, new):
            if system.isDirectory(new):
                raise IsADirectoryError(errno.EISDIR, "it is a folder")
            system.delete(new, False)  # HDFS does not rename over a file
            if not system.rename(old, new):
                raise OSError(errno.EIO, "the file system refused to give the file its name")

    def delete(self, path: str) -> None:
        with self._at(path) as (system, at):
            system.delete(at, True)

    @contextmanager
    def _at(self, path: str) -> Iterator[tuple[Any, Any]]:
        with _as_os_error():
            yield hadoop_path(self.spark, path)


class _Arrow:
    def exists(self, path: str) -> bool:
        with self._at(path) as (system, at):
            return system.get_file_info(at).type != fs.FileType.NotFound

    def names_in(self, folder: str) -> list[str]:
        with self._at(folder) as (system, at):
            return [entry.base_name for entry in system.get_file_info(fs.FileSelector(at, allow_not_found=True))]

    def make_folder(self, folder: str) -> None:
        with self._at(folder) as (system, at):
            system.create_dir(at)

    def upload(self, local: str, path: str) -> None:
        with self._at(path) as (system, at):
            system.create_dir(at.rpartition("/")[0])
            fs.copy_files(local, at, source_filesystem=fs.LocalFileSystem(), destination_filesystem=system)

    def rename(self, path: str, to: str) -> None:
        with self._at(path) as (system, old), self._at(to) as (_, new):
            system.move(old, new)

    def delete(self, path: str) -> None:
        with self._at(path) as (system, at):
            system.delete_file(at) if system.get_file_info(at).is_file else system.delete_dir(at)

    @contextmanager
    def _at(self, path: str) -> Iterator[tuple[fs.FileSystem, str]]:
        for as_spark_has_it, as_arrow_has_it in _ARROWS_SPELLINGS.items():
            path = re.sub(as_spark_has_it, as_arrow_has_it, path)
        with _as_os_error():
            yield fs.FileSystem.from_uri(path) if "://" in path else (fs.LocalFileSystem(), path)


@contextmanager
def _as_os_error() -> Iterator[None]:
    try:
        yield
    except Exception as error:
        if isinstance(error, OSError) and error.strerror:
            raise
        raise OSError(errno.EIO, first_line(error)) from error
