"""The file in which `manypath plan trees` hands its trees to `tpm`."""

import hashlib
import json
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Annotated, Any, NamedTuple

from pydantic import BaseModel, Field
from scipy.cluster.hierarchy import DisjointSet

from manypath.algorithms.spanning_tree import elect_spanning_tree
from manypath.errors import InputError
from manypath.schemes.tpm.tree_paths import TreePaths
from manypath.schemes.tpm.tree_search import MAX_TREES
from manypath.text.files import check_format, located, parse_document, read_text
from manypath.topology.model import Topology

FORMAT = 1


class _Cable(NamedTuple):
    a: str
    b: str
    lane: Annotated[int, Field(ge=0)] = 0


class _Tree(BaseModel):
    vlan: int = Field(ge=1, le=MAX_TREES)
    links: list[_Cable]


class _Plan(BaseModel):
    topology: str
    wiring: str
    trees: list[_Tree] = Field(min_length=1)


def wiring_hash(topology: Topology) -> str:
    """Identify the racks and the cables between switches.

    Unlike `Topology.fingerprint` it ignores hosts, which a workload may add, and ports and order.
    """
    links = [link for link in topology.links[::2] if topology.is_switch_link[link.id]]
    cables = sorted(sorted((link.src, link.dst)) for link in links)
    described = [sorted(topology.racks), cables]
    described += [sorted(topology.no_transit)] if topology.no_transit else []
    return hashlib.sha256(json.dumps(described).encode()).hexdigest()


def plan_document(topology: Topology, trees: Mapping[int, Collection[int]]) -> dict[str, Any]:
    """The plan as JSON. A link is two switches, then its place among parallel cables if not 0."""

    def written(cable: int) -> list[str | int]:
        link = topology.links[cable]
        lane = topology.links_between(link.src, link.dst).index(link)
        a, b = map(topology.stated_name, (link.src, link.dst))
        return [a, b, lane] if lane else [a, b]

    return {
        "format": FORMAT,
        "topology": topology.name,
        "wiring": wiring_hash(topology),
        "trees": [
            {"vlan": vlan, "links": [written(cable) for cable in sorted(tree)]}
            for vlan, tree in trees.items()
        ],
    }


def read_plan(path: Path, topology: Topology) -> dict[int, frozenset[int]]:
    """Return each VLAN's cables. Refuses a plan for another topology, and anything but trees."""
    document = parse_document(read_text(path), path)
    check_format(document, FORMAT, path)
    with located(path):
        plan = _Plan.model_validate(document)
    if plan.wiring != wiring_hash(topology):
        raise InputError(
            f"{path}: the plan is for another topology: the switches of {plan.topology}, when it "
            f"was made, were not wired as those of {topology.name}. Run 'manypath plan trees' again"
        )
    full_reach = TreePaths(topology, elect_spanning_tree(topology)).reach()
    trees: dict[int, frozenset[int]] = {}
    for tree in plan.trees:
        where = f"{path}: VLAN {tree.vlan}"
        if tree.vlan in trees:
            raise InputError(f"{where} is given twice")
        trees[tree.vlan] = _cables(topology, tree, where)
        reach = TreePaths(topology, trees[tree.vlan]).reach()
        if reach != full_reach:
            short = [
                (n, r)
                for n, full, r in zip(reach, full_reach, topology.racks, strict=True)
                if n < full
            ]
            rack = topology.stated_name(min(short)[1])
            raise InputError(f"{where} does not join rack {rack} to all the others")
    return trees


def _cables(topology: Topology, tree: _Tree, where: str) -> frozenset[int]:
    parts = DisjointSet(topology.switches)
    cables = set()
    for a, b, lane in tree.links:
        ends = [topology.stated.nic_of.get(end, end) for end in (a, b)]
        parallel = topology.links_between(*ends) if all(end in parts for end in ends) else []
        if lane >= len(parallel):
            name = f"{a}-{b}" + (f" number {lane}" if lane else "")
            raise InputError(f"{where}: {topology.name} has no link {name} between switches")
        for nic in topology.no_transit.intersection(ends):
            if parts.subset_size(nic) > 1:
                host = topology.host_behind[nic]
                raise InputError(f"{where}: {host} does not forward, so it has one link on a tree")
        if not parts.merge(*ends):
            raise InputError(f"{where}: link {a}-{b} closes a loop")
        cables.add(parallel[lane].id & ~1)
    return frozenset(cables)
