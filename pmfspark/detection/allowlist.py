"""The allow-list: what is never raised. A rule that the stored names could not honour as written is refused."""

import fnmatch
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
from pyspark.sql import DataFrame
from pyspark.sql import functions as F
from pyspark.sql.types import LongType, StructField, StructType

from pmfspark.errors import InputError

ANY = "*"
_COLUMNS = {
    "user": r"user(name|id)?|account(name)?",
    "host": r"(dest|dst|destination|target)(host|computer)?|(host|computer|device|server)(name)?",
    "source": r"(source|src|from)(host|computer|device)?(name)?",
}
_REMARK = re.compile(r"notes?|comments?|remarks?|reason|why|description|justification|ticket|owner|(added|approved).*")
_CONDITION = re.compile(r"(source|src|from|domain|logontype|protocol|expir|until|valid).*")
_ADDRESSES = re.compile(r"[\d.*]+|.*:.*")


class Rule(NamedTuple):
    """Each field is a name in lower case, in which `*` stands for any text."""

    user: str
    host: str
    source: str = ANY


@dataclass(frozen=True)
class NameRules:
    """How the store spells a name."""

    user: Callable[[str], str]
    host: Callable[[str], str]


@dataclass(frozen=True)
class AllowList:
    rules: tuple[Rule, ...] = ()

    def first_match(self, links: pd.DataFrame) -> np.ndarray:
        """For each link, the number of the first rule that allows it, or -1.

        A rule that names a source allows only rows that have that `source`.
        """
        names = links.reindex(columns=Rule._fields).astype(object).fillna("").itertuples(index=False)
        return np.array([self._first_match(*(name.lower() for name in row)) for row in names], int)

    def without(self, links: pd.DataFrame) -> pd.DataFrame:
        return links[self.first_match(links) < 0] if self.rules else links

    def without_logons(self, logons: DataFrame) -> DataFrame:
        return self._with_rule(logons).where("rule < 0").drop("rule") if self.rules else logons

    def silenced(self, links: DataFrame, logons: DataFrame) -> DataFrame:
        """The daily links that are allowed, each with its first `rule`.

        A rule that names a source allows a link only if all its `logons` of that day are allowed.
        """
        link = ["day", "graph", "user", "host"]
        allowed = self._with_rule(links.select(link)).where("rule >= 0")
        if all(rule.source == ANY for rule in self.rules):
            return allowed
        routes = logons.join(links, ["day", "user"], "left_semi").select("day", *Rule._fields).distinct()
        ends = "stack(2, 'destination', host, 'source', source) AS (graph, host)"
        by_link = self._with_rule(routes).selectExpr("day", "user", "rule", ends).groupBy(link)
        by_source = by_link.agg(F.min("rule").alias("rule")).where("rule >= 0").join(links, link, "left_semi")
        return allowed.unionByName(by_source).groupBy(link).agg(F.min("rule").alias("rule"))

    def _with_rule(self, rows: DataFrame) -> DataFrame:
        names = [name for name in Rule._fields if name in rows.columns]

        def mark(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
            for batch in batches:
                rule = pa.array(self.first_match(batch.select(names).to_pandas()), pa.int64())
                yield pa.record_batch([*batch.columns, rule], [*batch.schema.names, "rule"])

        return rows.mapInArrow(mark, StructType([*rows.schema, StructField("rule", LongType())]))

    def _first_match(self, *names: str) -> int:
        exact = min(self._exact.get(key, len(self.rules)) for key in (names, (*names[:2], ANY)))
        for number, patterns in self._patterns:
            if number < exact and all(pattern.match(name) for pattern, name in zip(patterns, names, strict=True)):
                return number
        return exact if exact < len(self.rules) else -1

    @cached_property
    def _exact(self) -> dict[tuple[str, ...], int]:
        return {rule: number for number, rule in reversed(list(enumerate(self.rules)))}

    @cached_property
    def _patterns(self) -> list[tuple[int, list[re.Pattern[str]]]]:
        return [(number, list(map(_matcher, rule))) for number, rule in enumerate(self.rules) if _has_pattern(rule)]


def _has_pattern(rule: Rule) -> bool:
    return ANY in rule.user + rule.host or (ANY in rule.source and rule.source != ANY)


def read_rules(rows: Sequence[Mapping[str, str]], names: NameRules) -> AllowList:
    """An empty cell or a missing column matches anything."""
    columns = _columns(rows[0]) if rows else {}
    rules = []
    for row in rows:
        user, host, source = (row[columns[role]] if role in columns else "" for role in Rule._fields)
        if user or host or source:
            machines = (_pattern(name or ANY, names.host) for name in (host, source))
            rules.append(Rule(_pattern(user or ANY, names.user), *machines))
    return AllowList(tuple(dict.fromkeys(rules)))


def _columns(header: Iterable[str]) -> dict[str, str]:
    """Each role's column. Ignoring a column that was meant to narrow the rules would silence too much."""
    columns: dict[str, str] = {}
    others = {}
    for name in header:
        word = re.sub(r"[\W_]", "", name)
        role = next((role for role, pattern in _COLUMNS.items() if re.fullmatch(pattern, word)), None)
        if role is None:
            others[name] = word
        elif columns.setdefault(role, name) != name:
            raise InputError(f"the columns {columns[role]} and {name} both name the {role}: keep one")
    is_complete = {"user", "host"} <= columns.keys()
    for name, word in others.items():
        if not columns or _CONDITION.fullmatch(word) or not (is_complete or _REMARK.fullmatch(word)):
            raise InputError(
                f"an allow-list has the columns user, host and source, and no rule can depend on {name!r}: "
                "rename that column, or call it note"
            )
    return columns


def _pattern(typed: str, normal: Callable[[str], str]) -> str:
    """The pattern as it matches stored names, which may have lost their domain."""
    if ANY not in typed:
        name = normal(typed)
        if not name:
            raise InputError(f"{typed!r} names nothing: write a name, or * for any")
        return name.lower()
    if _ADDRESSES.fullmatch(typed):
        return typed.lower()
    # A letter stands in for the star, so that the pattern is treated as the names that it means were.
    example = typed.replace(ANY, "x")
    if normal(example).lower() == example.removeprefix("\\\\").lower():
        return typed.removeprefix("\\\\").lower()
    if found := re.fullmatch(r"\*\\([^\\@]+)|([^\\@]+)@\*", typed):  # in any domain
        return _pattern(found[1] or found[2], normal)
    raise InputError(
        f"the rule {typed!r} depends on a domain, and this store keeps names without theirs: "
        "list the names themselves, or a pattern for the part that is kept"
    )


def _matcher(pattern: str) -> re.Pattern[str]:
    return re.compile(fnmatch.translate(re.sub(r"([\[?])", r"[\1]", pattern)))
