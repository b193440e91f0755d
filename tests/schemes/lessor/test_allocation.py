import json

import numpy as np
import pytest

from manypath.algorithms import path_dictionary
from manypath.algorithms.path_dictionary import PathDictionary, route_in
from manypath.cli.main import main
from manypath.schemes.hedera.demand_estimation import estimate_demands
from manypath.schemes.interface import Flow
from manypath.schemes.lessor.allocation import LongFlows, allocate, finish_times
from manypath.schemes.orders import check_route
from manypath.topology.load import load_topology
from manypath.topology.model import Cable, Topology
from manypath.topology.paths import ShortestPaths

RATE = 1e7
FIGURE_1_BYTES = [250_000, 500_000, 1_000_000, 750_000]


def place(topology, src, dst, sizes=np.inf, **options):
    dictionary = PathDictionary(ShortestPaths(topology))
    src, dst, sizes = np.broadcast_arrays(src, dst, sizes)
    flows = LongFlows.arriving(dictionary, src, dst, sizes.astype(float))
    result = allocate(dictionary, flows, topology.rates_bps, **options)
    return dictionary, flows._replace(links=result.links, is_new=~flows.is_new), result


def random_pairs(topology, rng, count):
    src = rng.integers(len(topology.hosts), size=count)
    return src, (src + rng.integers(1, len(topology.hosts), size=count)) % len(topology.hosts)


def fair_rates(routes, caps, capacity):
    """Max-min by raising all rates together."""
    uses = np.array([np.isin(np.arange(len(capacity)), route) for route in routes], dtype=float)
    rates, rising = np.zeros(len(routes)), np.ones(len(routes), dtype=bool)
    while rising.any():
        users = rising @ uses
        room = (capacity - rates @ uses)[users > 0] / users[users > 0]
        rates[rising] += min(room.min(), (caps - rates)[rising].min())
        rising &= (rates < caps - 1e-3) & (uses @ (rates @ uses > capacity - 1e-3) == 0)
    return rates


@pytest.mark.parametrize("spec", ["fattree:4", "leafspine:parallel=2", "jellyfish"])
def test_the_dictionary_lists_the_shortest_paths(spec):
    topology = load_topology(spec)
    paths = ShortestPaths(topology, set(np.flatnonzero(topology.is_switch_link)[:2]))
    dictionary = PathDictionary(paths)
    src, dst = random_pairs(topology, np.random.default_rng(1), 40)
    pairs, _, _ = dictionary.look_up(src, dst)
    rows, start, stop = dictionary.entries
    for pair in pairs:
        racks = [topology.racks[rack] for rack in divmod(pair, len(topology.racks))]
        listed = [tuple(row[row >= 0]) for row in rows[start[pair] : stop[pair]]]
        assert listed == paths.between_racks(*racks)


def test_pairs_with_too_many_paths_choose_different_ones(monkeypatch):
    monkeypatch.setattr(path_dictionary, "MAX_SHORTEST", 2)
    topology = load_topology("fattree:4")
    dictionary = PathDictionary(ShortestPaths(topology))
    dictionary.look_up(np.array([0, 0]), np.array([4, 6]))
    paths = dictionary.entries.paths
    assert len(set(paths[paths[:, 0] >= 0, 1])) == 4


@pytest.mark.parametrize("spec", ["fattree:4", "fattree:4:fabric=0.3", "jellyfish", "threetier"])
@pytest.mark.parametrize("seed", range(4))
def test_reservations_are_feasible_starve_none_and_waste_nothing(spec, seed):
    topology, rng = load_topology(spec, RATE), np.random.default_rng(seed)
    src, dst = random_pairs(topology, rng, 30)
    sizes = np.where(rng.random(30) < 0.3, np.inf, rng.uniform(1e5, 1e7, 30))
    _, flows, result = place(topology, src, dst, sizes, epsilon=0.1 if seed % 2 else None)
    routes = [route_in(row) for row in result.links.tolist()]
    load, users = np.zeros((2, len(topology.links)))
    for route, rate, *ends in zip(routes, result.rate_bps, src, dst, strict=True):
        check_route(topology, Flow(0, *(topology.hosts[end] for end in ends)), route, rate)
        load[list(route)] += rate
        users[list(route)] += 1
    assert (load <= topology.rates_bps + 1e-3).all()
    assert all((topology.rates_bps - load)[list(route)].min() < 1e-3 for route in routes)
    fair_share = (topology.rates_bps / np.maximum(users, 1)).min()
    assert result.rate_bps.min() >= min(0.1 * flows.best_bps.min(), fair_share) - 1e-3
    # Fair sharing under the meters that were asked for comes close to the reservations.
    caps = np.where(result.is_metered, result.rate_bps, np.inf)
    assert fair_rates(routes, caps, topology.rates_bps) == pytest.approx(result.rate_bps, rel=0.15)


