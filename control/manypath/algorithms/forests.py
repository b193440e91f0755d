"""Walking a tree of cables, or a forest, down from its roots."""

from collections.abc import Iterable, Iterator

from manypath.topology.model import Link, Topology


def descents(topology: Topology, cables: Iterable[int], roots: Iterable[str]) -> Iterator[Link]:
    """The links that lead away from the first of `roots` in each part, each after its parent."""
    import networkx  # slow to import, and only schemes with trees come here

    forest = networkx.DiGraph()
    for cable in cables:
        for link in topology.links[cable & ~1 : (cable & ~1) + 2]:
            forest.add_edge(link.src, link.dst, link=link)
    reached: set[str] = set()
    for root in roots:
        if root in forest and root not in reached:
            for parent, child in networkx.bfs_edges(forest, root):
                reached.add(child)
                yield forest[parent][child]["link"]
