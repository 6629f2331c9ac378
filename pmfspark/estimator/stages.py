"""The course of a fit on one engine: perhaps a stage without some links, to learn from, then the final one."""

import logging
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pyarrow as pa
from pyspark.sql import DataFrame, SparkSession

from pmfspark.cavi import blocks, tiling
from pmfspark.cavi.spec import Spec
from pmfspark.cavi.tiled import TiledCavi
from pmfspark.cavi.tiling import Grid
from pmfspark.engines.mail import Engine, Mail, Message, Rows, add_up
from pmfspark.estimator import export
from pmfspark.estimator.edge_records import Census
from pmfspark.estimator.fitted import Fitted
from pmfspark.estimator.metadata import ModelMetadata
from pmfspark.estimator.node_table import NODE_SCHEMA
from pmfspark.estimator.parameters import GlobalParameters
from pmfspark.estimator.scoring import terms_of
from pmfspark.numeric import Array, f32
from pmfspark.runtime.lineage import release
from pmfspark.stacking import holdout, neighbours

log = logging.getLogger(__name__)

_PROGRESS_SECONDS = 2
_FEWEST_TO_HOLD_OUT = 30  # edges


@dataclass(frozen=True)
class Checkpoints:
    """`save` gets the unfinished model every so many seconds. Given back as `start`, such a model resumes the fit."""

    save: Callable[[Fitted], object]
    seconds: float


@dataclass
class Stages:
    spark: SparkSession
    engine: Engine
    grid: Grid
    census: Census
    records: Rows
    attributes: list[Mail]
    names: DataFrame
    checkpoints: Checkpoints | None
    keep_first_stage: bool

    def run(self, header: ModelMetadata, start: Fitted | None, holdout_start: Fitted | None) -> Fitted:
        """`start` is an earlier model of the same form, or a checkpoint.

        `holdout_start` is an earlier model that has seen none of the held-out days, for the first stage.
        """
        resumed = start.metadata.stage if start else "done"
        earlier = start if resumed == "done" else None
        if start and resumed != "done":
            header, holdout_start = start.metadata, start
            log.info("Resuming after iteration %d", len(header.trace))
        elif start:
            header = replace(header, warm=True, ancestors_until=start.metadata.seen_until)
        if not header.settings.holds_out or self.census.edges < _FEWEST_TO_HOLD_OUT or resumed == "final":
            return self._stage(replace(header, stage="final"), start)
        warm = header.warm and holdout_start is not None
        early = self._stage(replace(header, stage="holdout", warm=warm), holdout_start)
        shared = replace(
            header.parameters,
            experts=early.metadata.parameters.experts,
            calibrations=early.metadata.parameters.calibrations,
        )
        header = replace(
            header, stage="final", parameters=shared, trace=[], holdout_iterations=len(early.metadata.trace)
        )
        # An earlier model is nearer the answer than the first stage. Without one, the paper starts from the prior.
        try:
            final = self._stage(header, earlier or (early if header.settings.tuned else None))
        finally:
            if not self.keep_first_stage:
                release(early.nodes)
        final.first_stage = early if self.keep_first_stage else None
        return final

    def _stage(self, header: ModelMetadata, start: Fitted | None) -> Fitted:
        engine, spec, early = self.engine, header.parameters.spec, header.stage == "holdout"
        days = self.census.early_days if early else self.census.days
        counted = sum(spec.snapshots) > 1
        if counted:
            spec = replace(
                spec, snapshots=tuple(np.bincount(header.seasons.index(days), minlength=len(spec.snapshots)).tolist())
            )
        count = "early_count" if early else "count" if counted else None
        cut = engine.scatter(self.records, "tile", -1, partial(tiling.cut_tile, spec, self.grid, count, counted))
        given = list(self.attributes)
        if start:
            rows = start.nodes if engine.name == "driver" and isinstance(start.nodes, pa.Table) else None
            rows = (
                engine.load(start.frame.select("side", "key", "cold_start", "factors", "shapes"))
                if rows is None
                else rows
            )
            given.append(engine.scatter(rows, "key", self.grid.blocks - 1, partial(blocks.warm_start, spec)))
        first = partial(blocks.start_block, spec, header.settings.seed, header.parameters.blank_levels)
        ascent = TiledCavi(
            engine, spec, self.grid, cut, first, given, [_first_phi(header, start, g) for g in range(spec.graphs)]
        )
        header = self._iterate(ascent, header)
        found: list[Mail] = []
        if header.settings.holds_out:
            step = partial(_list_and_sample, spec, self.grid, self.census, early, max(1, len(days)))
            listed = engine.keep(engine.scatter(self.records, "host", self.grid.blocks - 1, step))
            found = neighbours.find_peers(engine, self.grid, listed)
        fitted = self._export(
            ascent, header, [engine.only(mail, "links", "standing", "peers", "circle") for mail in found]
        )
        if early:
            self._learn(fitted, found[0])
        else:
            fitted.metadata = replace(fitted.metadata, stage="done")
        ascent.close()
        engine.drop(*found)
        return fitted

    def _iterate(self, ascent: TiledCavi, header: ModelMetadata) -> ModelMetadata:
        settings, trace, converged = header.settings, list(header.trace), False
        tolerance = settings.tolerance
        if header.stage == "holdout" and not settings.tuned:
            tolerance *= 10  # this fit only calibrates
        elif header.warm and settings.tuned and settings.tol is None:
            tolerance *= 2  # the slow gains at the end add up from one fit to the next
        title = (
            "Holdout iteration" if header.stage == "holdout" else "Iteration",
            "objective" if settings.tuned else "ELBO",
        )
        began = reported = saved = time.monotonic()
        while len(trace) < settings.maxIter and not converged:
            before = time.monotonic()
            elbo, likelihood = ascent.step()
            now = time.monotonic()
            if not np.isfinite(elbo):
                raise FloatingPointError(f"the {title[1]} is {elbo} at iteration {len(trace) + 1}")
            trace.append({"iteration": len(trace) + 1, "elbo": elbo, "seconds": now - before})
            if len(trace) > 1:
                # A log posterior's size is mostly a constant that grows with the number of parameters.
                size = abs(likelihood if settings.tuned else trace[-2]["elbo"])
                converged = abs(elbo - trace[-2]["elbo"]) < tolerance * size
            if now - reported > _PROGRESS_SECONDS or converged or len(trace) == settings.maxIter:
                log.info("%s %d: %s %.7g, %.1f s", title[0], len(trace), title[1], elbo, now - began)
                reported = now
            if self.checkpoints and now - saved >= self.checkpoints.seconds and not converged:
                unfinished = self._export(ascent, replace(header, trace=list(trace)), [])
                self.checkpoints.save(unfinished)
                release(unfinished.nodes)
                saved = time.monotonic()
        return replace(header, trace=trace, converged=converged)

    def _export(self, ascent: TiledCavi, header: ModelMetadata, found: list[Mail]) -> Fitted:
        engine, spec = self.engine, ascent.spec
        held = [ascent.nodes, ascent.factors()]
        sums = engine.read(
            engine.deliver(add_up, engine.deliver(partial(export.sum_levels, spec), *held)), "level sums"
        )
        shared = replace(
            header.parameters,
            phi=[np.where(phi.exposure > 0, phi.shape / phi.rate, 0).astype(f32) for phi in ascent.phi],
            phi_shapes=[phi.shape for phi in ascent.phi],
            phi_pairs=[phi.exposure for phi in ascent.phi],
            level_means=[export.level_means(spec, sums.one("level sums", side)["sums"]) for side in spec.sides],
            nodes=[totals.nodes for totals in ascent.totals],
        )
        nodes = engine.table(partial(export.node_rows, shared), NODE_SCHEMA, *held, *self.attributes, *found)
        engine.drop(held[1])
        return Fitted(self.spark, replace(header, parameters=shared), nodes, self.names)

    def _learn(self, fitted: Fitted, listed: Mail) -> None:
        header, reports = fitted.metadata, self.engine.read(listed, "sample")
        late = self.census.days[len(self.census.early_days) :]
        has_days, shared = len(self.census.days) > 1, header.parameters
        segments = np.unique(header.seasons.index(late)) if has_days else np.zeros(1, int)
        for graph in range(shared.spec.graphs):
            if sample := holdout.assemble(reports, graph, segments, shared.spec.kind != "bipartite"):
                scorer, terms = terms_of(fitted, graph, sample.users, sample.hosts, sample.segments)
                scorer.parameters = shared
                shared = holdout.teach(scorer, sample, terms, has_days)
        fitted.metadata = replace(header, parameters=shared)


