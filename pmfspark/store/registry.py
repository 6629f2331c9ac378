"""The models in a store.

A model's parts go under a fresh id and its registry row last, so it is there whole or not at all.
"""

import json
import uuid
from dataclasses import asdict
from datetime import date, datetime, timedelta, timezone
from functools import partial
from typing import Any

from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from pmfspark.errors import StoreError, suggestion
from pmfspark.estimator.fitted import Fitted
from pmfspark.estimator.metadata import TRACE_SCHEMA, ModelMetadata
from pmfspark.runtime.frames import from_rows
from pmfspark.store.tables import Store, among

PARTS = ("factors", "interactions", "trace")
Entry = dict[str, Any]  # a row of the registry, without `state` and `excluded`


def entries(store: Store, *, finished: bool = True) -> list[Entry]:
    """The models, oldest first; or the checkpoints of unfinished ones."""
    if "models" not in store.memo:
        rows = store.read("models").drop("state", "excluded").toArrow().to_pylist() if store.has("models") else []
        store.memo["models"] = sorted(rows, key=lambda entry: entry["created"])
    return [entry for entry in store.memo["models"] if entry["finished"] == finished]


def promoted(store: Store) -> list[Entry]:
    """The current model, then those that were current before it."""
    return sorted((e for e in entries(store) if e["promotion"]), key=lambda e: (e["promotion"], e["created"]))[::-1]


def find(store: Store, model_id: str | None = None) -> Entry:
    """The model of that id, or the current one."""
    known = {entry["model_id"]: entry for entry in entries(store)}
    if not known or not (model_id or promoted(store)):
        raise StoreError(f"{store.location} has no current model: run pmfspark train, or pmfspark models promote ID")
    if model_id and model_id not in known:
        raise StoreError(f"{store.location} has no model {model_id!r}: {suggestion(model_id, known)}")
    return known[model_id] if model_id else promoted(store)[0]


def load(store: Store, entry: Entry) -> Fitted:
    key = f"model {entry['model_id']}"
    if key not in store.memo:
        state = _part(store, "models", entry).select("state").collect()[0][0]
        header = ModelMetadata.from_json(
            state, lambda: _part(store, "interactions", entry).select("cell", "rate", "shape", "pairs").toArrow()
        )
        store.memo[key] = Fitted(store.spark, header, _part(store, "factors", entry))
    return store.memo[key]


def excluded(store: Store, entry: Entry) -> list[list[str]]:
    """The graph, user and host of the links that were kept out of the model's training."""
    return json.loads(_part(store, "models", entry).select("excluded").collect()[0][0] or "[]")


def save(
    store: Store, fitted: Fitted, *, promote: bool, days: list[date], versions: dict[str, int], **columns: Any
) -> Entry:
    """Stores a model or a checkpoint. `columns` are graph, fingerprint, note, excluded and shortfall."""
    header, created = fitted.metadata, datetime.now(timezone.utc)
    model_id, finished = f"{created:%Y%m%d-%H%M%S}-{uuid.uuid4().hex[:6]}", header.stage == "done"
    parts = {
        "factors": fitted.named.withColumn("kind", F.lit(["user", *header.graphs])[F.col("side")]),
        "interactions": header.interactions(store.spark) if header.parameters.spec.has_interactions else None,
        "trace": from_rows(store.spark, header.trace, TRACE_SCHEMA).coalesce(1) if finished else None,
    }
    tagged = {table: part.withColumn("model_id", F.lit(model_id)) for table, part in parts.items() if part is not None}
    store.together(*(partial(store.append, table, part) for table, part in tagged.items()))
    entry = {
        "model_id": model_id,
        "created": created,
        "finished": finished,
        "promotion": _next_promotion(store) if promote else None,
        "since": min(days, default=None),
        "until": max(days, default=None),
        "days": days,
        "preset": header.settings.preset,
        "rank": header.parameters.spec.rank,
        "engine": header.engine,
        "links": header.edges,
        "iterations": header.holdout_iterations + len(header.trace),
        "converged": header.converged,
        "settings": json.dumps(asdict(header.settings)),
        "table_versions": json.dumps(versions),
        **columns,
    }
    known = [*entries(store), *entries(store, finished=False)]
    store.append("models", [{**entry, "state": header.to_json()}])
    store.memo["models"] = [*known, entry]
    if finished:
        store.memo[f"model {model_id}"] = fitted
    return entry


def set_promotion(store: Store, entry: Entry, promote: bool) -> None:
    """Makes the model current, or takes it out of the line of current ones. One commit."""
    promotion = F.lit(_next_promotion(store) if promote else None)
    rows = store.read("models").where(among("model_id", [entry["model_id"]])).withColumn("promotion", promotion)
    store.replace("models", rows, among("model_id", [entry["model_id"]]))
    del store.memo["models"]


def remove(store: Store, doomed: list[Entry]) -> None:
    """Registry rows go first, so that no reader finds a model without its parts."""
    ids = among("model_id", [entry["model_id"] for entry in doomed])
    for table in ("models", *PARTS) if doomed else ():
        store.delete(table, ids)
        store.memo.pop("models", None)


def remove_orphans(store: Store) -> None:
    """Deletes the parts that a killed process left. Without a lock, a recent one may belong to a live process."""
    kept = among("model_id", [entry["model_id"] for entry in (*entries(store), *entries(store, finished=False))])
    before = datetime.now(timezone.utc) + timedelta(days=1 if store.folder else -1)
    for table in PARTS:
        store.delete(table, f"NOT {kept} AND model_id < '{before:%Y%m%d-%H%M%S}'")


def _next_promotion(store: Store) -> int:
    return 1 + max((entry["promotion"] for entry in promoted(store)), default=0)


def _part(store: Store, table: str, entry: Entry) -> DataFrame:
    return store.read(table).where(F.col("model_id") == entry["model_id"])
