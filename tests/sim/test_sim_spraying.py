"""per=packet on `sim`: every flow is split exactly as the switches' weights say."""

from collections import Counter

import numpy as np
import pytest
from sim_reference import diamond, random_topology, simulate, via, water_fill

from manypath.errors import InputError
from manypath.schemes.baselines import Spray
from manypath.schemes.capacities import capacity_splits
from manypath.topology.load import load_topology
from manypath.topology.paths import ShortestPaths
from manypath.trial import Failure
from manypath.workload.model import FlowSet


def shares_of(topology, weights, src, dst):
    """By walking every path."""
    shares, rack = Counter(), topology.rack_of[dst]
    row = weights[topology.rack_index[rack]]

    def walk(switch, share):
        onward = [link for link in topology.links_from[switch] if row[link.id]]
        for link in onward if switch != rack else []:
            part = share * row[link.id] / sum(row[each.id] for each in onward)
            shares[link.id] += part
            walk(link.dst, part)

    walk(topology.rack_of[src], 1.0)
    return {topology.uplink[src].id: 1, topology.uplink[dst].reverse: 1, **shares}


@pytest.mark.parametrize("seed", range(40))
def test_finishes_are_those_of_water_filling_anew_at_each_event(seed):
    rng = np.random.default_rng(seed)
    topology = random_topology(rng)
    hosts, count = topology.hosts, 14
    src = rng.integers(len(hosts), size=count)
    dst = (src + rng.integers(1, len(hosts), size=count)) % len(hosts)
    starts, left = rng.uniform(0, 0.5, count).round(1), rng.integers(1, 40, count) * 1e4
    outcome = simulate(
        topology, FlowSet.of(starts, src, dst, left), "wcmp:per=packet", duration_s=99
    )

    weights = capacity_splits(ShortestPaths(topology))
    routes = [
        shares_of(topology, weights, hosts[a], hosts[b]) for a, b in zip(src, dst, strict=True)
    ]
    now_s, finishes = 0.0, np.full(count, np.nan)
    while np.isnan(finishes).any():
        running = (starts <= now_s) & np.isnan(finishes)
        used = [route if on else () for route, on in zip(routes, running, strict=True)]
        rates = water_fill(topology.rates_bps / 8, used)
        ends = now_s + left[running] / rates[running]
        next_s = min([*ends, *starts[starts > now_s]])
        left, now_s = left - rates * (next_s - now_s), next_s
        finishes[running & (left < 1e-4)] = now_s
    assert outcome.finish_s == pytest.approx(finishes, rel=1e-7)


def test_one_flow_fills_both_sides_of_a_diamond():
    outcome = simulate(diamond(host_bps=80e6), FlowSet.of(0, 0, 2, 4e6), "spray")
    assert outcome.finish_s == pytest.approx([2])
    assert outcome.link_bytes[-1, [0, 2, 4, 6]] == pytest.approx([2e6] * 4)


def test_a_flow_stalls_while_any_of_its_paths_is_cut_and_then_uses_those_left():
    failure = Failure((0,), 1, 3)
    settings = {"failures": (failure,), "control_delay_s": 0.5}
    outcome = simulate(diamond(host_bps=80e6), FlowSet.of(0, 0, 2, 6e6), "spray", **settings)
    # 2 MB in the first second, nothing until 1.5 s, 2 MB until 3.5 s, and the rest on both paths.
    assert outcome.finish_s == pytest.approx([4.5])


def test_a_pinned_flow_is_not_sprayed_until_it_is_released():
    class PinsForASecond(Spray):
        def on_flow_start(self, flow):
            self.network.put_on_route(flow, via(self.topology, flow.src, "top", flow.dst))
            self.network.call_later(1, lambda: self.network.release(flow))

    outcome = simulate(diamond(host_bps=80e6), FlowSet.of(0, 0, 2, 3e6), PinsForASecond)
    assert outcome.finish_s == pytest.approx([2])


def test_spraying_a_fat_tree_is_as_good_as_no_core_at_all():
    topology = load_topology("fattree:6", 8e6, 0)
    flows = FlowSet.of(0, np.arange(54), (np.arange(54) + 9) % 54)
    assert simulate(topology, flows, "spray", duration_s=1).measured_bytes == pytest.approx(54e6)
    assert simulate(topology, flows, "ecmp", duration_s=1).measured_bytes < 40e6


@pytest.mark.parametrize("scheme", ["letflow", "sdte:per=flowlet", "conga", "hula", "drill"])
def test_what_has_no_fluid_meaning_is_refused(scheme):
    with pytest.raises(InputError, match="use --engine packet"):
        simulate(diamond(), FlowSet.of(0, 0, 2), scheme)


def test_the_lp_s_splits_carry_the_most_that_an_uneven_fabric_can():
    topology = load_topology("uneven.toml")
    flows = FlowSet.of(0, np.arange(6), (np.arange(6) + 2) % 6)
    outcome = simulate(topology, flows, "optimal:1s:per=packet", duration_s=20, warmup_s=10)
    # Two of the racks can send and receive 14 Mb/s, and the third can receive 12.
    carried_bps = 8 * (outcome.measured_bytes - outcome.bytes_at_open.sum()) / 10
    assert 0.9 * 40e6 < carried_bps <= 40e6
