"""What is learned for incidents beside the models: the weights of the evidence, and the calibration of priorities.

Both come from days that the models scoring them had not seen, taken as ordinary. No labels are used.
"""

import json
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, field
from datetime import date

from pyspark.sql import functions as F

from pmfspark.detection import weights
from pmfspark.detection.allowlist import AllowList
from pmfspark.detection.decoys import make_decoys
from pmfspark.detection.evidence import Network, gather
from pmfspark.detection.features import COMPANY, HABIT, HOST_MODEL, PATH, SOURCE_MODEL
from pmfspark.detection.knowledge import Knowledge
from pmfspark.detection.suspects import Shortlist, Suspect, facts_of
from pmfspark.detection.thresholds import Calibration
from pmfspark.detection.tracking import Tracker
from pmfspark.detection.weights import UNLEARNED, Weights
from pmfspark.estimator.fitted import Fitted
from pmfspark.runtime.lineage import materialise_compactly, release

ABLATIONS = {
    "factorisation": (HOST_MODEL, SOURCE_MODEL),
    **{kind: (kind,) for kind in (HOST_MODEL, SOURCE_MODEL, HABIT, PATH, COMPANY)},
}
_MOST_TO_LEARN_FROM = 30_000  # real sessions
_FEWEST_TO_CALIBRATE = 10


@dataclass(frozen=True)
class Detector:
    weights: Weights = UNLEARNED
    calibration: Calibration | None = None
    ablations: dict[str, Weights] = field(default_factory=dict)  # learned again without a kind of evidence

    def to_json(self) -> str:
        return json.dumps(asdict(self))

    @classmethod
    def from_json(cls, text: str) -> "Detector":
        state = json.loads(text)
        ablations = {name: Weights(**values) for name, values in state["ablations"].items()}
        return cls(Weights(**state["weights"]), state["calibration"] and Calibration(**state["calibration"]), ablations)


def learn_detector(
    network: Network,
    days: Sequence[date],
    working_days: float,
    models: Mapping[str, Fitted],
    knowledge: Knowledge,
    allowed: AllowList,
) -> Detector:
    """`models` have not seen `days`, which hold as much work as `working_days` typical ones."""
    metadata = next(iter(models.values())).metadata
    decoys = make_decoys(network.logons, days, metadata.parameters.nodes[0], metadata.settings.seed)
    with gather(network, days, models, decoys, allowed.without_logons) as found:
        sessions = materialise_compactly(found)
    real = sessions.where("decoy = 0")
    total = real.count()
    is_sampled = F.pmod(F.xxhash64("d", "user", "source"), F.lit(1 + total // _MOST_TO_LEARN_FROM)) == 0
    sample = sessions.where((F.col("decoy") > 0) | is_sampled).toArrow()
    sample = sample.sort_by([(name, "ascending") for name in ("decoy", "d", "user", "source")])
    facts = facts_of(sample)
    learned = weights.learn(facts)
    is_whole = total < _MOST_TO_LEARN_FROM
    shortlist = Shortlist(knowledge)
    ordinary = sample.filter(facts["decoy"].to_numpy() == 0) if is_whole else shortlist.collect(real, [learned])
    release(sessions)
    ablations = {name: weights.learn(facts, without) for name, without in ABLATIONS.items()}
    return Detector(learned, calibrate(shortlist.suspects(ordinary, learned), working_days, total), ablations)


def calibrate(ordinary: Sequence[Suspect], working_days: float, sessions: int) -> Calibration | None:
    tracker, days = Tracker(0, None), by_day(ordinary)
    priorities = [group.priority for day, suspects in days.items() for group in tracker.advance(day, suspects)]
    if len(priorities) < _FEWEST_TO_CALIBRATE:
        return None
    return Calibration.of(priorities, working_days, sessions, errors=1)  # so a short history errs on the quiet side


def by_day(suspects: Iterable[Suspect]) -> dict[date, list[Suspect]]:
    """The oldest day first."""
    days = defaultdict(list)
    for suspect in suspects:
        days[suspect.day].append(suspect)
    return dict(sorted(days.items()))
