"""TPM's global manager: which trees are in the switches, and the paths that they give."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

from manypath.algorithms.spanning_tree import elect_spanning_tree, left_apart
from manypath.schemes.interface import DEFAULT_TREE, Network
from manypath.schemes.tpm.options import TpmOptions
from manypath.schemes.tpm.tree_growth import SwitchGraph
from manypath.schemes.tpm.tree_paths import TreePaths
from manypath.schemes.tpm.tree_search import MAX_TREES, search_trees
from manypath.topology.model import Route


class TreePath(NamedTuple):
    """The way from one rack to another on a tree. The route leaves out the hosts' own links."""

    tree: int
    route: Route


class TreeManager:
    """Installs the tagged trees, and keeps the default and entry trees on links that are up."""

    def __init__(self, network: Network, options: TpmOptions) -> None:
        self._network = network
        self._topology = network.topology
        self._options = options
        self.trees: dict[int, frozenset[int]] = {}
        """The tagged trees that flows may be put on."""
        self._retired: dict[int, frozenset[int]] = {}
        self._paths: dict[int, TreePaths] = {}
        self._installed: dict[int, frozenset[int]] = {}
        self._entries: dict[str, list[int]] = {}

    def search(self, down: Iterable[int] = ()) -> dict[int, frozenset[int]]:
        """Find trees, and give them VLAN ids. One that is installed already keeps its id."""
        known = {tree: vlan for vlan, tree in (self._retired | self.trees).items()}
        free = [vlan for vlan in range(1, MAX_TREES + 1) if vlan not in self._installed]
        if not free:
            self._network.note("tpm: no VLAN id is free for new trees, so the old ones stay")
            return self.trees
        limit = {"max_trees": min(self._options.max_trees, len(free))}
        graph = SwitchGraph(self._topology, set(down))
        seed = int(self._network.rng.integers(2**63))
        found = search_trees(graph, self._options.model_copy(update=limit), seed).trees
        unused = iter(free)
        return {known.get(tree) or next(unused): tree for tree in found}

    def adopt(self, trees: Mapping[int, frozenset[int]]) -> list[int]:
        """Install `trees` beside the old ones. Returns those that now wait for `remove`."""
        leaving = [vlan for vlan in self.trees if vlan not in trees]
        every = self._retired | self.trees
        self._retired = {vlan: tree for vlan, tree in every.items() if vlan not in trees}
        self.trees = dict(trees)
        self._paths = {vlan: TreePaths(self._topology, tree) for vlan, tree in trees.items()}
        self.follow_ports()
        return leaving

    def remove(self, vlans: Iterable[int]) -> None:
        """Take old trees out of the switches, once their last packets have arrived."""
        for vlan in vlans:
            self._retired.pop(vlan, None)
        self.follow_ports()

    def follow_ports(self) -> None:
        """Elect the default tree, and let each rack's new flows enter on whole trees only."""
        down = self._network.down_links
        default = elect_spanning_tree(self._topology, down)
        if apart := left_apart(self._topology, default, down):
            self._network.note(f"tpm: after a failure, its default tree could not join {apart}")
        wanted = {DEFAULT_TREE: default} | self._retired | self.trees
        if wanted != self._installed:
            self._installed = wanted
            self._network.install_trees(wanted)
        if self._options.untagged:
            return  # an entry tree would tag those hosts' packets too
        full_reach = TreePaths(self._topology, default).reach()
        reaches = {
            vlan: full_reach
            if tree.isdisjoint(down)
            else TreePaths(self._topology, tree - down).reach()
            for vlan, tree in self.trees.items()
        }
        for index, rack in enumerate(self._topology.racks):
            whole = [vlan for vlan, reach in reaches.items() if reach[index] == full_reach[index]]
            entry = whole[:1] if self._options.migrate == "single" else whole
            if entry != self._entries.get(rack):
                self._entries[rack] = entry
                priority = self._options.priority and bool(entry)
                self._network.set_entry_trees(rack, entry or [DEFAULT_TREE], priority=priority)

    def paths_between(self, src: str, dst: str) -> list[TreePath]:
        """One path for each tree that joins two racks. Several trees may give the same route."""
        routes = ((vlan, paths.route(src, dst)) for vlan, paths in self._paths.items())
        return [TreePath(vlan, route) for vlan, route in routes if route is not None]
