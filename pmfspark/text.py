"""Keeps text from logs inert in the terminal, in SQL and in CSV files."""

import re
from typing import Any

_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?|-")


def printable(text: object) -> str:
    """The text with control and direction characters spelled out, as in ``\\x1b``."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in str(text))


def sql_string(text: str) -> str:
    """A SQL expression for the text. Hexadecimal means the same under every quoting and substitution setting."""
    return f"CAST(X'{text.encode().hex()}' AS STRING)"


def sql_name(name: str) -> str:
    """A column or table name quoted for Spark, so that dots and backticks are part of it."""
    return "`" + name.replace("`", "``") + "`"


def csv_cell(value: Any) -> Any:
    """The value, behind an apostrophe if a spreadsheet would run it as a formula."""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, str) and _FORMULA.match(value) and not _NUMBER.fullmatch(value):
        return "'" + value
    return value
