"""Each host's users, and each user's peers, at a cost linear in the edges.

A user's similarity to a peer adds up their shared hosts, each weighted by 1 / (the host's degree), over the peer's
degree. Their circle is their peers' peers. The limits below bound the work for each user, whatever the hubs.
"""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import pyarrow as pa

from pmfspark.cavi.spec import Spec
from pmfspark.cavi.tiling import Grid
from pmfspark.engines.mail import Engine, Inbox, Mail, Message
from pmfspark.numeric import Array, f32
from pmfspark.numeric.hashing import uniform
from pmfspark.numeric.keys import ranked
from pmfspark.stacking.lists import Lists, walk

HOSTS = 40  # a user's peers come from this many of their rarest hosts,
MEMBERS = 64  # and from about this many of each host's users
PEERS = 50
STEP = 25  # the circle comes from the closest of them, and from those peers' closest
CIRCLE = 100

Pairs = dict[str, Array]


def distinct_pairs(spec: Spec, records: pa.Table) -> Iterator[tuple[int, Pairs]]:
    """Each graph's records summed over segments, by host and then user. `late` has a bit for each held-out segment."""
    for graph in range(spec.graphs):
        mine = records.filter(records["graph"].to_numpy() == graph) if spec.graphs > 1 else records
        (hosts, j), (users, i) = ranked(mine["host"]), ranked(mine["user"])
        codes = j.astype(np.int64) << 32 | i
        order = np.argsort(codes)
        first = np.flatnonzero(np.diff(codes[order], prepend=-1))
        pairs = {"host": hosts[j[order[first]]], "user": users[i[order[first]]]}
        if "count" not in mine.column_names:
            early = mine["early_count"].to_numpy()[order[first]]
            pairs.update(count=np.ones(len(first)), early_count=early, late=1 - early.astype(np.int64))
            pairs.update(recency=pairs["count"], early_recency=early)
        elif len(first):
            columns = {
                name: mine[name].to_numpy()[order] for name in ("count", "early_count", "recency", "early_recency")
            }
            pairs.update({name: np.add.reduceat(values.astype(f32), first) for name, values in columns.items()})
            late = (columns["count"] > columns["early_count"]).astype(np.int64) << mine["segment"].to_numpy()[order]
            pairs["late"] = np.bitwise_or.reduceat(late, first)
        if len(first):
            yield graph, pairs


def list_users(
    spec: Spec, grid: Grid, graph: int, block: int, pairs: Pairs, early: bool, days: int
) -> Iterator[Message]:
    """Lists each host's users, with how often and how lately they came, and tells each user of their hosts."""
    count, recency = (pairs[f"early_{name}" if early else name] for name in ("count", "recency"))
    users, hosts = pairs["user"][count > 0], pairs["host"][count > 0]
    if not len(users):
        return
    side, first = spec.host_side(graph), np.flatnonzero(np.append(True, hosts[1:] != hosts[:-1]))
    links = Lists.of(np.diff(np.append(first, len(users))), users, count[count > 0] / days)
    data = {"hosts": hosts[first], "recency": recency[count > 0].astype(f32), **vars(links)}
    yield Message("links", block, (side,), data)
    degrees = np.repeat(links.sizes, links.sizes).astype(f32)
    for to, at in grid.split(users):
        yield Message("uses", to, (side, block), {"users": users[at], "hosts": hosts[at], "degrees": degrees[at]})


def find_peers(engine: Engine, grid: Grid, listed: Mail) -> list[Mail]:
    """From the mail of `list_users`, kept mail with each block's "links", "standing", "peers" and "circle"."""

    def run(step: Callable[..., Iterator[Message]], *mail: Mail) -> Mail:
        return engine.deliver(partial(step, grid), *mail)

    # The lists that users ask for are by far the largest mail, so they go straight to their step and are not kept.
    only, keep = engine.only, engine.keep
    chosen = keep(run(_choose_hosts, only(listed, "uses")))
    at_hosts = (only(listed, "links"), only(chosen, "ask"))
    standing = keep(engine.join(only(chosen, "standing"), run(_host_standing, *at_hosts)))
    peers = keep(run(_walk_to_peers, only(chosen, "chosen"), run(_send_members, *at_hosts)))
    engine.drop(chosen)
    circle = keep(
        run(_walk_to_circle, only(peers, "closest"), engine.deliver(_send_peers, only(peers, "closest", "ask")))
    )
    return [listed, standing, peers, circle]


def lists(message: Message) -> Lists:
    return Lists(message["offsets"], message["keys"], message["weights"])


