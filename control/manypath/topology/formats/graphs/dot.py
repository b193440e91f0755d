"""Graphviz's DOT, in which YATES keeps its topologies.

pydot takes seconds for a few hundred edges, and has no bound on the time that a file can take.
"""

import re
from collections.abc import Iterator
from itertools import pairwise, product
from typing import NamedTuple, NoReturn

from manypath.errors import InputError
from manypath.text.formats import Format, SavedFile
from manypath.topology.draft import Draft, TopologyReader
from manypath.topology.formats.graphs.attributes import Attributes, Edge, Graph, Node, draft_of
from manypath.topology.limits import check_size

_START = re.compile(
    r'^[ \t]*(?:strict\s+)?(?:di)?graph(?:\s++(?:"[^"\n]*"|[\w.-]+))?\s*\{',
    re.MULTILINE | re.IGNORECASE,
)
_TOKEN = re.compile(
    r"(?P<skip>\s+|(?://|#)[^\n]*|/\*.*?(?:\*/|\Z))"
    r'|"(?P<quoted>(?:[^"\\]|\\.)*+)"'
    r"|(?P<html><(?:[^<>]|<[^<>]*+>)*+>)"
    r"|(?P<word>-?[\w.]+(?:(?<=[0-9][eE])[-+][0-9]+)?)"
    r"|(?P<mark>->|--|.)",
    re.DOTALL,
)
_DEEPEST = 100
_MOST_ATTRIBUTES = 200
"""Each node and edge gets a copy of the defaults."""


class _Token(NamedTuple):
    kind: str
    text: str
    at: int


class _Parser:
    """Follows the grammar in Graphviz's manual. Subgraphs only group nodes and hold defaults."""

    def __init__(self, file: SavedFile, start: int) -> None:
        self._file, self._tokens = file, _tokens(file.text, start)
        self._next = next(self._tokens)
        self._nodes: dict[str, Attributes] = {}
        self._graph = Graph("DOT")
        self._directed = False

    def graph(self) -> Graph:
        is_strict = self._take("strict")
        self._directed = self._take("digraph") or not self._take("graph")
        self._subgraph({"graph": self._graph.attributes, "node": {}, "edge": {}}, 0)
        if self._next.kind != "end":
            self._fail("the end of the file, after one graph")
        self._graph.nodes = [Node(name, "", facts) for name, facts in self._nodes.items()]
        if is_strict:
            merged: dict[object, Edge] = {}
            for edge in self._graph.edges:
                ends = edge[:2] if self._directed else frozenset(edge[:2])
                merged.setdefault(ends, edge).attributes.update(edge.attributes)
            self._graph.edges = list(merged.values())
        return self._graph

    def _subgraph(self, defaults: dict[str, Attributes], depth: int) -> list[str]:
        """Read from the name, if there is one, to the closing brace. Returns the nodes inside."""
        if depth > _DEEPEST:
            self._fail(f"no more than {_DEEPEST} subgraphs inside each other")
        if self._next.kind != "mark":
            self._name()
        self._expect("{")
        members: dict[str, None] = {}
        while not self._take("}"):
            if kind := next((kind for kind in defaults if self._take(kind)), None):
                self._attributes(defaults[kind])
            elif not self._take(";") and not self._take(","):
                members.update(dict.fromkeys(self._statement(defaults, depth)))
        return list(members)

    def _statement(self, defaults: dict[str, Attributes], depth: int) -> list[str]:
        groups = [self._group(defaults, depth)]
        while self._take("->") or self._take("--"):
            groups.append(self._group(defaults, depth))
        attributes = self._attributes({})
        for name in groups[0] if len(groups) == 1 else ():
            self._nodes[name].update(attributes)
        edges, attributes = self._graph.edges, defaults["edge"] | attributes
        directed = self._directed and attributes.get("dir") not in ("both", "none")
        for tails, heads in pairwise(groups):
            count = len(edges) + len(tails) * len(heads)
            check_size(self._file.source, len(self._nodes), count // (1 + self._directed))
            edges += [Edge(a, b, directed, dict(attributes)) for a, b in product(tails, heads)]
        return [name for group in groups for name in group]

    def _group(self, defaults: dict[str, Attributes], depth: int) -> list[str]:
        """A node or a subgraph. An attribute of the graph begins as a node does, and has none."""
        if self._take("subgraph") or self._next[:2] == ("mark", "{"):
            return self._subgraph({kind: dict(each) for kind, each in defaults.items()}, depth + 1)
        names = [self._name()]
        if self._take("="):
            defaults["graph"][names[0].lower()] = self._name()
            return []
        while self._next.kind == "mark" and self._next.text in ":,":
            if self._take(":"):
                self._name()  # where on the node's shape the edge is drawn
            elif self._take(","):
                names.append(self._name())
        for name in names:
            self._nodes.setdefault(name, dict(defaults["node"]))
        return names

    def _attributes(self, found: Attributes) -> Attributes:
        """Add those that follow to `found`."""
        while self._take("["):
            while not self._take("]"):
                if not self._take(",") and not self._take(";"):
                    key = self._name().lower()
                    self._expect("=")
                    found[key] = self._name()
                if len(found) > _MOST_ATTRIBUTES:
                    self._fail(f"no more than {_MOST_ATTRIBUTES} attributes")
        return found

    def _name(self) -> str:
        token = self._next
        if token.kind in ("mark", "end"):
            self._fail("a name or a value")
        self._next = next(self._tokens)
        return token.text.replace("\\\n", "").replace('\\"', '"').strip()

    def _take(self, text: str) -> bool:
        if found := self._next.kind in ("mark", "word") and self._next.text.lower() == text:
            self._next = next(self._tokens)
        return found

    def _expect(self, text: str) -> None:
        if not self._take(text):
            self._fail(f"'{text}'")

    def _fail(self, wanted: str) -> NoReturn:
        line = self._file.text.count("\n", 0, self._next.at) + 1
        found = "the end" if self._next.kind == "end" else f"'{self._next.text[:40]}'"
        raise InputError(f"{self._file.source}, line {line}: expected {wanted}, found {found}")


def _tokens(text: str, start: int) -> Iterator[_Token]:
    for match in _TOKEN.finditer(text, start):
        if (kind := match.lastgroup or "skip") != "skip":
            yield _Token(kind, match[kind], match.start())
    yield _Token("end", "", len(text))


def _read(file: SavedFile) -> Draft:
    start = _START.search(file.text)
    graph = _Parser(file, start.start() if start else 0).graph()
    is_yates = any({"src_port", "cost", "capacity"} <= e.attributes.keys() for e in graph.edges)
    draft = draft_of(graph, file.source)
    if is_yates:
        draft.notes.append("1Gbps is 10^9 bit/s here, and YATES itself counts it as 2^30")
    return draft


DOT: Format[TopologyReader] = Format(
    "DOT, as YATES has it", lambda file: bool(_START.search(file.text)), _read
)
