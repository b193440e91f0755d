"""networkx's own graphs, in and out. networkx is slow to import, and reading needs none."""

import json
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from manypath.errors import InputError
from manypath.topology.draft import Draft
from manypath.topology.formats.graphs.attributes import draft_of
from manypath.topology.formats.graphs.nodelink import graph_of, name_of, text_of
from manypath.topology.limits import check_size
from manypath.topology.model import Topology

if TYPE_CHECKING:
    import networkx


def is_graph(value: object) -> bool:
    """Whether this is a networkx graph of any of its four classes."""
    return hasattr(value, "is_multigraph") and hasattr(value, "edges")


def graph_name(graph: "networkx.Graph[Any]") -> str:
    """What messages and results call the graph."""
    return name_of(graph.graph.get("name")) or "graph"


def read_graph(graph: "networkx.Graph[Any]") -> Draft:
    """Read a graph exactly as its `graph_json` would be read."""
    source = graph_name(graph)
    found = graph_of(_document(graph), source)
    found.format = "networkx"
    return draft_of(found, source)


def graph_json(graph: "networkx.Graph[Any]") -> str:
    """The graph as a file, in node-link JSON."""
    return json.dumps(_document(graph))


def to_graph(topology: Topology) -> "networkx.MultiGraph[str]":
    """A graph from which `read_graph` gets the same topology back."""
    return topology.to_networkx()


def _document(graph: "networkx.Graph[Any]") -> dict[str, Any]:
    """A node is named by its key, as its user knows it, and never by a label."""
    check_size(graph_name(graph), len(graph), graph.number_of_edges() // (1 + graph.is_directed()))
    if not graph:
        raise InputError(f"{graph_name(graph)}: the graph has no nodes")
    nodes = [
        _as_text(facts) | {"id": name_of(node), "label": "", "name": ""}
        for node, facts in graph.nodes(data=True)
    ]
    links = [
        _as_text(facts) | {"source": name_of(a), "target": name_of(b)}
        for a, b, facts in graph.edges(data=True)
    ]
    about = {"directed": graph.is_directed(), "multigraph": graph.is_multigraph()}
    return about | {"graph": _as_text(graph.graph), "nodes": nodes, "links": links}


def _as_text(facts: Mapping[Any, Any]) -> dict[str, str]:
    return {str(key).lower(): text_of(value) for key, value in facts.items()}
