from collections import Counter
from dataclasses import astuple

import numpy as np
import pytest
from scipy import stats

from input_files import FATTREE, saved
from manypath.errors import InputError
from manypath.resources import resource_dir
from manypath.topology.load import load_topology
from manypath.topology.model import Cable, Topology
from manypath.workload.generate import Workload, load_workload, make_flows, prepare_topology
from manypath.workload.matrix import load_matrix
from manypath.workload.model import NO_FLOW, UNBOUNDED
from manypath.workload.patterns import PATTERNS
from manypath.workload.sizes import load_sizes

# Racks of 1, 2 and 3 hosts on links of three rates, with the hosts out of rack order.
RAGGED = Topology(
    "ragged",
    [f"h{n}" for n in range(6)],
    ["x", "y", "z"],
    [Cable(f"h{n}", rack, 1e9 * (1 + n % 3)) for n, rack in enumerate("zyxzyz")]
    + [Cable("x", "y", 1e9), Cable("y", "z", 2e9)],
    pods={"x": 0, "y": 1, "z": 0},
)


def flows_of(topology=FATTREE, duration_s=1.0, seed=1, wire_factor=1.0, **workload):
    return make_flows(topology, Workload(**workload), duration_s, seed, wire_factor)


def pairs_of(flows):
    return list(zip(flows.src.tolist(), flows.dst.tolist(), strict=True))


def test_without_sizes_each_pair_has_one_endless_flow():
    flows = flows_of(pattern="stride")
    assert pairs_of(flows) == [(host, (host + 4) % 16) for host in range(16)]
    assert set(flows.size_bytes) == {UNBOUNDED} and not flows.start_s.any()


@pytest.mark.parametrize(
    ("topology", "pattern", "expected"),
    [
        (load_topology("leafspine:3:hosts=2"), "stride", [2, 3, 4, 5, 0, 1]),
        (load_topology("leafspine:1:hosts=3"), "stride", [1, 2, 0]),
        (load_topology("threetier:1:racks=2"), "stride", [2, 3, 0, 1]),
        (load_topology("leafspine:2:hosts=2"), "stride:3:by=host", [3, 0, 1, 2]),
        (RAGGED, "stride", [1, 0, 4, 1, 2, 4]),
    ],
)
def test_stride_on_other_shapes(topology, pattern, expected):
    assert flows_of(topology, pattern=pattern).dst.tolist() == expected


