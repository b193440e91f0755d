"""Each algorithm moves what it must, in its formula's time."""

from collections import Counter

import numpy as np
import pytest
from pytest import approx

import manypath
from manypath.errors import InputError
from manypath.topology.load import load_topology
from manypath.workload.jobs.flows import job_flows
from manypath.workload.jobs.rounds import two_trees
from manypath.workload.tasks import COMPUTE

FLUID = {"engine": "sim", "header_bytes": 0, "link_delay": 0, "link_rate": 8e6, "report": False}
"""A link carries 1 MB in a second."""


def star(hosts):
    return f"leafspine:leaves=1:spines=1:hosts={hosts}"


def flows_of(spec, topo, seed=1):
    return job_flows(load_topology(topo), [spec], seed)


def heard_from(flows):
    """For each message, the hosts whose data it can hold: its sender, and those it waited for."""
    before, after = flows.gates.pairs()
    is_local = flows.dst[before] == flows.src[after]
    holds = [{src} for src in flows.src.tolist()]
    for row in np.argsort(flows.rehearsed(1.0)[1]):
        for earlier in before[is_local & (after == row)]:
            holds[row] |= holds[earlier]
    return holds


@pytest.mark.parametrize("ranks", [2, 3, 6, 8, 13])
@pytest.mark.parametrize("algorithm", ["ring", "tree", "halving-doubling"])
def test_every_rank_of_an_all_reduce_gets_a_whole_vector_of_sums(algorithm, ranks):
    size = 1024 * ranks
    flows = flows_of(f"allreduce:{size}:algorithm={algorithm}:slice=700", star(ranks))
    flows.check_waits()
    assert flows.size_bytes.sum() == 2 * (ranks - 1) * size
    assert flows.size_bytes.max() <= 700
    holds = heard_from(flows)
    for rank in range(ranks):
        rows = np.flatnonzero(flows.dst == rank)
        assert set().union({rank}, *(holds[row] for row in rows)) == set(range(ranks))


@pytest.mark.parametrize("ranks", range(2, 40))
def test_no_rank_has_two_children_in_both_trees(ranks):
    children = [np.bincount(parent[parent >= 0], minlength=ranks) for parent in two_trees(ranks)]
    assert np.max(children) <= 2 and np.min(children, axis=0).max() <= 1
    for parent in two_trees(ranks):
        above = np.arange(ranks)
        for _ in range(ranks.bit_length() + 1):
            above = np.where(above < 0, -1, parent[above])
        assert (above < 0).all() and np.count_nonzero(parent < 0) == 1


HOT_SHARE = 1 / sum(1 / k for k in range(1, 9))


@pytest.mark.parametrize(
    ("spec", "ranks", "time_s"),
    [
        ("allreduce:8MB:slice=100kB", 8, 14),
        ("allreduce:8MB:algorithm=halving-doubling", 8, 14),
        ("allreduce:8MB:algorithm=halving-doubling", 6, 8 + 12 + 8),
        ("all-gather:8MB:algorithm=halving-doubling", 8, 7),
        ("reduce-scatter:8MB:algorithm=halving-doubling", 8, 7),
        ("allreduce:64MB:algorithm=tree", 8, 128 + 6 / 8),
        ("allreduce:64MB:algorithm=tree", 13, 128 + 8 / 8),
        ("broadcast:8MB:slice=1MB", 8, 8 + 6),
        ("broadcast:64MB", 8, 64 + 6 / 8),
        ("broadcast:64MB:algorithm=tree", 8, 64 + 6 / 8),
        ("reduce:8MB:slice=1MB", 8, 8 + 6),
        ("scatter:8MB", 8, 7),
        ("gather:8MB", 8, 7),
        ("all-to-all:8MB:skew=1", 8, 7 * 8 * HOT_SHARE),
    ],
)
def test_the_formulas(spec, ranks, time_s, tmp_path):
    [run] = manypath.run(
        topo=star(ranks), collective=spec, scheme="ecmp", out=tmp_path, **FLUID
    ).runs
    assert run.summary["job_time_s"] == approx(time_s, rel=0.005 if "tree" in spec else 1e-4)
    assert run.summary["gaps"]["job_time_s"] >= 0


def test_a_skew_follows_the_seed_and_keeps_the_vector():
    hot = set()
    for seed in range(6):
        flows = flows_of("all-to-all:8MB:skew=2", star(8), seed)
        received = np.bincount(flows.dst, flows.size_bytes) / 7
        assert received.sum() == approx(8e6, abs=8)
        assert np.sort(received)[-2] == approx(received.max() / 4, abs=1)
        hot.add(received.argmax())
    assert len(hot) > 1


