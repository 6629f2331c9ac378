"""SQL rules that a detection engineer could write: the baselines for incidents.

A rule reads `logons` and gives the odd ones, each with its `subject` and that subject's `priority` on the day. A case
is one subject on one day. No rule looks at a later day. docs/simulation.md has their figures.
"""

from datetime import date

import pandas as pd
from pyspark.sql import DataFrame
from pyspark.sql import functions as F

from pmfspark.errors import InputError, suggestion
from pmfspark.evaluation.campaigns import BUDGETS, LOGON

# The usual first attempt: an account's new hosts of the day, and one more for a new source.
NEW_LINKS = """
WITH marked AS (
  SELECT *, day = min(day) OVER (PARTITION BY user, host) AS new_host,
    source IS NOT NULL AND day = min(day) OVER (PARTITION BY user, source) AS new_source
  FROM {logons})
SELECT *, user AS subject,
  size(collect_set(if(new_host, host, NULL)) OVER today) + max(int(new_source)) OVER today AS priority
FROM marked WHERE new_host OR new_source
WINDOW today AS (PARTITION BY user, day)
"""

# Points for each source. A stranger, an account that has never come from it, counts less where strangers are common.
# It counts more if it goes to a new host, if it is also at a usual machine that day, and above all if it logged on to
# this source on an earlier day and left its credentials there. It counts nothing if it entered the source today.
# Several new hosts count too, against the account's habit. Accounts in their first days are left out.
# The weights come from a search on simulated campaigns, with seeds below 100.
STRANGERS = """
WITH marked AS (
  SELECT *, day = min(day) OVER (PARTITION BY user, host) AS new_host,
    source IS NOT NULL AND day = min(day) OVER (PARTITION BY user, source) AS new_source,
    datediff(day, min(day) OVER (PARTITION BY user)) >= 5 AS settled
  FROM {logons}),
placed AS (
  SELECT *, max(source IS NOT NULL AND NOT new_source) OVER (PARTITION BY user, day) AS at_home FROM marked),
visits AS (
  SELECT user, source, day, max(int(new_source)) AS stranger, max(at_home) AS at_home,
    count(DISTINCT if(new_host, host, NULL)) AS new_hosts, collect_set(struct(time, host)) AS hops
  FROM placed WHERE settled AND (new_host OR new_source) GROUP BY user, source, day),
entries AS (SELECT user, host AS source, collect_set(day) AS entered FROM {logons} GROUP BY user, host),
habits AS (
  SELECT *, coalesce(sum(stranger) OVER by_source, 0) AS past_strangers,
    coalesce(sum(new_hosts) OVER by_user, 0) AS past_new_hosts
  FROM visits LEFT JOIN entries USING (user, source)
  WINDOW by_source AS (PARTITION BY source ORDER BY unix_date(day) RANGE BETWEEN 28 PRECEDING AND 1 PRECEDING),
    by_user AS (PARTITION BY user ORDER BY unix_date(day) RANGE BETWEEN 28 PRECEDING AND 1 PRECEDING)),
scored AS (
  SELECT *, coalesce(source, user) AS subject,
    stranger / (1 + past_strangers / 5) * if(new_hosts > 0, 4, 1) * if(at_home, 2, 1)
      * CASE WHEN array_contains(entered, day) THEN 0 WHEN array_min(entered) < day THEN 30 ELSE 1 END
    + 2 * greatest(new_hosts - if(source IS NULL, 0.9, 1), 0) / (1 + past_new_hosts / 10) AS points
  FROM habits),
ranked AS (SELECT *, sum(points) OVER (PARTITION BY subject, day) AS priority FROM scored WHERE points > 0)
SELECT subject, day, priority, user, source, inline(hops) FROM ranked
"""

BEST = "strangers"
RULES = {BEST: STRANGERS, "new links": NEW_LINKS}


def rule_cases(
    logons: DataFrame, first_day: date, last_day: date, rule: str = BEST, per_day: int = max(BUDGETS)
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """A rule's first `per_day` cases on each of these days, and their logons, as `campaigns_found` takes them.

    `logons` has `time` (a timestamp), `day` (a date), `user`, `source` and `host`, and includes the earlier days.
    Times come back as seconds since 1970.
    """
    if rule not in RULES:
        raise InputError(f"there is no rule {rule!r}: {suggestion(rule, RULES)}")
    known = logons.select("day", *LOGON).where(F.col("day") <= last_day)
    place = "dense_rank() OVER (PARTITION BY day ORDER BY priority DESC, xxhash64(subject, day), subject)"
    odd = (
        logons.sparkSession.sql(RULES[rule], logons=known)
        .where(F.col("day") >= first_day)
        .withColumn("place", F.expr(place))
        .where(F.col("place") <= per_day)
    )
    rows: pd.DataFrame = odd.select(
        F.concat_ws(" ", "day", "subject").alias("case"),
        "day",
        F.col("priority").cast("double"),
        F.unix_seconds("time").alias("time"),
        "user",
        "source",
        "host",
    ).toPandas()
    cases = rows[["case", "day", "priority"]].drop_duplicates("case", ignore_index=True)
    return cases, rows.drop(columns="priority")
