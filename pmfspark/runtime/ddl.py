"""Reads a schema as Spark SQL writes it. Spark's own parser needs a running JVM, which a look-up does without."""

import re
from collections import deque
from functools import cache

from pyspark.sql import types as T

_PLAIN_TYPES: dict[str, T.DataType] = {
    "binary": T.BinaryType(),
    "boolean": T.BooleanType(),
    "date": T.DateType(),
    "double": T.DoubleType(),
    "float": T.FloatType(),
    "int": T.IntegerType(),
    "long": T.LongType(),
    "string": T.StringType(),
    "timestamp": T.TimestampType(),
}


@cache
def parse_schema(ddl: str) -> T.StructType:
    """For pmfspark's own schemas, such as "day date, logons array<struct<user:string,events:long>>"."""
    return _fields(deque(re.findall(r"\w+|>", ddl)))


def _fields(words: deque[str]) -> T.StructType:
    fields = []
    while words and words[0] != ">":
        fields.append(T.StructField(words.popleft(), _type(words)))
    return T.StructType(fields)


def _type(words: deque[str]) -> T.DataType:
    word = words.popleft()
    nested: T.DataType
    if word == "array":
        nested = T.ArrayType(_type(words))
    elif word == "map":
        nested = T.MapType(_type(words), _type(words))
    elif word == "struct":
        nested = _fields(words)
    else:
        return _PLAIN_TYPES[word]
    words.popleft()  # the closing bracket
    return nested
