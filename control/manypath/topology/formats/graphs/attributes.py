"""Graphs whose nodes and edges carry named attributes, and what those names mean.

GraphML, GML, DOT, node-link JSON and networkx itself all end here.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import NamedTuple

from manypath.errors import InputError
from manypath.text.files import located
from manypath.text.numerals import (
    UnitReader,
    bps_in,
    has_unit,
    is_id,
    is_number,
    read_value,
    seconds_in,
    share_in,
)
from manypath.text.spec import some
from manypath.topology.draft import Draft, StatedCable, distinct_names, pair_arcs
from manypath.topology.formats.roles import HOST_ROLES, SWITCH_ROLES, is_role
from manypath.topology.limits import check_size

Attributes = dict[str, str]
"""With keys in lower case."""


class Node(NamedTuple):
    """It is named by its label or, with none, by its id."""

    id: str
    label: str
    attributes: Attributes


class Edge(NamedTuple):
    """Its ends are the ids of nodes."""

    source: str
    target: str
    directed: bool
    attributes: Attributes


@dataclass
class Graph:
    """A graph as its file has it."""

    format: str
    attributes: Attributes = field(default_factory=dict)
    nodes: list[Node] = field(default_factory=list)
    edges: list[Edge] = field(default_factory=list)


class _Quantity(NamedTuple):
    names: tuple[str, ...]
    """Where an edge has several, the first counts."""
    worth: UnitReader
    unit_key: str
    """The attribute of the graph that gives the unit. FNSS began this."""


def _loss_unit(unit: str) -> float:
    return 1.0 if unit.lower() in ("share", "fraction") else share_in(unit)


_RATE = _Quantity(
    (
        *("linkspeedraw", "rate", "bandwidth", "capacity", "bw", "linkspeed", "link_speed"),
        *("speed", "datarate", "data_rate", "bitrate", "link_rate", "link_capacity", "cap"),
    ),
    bps_in,
    "capacity_unit",
)
_REVERSE = _Quantity(("reverse_capacity", "reverse_rate"), bps_in, "capacity_unit")
_DELAY = _Quantity(
    ("delay", "latency", "link_delay", "propagation_delay"), seconds_in, "delay_unit"
)
_LOSS = _Quantity(
    ("loss", "loss_rate", "lossrate", "packet_loss", "error_rate", "errorrate"),
    _loss_unit,
    "loss_unit",
)
_BY_CONVENTION = {"linkspeedraw": "bps", "bw": "Mbps"}
_MUST_BE_NUMBERS = ("linkspeedraw", "rate", "bandwidth", "capacity", "bw", "delay", "latency")
_SAYS_NOTHING_OF_TRAFFIC = re.compile(
    r"id|key|name|type|kind|cable|a|[ab]_port|(src|dst)_port|port[12]|node[12]|.*label|.*color"
    r"|style|pos|dir|penwidth|font.*|arrow.*|graphics|description|link(type|note|status|speed)"
    r"|.*units?"
)
_ROLE_KEYS = ("type", "kind", "role", "node_type", "nodetype", "device", "device_type", "category")
_TRUE = ("true", "1", "yes")


def draft_of(graph: Graph, source: str) -> Draft:
    """Read the roles of a graph's nodes, and the rates, delays and losses of its edges."""
    check_size(source, len(graph.nodes), sum(2 - edge.directed for edge in graph.edges) // 2)
    draft = Draft(graph.format, [], [], [])
    names = _names(graph, draft.notes, source)
    for node, name in zip(graph.nodes, names.values(), strict=True):
        draft.roles[name] = _role(node.attributes)
        (draft.hosts if is_role(draft.roles[name], HOST_ROLES) else draft.switches).append(name)
        if is_id(pod := node.attributes.get("pod", "")):
            draft.pods[name] = int(pod)
        if forwards := node.attributes.get("forwarding"):
            draft.forwarding = draft.forwarding or []
            if forwards.lower() in _TRUE and draft.hosts[-1:] == [name]:
                draft.forwarding.append(name)
    reader = _EdgeReader(graph, draft)
    arcs: list[StatedCable] = []
    for number, edge in sorted(enumerate(graph.edges, start=1), key=_stated_order):
        with located(f"{source}, edge {number}"):
            for end in edge[:2]:
                if end not in names:
                    raise ValueError(f"no node has the id '{end}'")
            cable = reader.cable(names[edge.source], names[edge.target], edge.attributes)
        (arcs if edge.directed else draft.cables).append(cable)
    draft.cables += pair_arcs(arcs, draft.notes)
    draft.notes += reader.notes()
    return draft


def label_of(attributes: Attributes) -> str:
    """What a node of a file is called, if that is not its id."""
    return attributes.get("label") or attributes.get("name", "")


class _EdgeReader:
    """Reads edges one by one, and remembers what it had to assume or leave out."""

    def __init__(self, graph: Graph, draft: Draft) -> None:
        self._stated, self._draft = graph.attributes, draft
        self._ignored: set[str] = set()
        self._has_bare_loss = False
        self._loss_is_percent = any(_implies_percent(edge.attributes) for edge in graph.edges)

    def cable(self, a: str, b: str, attributes: Attributes) -> StatedCable:
        left = {key: value for key, value in attributes.items() if value}
        rate_bps, back_bps, delay_s, loss = (
            self._take(quantity, left) for quantity in (_RATE, _REVERSE, _DELAY, _LOSS)
        )
        cable = StatedCable(a, b, rate_bps, delay_s, back_bps, loss=loss or 0.0)
        # An undirected graph forgets which end came first, so `a` names it.
        if left.get("a") in (a, b):
            first, second = (a, b) if left["a"] == a else (b, a)
            ports = [int(left[key]) if key in left else None for key in ("a_port", "b_port")]
            cable = replace(cable, a=first, b=second, a_port=ports[0], b_port=ports[1])
        elif back_bps is not None:
            raise ValueError("it has a reverse rate, so its attribute 'a' must name its first end")
        self._ignored.update(key for key in left if not _SAYS_NOTHING_OF_TRAFFIC.fullmatch(key))
        if rate_bps is None and "linkspeed" in left:
            self._ignored.add("linkspeed")
        return cable

    def notes(self) -> list[str]:
        notes = []
        if self._has_bare_loss:
            reading = "in percent, as in Mininet" if self._loss_is_percent else "a share of 1"
            notes.append(
                f"a loss with no unit is taken to be {reading}: the graph's attribute loss_unit"
                " can be percent or share"
            )
        if self._ignored:
            notes.append(f"these attributes of links are ignored: {some(sorted(self._ignored))}")
        return notes

    def _take(self, quantity: _Quantity, left: Attributes) -> float | None:
        """Read a quantity, and remove the attribute that gave it."""
        for key, name, unit in _keys_for(quantity, tuple(left)):
            text = left[key]
            if name not in _MUST_BE_NUMBERS and not is_number(text):
                continue
            unit = unit or self._unit(quantity, name, left)
            is_bare = not unit and not has_unit(text)
            if is_bare and name == "linkspeed":
                continue  # the Topology Zoo has it with no unit where it knows none
            bare = quantity.worth(unit) if unit else 1.0
            if is_bare and quantity is _LOSS and self._loss_is_percent:
                bare = 0.01
            try:
                value = read_value(text, quantity.worth, bare)
            except ValueError as error:
                raise ValueError(f"{key}: {error}") from None
            if is_bare and quantity is _LOSS:
                self._has_bare_loss |= value > 0
            elif is_bare:
                draft = self._draft
                (draft.unitless_s if quantity is _DELAY else draft.unitless_bps).append(value)
            del left[key]
            return value
        return None

    def _unit(self, quantity: _Quantity, name: str, edge: Attributes) -> str:
        own = (f"{name}_unit", f"{name}_units", f"{name}unit", f"{name}units")
        found = [place[key] for place in (edge, self._stated) for key in own if place.get(key)]
        found += [_BY_CONVENTION.get(name) or self._stated.get(quantity.unit_key, "")]
        is_bytes = re.fullmatch("[kKMGT]?B", found[0])  # FNSS's GB is gigabytes a second
        return found[0] + "ps" if is_bytes else found[0]


@lru_cache(maxsize=256)
def _keys_for(quantity: _Quantity, keys: tuple[str, ...]) -> list[tuple[str, str, str]]:
    """Each key that gives the quantity, with its name and its unit: `delay`, `delay_ms`."""
    found = [(name, name, "") for name in quantity.names if name in keys]
    for key in keys:
        name, _, unit = re.sub(r"[\s(\[]+", "_", key.rstrip(")]")).rpartition("_")
        if name in quantity.names and unit:
            try:
                quantity.worth(unit)
            except ValueError:
                continue
            found.append((key, name, unit))
    return found


def _implies_percent(edge: Mapping[str, str]) -> bool:
    """Mininet gives `loss` in percent beside `bw`, and nobody means a link that loses it all."""
    if "loss" in edge and "bw" in edge:
        return True
    losses = (edge.get(name, "") for name in _LOSS.names)
    return any(re.fullmatch(r"0*[1-9][0-9]*([.,][0-9]*)?", loss) for loss in losses)


def _stated_order(numbered: tuple[int, Edge]) -> float:
    cable = numbered[1].attributes.get("cable", "")
    return int(cable) if is_id(cable) and "a" in numbered[1].attributes else float("inf")


def _names(graph: Graph, notes: list[str], source: str) -> dict[str, str]:
    ids = [node.id for node in graph.nodes]
    if not all(id_.isprintable() and id_ for id_ in ids):
        raise InputError(f"{source}: a node has no id")
    seen: set[str] = set()
    for id_ in ids:
        if id_ in seen:
            raise InputError(f"{source}: two nodes have the id {id_}")
        seen.add(id_)
    labels = [node.label for node in graph.nodes]
    return dict(zip(ids, distinct_names(labels, ids, notes), strict=True))


def _role(node: Attributes) -> str:
    """What a node says that it is. A word that is known counts before one that is not."""
    words = [node[key] for key in _ROLE_KEYS if node.get(key)]
    for role in ("host", "server", "switch"):
        if any(node.get(key, "").lower() in _TRUE for key in (f"is{role}", f"is_{role}")):
            words.append(role)
    known = (w for roles in (HOST_ROLES, SWITCH_ROLES) for w in words if is_role(w, roles))
    return next(known, words[0] if words else "")