def _choose_hosts(grid: Grid, inbox: Inbox) -> Iterator[Message]:
    uses = inbox.all("uses")
    users, index = ranked(np.concatenate([message["users"] for message in uses]))
    rarity = 1 / np.concatenate([message["degrees"] for message in uses])
    hosts = np.concatenate([message["hosts"] ^ _tag(message.origin[0]) for message in uses])
    degree = np.bincount(index).astype(f32)
    yield Message(
        "standing", inbox.address, (0, 0), {"keys": users, "degree": degree, "rarity": np.bincount(index, rarity)}
    )
    order = np.argsort(index, kind="stable")
    chosen = Lists.of(degree, hosts[order], rarity[order]).where(rarity[order] < 1).heaviest(HOSTS)
    yield Message("chosen", inbox.address, (), {"users": users, **vars(chosen)})
    wanted, first = dict(_by_block(grid, chosen.keys)), 0
    for message in uses:
        side, block = message.origin
        last = first + len(message["users"])
        mine = np.intersect1d(wanted.get(block, hosts[:0]) ^ _tag(side), message["hosts"])
        yield Message("ask", block, (side, inbox.address), {"keys": mine, "degrees": degree[index[first:last]]})
        first = last


def _tag(side: int) -> int:
    """Tells a host in one graph from the same host in another, and leaves its block alone."""
    return side << 48


def _by_block(grid: Grid, keys: Array) -> Iterator[tuple[int, Array]]:
    distinct = ranked(keys)[0]
    return ((block, distinct[at]) for block, at in grid.split(distinct))


def _weighted_links(grid: Grid, inbox: Inbox) -> Iterator[tuple[int, Array, Lists]]:
    """Each side's hosts, and their users weighted by 1 / the user's degree."""
    for message in inbox.all("links"):
        (side,), links = message.origin, lists(message)
        weights = np.empty(len(links.keys), f32)
        for (_, at), ask in zip(grid.split(links.keys), inbox.all("ask", side), strict=True):
            weights[at] = 1 / ask["degrees"]
        yield side, message["hosts"], Lists(links.offsets, links.keys, weights)


def _host_standing(grid: Grid, inbox: Inbox) -> Iterator[Message]:
    for side, hosts, links in _weighted_links(grid, inbox):
        if side:  # the nodes of an undirected graph have theirs as users
            standing = {"keys": hosts, "degree": links.sizes, "rarity": np.bincount(links.owners, links.weights)}
            yield Message("standing", inbox.address, (side, 1), standing)


def _send_members(grid: Grid, inbox: Inbox) -> Iterator[Message]:
    for side, hosts, links in _weighted_links(grid, inbox):
        owners = links.owners
        members = links.where(uniform(links.keys, hosts[owners]) * links.sizes[owners] < MEMBERS)
        for ask in inbox.all("ask", side):
            found = members.take(np.searchsorted(hosts, ask["keys"]))
            yield Message(
                "lists", ask.origin[1], (side, inbox.address), {"of": ask["keys"] ^ _tag(side), **vars(found)}
            )


def _walk(inbox: Inbox, start: Message, limit: int) -> Lists:
    answers = inbox.all("lists")
    middles = np.concatenate([np.zeros(0, np.int64), *(answer["of"] for answer in answers)])
    return walk(start["users"], lists(start), middles, Lists.join([lists(answer) for answer in answers]), limit)


def _walk_to_peers(grid: Grid, inbox: Inbox) -> Iterator[Message]:
    chosen = inbox.one("chosen")
    peers = _walk(inbox, chosen, PEERS)
    closest = peers.heaviest(STEP)
    yield Message("peers", inbox.address, (), {"users": chosen["users"], **vars(peers)})
    yield Message("closest", inbox.address, (), {"users": chosen["users"], **vars(closest)})
    for block, keys in _by_block(grid, closest.keys):
        yield Message("ask", block, (inbox.address,), {"keys": keys})


def _send_peers(inbox: Inbox) -> Iterator[Message]:
    closest = inbox.one("closest")
    for ask in inbox.all("ask"):
        found = lists(closest).take(np.searchsorted(closest["users"], ask["keys"]))
        yield Message("lists", ask.origin[0], (inbox.address,), {"of": ask["keys"], **vars(found)})


def _walk_to_circle(grid: Grid, inbox: Inbox) -> Iterator[Message]:
    closest = inbox.one("closest")
    yield Message("circle", inbox.address, (), {"users": closest["users"], **vars(_walk(inbox, closest, CIRCLE))})
