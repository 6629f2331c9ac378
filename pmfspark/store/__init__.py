"""Delta tables and the model registry."""

from pmfspark.store.opening import open_store
from pmfspark.store.tables import Store

__all__ = ["Store", "open_store"]
