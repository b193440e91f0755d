"""The switches' tables, and the path that they give a flow."""

import zlib
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from manypath.algorithms.forests import descents
from manypath.arrays import Ints
from manypath.jit import inner
from manypath.schemes import wire
from manypath.schemes.interface import DEFAULT_TREE, Style, Tree
from manypath.schemes.orders import MAX_VLAN
from manypath.sim.kernel import kernel
from manypath.sim.tables import Table, enlarged, record
from manypath.topology.model import Topology

HASHED = -1
"""In place of a tree's number: the switches choose."""

_EPHEMERAL_PORT, _EPHEMERAL_PORTS = 32_768, 28_232  # Linux's range, for MPTCP's later subflows
_HOST = record(address=np.uint32, uplink=np.int32, rack=np.int32, switch=np.int32)
_SWITCH = record(salt=np.uint32, first_exit=np.int32, end_exit=np.int32)
_BRANCH = record(up=np.int32, depth=np.int32)
_COUNT, _PRIORITY, _FIRST_TREE = range(3)

# zlib inverts the register before and after, which this undoes.
_CRC_STEPS = np.array([zlib.crc32(bytes([byte]), 0xFFFFFFFF) ^ 0xFFFFFFFF for byte in range(256)])
_salted = inner(wire.salted)
_flow_ports = inner(wire.flow_ports)


class Forwarding(NamedTuple):
    """Never changed in place, so what was ordered and what is in effect can share arrays."""

    on_trees: bool
    hosts: Table
    switches: Table
    exits: Ints
    """The links between switches, by switch and then by rising id."""
    link_dst: Ints
    weights: Table
    """`[destination rack, index into exits]`"""
    depths: Ints
    """`[destination rack, switch]`: the most hops that those weights leave. For spraying only."""
    tree_rows: Ints
    """Each tree's row of `branches`, or -1."""
    branches: Table
    """`[row, switch]`: the link towards the root (-1 at a root), and how far that is."""
    entries: Ints
    """`[rack]`: the number of entry trees, their priority, then the trees."""


def empty_forwarding(topology: Topology, style: Style, seed: int) -> Forwarding:
    """Switches that know their own hosts and nothing else."""
    hosts = np.zeros(len(topology.hosts), _HOST)
    addresses = wire.host_addresses(topology)
    hosts["address"] = [addresses[host] for host in topology.hosts]
    hosts["uplink"], hosts["rack"] = topology.host_uplinks, topology.host_racks
    hosts["switch"] = topology.rack_nodes[topology.host_racks]
    exits = np.flatnonzero(topology.is_switch_link).astype(np.int32)
    exits = exits[np.argsort(topology.link_src[exits], kind="stable")]
    switches = np.zeros(len(topology.switches), _SWITCH)
    bounds = np.searchsorted(topology.link_src[exits], np.arange(len(switches) + 1))
    switches["salt"] = wire.switch_salts(topology, seed)
    switches["first_exit"], switches["end_exit"] = bounds[:-1], bounds[1:]
    return Forwarding(
        style is Style.VLAN_TREE,
        hosts,
        switches,
        exits,
        topology.link_dst,
        weights=np.zeros((len(topology.racks), len(exits)), np.uint8),
        depths=np.zeros((0, 0), np.int32),
        tree_rows=np.full(MAX_VLAN + 1, -1, np.int32),
        branches=np.zeros((0, len(switches)), _BRANCH),
        entries=np.tile(np.array([1, 0, DEFAULT_TREE], np.int32), (len(topology.racks), 1)),
    )


def with_splits(old: Forwarding, weights: Ints) -> Forwarding:
    """The tables after `Network.set_splits`."""
    return old._replace(weights=np.ascontiguousarray(weights[:, old.exits], dtype=np.uint8))


def with_entry_trees(
    old: Forwarding, rack: int, trees: Sequence[int], priority: bool
) -> Forwarding:
    """The tables after `Network.set_entry_trees`."""
    racks, width = old.entries.shape
    entries = enlarged(old.entries, racks, max(width, _FIRST_TREE + len(trees)))
    entries[rack, : _FIRST_TREE + len(trees)] = [len(trees), priority, *trees]
    return old._replace(entries=entries)


