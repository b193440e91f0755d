"""GML, as the Internet Topology Zoo and networkx write it.

networkx's own reader refuses the Zoo's parallel links.
"""

import html
import re

from manypath.errors import InputError
from manypath.text.formats import Format
from manypath.topology.draft import Draft, TopologyReader
from manypath.topology.formats.graphs.attributes import (
    Attributes,
    Edge,
    Graph,
    Node,
    draft_of,
    label_of,
)

GmlList = list[tuple[str, "str | GmlList"]]

_START = re.compile(r"^[ \t]*graph\s*\[", re.MULTILINE | re.IGNORECASE)
_GML_TOKEN = re.compile(r'#[^\n]*|"[^"]*"|[\[\]]|[^\s\[\]"]+|"')


def read_gml(text: str, source: str) -> Draft:
    """Read the file's one graph."""
    graphs = _lists(_parse_gml(text, source), "graph")
    if len(graphs) != 1:
        raise InputError(f"{source}: expected GML with one graph, found {len(graphs)}")
    graph = Graph("GML", _attributes(graphs[0]))
    directed = graph.attributes.get("directed") == "1"
    for node in map(_attributes, _lists(graphs[0], "node")):
        graph.nodes.append(Node(node.get("id", ""), label_of(node), node))
    for edge in map(_attributes, _lists(graphs[0], "edge")):
        graph.edges.append(Edge(edge.pop("source", ""), edge.pop("target", ""), directed, edge))
    return draft_of(graph, source)


def _parse_gml(text: str, source: str) -> GmlList:
    open_lists: list[GmlList] = [[]]
    key = None
    # Anything above the graph is a title, or names the program that wrote the file.
    start = _START.search(text)
    for match in _GML_TOKEN.finditer(text, start.start() if start else 0):
        token = match[0]
        if token.startswith("#"):
            continue
        if key is None and token == "]" and len(open_lists) > 1:
            open_lists.pop()
        elif key is None and token[0].isalpha():
            key = token.lower()
        elif key is not None and token == "[":
            inner: GmlList = []
            open_lists[-1].append((key, inner))
            open_lists.append(inner)
            key = None
        elif key is not None and token not in ("]", '"'):
            open_lists[-1].append((key, html.unescape(token.strip('"')).strip()))
            key = None
        else:
            line = text.count("\n", 0, match.start()) + 1
            wanted = "a key" if key is None else f"a value for {key}"
            raise InputError(f"{source}, line {line}: expected {wanted}, found '{token[:40]}'")
    if len(open_lists) > 1:
        raise InputError(f"{source}: the file ends before its last ']'")
    return open_lists[0]


def _lists(members: GmlList, wanted: str) -> list[GmlList]:
    return [value for key, value in members if key == wanted and isinstance(value, list)]


def _attributes(members: GmlList) -> Attributes:
    return {key: value for key, value in members if isinstance(value, str)}


GML: Format[TopologyReader] = Format(
    "GML",
    lambda file: bool(_START.search(file.text)),
    lambda file: read_gml(file.text, file.source),
)
