"""The models in a store.

A model's parts go under a fresh id and its registry row last, so it is there whole or not at all.
"""

import json
import uuid
from collections.abc import Callable
from dataclasses import asdict
from datetime import date, datetime, timedelta, timezone
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
from pyspark.sql import functions as F

from pmfspark.errors import StoreError, suggestion
from pmfspark.estimator.fitted import Fitted
from pmfspark.estimator.metadata import ModelMetadata
from pmfspark.store.schemas import schema_of
from pmfspark.store.tables import Store, among

_OWN_PARTS = ("factors", "interactions", "trace")
# A companion goes under the id of the first model that had it, and later models may share it.
_COMPANION_PARTS = ("companion_factors", "companion_interactions")
PARTS = (*_OWN_PARTS, *_COMPANION_PARTS)
_TEXTS = ("state", "excluded", "detector", "companion_state")
Entry = dict[str, Any]  # a row of the registry, without its long texts


def entries(store: Store, *, finished: bool = True) -> list[Entry]:
    """The models, oldest first; or the checkpoints of unfinished ones."""
    if "models" not in store.memo:
        rows = store.rows("models", columns=[name for name in schema_of("models").names if name not in _TEXTS])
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
    return _load(store, entry, "", entry["model_id"])


def load_companion(store: Store, entry: Entry) -> Fitted | None:
    """The model of the other graph, which incidents use."""
    return _load(store, entry, "companion_", entry["companion_id"]) if entry["companion_id"] else None


def _load(store: Store, entry: Entry, prefix: str, model_id: str) -> Fitted:
    key = f"{prefix}model {model_id}"
    if key not in store.memo:
        header = ModelMetadata.from_json(
            texts(store, entry)[f"{prefix}state"],
            lambda: store.collect(f"{prefix}interactions", _of(model_id), ["cell", "rate", "shape", "pairs"]),
        )
        nodes = (f"{prefix}factors", _of(model_id))
        store.memo[key] = Fitted(store.spark, header, store.read(*nodes), collect=partial(store.collect, *nodes))
    return store.memo[key]


def texts(store: Store, entry: Entry) -> dict[str, Any]:
    """The columns of the model's row that its entry leaves out."""
    key = f"texts {entry['model_id']}"
    if key not in store.memo:
        store.memo[key] = store.rows("models", _of(entry["model_id"]), list(_TEXTS))[0]
    return store.memo[key]


def excluded(store: Store, entry: Entry) -> list[list[str]]:
    """The graph, user and host of each link that was kept out of training, and its first hostile day if known."""
    return json.loads(texts(store, entry)["excluded"] or "[]")


def save(
    store: Store,
    fitted: Fitted,
    *,
    promote: bool,
    days: list[date],
    versions: dict[str, int],
    companion: Fitted | None = None,
    **columns: Any,
) -> Entry:
    """Stores a model or a checkpoint. `columns` are graph, fingerprint, note, excluded, shortfall and detector.

    For a companion that is stored already, they have its id and state too.
    """
    header, created = fitted.metadata, datetime.now(timezone.utc)
    model_id, finished = f"{created:%Y%m%d-%H%M%S}-{uuid.uuid4().hex[:6]}", header.stage == "done"
    writes = _writes(store, fitted, "", model_id)
    if companion:
        writes += _writes(store, companion, "companion_", model_id)
    if finished:
        writes.append(partial(store.append, "trace", [{**row, "model_id": model_id} for row in header.trace]))
    store.together(*writes)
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
        "state": header.to_json(),
        "companion_id": model_id if companion else None,
        "companion_state": companion.metadata.to_json() if companion else None,
        **columns,
    }
    known = [*entries(store), *entries(store, finished=False)]
    store.append("models", [entry])
    store.memo[f"texts {model_id}"] = {name: entry.pop(name, None) for name in _TEXTS}
    store.memo["models"] = [*known, entry]
    if finished:
        store.memo[f"model {model_id}"] = fitted
    if companion:
        store.memo[f"companion_model {model_id}"] = companion
    return entry


def _writes(store: Store, fitted: Fitted, prefix: str, model_id: str) -> list[Callable[[], None]]:
    metadata, tag = fitted.metadata, F.lit(model_id)
    kinds = ["user", *metadata.graphs]
    if fitted.is_small:
        factors = fitted.named_table()
        factors = factors.append_column("kind", pa.array(kinds).take(factors["side"]))
        factors = factors.append_column("model_id", pa.repeat(model_id, len(factors)))
    else:
        factors = fitted.named.withColumns({"kind": F.lit(kinds)[F.col("side")], "model_id": tag})
    writes: list[Callable[[], None]] = [partial(store.append, f"{prefix}factors", factors)]
    if metadata.parameters.spec.has_interactions:
        cells = metadata.interactions(fitted.spark).withColumn("model_id", tag)
        writes.append(partial(store.append, f"{prefix}interactions", cells, int(np.size(metadata.parameters.phi))))
    return writes


def set_promotion(store: Store, entry: Entry, promote: bool) -> None:
    """Makes the model current, or takes it out of the line of current ones. One commit."""
    promotion, this = _next_promotion(store) if promote else None, _of(entry["model_id"])
    store.replace("models", [{**row, "promotion": promotion} for row in store.rows("models", this)], this)
    del store.memo["models"]


def remove(store: Store, doomed: list[Entry]) -> None:
    """Registry rows go first, so that no reader finds a model without its parts."""
    ids = among("model_id", [entry["model_id"] for entry in doomed])
    for table in ("models", *_OWN_PARTS) if doomed else ():
        store.delete(table, ids)
        store.memo.pop("models", None)
    unused = {entry["companion_id"] for entry in doomed if entry["companion_id"]}
    unused -= {entry["companion_id"] for entry in entries(store)} if unused else set()
    for table in _COMPANION_PARTS if unused else ():
        store.delete(table, among("model_id", unused))


def remove_orphans(store: Store) -> None:
    """Deletes the parts that a killed process left. Without a lock, a recent one may belong to a live process."""
    known = (*entries(store), *entries(store, finished=False))
    before = datetime.now(timezone.utc) + timedelta(days=1 if store.folder else -1)
    for table in PARTS:
        column = "companion_id" if table in _COMPANION_PARTS else "model_id"
        kept = among("model_id", [entry[column] for entry in known if entry[column]])
        store.delete(table, f"NOT {kept} AND model_id < '{before:%Y%m%d-%H%M%S}'")


def _next_promotion(store: Store) -> int:
    return 1 + max((entry["promotion"] for entry in promoted(store)), default=0)


def _of(model_id: str) -> str:
    return among("model_id", [model_id])
