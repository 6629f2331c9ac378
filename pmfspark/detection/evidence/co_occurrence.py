"""What else happened that day: where else the account was, who else was at the source, who else was new to a host."""

from collections.abc import Iterator

import numpy as np
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from pmfspark.detection.evidence.kind import ByMove, Context, Evidence, Facts, Feature, Sentence, Topic


def _with_arrivals(routes: DataFrame, context: Context) -> DataFrame:
    """Adds how many other accounts reached the route's host for the first time that day."""
    new_links = context.seen.where(f"graph = 'destination' AND first >= {context.first_day}")
    arrivals = new_links.groupBy("host", F.col("first").alias("d")).agg(F.count("*").alias("arrivals"))
    others = F.expr("coalesce(arrivals, 0) - int(host_first <=> d)")
    return routes.join(arrivals, ["host", "d"], "left").withColumn("arrivals", others)


def _usual_company(sessions: DataFrame, context: Context) -> Iterator[DataFrame]:
    usual = context.if_sourced(context.routes).where("synthetic = 0 AND source != '' AND NOT new_source")
    yield usual.groupBy("d", "user").agg(F.min("source").alias("usual_source"))
    yield usual.groupBy("d", "source").agg(F.min("user").alias("usual_account"))


def _sentences(session: Facts) -> Iterator[Sentence]:
    if session["new_source"] and session["usual_source"]:
        yield Topic.SOURCE, f"That day it also came from {session['usual_source']}, as it has before."
    if session["new_source"] and session["usual_account"]:
        yield Topic.SOURCE, f"{session['usual_account']} was using {session['source']} that day too."


EVIDENCE = Evidence(
    name="company",  # as stored detectors and the summaries of `evaluate` spell it
    route_facts=_with_arrivals,
    totals={"fellow_arrivals": "coalesce(min(IF(new_host, arrivals, NULL)), 0)"},
    session_facts=_usual_company,
    sentences=_sentences,
    features=(
        Feature("also_at_usual_source", lambda s: s.new_source & s.usual_source.notna(), ByMove(stolen=0.8)),
        Feature(
            "usual_account_present",
            lambda s: s.new_source & s.usual_account.notna(),
            ByMove(stolen=0.3, switch=0.3, onward=0.3),
        ),
        Feature(
            "fellow_arrivals",
            lambda s: np.log1p(s.fellow_arrivals),
            ByMove(stolen=-0.5, switch=-0.3, onward=-0.3, spray=-0.2),
        ),
    ),
)
