"""A store: Delta tables in a directory, under a cloud URI or in a catalog schema."""

import os
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from datetime import date
from functools import cache
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout
from pyspark.errors import AnalysisException
from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F
from pyspark.sql.types import StructType

from pmfspark.errors import SetupError, StoreError
from pmfspark.runtime.failures import first_line
from pmfspark.runtime.frames import from_rows, parse_schema
from pmfspark.runtime.jars import delta_coordinate
from pmfspark.runtime.scratch import ensure_schema
from pmfspark.store.schemas import BY_DAY, FORMAT_VERSION, SCHEMAS, SMALL
from pmfspark.text import sql_name, sql_string

_LOCK = ".lock"
_CONFLICT = r"DELTA_CONCURRENT|Concurrent\w+Exception|DELTA_(PROTOCOL|METADATA)_CHANGED"
_CONFLICT += "|(TABLE|VIEW|SCHEMA|LOG)_ALREADY_EXISTS|DELTA_PATH_EXISTS"  # both commands set out to create it
RACE = "another writer came first"  # for a query to raise
_CONFLICT += f"|USER_RAISED_EXCEPTION. {RACE}"
_ABSENT: tuple[str, ...] = (
    "PATH_NOT_FOUND",
    "TABLE_OR_VIEW_NOT_FOUND",
    "DELTA_TABLE_NOT_FOUND",
    "DELTA_MISSING_DELTA_TABLE",
)
_ABSENT += ("DELTA_PATH_DOES_NOT_EXIST", "SCHEMA_NOT_FOUND", "DELTA_SCHEMA_NOT_SET", "DELTA_EMPTY_DIRECTORY")


def among(column: str, values: Iterable[str | date | None]) -> str:
    """The SQL condition that a column holds one of the values. It is never null, as `replaceWhere` needs."""
    wanted, name = set(values), sql_name(column)
    literals = sorted(f"DATE'{v}'" if isinstance(v, date) else sql_string(v) for v in wanted if v is not None)
    tests = [f"{name} IS NOT NULL AND {name} IN ({', '.join(literals)})"] if literals else []
    return "(" + (" OR ".join(tests + [f"{name} IS NULL"] * (None in wanted)) or "false") + ")"


