"""networkx's node-link JSON, as Teal and TopoHub have it."""

from collections.abc import Mapping
from numbers import Number
from typing import Any

from manypath.errors import InputError
from manypath.text.formats import Format, SavedFile
from manypath.topology.draft import Draft, TopologyReader
from manypath.topology.formats.graphs.attributes import (
    Attributes,
    Edge,
    Graph,
    Node,
    draft_of,
    label_of,
)


def graph_of(document: Mapping[str, Any], source: str) -> Graph:
    """The edges stand under `links` or, as networkx has come to write, under `edges`."""
    if "links" in document and "edges" in document:
        raise InputError(f"{source}: it has both links and edges")
    nodes, edges = (
        _objects(document, key, source)
        for key in ("nodes", "links" if "links" in document else "edges")
    )
    about = document.get("graph")
    graph = Graph("node-link JSON", _attributes(about) if isinstance(about, dict) else {})
    for place, node in enumerate(nodes):
        attributes = _attributes(node)
        id_ = name_of(node["id"]) if "id" in node else label_of(attributes) or str(place)
        graph.nodes.append(Node(id_, label_of(attributes), attributes))
    ids = {node.id for node in graph.nodes}
    ends = [edge.get(end) for edge in edges for end in ("source", "target")]
    names = list(map(name_of, ends))
    # D3, and networkx before 2.0, give an edge's ends by their places in the list of nodes.
    are_places = all(type(end) is int and 0 <= end < len(nodes) for end in ends)
    if are_places and ids.isdisjoint(names):
        names = [graph.nodes[int(name)].id for name in names]
    directed = name_of(document.get("directed")).lower() in ("true", "1")
    for a, b, edge in zip(names[::2], names[1::2], edges, strict=True):
        rest = {key: value for key, value in edge.items() if key not in ("source", "target")}
        graph.edges.append(Edge(a, b, directed, _attributes(rest)))
    return graph


def name_of(value: object) -> str:
    """A value as text. A node that is a tuple, such as `(0, 1)` in a grid, is `0_1`."""
    parts, waiting = [], [value]
    while waiting:
        if isinstance(part := waiting.pop(), list | tuple):
            waiting += reversed(part)
        elif part is not None:
            parts.append(str(part).strip())
    return "_".join(parts)


def text_of(value: object) -> str:
    """An attribute's value as text. Of a list or a table, only that it is there matters."""
    if isinstance(value, list | tuple | dict | set):
        return f"a {type(value).__name__}"
    is_missing = isinstance(value, Number) and value != value  # pandas' NaN
    return "" if is_missing else name_of(value)


def _attributes(members: Mapping[str, Any]) -> Attributes:
    return {key.strip().lower(): text_of(value) for key, value in members.items()}


def _objects(document: Mapping[str, Any], key: str, source: str) -> list[dict[str, Any]]:
    listed = document.get(key)
    if not isinstance(listed, list) or not all(isinstance(each, dict) for each in listed):
        raise InputError(f"{source}: {key} must be a list of objects")
    return listed


def _recognises(file: SavedFile) -> bool:
    return "nodes" in file.json_keys and not file.json_keys.isdisjoint(("links", "edges"))


def _read(file: SavedFile) -> Draft:
    return draft_of(graph_of(file.document, file.source), file.source)


NODE_LINK: Format[TopologyReader] = Format("networkx's node-link JSON", _recognises, _read)
