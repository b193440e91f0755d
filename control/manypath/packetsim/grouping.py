"""How long a window is, which nodes form a group, and which worker has each group."""

from collections import Counter
from dataclasses import dataclass
from typing import Self

import numpy as np

from manypath.arrays import Bools, Ints
from manypath.packetsim.native import PS_PER_S, link_delays_ps
from manypath.topology.islands import islands
from manypath.topology.model import Topology
from manypath.trial import Trial
from manypath.workload.gates import GateTable

_LONGEST_WINDOW_PS = 2**32 - 1
# A link shorter than this share of the usual delay joins its ends into a group.
_SHORT_SHARE = 1 / 4
# A flow that waits for one in another group starts late by at most this share of either's time.
_GATE_ROUNDING = 0.01
# The calendar has blocks of 16 groups, and 8 blocks in a cache line.
_GROUPS_PER_LINE = 128


@dataclass(frozen=True)
class Grouping:
    """Only the groups' numbers depend on the number of workers, and no result does."""

    window_ps: int
    group_of: Ints
    """For each node."""
    shares: Ints
    """`[worker]`: its first group, and the end of its groups."""
    local_gates: Bools
    """Which gates have all their flows end and start in one group."""

    @classmethod
    def of(cls, trial: Trial, gates: GateTable) -> Self:
        topology = trial.topology
        delays_ps, groups = link_delays_ps(topology), _groups(topology)
        between = groups[topology.link_src] != groups[topology.link_dst]
        # One group alone needs no windows but for Python to get its turn.
        frame_ps = 8 * topology.frame_bytes * PS_PER_S / topology.rates_bps.max()
        window_ps = delays_ps[between].min() if between.any() else frame_ps
        least_delay_s = topology.delays_s[between].min() if between.any() else 0.0
        local_gates, shortest_s = _gates_between(trial, gates, groups, least_delay_s)
        window_ps = min(window_ps, _GATE_ROUNDING * shortest_s * PS_PER_S, _LONGEST_WINDOW_PS)

        owners = _owners(topology, groups, trial.threads)
        counts = np.bincount(owners)
        room = -(-counts // _GROUPS_PER_LINE) * _GROUPS_PER_LINE
        firsts = np.cumsum(room) - room
        numbers = np.empty_like(owners)
        for worker, (first, count) in enumerate(zip(firsts, counts, strict=True)):
            numbers[owners == worker] = first + np.arange(count)
        shares = np.c_[firsts, firsts + counts].astype(np.int32)
        return cls(max(int(window_ps), 1), numbers[groups].astype(np.int32), shares, local_gates)

    @property
    def group_count(self) -> int:
        """With the unused numbers after each worker's share."""
        return int(-(-self.shares[-1, 1] // _GROUPS_PER_LINE) * _GROUPS_PER_LINE)


def _groups(topology: Topology) -> Ints:
    """Each node's, numbered from 0. A host is always with its NIC."""
    delays_ps = link_delays_ps(topology)
    usual = delays_ps[topology.is_core_link & (delays_ps > 0)]
    usual = usual if len(usual) else delays_ps[delays_ps > 0]
    is_short = delays_ps < (_SHORT_SHARE * np.median(usual) if len(usual) else 1)
    is_short[[topology.uplink[host].id for host in topology.host_behind.values()]] = True
    return islands(len(topology.nodes), topology.link_src[is_short], topology.link_dst[is_short])


def _gates_between(
    trial: Trial, gates: GateTable, groups: Ints, least_delay_s: float
) -> tuple[Bools, float]:
    """Which gates are local, and the least time that a flow at any other gate takes."""
    topology, flows = trial.topology, trial.flows
    host_groups, count = groups[len(topology.switches) :], len(gates.first_waiter) - 1
    signallers = np.repeat(np.arange(flows.node_count), np.diff(gates.first_signal))
    rows = np.r_[signallers, gates.waiters]
    gate_of = np.r_[gates.signalled, np.repeat(np.arange(count), np.diff(gates.first_waiter))]
    ends_at, starts_at = (np.r_[hosts, flows.tasks.host] for hosts in (flows.dst, flows.src))
    places = host_groups[np.r_[ends_at[signallers], starts_at[gates.waiters]]]
    one_place = np.zeros(count, dtype=places.dtype)
    one_place[gate_of] = places
    is_local = np.ones(count, dtype=bool)
    is_local[gate_of[places != one_place[gate_of]]] = False

    # A task that outlasts a window ends on time, however late in it the signal is passed on.
    is_patient = np.r_[np.zeros(len(flows), bool), flows.tasks.takes_s >= least_delay_s]
    is_urgent = np.zeros(count, dtype=bool)
    is_urgent[gate_of[len(signallers) :][~is_patient[gates.waiters]]] = True
    rows = rows[(is_urgent & ~is_local)[gate_of] & (rows < len(flows))]
    up, down = topology.host_uplinks[flows.src[rows]], topology.host_uplinks[flows.dst[rows]]
    sizes = np.where(flows.size_bytes[rows] < 0, np.inf, flows.size_bytes[rows])
    way_s = topology.delays_s[up] + topology.delays_s[down]
    way_s = np.maximum(way_s, least_delay_s)
    sending_s = 8 * np.maximum(sizes, 1) / topology.rates_bps[up]
    return is_local, float(np.minimum(way_s + sending_s, flows.lasts_s[rows]).min(initial=np.inf))


def _owners(topology: Topology, groups: Ints, threads: int) -> Ints:
    """Each group's worker. The racks are dealt in their order, and the rest follow neighbours."""
    count = int(groups.max()) + 1
    owners = np.full(count, -1)
    host_groups = groups[len(topology.switches) :]
    racks = groups[topology.rack_nodes[topology.host_racks]]
    rack_groups, hosts = np.unique(racks, return_counts=True)
    if len(rack_groups) >= threads:
        owners[rack_groups] = (np.cumsum(hosts) - hosts) * threads // len(racks)
        owners[host_groups] = owners[racks]
    else:
        own = np.unique(host_groups)
        owners[own] = np.arange(len(own)) * threads // len(own)
    if threads > 1:
        _follow_neighbours(owners, groups[topology.link_src], groups[topology.link_dst])
    return np.unique(np.maximum(owners, 0), return_inverse=True)[1]


def _follow_neighbours(owners: Ints, src: Ints, dst: Ints) -> None:
    """Tier by tier, a group joins the worker to which most of its links lead, if it has room."""
    while (found := (owners[src] < 0) & (owners[dst] >= 0)).any():
        links: dict[int, Counter[int]] = {}
        for group, owner in zip(src[found].tolist(), owners[dst[found]].tolist(), strict=True):
            links.setdefault(group, Counter())[owner] += 1
        workers = np.unique(owners[owners >= 0]).tolist()
        taken, most = Counter[int](), -(-len(links) // len(workers))
        for group, counts in links.items():
            ranks = [(taken[each] >= most, -counts[each], taken[each], each) for each in workers]
            owners[group] = owner = min(ranks)[-1]
            taken[owner] += 1