@pytest.mark.parametrize(("servers", "gpus"), [(2, 4), (3, 4), (4, 2), (5, 3), (6, 8)])
def test_each_rail_carries_one_ring_out_of_each_server(servers, gpus):
    flows = flows_of("all-gather:1MB:rings=rail", f"rail:servers={servers}:gpus={gpus}")
    opens = flows.openers() == np.arange(len(flows))
    crosses = opens & (flows.src // gpus != flows.dst // gpus)
    assert np.array_equal(flows.src[crosses] % gpus, flows.dst[crosses] % gpus)
    for ends in (flows.src, flows.dst):
        assert sorted(ends[crosses]) == list(range(servers * gpus))
    assert opens.sum() == gpus * servers * gpus


def test_rail_rings_take_a_quarter_of_the_time(tmp_path):
    settings = {"engine": "sim", "link_rate": "400Gbps", "link_delay": "1us", "report": False}
    specs = [["allreduce:256MB:channels=4"], ["allreduce:256MB:channels=4:rings=rail"]]
    settings |= {"topo": "rail:servers=2:gpus=4", "scheme": "spray", "out": tmp_path, "jobs": 1}
    one, each = (run.summary for run in manypath.run(collective=specs, **settings).runs)
    assert each["job_time_s"] == approx(2 * 7 / 8 * 64e6 * 8 * 1514 / 1448 / 400e9, rel=0.005)
    assert one["job_time_s"] == approx(4 * each["job_time_s"], rel=0.005)
    assert "rings=rail uses them all" in one["warnings"][0] and not each["warnings"]


MODEL = "training:layers=4:hidden=100:sequence=50:tflops=0.001"
FORWARD_S = (24 * 50 * 100**2 + 4 * 50**2 * 100) / 1e9


def test_a_training_step_moves_megatrons_bytes():
    flows = flows_of(f"{MODEL}:microbatches=3:tensor=2:pipeline=2", star(8))
    sent = Counter()
    for src, dst, size in zip(flows.src, flows.dst, flows.size_bytes, strict=True):
        sent[int(src ^ dst)] += size
    activations, weights = 50 * 100 * 2, 12 * 100**2 * 2
    assert sent == {
        1: 8 * 3 * 2 * 4 * activations,  # ranks, microbatches, layers, all-reduces
        2: 8 * 2 * weights // 2,
        4: 8 * 3 * activations // 2,
    }
    computes = flows.tasks.kind == COMPUTE
    assert flows.tasks.takes_s[computes].sum() == approx(2 * 3 * 4 * 3 * FORWARD_S)


def test_a_pipeline_has_its_bubble(tmp_path):
    settings = FLUID | {"link_rate": 1e12, "topo": star(4), "scheme": "ecmp", "out": tmp_path}
    [run] = manypath.run(collective=f"{MODEL}:microbatches=6:pipeline=4", **settings).runs
    assert run.summary["compute_s"] == approx((6 + 4 - 1) * 3 * FORWARD_S)
    assert run.summary["job_time_s"] == approx(run.summary["compute_s"], rel=1e-4)


def test_gradients_are_reduced_behind_the_backward_pass(tmp_path):
    settings = FLUID | {"link_rate": 8e9, "topo": star(2), "scheme": "ecmp", "out": tmp_path}
    [run] = manypath.run(collective=f"{MODEL}:microbatches=2:start=1", **settings).runs
    assert run.summary["exposed_s"] == approx(12 * 100**2 * 2 / 1e9)  # the last layer's alone


@pytest.mark.parametrize(
    ("spec", "cause"),
    [
        ("all-gather:algorithm=tree", "no algorithm tree, but ring or halving-doubling"),
        ("all-gather:hosts=6:algorithm=halving-doubling", "needs a power of two"),
        ("all-to-all:slice=1MB", "no slices or rings"),
        ("allreduce:algorithm=tree:rings=rail", "needs algorithm=ring"),
        ("allreduce:hosts=3:rings=rail", "as many ranks on each server, not 1 to 2"),
        ("allreduce:1GB:slice=1", "the limit is"),
        ("training:tensor=3", "whole copies of the model"),
        ("training:layers=5:pipeline=2", "equal stages"),
        ("training:layers=1000000:microbatches=1000", "the limit is"),
        ("trainig", "Did you mean 'training'"),
    ],
)
def test_what_does_not_fit_is_refused(spec, cause):
    with pytest.raises(InputError, match=cause):
        flows_of(spec, "fattree:4")
