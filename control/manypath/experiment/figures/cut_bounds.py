"""Bounds that need no LP. On any path, a flow leaves its host and rack, and enters others."""

from typing import NamedTuple

import numpy as np

from manypath.algorithms.splits import distances
from manypath.arrays import Bools, Floats, Ints
from manypath.experiment.figures.metrics import FlowTable, mean, quantile
from manypath.jit import kernel
from manypath.topology.model import Topology
from manypath.topology.paths import ShortestPaths
from manypath.topology.racks import NO_RACK, outward_rates_bps, rack_of_nodes
from manypath.trial import Trial, Window
from manypath.workload.model import UNBOUNDED


class Cuts(NamedTuple):
    """Cuts of one kind, such as the senders' links. Each flow crosses one of them."""

    of_flow: Ints
    bytes_per_s: Floats
    """Of payload, for each cut."""


def completion_bounds(trial: Trial, flows: FlowTable) -> dict[str, float]:
    """What no routing or scheduling could beat, for the flows that the completion times cover.

    No flow is faster than its narrowest cut. On one cut, serving the shortest remaining flow first
    gives the lowest mean (Schrage, 1968), and that holds for the sum over cuts of one kind.
    """
    rows = np.flatnonzero(~np.isnan(flows.fct_s))
    if not len(rows):
        return {}
    src, dst, start_s = flows.src[rows], flows.dst[rows], flows.start_s[rows]
    size_bytes = flows.size_bytes[rows].astype(np.float64)
    kinds, opens = cuts_of(trial, src, dst), (trial.flows.openers()[flows.id] == flows.id)[rows]
    latency_s = least_latency_s(trial, src, dst, size_bytes, opens)
    least_s = size_bytes / _narrowest(kinds) + latency_s
    total_s = 0.0
    for cut, bytes_per_s in kinds:
        order, work_s = np.lexsort((start_s, cut)), size_bytes / bytes_per_s[cut]
        waiting_s = np.empty(len(rows))
        total_s = max(
            total_s, _shortest_first(cut[order], start_s[order], work_s[order], waiting_s)
        )
    slowdown = flows.slowdown[rows] * least_s / np.where(least_s > 0, flows.fct_s[rows], np.nan)
    return {
        "fct_mean_s": float(max(least_s.mean(), total_s / len(rows) + latency_s.mean())),
        "fct_p99_s": quantile(least_s, 0.99) or 0.0,
        "slowdown_mean": mean(slowdown) or 0.0,
    }


def highest_throughput_bps(trial: Trial, window: Window, core_s: float = 0.0) -> float:
    """The most that any scheme could deliver, from where this run stood as the window opened.

    A window closes when the last flow ends, so this takes the shortest that it could be. `core_s`
    is a time in which the links between switches could not have carried everything.
    """
    flows, span_s = trial.flows, trial.duration_s - window.opens_s
    kinds, leads = cuts_of(trial, flows.src, flows.dst), flows.leads
    fastest, sized = _narrowest(kinds), flows.size_bytes != UNBOUNDED
    begins_s = np.where(leads, flows.start_s - window.opens_s, 0)
    wait_s = np.maximum(begins_s, 0)
    left_bytes = np.where(sized, np.maximum(flows.size_bytes - window.bytes_at_open, 0), 0.0)
    opens = flows.openers() == np.arange(len(flows))
    latency_s = least_latency_s(trial, flows.src, flows.dst, left_bytes, opens)
    latency_s *= leads & (begins_s >= 0)
    timed_ends_s = np.where(leads, begins_s + flows.lasts_s, 0)
    ends_s = np.where(sized, wait_s + left_bytes / fastest + latency_s, timed_ends_s)
    sending_s = np.minimum(np.where(sized | ~leads, np.inf, timed_ends_s), span_s) - wait_s
    offered = np.minimum(np.where(sized, left_bytes, np.inf), fastest * np.maximum(sending_s, 0))

    def totals(cuts: Cuts, amounts: Floats) -> Floats:
        return np.bincount(cuts.of_flow, amounts, len(cuts.bytes_per_s)).astype(np.float64)

    busiest_s = max(float((totals(cuts, left_bytes) / cuts.bytes_per_s).max()) for cuts in kinds)
    shortest_s = min(span_s, max(float(ends_s.max()), busiest_s, core_s))
    with np.errstate(divide="ignore"):
        rates = [np.fmin(c.bytes_per_s, totals(c, offered) / (shortest_s or np.nan)) for c in kinds]
    return 8 * min(float(each.sum()) for each in rates)