def with_trees(old: Forwarding, topology: Topology, trees: Mapping[int, Tree]) -> Forwarding:
    """The tables after `Network.install_trees`. A tree that goes is no entry tree any more."""
    tree_rows = np.full_like(old.tree_rows, -1)
    tree_rows[list(trees)] = np.arange(len(trees))
    branches = np.array([_rooted(topology, tree) for tree in trees.values()], _BRANCH)
    entries = old.entries.copy()
    for entry in entries:
        listed = entry[_FIRST_TREE : _FIRST_TREE + entry[_COUNT]].tolist()
        kept = [tree for tree in listed if tree in trees] or [DEFAULT_TREE]
        entry[_COUNT], entry[_FIRST_TREE : _FIRST_TREE + len(kept)] = len(kept), kept
    return old._replace(tree_rows=tree_rows, branches=branches, entries=entries)


def _rooted(topology: Topology, tree: Tree) -> list[tuple[int, int]]:
    """Each switch's link towards the root of its part of the tree, and its depth."""
    found = dict.fromkeys(topology.switches, (-1, 0))
    for link in descents(topology, tree, topology.switches):
        found[link.dst] = (link.reverse, found[link.src][1] + 1)
    return list(found.values())


@kernel
def find_route(
    tables: Forwarding, row: int, subflow: int, src: int, dst: int, tree: int, route: Ints
) -> int:
    """Write a flow's links into `route`, and return how many there are: 0 for no path.

    `route` needs room for one link more than there are switches.
    """
    source, target = tables.hosts[src], tables.hosts[dst]
    hashed = _flow_hash(source.address, target.address, row, subflow)
    route[0] = source.uplink
    if tables.on_trees:
        if tree == HASHED:
            entry = tables.entries[source.rack]
            choice = _salted(hashed, tables.switches[source.switch].salt) % entry[_COUNT]
            tree = entry[_FIRST_TREE + choice]
        length = _follow_tree(tables, tree, source.switch, target.switch, route)
    else:
        length = _follow_groups(tables, hashed, source.switch, target.switch, target.rack, route)
    if not length:
        return 0
    route[length] = target.uplink ^ 1
    return length + 1


@inner
def enters_with_priority(tables: Forwarding, src: int) -> bool:
    """Whether a host's rack gives priority to flows that are not pinned."""
    return bool(tables.entries[tables.hosts[src].rack, _PRIORITY])


@inner
def _flow_hash(src_ip: int, dst_ip: int, row: int, subflow: int) -> int:
    """`wire.flow_hash`, which kernels cannot call."""
    src_port, dst_port = _flow_ports(row)
    if subflow:
        src_port = _EPHEMERAL_PORT + (8 * row + subflow) % _EPHEMERAL_PORTS
    crc = 0xFFFFFFFF
    for byte in range(13):
        if byte < 8:
            crc ^= ((src_ip if byte < 4 else dst_ip) >> (24 - 8 * (byte % 4))) & 0xFF
        else:
            crc ^= (((wire.TCP << 32) | (src_port << 16) | dst_port) >> (96 - 8 * byte)) & 0xFF
        crc = (crc >> 8) ^ _CRC_STEPS[crc & 0xFF]
    return crc ^ 0xFFFFFFFF


@inner
def _follow_groups(
    tables: Forwarding, hashed: int, here: int, there: int, rack: int, route: Ints
) -> int:
    weights, length = tables.weights[rack], 1
    while here != there:
        switch, total = tables.switches[here], 0
        for index in range(switch.first_exit, switch.end_exit):
            total += weights[index]
        if not total:
            return 0
        member, index = _salted(hashed, switch.salt) % total, switch.first_exit
        while member >= weights[index]:
            member -= weights[index]
            index += 1
        route[length] = tables.exits[index]
        here = tables.link_dst[route[length]]
        length += 1
    return length


@inner
def _follow_tree(tables: Forwarding, tree: int, here: int, there: int, route: Ints) -> int:
    """Climb from both ends until they meet. The way down waits at the far end of `route`."""
    if here != there and tables.tree_rows[tree] < 0:
        return 0
    length, down = 1, len(route)
    while here != there:
        branches = tables.branches[tables.tree_rows[tree]]
        if branches[here].depth < branches[there].depth:
            down -= 1
            route[down] = branches[there].up ^ 1
            there = tables.link_dst[branches[there].up]
        elif branches[here].depth:
            route[length] = branches[here].up
            length += 1
            here = tables.link_dst[branches[here].up]
        else:
            return 0
    for place in range(down, len(route)):
        route[length] = route[place]
        length += 1
    return length
