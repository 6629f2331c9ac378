"""Options for the files beside the logs."""

from dataclasses import dataclass
from typing import Any

from pyspark.sql import DataFrame

from pmfspark.logs import read_label_rows, read_labels, read_rows
from pmfspark.logs.read_options import TextOptions
from pmfspark.store import Store


@dataclass(frozen=True)
class AuxiliaryFiles(TextOptions):
    """How to read label, pair, calendar and allow-list files where they do not say."""

    def labels(self, store: Store, path: str) -> DataFrame:
        return read_labels(store.spark, path, store.settings, self.encoding, self.date_order)

    def label_rows(self, store: Store, path: str) -> list[dict[str, Any]]:
        return read_label_rows(store.spark, path, store.settings, self.encoding, self.date_order)

    def rows(self, path: str, columns: tuple[str, ...]) -> list[dict[str, str]]:
        return read_rows(path, self.encoding, columns)