class Store:
    """Reads and writes the tables in `SCHEMAS`. Nothing is created before the first write."""

    def __init__(self, spark: SparkSession, location: str) -> None:
        self.spark = spark
        schema, is_uri = _schema_named(spark, location), re.match(r"[A-Za-z][A-Za-z0-9+.-]+:/", location)
        self.in_catalog = schema is not None
        self.folder = None if schema or is_uri else Path(location).expanduser().resolve()
        self.location = schema or str(self.folder or location.rstrip("/"))
        self.prefix = self.location + ("." if self.in_catalog else "/")
        self.settings: dict[str, str] = {}
        self.memo: dict[str, Any] = {}  # what one command has already read
        self._guard = ExitStack()
        self._locked = False

    @property
    def format(self) -> int:
        return int(self.settings.get("format_version", FORMAT_VERSION))

    def close(self) -> None:
        self._guard.close()

    def read(self, table: str, version: int | None = None) -> DataFrame:
        """The table, or an empty frame with its columns if nothing was written to it yet.

        A column that is newer than the table's last write is null.
        """
        frame = self._load(table, version)
        if frame is None:
            return from_rows(self.spark, [], SCHEMAS[table])
        present = frame.columns
        missing = [item for item in _schema(table) if item.name not in present]
        return frame.withColumns({item.name: F.lit(None).cast(item.dataType) for item in missing}) if missing else frame

    def rows(self, table: str) -> list[dict[str, Any]]:
        """A small table, whole."""
        return self.read(table).toArrow().to_pylist() if self.has(table) else []

    def has(self, table: str) -> bool:
        return self._on_disk(table) if self.folder else self._load(table) is not None

    def version(self, table: str) -> int | None:
        """The table's newest Delta version."""
        if not self.has(table):
            return None
        if self.folder:
            return max(int(path.name[:20]) for path in (self.folder / table / "_delta_log").glob("0*.json"))
        return int(self.spark.sql(f"DESCRIBE HISTORY {self._sql(table)} LIMIT 1").collect()[0]["version"])

    def append(self, table: str, data: DataFrame | Iterable[Mapping[str, Any]]) -> None:
        self._prepare()
        self._commit(table, data, "append", {})

    def replace(self, table: str, data: DataFrame | Iterable[Mapping[str, Any]], where: str = "true") -> None:
        """In one commit, swaps the rows that meet the condition for the data. Build conditions with `among`.

        If the data is computed from the table itself, Delta also refuses the commit when another writer came between.
        """
        self._prepare()
        if not self.has(table):
            self._commit(table, data, "errorifexists", {})
        elif where == "true":
            self._commit(table, data, "overwrite", {})
        elif table in SMALL:
            kept = self._shaped(table, self.read(table).where(f"NOT ({where})"))
            self._commit(table, kept.union(self._shaped(table, data)).coalesce(1), "overwrite", {})
        else:
            self._commit(table, data, "overwrite", {"replaceWhere": where})

    def delete(self, table: str, where: str) -> None:
        if self.has(table):
            self.replace(table, [], where)

    def lay_out_anew(self, table: str) -> None:
        """Rewrites a table in one commit, with the partitions that this format gives it."""
        if self.has(table):
            self._commit(table, self.read(table).hint("rebalance", "day"), "overwrite", {"overwriteSchema": "true"})

    def together(self, *writes: Callable[[], None]) -> None:
        """Runs writes to different tables side by side. Most of a small commit is waiting."""
        self._prepare()
        with ThreadPoolExecutor(len(writes)) as pool:
            for future in [pool.submit(write) for write in writes]:
                future.result()

    def compact(self, table: str) -> None:
        if self.has(table):
            with _delta_errors(self.location):
                self.spark.sql(f"OPTIMIZE {self._sql(table)}").collect()

    def vacuum(self, table: str) -> None:
        """Deletes the files that no version within Delta's retention period uses."""
        if self.has(table):
            self.spark.sql(f"VACUUM {self._sql(table)}").collect()

    def remember(self, settings: Mapping[str, str]) -> None:
        """Adds to the store's settings. The first call makes the place a store."""
        merged = {"format_version": str(FORMAT_VERSION), **self.settings, **settings}
        if merged != self.settings:
            if self.in_catalog and not self.settings:
                with _delta_errors(self.location):
                    ensure_schema(self.spark, self.location)
            self.lock()
            self._commit("settings", [{"key": k, "value": v} for k, v in merged.items()], "overwrite", {})
            self.settings = merged

    def lock(self) -> None:
        """Keeps other writers out of a local directory until the store is closed, or the process dies.

        Delta's own conflict check, which guards the other kinds of store, is not atomic on a local disk.
        """
        if self.folder is None or self._locked:
            return
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            (self.folder / _LOCK).touch()
        except OSError as error:
            raise StoreError(f"cannot write to {self.location}: {error.strerror}; choose another store") from error
        # A soft lock, which is only a file, would outlive a killed process.
        lock = FileLock(self.folder / _LOCK, thread_local=False, fallback_to_soft=False, preserve_lock_file=True)
        try:
            self._guard.enter_context(lock.acquire(blocking=False))
        except Timeout:
            raise StoreError(f"another pmfspark command is writing to {self.location}: run this one after it") from None
        except OSError:
            pass  # a mounted bucket may have no locks
        self._locked = True

    def _prepare(self) -> None:
        self.remember({})
        self.lock()

    def _sql(self, table: str) -> str:
        return self.prefix + table if self.in_catalog else f"delta.{sql_name(self.prefix + table)}"

    def _on_disk(self, table: str) -> bool:
        return any(Path(self.location, table, "_delta_log").glob("0*"))

    def _load(self, table: str, version: int | None = None) -> DataFrame | None:
        name = self.prefix + table
        if self.folder and not self._on_disk(table):
            return None
        if self.in_catalog and not self.spark.catalog.tableExists(name):
            return None
        reader = self.spark.read.format("delta").options(**({} if version is None else {"versionAsOf": version}))
        try:
            with _delta_errors(self.location):
                frame = reader.table(name) if self.in_catalog else reader.load(name)
                return frame if frame.columns else None
        except AnalysisException as error:
            if error.getCondition() in _ABSENT:
                return None
            raise

    def _shaped(self, table: str, data: Any) -> DataFrame:
        schema = _schema(table)
        frame = data if isinstance(data, DataFrame) else from_rows(self.spark, data, schema).coalesce(1)
        return frame.selectExpr(*(f"CAST(`{c.name}` AS {c.dataType.simpleString()}) AS `{c.name}`" for c in schema))

    def _commit(self, table: str, data: Any, mode: str, options: Mapping[str, str]) -> None:
        writer = self._shaped(table, data).write.format("delta").mode(mode).options(**options)
        if "overwriteSchema" not in options:
            writer = writer.option("mergeSchema", "true")  # a newer format may have added a column
        if table in BY_DAY:
            writer = writer.partitionBy("day")
        with _delta_errors(self.location):
            writer.saveAsTable(self.prefix + table) if self.in_catalog else writer.save(self.prefix + table)

    def check(self, create: bool) -> None:
        """Reads the settings, and refuses a place that is no store or, with `create`, cannot become one."""
        found = self._load("settings")
        if found is not None and found.columns == ["key", "value"]:
            self.settings = {row["key"]: row["value"] for row in found.collect()}
        version = self.settings.get("format_version", "")
        if version.isdigit() and int(version) > FORMAT_VERSION:
            raise StoreError(
                f"{self.location} has store format {version}, and this pmfspark reads {FORMAT_VERSION}: upgrade it"
            )
        if version.isdigit():
            return
        if self.folder and self.folder.exists():
            ours = {_LOCK, "settings", ".DS_Store"}  # a first write that was cut short leaves these
            foreign = not self.folder.is_dir() or any(
                entry.name not in ours and not entry.name.startswith("scratch_") for entry in self.folder.iterdir()
            )
        else:
            foreign = any(self.has(table) for table in SCHEMAS if table != "settings")
        if foreign or self.settings or (found is not None and found.columns != ["key", "value"]):
            raise StoreError(f"{self.location} is not a pmfspark store and holds other data: name a new or empty place")
        if not create:
            raise StoreError(f"there is no store at {self.location}: create it with pmfspark ingest")


