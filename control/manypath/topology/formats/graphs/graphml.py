"""GraphML, as the Internet Topology Zoo and networkx write it.

networkx's own reader merges parallel links that share a key, as the Zoo's do.
"""

import re
from xml.etree.ElementTree import Element

from manypath.errors import InputError
from manypath.text.formats import Format, SavedFile, parse_xml
from manypath.topology.draft import Draft, TopologyReader
from manypath.topology.formats.graphs.attributes import (
    Attributes,
    Edge,
    Graph,
    Node,
    draft_of,
    label_of,
)


def read_graphml(text: str, source: str) -> Draft:
    """Read the file's one graph."""
    root = parse_xml(text, source)
    graphs = root.findall(".//{*}graph")
    if len(graphs) != 1 or root.find(".//{*}hyperedge") is not None:
        raise InputError(f"{source}: expected GraphML with one graph and no hyperedges")
    keys = root.findall("{*}key")
    key_names = {key.get("id"): key.get("attr.name", key.get("id", "")).lower() for key in keys}

    def defaults_for(kind: str) -> Attributes:
        return {
            key_names[key.get("id")]: key.findtext("{*}default", "").strip()
            for key in keys
            if key.get("for", "all") in (kind, "all")
        }

    def attributes(element: Element) -> Attributes:
        data = {
            key_names.get(each.get("key"), each.get("key", "").lower()): (each.text or "").strip()
            for each in element.iterfind("{*}data")
        }
        return data | {key.lower(): value.strip() for key, value in element.items()}

    graph = Graph("GraphML", defaults_for("graph") | attributes(graphs[0]))
    node_defaults, edge_defaults = defaults_for("node"), defaults_for("edge")
    edge_defaults["directed"] = str(graphs[0].get("edgedefault") == "directed")
    for element in graphs[0].iterfind("{*}node"):
        node = node_defaults | attributes(element)
        graph.nodes.append(Node(node.get("id", ""), label_of(node), node))
    for element in graphs[0].iterfind("{*}edge"):
        edge = edge_defaults | attributes(element)
        ends = edge.pop("source", ""), edge.pop("target", "")
        graph.edges.append(Edge(*ends, edge.pop("directed").lower() == "true", edge))
    return draft_of(graph, source)


def _recognises(file: SavedFile) -> bool:
    """GEXF and others have a `graph` too, with their nodes inside `nodes`."""
    has_graph = re.search(r"<(?:\w+:)?graph(?:ml)?[\s>]", file.text) and "<nodes" not in file.text
    return file.is_xml and bool(has_graph)


GRAPHML: Format[TopologyReader] = Format(
    "GraphML", _recognises, lambda file: read_graphml(file.text, file.source)
)