@pytest.mark.parametrize(("scope", "size"), [("host", 1), ("rack", 2), ("pod", 4)])
def test_bijection_and_random_leave_their_scope(scope, size):
    reached = set()
    for seed in range(60):
        bijection = flows_of(pattern=f"bijection:{scope}", seed=seed)
        assert sorted(bijection.dst) == list(range(16))
        for flows in (bijection, flows_of(pattern=f"random:{scope}", seed=seed)):
            assert (flows.src // size != flows.dst // size).all()
        reached.add(bijection.dst[0])
    assert len(reached) >= 14 - size


def test_random_is_fresh_for_each_flow_unless_told_otherwise():
    fresh = Counter(pairs_of(flows_of(pattern="random", sizes="fixed:10KB")))
    assert len(fresh) == 16 * 15
    assert stats.chisquare(list(fresh.values())).pvalue > 0.001
    fixed = flows_of(pattern="random:fresh=false", sizes="fixed:1MB")
    assert set(pairs_of(fixed)) == set(pairs_of(flows_of(pattern="random")))


def test_staggered_shares():
    flows = flows_of(pattern="staggered:0.2:pod=0.3", sizes="fixed:10KB")
    assert np.mean(flows.src // 2 == flows.dst // 2) == pytest.approx(0.2, abs=0.01)
    assert np.mean(flows.src // 4 == flows.dst // 4) == pytest.approx(0.5, abs=0.01)


def test_the_pairs_of_the_other_patterns():
    assert pairs_of(flows_of(pattern="one-to-all:h2")) == [(2, h) for h in range(16) if h != 2]
    assert flows_of(pattern="incast:5:dst=h3").dst.tolist() == [3] * 5
    assert len(set(pairs_of(flows_of(pattern="all-to-all")))) == 16 * 15
    assert len({(a // 2, b // 2) for a, b in pairs_of(flows_of(pattern="rack-to-rack"))}) == 8 * 7


@pytest.mark.parametrize("topology", [FATTREE, RAGGED], ids=["fattree", "ragged"])
@pytest.mark.parametrize("name", PATTERNS)
def test_flows_add_up_to_the_patterns_matrix(topology, name):
    pattern = {"random": "random:fresh=true", "staggered": "staggered:fresh=true"}.get(name, name)
    if name == "bijection" or name == "by-size":
        pattern += ":host" if name == "bijection" else ":1KB"
    flows = flows_of(topology, 5.0, pattern=pattern, sizes="fixed:100KB", load=1)
    assert (flows.src != flows.dst).all()
    counts = np.zeros((len(topology.racks),) * 2)
    np.add.at(counts, (topology.host_racks[flows.src], topology.host_racks[flows.dst]), 1)
    np.fill_diagonal(counts, 0)
    expected = load_matrix(pattern, topology) * 5 / 8e5
    assert expected.any() and (abs(counts - expected) <= 4.5 * np.sqrt(expected)).all()


@pytest.mark.parametrize("arrivals", ["poisson", "lognormal:sources=8", "onoff:5ms:off=15ms"])
@pytest.mark.parametrize("sizes", ["fixed:50KB", "uniform:1KB:max=99KB:headers=true"])
def test_load_is_the_share_of_each_senders_link_with_headers(arrivals, sizes):
    flows = flows_of(RAGGED, 20.0, wire_factor=1.25, sizes=sizes, arrivals=arrivals, load=0.6)
    offered_bps = np.bincount(flows.src, flows.size_bytes) * 8 * 1.25 / 20
    assert offered_bps == pytest.approx(0.6 * RAGGED.rates_bps[RAGGED.host_uplinks], rel=0.13)
    assert offered_bps.sum() == pytest.approx(0.6 * 12e9, rel=0.05)
    assert (np.diff(flows.start_s) >= 0).all() and 0 <= flows.start_s[0] < flows.start_s[-1] < 20


@pytest.mark.parametrize("arrivals", ["lognormal:sigma=1.5", "onoff:1s:off=3s"])
def test_a_short_run_offers_the_load_too(arrivals):
    wide = load_topology("leafspine:40:spines=1:hosts=50", rate_bps=8e6)
    flows = flows_of(wide, 0.5, sizes="fixed:100KB", arrivals=arrivals, load=1)
    assert len(flows) / 2000 == pytest.approx(5, rel=0.12)


def test_incast_load_is_the_receivers():
    flows = flows_of(pattern="incast", sizes="fixed:10KB", load=0.8)
    assert flows.size_bytes.sum() * 8 == pytest.approx(0.8e9, rel=0.04)


def test_gaps_have_their_distribution():
    def gaps(arrivals):
        flows = flows_of(duration_s=20, pattern="one-to-all", sizes="fixed", arrivals=arrivals)
        return np.diff(flows.start_s)

    assert stats.kstest(gaps("poisson:200"), stats.expon(scale=0.005).cdf).pvalue > 0.001
    assert stats.kstest(gaps("lognormal:1ms"), stats.lognorm(2, scale=0.001).cdf).pvalue > 0.001
    bursts = gaps("onoff:on=1s:off=3s:sigma=0")
    assert sorted(set(bursts.round(1))) == [0, 3]


def test_the_tpm_workload():
    workload = load_workload("tpm")
    topology = prepare_topology(FATTREE, workload)
    assert set(topology.rates_bps[~topology.is_switch_link]) == {2e9}
    assert topology.fingerprint == FATTREE.fingerprint
    assert prepare_topology(FATTREE, Workload(pattern="stride")) is FATTREE
    flows = make_flows(topology, workload, 20, 1, wire_factor=1.25)
    assert len(flows) == pytest.approx(8 * 8 * 20 / (0.001 * np.exp(2)), rel=0.06)
    assert np.median(flows.size_bytes) * 1.25 == pytest.approx(np.exp(7), rel=0.03)
    assert (flows.src // 2 != flows.dst // 2).all()


def test_the_sdte_and_pflbs_mixes():
    sdte = make_flows(FATTREE, load_workload("sdte"), 200, 1)
    small = sdte.size_bytes <= 1e6 / 8
    assert small.mean() == pytest.approx(0.8, abs=0.02)
    assert sdte.size_bytes[~small].min() >= 500e6 / 8
    assert ((sdte.src // 2 == sdte.dst // 2) == small).all()
    pflbs = make_flows(FATTREE, load_workload("traffic/pflbs.toml"), 100, 1)
    assert np.mean(pflbs.size_bytes <= 100e3) == pytest.approx(0.8, abs=0.02)
    assert (pflbs.src // 4 != pflbs.dst // 4).all()


def chains_of(flows):
    followers = flows.followers()
    for row in np.flatnonzero(flows.after == NO_FLOW):
        chain = [row]
        while followers[chain[-1]] != NO_FLOW:
            chain.append(followers[chain[-1]])
        yield chain


def test_mlb_threads_last_the_whole_run():
    flows = make_flows(FATTREE, load_workload("mlb"), 60, 1)
    chains = list(chains_of(flows))
    assert Counter(flows.src[chain[0]] for chain in chains) == dict.fromkeys(range(16), 8)
    assert sum(map(len, chains)) == len(flows)
    assert stats.kstest(flows.lasts_s, stats.uniform(1, 9).cdf).pvalue > 0.001
    for chain in chains:
        assert flows.lasts_s[chain[:-1]].sum() < 60 <= flows.lasts_s[chain].sum()
        assert len(set(flows.src[chain])) == 1 < len(set(flows.dst[chain]))


def test_a_closed_loop_of_sizes_cannot_run_dry():
    flows = flows_of(sizes="websearch", arrivals="closed:2:pause=1ms")
    for chain in chains_of(flows):
        assert flows.size_bytes[chain].sum() * 8 / 1e9 + 0.001 * len(chain) >= 1
        assert flows.start_s[chain].tolist() == [0] + [0.001] * (len(chain) - 1)
    assert len(flows_of(sizes="websearch", arrivals="closed:2:flows=3")) == 16 * 2 * 3


@pytest.mark.parametrize(
    ("spec", "mean", "tolerance"),
    [
        ("websearch", 1_711_250, 1e-9),
        ("datamining", 12_658_198.6, 1e-9),
        ("enterprise", 157_357, 0.03),
        ("websearch:scale=0.1", 171_125, 1e-9),
        ("lognormal:8:sigma=1", stats.lognorm(1, scale=np.exp(8)).mean(), 1e-9),
        ("fixed:2Mb", 250_000, 0),
    ],
)
def test_means_are_the_published_ones_and_those_of_the_draws(spec, mean, tolerance):
    sizes = load_sizes(spec)
    assert sizes.mean_bytes() == pytest.approx(mean, rel=tolerance)
    evenly = (np.arange(2_000_000) + 0.5) / 2_000_000
    assert sizes.quantiles(evenly).mean() == pytest.approx(sizes.mean_bytes(), rel=1e-3)


@pytest.mark.parametrize(
    "path", sorted(resource_dir("traffic").glob("*.toml")), ids=lambda p: p.stem
)
def test_flows_depend_on_the_seed_alone(path):
    first, again, other = (
        astuple(make_flows(FATTREE, load_workload(path), 3, seed)) for seed in (1, 1, 2)
    )
    assert len(first[0]) and all(map(np.array_equal, first, again))
    assert all(map(np.array_equal, first, other)) == (path.stem == "shuffle")


def test_a_workload_file_finds_its_neighbours(tmp_path):
    saved(tmp_path, "5000 1\n", "mine.txt")
    path = saved(tmp_path, 'format = 1\nsizes = "mine.txt:scale=2"\narrivals = "once"\n')
    assert set(make_flows(FATTREE, load_workload(path), 1, 1).size_bytes) == {10_000}


@pytest.mark.parametrize(
    ("workload", "cause"),
    [
        ({"load": 0.5}, "a load needs sizes"),
        ({"arrivals": "onoff"}, "need sizes"),
        ({"sizes": "fixed", "arrivals": "lognormal:1ms", "load": 0.5}, "set the load themselves"),
        ({"sizes": "fixed", "arrivals": "closed:longest=2s"}, "not both"),
        ({"sizes": "fixed:1"}, "the limit is 100,000,000"),
        ({"sizes": "fixed:1", "arrivals": "closed"}, "the limit is"),
        ({"sizes": "fixed", "arrivals": "onoff:1ns:off=1ns"}, "ON periods"),
        ({"sizes": "websaerch"}, "Did you mean 'websearch'"),
        ({"pattern": "strde"}, "Did you mean 'stride'"),
        ({"pattern": "stride:4"}, "goes nowhere"),
        ({"pattern": "incast:16"}, "only 15 other hosts"),
        ({"pattern": "bijection:pod", "topology": RAGGED}, "over half"),
        ({"flows": "lessor-figure1", "load": 0.5}, "leave out load"),
    ],
)
def test_refusals(workload, cause):
    with pytest.raises(InputError, match=cause):
        flows_of(**workload)
