"""Which of a file's nodes are hosts, where its format has no fixed way to say."""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from fnmatch import fnmatchcase
from unicodedata import normalize

from manypath.errors import InputError
from manypath.text.spec import some
from manypath.topology.draft import Draft

HOST_ROLES = frozenset((
    "host", "endhost", "server", "client", "endpoint", "terminal", "pc", "computer", "machine",
    "vm", "compute", "computenode", "worker", "gpu", "npu", "xpu", "accelerator",
))  # fmt: skip
SWITCH_ROLES = frozenset((
    "switch", "router", "bridge", "tor", "rack", "leaf", "spine", "superspine", "core", "edge",
    "agg", "aggregation", "access", "nvswitch", "p4switch",
))  # fmt: skip

_MININET_HOST = re.compile(r"(?:h|host|server)[_-]?[0-9]+", re.IGNORECASE)
_ADVICE = "To choose the hosts, put :hosts=TYPE or :hosts=NAME* after the file's name"


def is_role(word: str, roles: frozenset[str]) -> bool:
    """Whether a word is one of these roles, in any spelling: `End-host`, `Servers`."""
    plain = re.sub(r"[\W_]", "", normalize("NFKC", word).lower())
    return not roles.isdisjoint((plain, plain.removesuffix("s"), plain.removesuffix("es")))


def with_hosts_settled(draft: Draft, chosen: str | None, source: str) -> Draft:
    """Make hosts of the nodes that the user chose or, with no choice, of those that look it."""
    if chosen is not None:
        return _with_hosts(draft, _matching(draft, chosen, source), [])
    if not draft.roles:
        return draft
    if len(draft.hosts) == 1 and draft.roles[draft.hosts[0]].lower() != "host":
        draft = _with_hosts(draft, [], [])  # one PC on a map of routers could talk to nothing
    neighbours = defaultdict(set)
    for cable in draft.cables:
        neighbours[cable.a].add(cable.b)
        neighbours[cable.b].add(cable.a)
    unclear = [node for node in draft.switches if not is_role(draft.roles[node], SWITCH_ROLES)]
    named = {node for node in unclear if _MININET_HOST.fullmatch(node)}
    is_leaf = {node: len(neighbours[node]) == 1 for node in unclear}
    if named and not draft.hosts and all(is_leaf[n] and not neighbours[n] & named for n in named):
        hosts = [node for node in unclear if node in named]
        note = f"no node is marked as a host, so these are hosts by their names: {some(hosts)}"
        return _with_hosts(draft, hosts, [f"{note}. {_ADVICE}"])
    marks_switches = len(unclear) < len(draft.switches)
    doubted = [
        node
        for node in unclear
        if node in named
        or (marks_switches and (is_leaf[node] or not draft.hosts))
        or (draft.hosts and draft.roles[node] and is_leaf[node])
    ]
    if not doubted:
        return _with_hosts(draft, draft.hosts, [])
    note = f"these nodes are taken for switches: {some(_described(doubted, draft.roles))}"
    return _with_hosts(draft, draft.hosts, [f"{note}. {_ADVICE}"])


def _described(nodes: Sequence[str], roles: Mapping[str, str]) -> list[str]:
    return [f"{node} ({roles[node]})" if roles[node] else node for node in nodes]


def _matching(draft: Draft, chosen: str, source: str) -> list[str]:
    nodes, hosts = list(draft.roles) or draft.hosts + draft.switches, set()
    for pattern in [] if chosen == "none" else map(str.strip, chosen.split(",")):
        found = [
            node
            for node in nodes
            if fnmatchcase(node, pattern) or draft.roles.get(node, "").lower() == pattern.lower()
        ]
        if not found or not pattern:
            raise InputError(f"{source}: hosts: no node has the type or the name '{pattern}'")
        hosts.update(found)
    return [node for node in nodes if node in hosts]


def _with_hosts(draft: Draft, hosts: list[str], notes: list[str]) -> Draft:
    is_host = set(hosts)
    switches = [n for n in list(draft.roles) or draft.hosts + draft.switches if n not in is_host]
    return replace(draft, hosts=hosts, switches=switches, notes=draft.notes + notes)
