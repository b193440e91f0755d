"""How every engine checks and counts a scheme's orders, so that all do it alike."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from manypath.arrays import Floats, Ints
from manypath.errors import SchemeError
from manypath.schemes.interface import (
    DEFAULT_TREE,
    MAX_GROUP_WEIGHT,
    MOST_PATH_OFFERS,
    Flow,
    Network,
    PathOffer,
    Style,
    Tree,
)
from manypath.schemes.reach import Reach
from manypath.topology.islands import islands
from manypath.topology.model import Link, Route, Topology

MAX_VLAN = 4094


class EngineNetwork(Network):
    """A move is an order for one flow that changes its path, unless it places a new flow."""

    starting: Flow | None = None
    """The flow whose `on_flow_start` is running."""
    reach: Reach
    """An engine renews it after `on_start`, whose orders are always in time."""

    def after_delay(self, action: Callable[[], None]) -> None:
        """Run something when an order that is given now would arrive."""
        action()

    def count_period(self, *, local: bool = False) -> None:
        if local:
            super().count_period()
        else:
            self.after_delay(super().count_period)

    def learn_rates(self, rates_bps: Floats) -> list[Link]:
        """Make these the rates of `topology`. Returns the cables that changed, by even link."""
        cables = self.topology.stated.cables
        differs = (rates_bps != self.topology.rates_bps).reshape(-1, 2).any(axis=1)[: len(cables)]
        if differs.any():
            self.topology = self.topology.with_cables(
                replace(cable, rate_bps=there, reverse_rate_bps=None if back == there else back)
                for cable, (there, back) in zip(
                    cables, rates_bps.reshape(-1, 2).tolist(), strict=False
                )
            )
        return [self.topology.links[2 * cable] for cable in np.flatnonzero(differs)]

    def route_before_order(self, flow: Flow) -> Route | None:
        """The path that an order could move a flow away from."""
        return None if flow is self.starting else self.route_of(flow)

    def count_move(self, flow: Flow, before: Route | None) -> None:
        """Count the order just given if it moved the flow."""
        if before and before != self.route_of(flow):
            self.count("moves")


_LARGEST_FLOAT32 = 3e38


def check_style(order: str, style: Style, *allowed: Style) -> None:
    """Refuse an order that the scheme's P4 program cannot carry out."""
    if style not in allowed:
        raise wrong_style(order, style, *allowed)


def wrong_style(order: str, style: Style, *allowed: Style) -> SchemeError:
    """The error for an order that needs another P4 program."""
    needed = " or ".join(f"Style.{each.name}" for each in allowed)
    return SchemeError(f"{order} needs {needed}, but the scheme has Style.{style.name}")


def check_route(topology: Topology, flow: Flow, route: Route, rate_bps: float | None) -> None:
    """A route must run from the flow's source to its destination and visit no node twice."""
    if rate_bps is not None and not 0 < rate_bps < math.inf:
        raise SchemeError(f"put_on_route: the rate must be above zero, not {rate_bps}")
    links, node, seen = topology.links, flow.src, {flow.src}
    for link in route:
        if not 0 <= link < len(links) or links[link].src != node or links[link].dst in seen:
            break
        node = links[link].dst
        seen.add(node)
    if node != flow.dst or len(seen) != len(route) + 1:
        raise SchemeError(
            f"put_on_route: links {tuple(route)} are no loop-free path "
            f"from {flow.src} to {flow.dst}"
        )
    if topology.no_transit:
        for link in route[1:-2]:
            if links[link].dst in topology.no_transit:
                raise _through_host("put_on_route: the route runs", topology, links[link].dst)