def test_the_shortest_flow_goes_first_and_the_others_keep_a_floor():
    _, flows, result = place(load_topology("fattree:4", RATE), 0, [4, 8, 12], [3e6, 1e6, 2e6])
    assert result.rate_bps == pytest.approx([1e6, 8e6, 1e6])
    assert result.is_metered.tolist() == [True, False, True]
    # 8 Mb at 8 Mb/s, then the 15 Mb left of the next at 9 Mb/s, then the link runs dry.
    expected_s = [4.8, 1, 1 + 15 / 9]
    assert finish_times(flows, np.full(96, RATE)) == pytest.approx(expected_s)


def test_endless_flows_ask_for_what_hedera_would_estimate():
    topology = load_topology("fattree:4", RATE)
    _, flows, result = place(topology, *random_pairs(topology, np.random.default_rng(2), 40))
    estimate = estimate_demands(flows.links[:, 0], flows.links[:, 1], topology.rates_bps)
    assert result.demand_bps == pytest.approx(estimate)
    assert not result.is_metered.any()


def test_permutations_of_a_fat_tree_are_placed_without_collisions():
    topology, rng = load_topology("fattree:4", RATE), np.random.default_rng(3)
    for _ in range(20):
        hosts = rng.permutation(16)
        dictionary, flows, result = place(topology, hosts, np.roll(hosts, 1))
        assert result.rate_bps == pytest.approx(RATE)
        again = allocate(dictionary, flows, topology.rates_bps, seed=2)
        assert (again.links == result.links).all()


@pytest.mark.parametrize("epsilon", [None, 0.1])
def test_of_two_colliding_flows_one_moves(epsilon):
    topology = load_topology("twopath", RATE)
    dictionary, flows, _ = place(topology, [0, 1], [4, 5])
    flows.links[1, 2:] = flows.links[0, 2:]
    result = allocate(dictionary, flows, topology.rates_bps, epsilon=epsilon)
    assert result.rate_bps == pytest.approx(RATE)
    assert (result.links != flows.links).any(axis=1).sum() == 1


def test_the_fptas_finds_a_detour():
    ends = [("a", "b"), ("a", "via"), ("via", "b")]
    ends += [("h0", "a"), ("h1", "a"), ("h2", "b"), ("h3", "b")]
    cables = [Cable(*pair, RATE) for pair in ends]
    triangle = Topology("triangle", ["h0", "h1", "h2", "h3"], ["a", "b", "via"], cables)
    assert place(triangle, [0, 1], [2, 3], epsilon=None)[2].rate_bps == pytest.approx(RATE / 2)
    assert place(triangle, [0, 1], [2, 3])[2].rate_bps == pytest.approx(RATE)


@pytest.fixture
def plan(tmp_path, capsys):
    def run(rows, *flags):
        (tmp_path / "demands.csv").write_text("\n".join(["start,src,dst,bytes", *rows]))
        with pytest.raises(SystemExit) as stop:
            main(["plan", "allocate", "--flows", str(tmp_path / "demands.csv"), *flags])
        return stop.value.code or 0, capsys.readouterr()

    return run


@pytest.mark.parametrize(("down", "last_s"), [([], 1), (["--down", "e0-c0"], 2)])
def test_the_command_plans_figure_1(plan, down, last_s):
    rows = [f"0,h0,h4,{size}" for size in FIGURE_1_BYTES]
    flags = ["--topo", "twopath:fabric=0.5", "--link-rate", "20Mbps", *down]
    status, output = plan(rows, *flags, "--json")
    document = json.loads(output.out)
    assert status == 0
    assert max(flow["finish_s"] for flow in document["flows"]) == pytest.approx(last_s)
    assert 0.7 / last_s <= document["lambda"] <= 1 / last_s + 1e-9 <= document["dual_bound"] + 2e-9
    assert "h0 e0 c1 e1 h4" in plan(rows, *flags)[1].out


def test_the_command_reports_demands_with_no_path(plan):
    cut = ["--down", "e0-a0", "--down", "e0-a1", "--json"]
    document = json.loads(plan(["0,h0,h4,inf", "0,h0,h1,inf"], *cut)[1].out)
    assert [flow["path"] for flow in document["flows"]] == [None, ["h0", "e0", "h1"]]
    assert document["lambda"] is None
    assert json.loads(plan(["0,h0,h4,1000"], *cut)[1].out)["rate_bps"] == 0


@pytest.mark.parametrize(
    ("row", "flags", "cause"),
    [
        ("0,h0,h4,1", ["--epsilon", "nan"], "--epsilon"),
        ("0,h0,h4,1", ["--floor", "0"], "--floor"),
        ("0,h0,h99,1", [], "h99"),
    ],
)
def test_the_command_refuses_bad_input(plan, row, flags, cause):
    status, output = plan([row], *flags)
    assert status == 2
    assert cause in output.err
