"""Where a tree can lie, when some switches meet only at hosts that do not forward."""

from collections import defaultdict
from collections.abc import Collection

import numpy as np

from manypath.algorithms.spanning_tree import elect_spanning_tree, rack_groups
from manypath.topology.islands import transit_islands
from manypath.topology.model import Topology


def find_planes(topology: Topology, down: Collection[int] = ()) -> list[list[int]]:
    """The cables of each plane: joined switches, with their hosts, that reach all the racks.

    A tree lies within one plane. "All" are the racks that the elected tree joins, and where that
    falls into groups, a plane has a part for each. A network without such hosts is one plane.
    """
    cables = [c for c in np.flatnonzero(topology.is_switch_link)[::2].tolist() if c not in down]
    if not topology.no_transit:
        return [cables]
    part_of = transit_islands(topology, down).tolist()
    groups = rack_groups(topology, elect_spanning_tree(topology, down)).tolist()
    group_of = dict(zip(topology.rack_nodes.tolist(), groups, strict=True))
    members: dict[int, set[int]] = defaultdict(set)
    for rack, group in group_of.items():
        members[group].add(rack)
    ends_in: dict[int, dict[int, set[int]]] = defaultdict(dict)
    for cable in cables:
        ends = {int(topology.link_src[cable]), int(topology.link_dst[cable])}
        for part in {part_of[end] for end in ends if topology.is_transit[end]}:
            ends_in[part][cable] = ends

    choices: dict[int, list[list[int]]] = defaultdict(list)
    for within in ends_in.values():
        reached = set().union(*within.values())
        for group in sorted({group_of[rack] for rack in reached & group_of.keys()}):
            strangers = (reached & group_of.keys()) - members[group]
            own = [cable for cable, ends in within.items() if ends.isdisjoint(strangers)]
            is_whole = len(members[group]) > 1 and members[group] <= reached
            if is_whole and not topology.is_transit[list(strangers)].any():
                choices[group].append(own)
    return [
        sorted(cable for parts in choices.values() for cable in parts[plane % len(parts)])
        for plane in range(max(map(len, choices.values()), default=1))
    ]


def unusable_cables(topology: Topology) -> set[int]:
    """The cables between switches that lie in no plane, such as those within a GPU server."""
    return set(np.flatnonzero(topology.is_switch_link)[::2].tolist()).difference(
        *find_planes(topology)
    )