def _list_and_sample(
    spec: Spec, grid: Grid, census: Census, early: bool, days: int, block: int, records: pa.Table
) -> Iterator[Message]:
    for graph, pairs in neighbours.distinct_pairs(spec, records):
        yield from neighbours.list_users(spec, grid, graph, block, pairs, early, days)
        if early:
            yield from holdout.draw(graph, block, pairs, census.edges, census.users, census.hosts)


def _first_phi(header: ModelMetadata, start: Fitted | None, graph: int) -> tuple[Array, Array]:
    """The prior's shapes and rates, or an earlier model's for the pairs of levels that it has too."""
    spec, prior = header.parameters.spec, header.parameters.spec.interaction
    shape, rate = np.full(spec.levels, prior.a, f32), np.full(spec.levels, prior.b / prior.c, f32)
    if start and spec.has_interactions and start.metadata.parameters.spec.has_interactions:
        earlier: GlobalParameters = start.metadata.parameters
        places = [{level: at for at, level in enumerate(words.levels)} for words in start.metadata.vocabularies]
        at = [
            np.array([old.get(level, -1) for level in words.levels])
            for old, words in zip(places, header.vocabularies, strict=True)
        ]
        mean, known = (np.pad(matrix[graph], (0, 1))[np.ix_(*at)] for matrix in (earlier.phi, earlier.phi_shapes))
        shape = np.where(mean > 0, known, shape)
        typical = np.median(mean[mean > 0]) if mean.any() else prior.a / rate[0, 0]
        rate = shape / np.where(mean > 0, mean, typical)
    return shape, rate.astype(f32)
