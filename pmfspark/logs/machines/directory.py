"""Which alias stood for which machine on each day of an ingest, and the look-up of logons in it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

ALWAYS, FOREVER = -(2**62), 2**62  # seconds


class Span(NamedTuple):
    """From the second `first` to `last`, both included. Without a machine, it says that the alias must stay."""

    alias: str
    machine: str | None
    first: int = ALWAYS
    last: int = FOREVER
    is_pool: bool = False  # the machine is a whole network, which will do for a source but not for a host


_SPAN = pa.struct(
    {"alias": pa.string(), "machine": pa.string(), "first": pa.int64(), "last": pa.int64(), "is_pool": pa.bool_()}
)


@dataclass(frozen=True)
class Directory:
    """Of a day's spans that hold a logon, the first decides. Days are numbers, and None for logs without times."""

    days: Mapping[int | None, pa.Table] = field(default_factory=dict)

    @staticmethod
    def table(spans: Sequence[Span]) -> pa.Table:
        return pa.Table.from_struct_array(pa.array(spans, _SPAN)).append_column("rank", [np.arange(len(spans))])

    def machines(self, day: int | None, logons: pa.RecordBatch, end: str) -> pa.Array | None:
        """The machine behind each logon's `source` or `host`, null where it is not known; None if none is."""
        spans = self.days.get(day)
        if spans is None:
            return None
        usable = spans if end == "source" else spans.filter(pc.invert(spans["is_pool"]))
        times = pc.fill_null(logons["time"], ALWAYS)  # a date alone lies only in spans that hold its whole day
        asked = pa.table({"row": np.arange(len(logons)), "alias": logons[end], "time": times})
        met = asked.join(usable.drop_columns("machine"), "alias", join_type="inner", use_threads=False)
        has_begun = pc.field("first") <= pc.field("time")
        has_ended = pc.if_else(
            pc.field("time") == ALWAYS, pc.field("last") < FOREVER, pc.field("last") < pc.field("time")
        )
        met = met.filter(has_begun & ~has_ended)
        ranks = np.full(len(logons), len(spans))
        np.minimum.at(ranks, met["row"].to_numpy(), met["rank"].to_numpy())
        return spans["machine"].combine_chunks().take(pa.array(ranks, mask=ranks == len(spans)))