def check_offers(
    topology: Topology, src: str, dst: str, offers: Sequence[PathOffer], most_links: int
) -> None:
    """Each must lead from the one rack to the other, and pass no host that does not forward."""
    if len(offers) > MOST_PATH_OFFERS:
        said = f"{len(offers)} paths from {src} to {dst}"
        raise SchemeError(f"set_path_lists: {said}, and the most is {MOST_PATH_OFFERS}")
    links = topology.links
    for route, weight in offers:
        if not 0 <= weight < _LARGEST_FLOAT32:
            raise SchemeError(f"set_path_lists: a weight must be 0 or more, and finite: {weight}")
        known = [links[link] for link in route if 0 <= link < len(links)]
        nodes = [src, *(link.dst for link in known)]
        joins = [link.src for link in known] == nodes[:-1] and nodes[-1] == dst
        if not joins or not len(set(nodes)) - 1 == len(route) <= most_links:
            raise SchemeError(
                f"set_path_lists: links {tuple(route)} are no loop-free path from {src} to {dst} "
                f"of up to {most_links} links"
            )
        for node in topology.no_transit.intersection(nodes[1:-1]):
            raise _through_host("set_path_lists: a path runs", topology, node)


def check_splits(topology: Topology, weights: Ints) -> Ints:
    """Check the weights, and return `depth[rack, switch]`: the most hops left from there."""
    shape = (len(topology.racks), len(topology.links))
    if weights.shape != shape or weights.dtype.kind not in "iu" or (weights < 0).any():
        raise SchemeError(f"set_splits: weights must be whole numbers from 0, of shape {shape}")
    if weights[:, ~topology.is_switch_link].any():
        raise SchemeError("set_splits: only links between switches take a weight")
    rack, link = np.nonzero(weights)
    if len(barred := link[~topology.may_carry(rack, link)]):
        raise _through_host("set_splits: a weight leads", topology, topology.links[barred[0]].dst)
    switches = len(topology.switches)
    here = rack * switches + topology.link_src[link]
    there = rack * switches + topology.link_dst[link]
    totals = np.bincount(here, weights[rack, link], minlength=shape[0] * switches)

    def group(index: int) -> str:
        towards, switch = divmod(int(index), switches)
        return f"at {topology.switches[switch]} towards {topology.racks[towards]}"

    if totals.max(initial=0) > MAX_GROUP_WEIGHT:
        raise SchemeError(
            f"set_splits: the weights {group(int(totals.argmax()))} add up to "
            f"{totals.max():.0f}, and a group holds {MAX_GROUP_WEIGHT}"
        )
    depth = np.zeros(len(totals), dtype=np.int32)
    for _ in range(switches):
        shallow = depth[here] <= depth[there]
        if not shallow.any():
            return depth.reshape(shape[0], switches)
        np.maximum.at(depth, here[shallow], depth[there[shallow]] + 1)
    raise SchemeError(f"set_splits: the links {group(int(depth.argmax()))} lead into a cycle")


def check_trees(topology: Topology, trees: Mapping[int, Tree]) -> None:
    """Trees must be free of cycles. One that a failure has split may leave racks out."""
    if DEFAULT_TREE not in trees:
        raise SchemeError("install_trees: DEFAULT_TREE must be among the trees")
    for number, tree in trees.items():
        if not 0 <= number <= MAX_VLAN:
            raise SchemeError(f"install_trees: {number} is no VLAN id from 1 to {MAX_VLAN}")
        for link in tree:
            if link % 2 or not 0 <= link < len(topology.links) or not topology.is_switch_link[link]:
                raise SchemeError(f"install_trees: {link} is no even link between two switches")
        links = list(tree)
        parts = islands(len(topology.switches), topology.link_src[links], topology.link_dst[links])
        if parts.max() + 1 != len(topology.switches) - len(links):
            raise SchemeError(f"install_trees: tree {number} has a cycle")
        ends = np.r_[topology.link_src[links], topology.link_dst[links]]
        for node in np.flatnonzero(np.bincount(ends[~topology.is_transit[ends]]) > 1):
            raise _through_host(
                f"install_trees: tree {number} runs", topology, topology.nodes[node]
            )


def _through_host(what: str, topology: Topology, nic: str) -> SchemeError:
    return SchemeError(
        f"{what} through {topology.host_behind[nic]}, a host that does not forward: "
        "see Topology.no_transit"
    )
