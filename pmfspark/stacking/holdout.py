"""Samples held-out links and other pairs, and learns the tuned rate and the p-values from them."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from pmfspark.engines.mail import DRIVER, Inbox, Message
from pmfspark.estimator.parameters import GlobalParameters
from pmfspark.estimator.scorer import Scorer
from pmfspark.numeric import Array
from pmfspark.numeric.hashing import mix, uniform
from pmfspark.stacking.calibration import Calibration
from pmfspark.stacking.neighbours import Pairs
from pmfspark.stacking.stacker import learn
from pmfspark.stacking.terms import COLD_HOST, Terms

_NEW_LINKS = 20_000  # sample sizes, whatever the graph's
_SEEN_PAIRS = 20_000
_RANDOM_PAIRS = 50_000
_MATCHED_PAIRS = 20_000
_NODES = 30_000
# Non-links between popular nodes are rare among random pairs, yet are the ones that an intruder makes.
_MATCHED_WEIGHT = 0.12
_ENOUGH = 150  # links, for an expert with curves
_UNITS = 96
_NOT_TERMS = ("base", "cold", "peer_count", "peer_total")

NEW, SEEN, RANDOM, MATCHED = range(4)


def draw(graph: int, block: int, pairs: Pairs, edges: int, users: int, hosts: int) -> Iterator[Message]:
    """A block's part of samples of bounded size, chosen by hash from approximate counts."""
    chance = uniform(pairs["user"], mix(pairs["host"], 1))
    is_new = pairs["early_count"] == 0
    limits = {"new": min(1, 12 * _NEW_LINKS / edges), "seen": min(1, _SEEN_PAIRS / edges)}
    for kind, chosen in (("new", is_new), ("seen", ~is_new)):
        chosen = chosen & (chance < limits[kind])
        data = {name: pairs[name][chosen] for name in ("user", "host", "late")}
        yield Message("sample", DRIVER, (graph, int(kind == "seen"), block), {**data, "share": limits[kind]})
    for end, (name, count) in enumerate((("user", users), ("host", hosts))):
        keys, share = pairs[name], min(1, _NODES / count)
        yield Message(
            "sample", DRIVER, (graph, 2 + end, block), {name: np.unique(keys[uniform(keys, 2) < share]), "share": share}
        )


@dataclass(frozen=True)
class Sample:
    users: Array
    hosts: Array
    segments: Array
    kinds: Array
    linked: Array
    bias: float  # log of how much the sample overstates the odds of a new link


def assemble(reports: Inbox, graph: int, segments: Array, one_set: bool) -> Sample | None:
    """Pairs of each kind, each in one of the segments that have held-out days."""

    def gathered(part: int, name: str) -> Array:
        return np.concatenate([message[name] for message in reports.all("sample", graph, part)])

    def links(part: int, limit: int) -> tuple[Array, Array, Array]:
        users, hosts, late = (gathered(part, name) for name in ("user", "host", "late"))
        order = np.argsort(mix(users, mix(hosts, 3)))[:limit]
        return users[order], hosts[order], late[order]

    if not reports.all("sample", graph) or not len(gathered(NEW, "user")):
        return None
    rng, shares = np.random.default_rng(0), [reports.all("sample", graph, part)[0]["share"] for part in range(4)]
    users, hosts, late = links(NEW, _NEW_LINKS)
    sampled = shares[NEW] * len(users) / len(gathered(NEW, "user"))
    at, which = np.nonzero(late[:, None] >> segments & 1)
    parts = [(users[at], hosts[at], segments[which], np.ones(len(at), bool))]
    old_users, old_hosts, late = links(SEEN, _SEEN_PAIRS)
    day = rng.choice(segments, len(late))
    parts.append((old_users, old_hosts, day, (late >> day & 1) == 1))
    nodes = [np.unique(gathered(2 + end, name)) for end, name in enumerate(("user", "host"))]
    pairs = len(nodes[0]) / shares[2] * len(nodes[1]) / shares[3] * len(segments)
    new_links = mix(users[at], mix(hosts[at], segments[which]))
    counts = (min(_RANDOM_PAIRS, 2000 + 30 * len(at)), min(_MATCHED_PAIRS, len(at)))
    for ends, count in zip((nodes, (users, hosts)), counts, strict=True):
        i, j, day = rng.choice(ends[0], count), rng.choice(ends[1], count), rng.choice(segments, count)
        absent = ~np.isin(mix(i, mix(j, day)), new_links) & ((i != j) | (not one_set))
        parts.append((i[absent], j[absent], day[absent], np.zeros(absent.sum(), bool)))
    users, hosts, day, linked = map(np.concatenate, zip(*parts, strict=True))
    kinds = np.repeat(np.arange(4), [len(part[0]) for part in parts])
    return Sample(users, hosts, day, kinds, linked, float(np.log(sampled * pairs / counts[0])))


def teach(scorer: Scorer, sample: Sample, terms: Terms, has_days: bool) -> GlobalParameters:
    """Adds the experts of the scorer's graph, if the model is tuned, and its calibrations."""
    shared, graph = scorer.parameters, scorer.graph
    experts, calibrations = dict(shared.experts), dict(shared.calibrations)
    unseen, cold = terms["days"] == 0, terms["cold"] > 0
    weight = np.where(sample.kinds == MATCHED, _MATCHED_WEIGHT, 1.0)
    names = [name for name in terms if name not in _NOT_TERMS]
    lessons = {
        "new": (unseen & ~cold, names, sample.bias, _ENOUGH),
        "seen": ((sample.kinds == SEEN) & has_days, names, 0.0, _ENOUGH),
        # Cold starts come from few nodes, so curves fitted to them do not carry over to the next few.
        "cold": (cold & (sample.kinds != MATCHED), ["cold"], sample.bias, 1),
    }
    for kind, (chosen, used, bias, enough) in lessons.items() if shared.tuned else ():
        linked = sample.linked[chosen]
        if linked.sum() >= enough and not linked.all():
            part = {name: values[chosen] for name, values in terms.items()}
            experts[f"{graph} {kind}"] = learn(part, used, linked, bias, weight[chosen], _UNITS)
    shared = scorer.parameters = replace(shared, experts=experts)
    held_out = scorer.rates({name: values[sample.kinds == NEW] for name, values in terms.items()})
    calibrations[f"{graph} any"] = Calibration.of(held_out)
    for stratum in range(COLD_HOST + 1):
        mine = held_out[np.minimum(terms["cold"][sample.kinds == NEW], COLD_HOST) == stratum]
        if len(mine) >= 50:
            calibrations[f"{graph} {stratum}"] = Calibration.of(mine)
    return replace(shared, calibrations=calibrations)