def cuts_of(trial: Trial, src: Ints, dst: Ints, rates_bps: Floats | None = None) -> list[Cuts]:
    """The cuts that these flows cross. Without `rates_bps`, each link has the best of the run."""
    topology = trial.topology
    if rates_bps is None:
        rates_bps = trial.health.best_rates_bps(0, trial.duration_s + trial.drain_s)
    rates = rates_bps / 8 / trial.wire_factor
    inner, racks = topology.is_switch_link, topology.host_racks
    kinds = [
        Cuts(src.astype(np.int64), rates[topology.host_uplinks]),
        Cuts(dst.astype(np.int64), rates[topology.host_uplinks ^ 1]),
    ]
    for hosts, ends in ((src, topology.link_src), (dst, topology.link_dst)):
        per_rack = np.bincount(ends[inner], rates[inner], len(topology.nodes))[topology.rack_nodes]
        # A last cut, with no limit, stands for staying within a rack.
        cut = np.where(racks[src] == racks[dst], len(per_rack), racks[hosts]).astype(np.int64)
        kinds.append(Cuts(cut, np.r_[np.where(per_rack > 0, per_rack, np.inf), np.inf]))
    return kinds + (
        _cuts_of_stated_racks(topology, src, dst, rates) if topology.host_behind else []
    )


def _cuts_of_stated_racks(topology: Topology, src: Ints, dst: Ints, rates: Floats) -> list[Cuts]:
    """Between stated racks, a flow also leaves and enters those, on its hosts' outward links."""
    racks, rack_of = topology.stated.host_racks, rack_of_nodes(topology)
    apart, count = racks[src] != racks[dst], len(topology.stated.racks)
    tails, heads = rack_of[topology.link_src], rack_of[topology.link_dst]
    kinds = []

    def add(of_flow: Ints, capacities: Floats) -> None:
        cut = np.where(apart, of_flow, len(capacities)).astype(np.int64)
        kinds.append(Cuts(cut, np.r_[np.where(capacities > 0, capacities, np.inf), np.inf]))

    outward = outward_rates_bps(topology, rates)
    for hosts, ends, own in zip((src, dst), (tails, heads), outward, strict=True):
        crossing = (tails != heads) & (ends != NO_RACK)
        add(racks[hosts], np.bincount(ends[crossing], rates[crossing], count).astype(np.float64))
        if not topology.stated.forwarding:  # or a neighbour in the rack could lend its links
            add(hosts, own)
    return kinds


def _narrowest(kinds: list[Cuts]) -> Floats:
    narrowest: Floats = np.min([each.bytes_per_s[each.of_flow] for each in kinds], axis=0)
    return narrowest


def least_latency_s(trial: Trial, src: Ints, dst: Ints, size_bytes: Floats, opens: Bools) -> Floats:
    """The last byte's way on the quickest path, and the fewest, fastest hops.

    A flow that `opens` a connection of TCP has a handshake too.
    """
    topology, paths = trial.topology, ShortestPaths(trial.topology)
    first, last = topology.host_uplinks[src], topology.host_uplinks[dst] ^ 1
    pair = topology.host_racks[dst], topology.rack_nodes[topology.host_racks[src]]
    between_s, hops = distances(paths, topology.delays_s)[pair], paths.hops[pair]
    between_s, hops = (np.where(np.isfinite(hops), each, 0) for each in (between_s, hops))
    inner_s = 1 / topology.rates_bps[topology.is_switch_link].max(initial=1.0) * (hops > 0)
    first_s, last_s = 1 / topology.rates_bps[first], 1 / topology.rates_bps[last]
    bit_s = first_s + last_s + hops * inner_s - np.max([first_s, last_s, inner_s], axis=0)
    frame_bits = 8 * np.minimum(size_bytes * trial.wire_factor, topology.frame_bytes)
    delay_s = topology.delays_s[first] + between_s + topology.delays_s[last]
    latency_s: Floats = (1 + 2 * opens * trial.is_tcp) * delay_s + frame_bits * bit_s * (
        trial.header_bytes > 0
    )
    return latency_s


@kernel
def _shortest_first(cut: Ints, start_s: Floats, work_s: Floats, waiting_s: Floats) -> float:
    """The sum of the completion times. `waiting_s` is room for a stack, shortest on top."""
    total_s, count = 0.0, 0
    for flow in range(len(cut)):
        place = count
        while place and waiting_s[place - 1] < work_s[flow]:
            waiting_s[place] = waiting_s[place - 1]
            place -= 1
        waiting_s[place] = work_s[flow]
        count += 1
        is_last = flow + 1 == len(cut) or cut[flow + 1] != cut[flow]
        free_s = np.inf if is_last else start_s[flow + 1] - start_s[flow]
        while count and free_s > 0:
            served_s = min(free_s, waiting_s[count - 1])
            total_s += count * served_s
            free_s -= served_s
            waiting_s[count - 1] -= served_s
            if waiting_s[count - 1] <= 0:
                count -= 1
    return total_s
