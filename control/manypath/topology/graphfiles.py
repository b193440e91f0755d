"""GraphML and GML, as the Internet Topology Zoo and networkx write them.

networkx's own readers refuse the Zoo's parallel links in GML, and merge those that share a key
in GraphML.
"""

import html
import re
from collections.abc import Iterator
from xml.etree import ElementTree

from manypath.errors import InputError
from manypath.text.files import located
from manypath.text.numerals import bps_in, read_number, seconds_in
from manypath.topology.draft import Draft, StatedCable, distinct_names, pair_arcs
from manypath.topology.limits import check_size

Attributes = dict[str, str]
"""With keys in lower case."""
GmlList = list[tuple[str, "str | GmlList"]]

_GML_TOKEN = re.compile(r'#[^\n]*|"[^"]*"|[\[\]]|[^\s\[\]"]+|"')
_RATE_KEYS = {"linkspeedraw": 1.0, "rate": 1.0, "bandwidth": 1.0, "capacity": 1.0, "bw": 1e6}


def read_graphml(text: str, source: str) -> Draft:
    """Read the file's one graph."""
    if "<!ENTITY" in text:
        raise InputError(f"{source}: XML entity declarations are not accepted")
    try:
        root = ElementTree.fromstring(re.sub(r"\A\s*<\?xml[^>]*>", "", text))
    except (ElementTree.ParseError, ValueError) as error:
        raise InputError(f"{source}: not valid XML: {error}") from None
    graphs = root.findall(".//{*}graph")
    if len(graphs) != 1 or root.find(".//{*}hyperedge") is not None:
        raise InputError(f"{source}: expected GraphML with one graph and no hyperedges")
    keys = root.findall("{*}key")
    key_names = {key.get("id"): key.get("attr.name", key.get("id", "")).lower() for key in keys}

    def elements(kind: str) -> Iterator[Attributes]:
        defaults = {
            key_names[key.get("id")]: key.findtext("{*}default", "").strip()
            for key in keys
            if key.get("for", "all") in (kind, "all")
        }
        for element in graphs[0].iterfind(f"{{*}}{kind}"):
            data = {
                key_names.get(each.get("key"), each.get("key", "")): (each.text or "").strip()
                for each in element.iterfind("{*}data")
            }
            yield defaults | data | {key: value.strip() for key, value in element.items()}

    directed = str(graphs[0].get("edgedefault") == "directed").lower()
    edges = [{"directed": directed} | edge for edge in elements("edge")]
    return _draft("GraphML", list(elements("node")), edges, source)


def read_gml(text: str, source: str) -> Draft:
    """Read the file's one graph."""
    graphs = _lists(_parse_gml(text, source), "graph")
    if len(graphs) != 1:
        raise InputError(f"{source}: expected GML with one graph, found {len(graphs)}")
    directed = str(_attributes(graphs[0]).get("directed") == "1").lower()
    nodes = [_attributes(node) for node in _lists(graphs[0], "node")]
    edges = [_attributes(edge) | {"directed": directed} for edge in _lists(graphs[0], "edge")]
    return _draft("GML", nodes, edges, source)


def _parse_gml(text: str, source: str) -> GmlList:
    open_lists: list[GmlList] = [[]]
    key = None
    # Anything above the graph is a title, or names the program that wrote the file.
    start = re.search(r"^[ \t]*graph\s*\[", text, re.MULTILINE | re.IGNORECASE)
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


def _draft(format_: str, nodes: list[Attributes], edges: list[Attributes], source: str) -> Draft:
    check_size(source, len(nodes), len(edges))
    ids = [node.get("id", "") for node in nodes]
    notes: list[str] = []
    labels = [node.get("label") or node.get("name", "") for node in nodes]
    names: dict[str, str] = {}
    if not all(id_.isprintable() and id_ for id_ in ids):
        raise InputError(f"{source}: a node has no id")
    for id_, name in zip(ids, distinct_names(labels, ids, notes), strict=True):
        if names.setdefault(id_, name) != name:
            raise InputError(f"{source}: two nodes have the id {id_}")
    cables, arcs = [], []
    for number, edge in enumerate(edges, start=1):
        with located(f"{source}, edge {number}"):
            ends = [edge.get(end, "") for end in ("source", "target")]
            for end in ends:
                if end not in names:
                    raise ValueError(f"no node has the id '{end}'")
            cable = StatedCable(names[ends[0]], names[ends[1]], _rate(edge), _delay(edge))
        if edge["directed"] == "true":
            arcs.append(cable)
        else:
            cables.append(cable)
    is_host = {
        names[node["id"]]: "host" in (node.get(key, "").lower() for key in ("type", "kind", "role"))
        for node in nodes
    }
    hosts = [name for name in names.values() if is_host[name]]
    switches = [name for name in names.values() if not is_host[name]]
    return Draft(format_, hosts, switches, cables + pair_arcs(arcs, notes), notes=notes)


def _rate(edge: Attributes) -> float | None:
    for key, bare in _RATE_KEYS.items():
        if edge.get(key):
            return read_number(edge[key], _mark(edge[key]), bps_in, bare)
    if edge.get("linkspeed") and edge.get("linkspeedunits"):
        return read_number(edge["linkspeed"] + edge["linkspeedunits"], None, bps_in)
    return None


def _delay(edge: Attributes) -> float | None:
    text = edge.get("delay") or edge.get("latency")
    return read_number(text, _mark(text), seconds_in) if text else None


def _mark(text: str) -> str | None:
    """Both formats prescribe the decimal point, so only a comma leaves doubt."""
    return None if "," in text else "."
