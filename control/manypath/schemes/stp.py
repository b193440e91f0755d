"""TPM's baseline: all traffic on the one tree that 802.1D would elect."""

from manypath.algorithms.spanning_tree import elect_spanning_tree, left_apart, why_no_tree_serves
from manypath.errors import InputError
from manypath.schemes.interface import DEFAULT_TREE, Network, Scheme, Style
from manypath.text.spec import unknown
from manypath.text.units import Seconds
from manypath.topology.model import Link, Topology


class Stp(Scheme):
    """One untagged spanning tree, elected again whenever a link fails or returns."""

    style = Style.VLAN_TREE

    class Options(Scheme.Options):
        root: str | None = None
        """The switch with the lowest bridge id. Left out, it is the topology's first."""
        convergence: Seconds = 0.0
        """From a change to the new tree."""

    options: Options

    def __init__(self, network: Network, options: Options) -> None:
        super().__init__(network, options)
        topology = self.topology
        bridges = {topology.stated_name(s): s for s in topology.switches}
        bridges = {name: s for name, s in bridges.items() if s not in topology.no_transit}
        if options.root is not None and options.root not in bridges:
            raise InputError(f"stp: root: {unknown('switch', options.root, bridges)}")
        self._root = None if options.root is None else bridges[options.root]
        self._tree: frozenset[int] | None = None

    @classmethod
    def misfit(cls, topology: Topology, options: Options) -> str | None:
        return why_no_tree_serves(topology)

    def on_start(self) -> None:
        self._elect(self.network.down_links)

    def on_link_change(self, link: Link, up: bool) -> None:
        down = frozenset(self.network.down_links)
        if self.options.convergence:
            self.network.call_later(self.options.convergence, lambda: self._elect(down))
        else:
            self._elect(down)

    def _elect(self, down: set[int] | frozenset[int]) -> None:
        tree = elect_spanning_tree(self.topology, down, self._root)
        if apart := left_apart(self.topology, tree, down):
            self.network.note(f"stp: after a failure, its one tree could not join {apart}")
        if tree != self._tree:
            self._tree = tree
            self.network.install_trees({DEFAULT_TREE: tree})