@cache
def _schema(table: str) -> StructType:
    return parse_schema(SCHEMAS[table])


def _schema_named(spark: SparkSession, location: str) -> str | None:
    """`name` or `catalog.name`, quoted, if it is a schema: Spark knows it or its catalog, and no such directory exists.

    On Databricks and Spark Connect it always is, because a relative directory there is lost with the machine.
    """
    if not re.fullmatch(r"([\w-]+|`[^`/.]+`)(\.([\w-]+|`[^`/.]+`))?", location, re.ASCII):
        return None
    parts = [part.strip("`") for part in location.split(".")]
    quoted = ".".join(part if part.isidentifier() else sql_name(part) for part in parts)
    if "DATABRICKS_RUNTIME_VERSION" in os.environ or "connect" in type(spark).__module__:
        return quoted
    if os.path.isdir(location):
        return None
    if len(parts) == 1:
        return quoted if spark.catalog.databaseExists(quoted) else None
    return quoted if parts[0] == "spark_catalog" or spark.conf.get(f"spark.sql.catalog.{parts[0]}", None) else None


@contextmanager
def _delta_errors(location: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        cause = first_line(error)
        if re.search(_CONFLICT, cause):
            raise StoreError(f"another command wrote to {location} at the same time: run this one again") from error
        if "NON_EMPTY_LOCATION" in cause:
            raise StoreError(
                f"another command is creating a table in {location}: run this one again. If that command was killed, "
                f"first delete the folder that it left: {cause}"
            ) from error
        if "DATA_SOURCE_NOT_FOUND" in cause or "DELTA_CONFIGURE_SPARK_SESSION" in cause:
            raise SetupError(
                f"this Spark session lacks Delta Lake: start it with --packages {delta_coordinate()} and Delta's "
                "session extension, or let pmfspark.spark_session() start it"
            ) from error
        if "UnsupportedFileSystemException" in cause or "ClassNotFoundException" in cause:
            raise SetupError(f"Spark cannot reach {location} ({cause}): add the Hadoop connector for it") from error
        raise
