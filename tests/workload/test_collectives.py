"""Collectives as flows, and flows that wait for others."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

from manypath.errors import InputError
from manypath.topology.load import load_topology
from manypath.workload.flowfiles import read_flow_list
from manypath.workload.gates import GateKeeper, Gates
from manypath.workload.generate import Workload, make_flows
from manypath.workload.model import FlowSet

FATTREE = load_topology("fattree:4")


def flows_of(*specs, seed=1):
    flows = make_flows(FATTREE, Workload(collective=specs), 1.0, seed)
    flows.check_waits()
    return flows


def waves(flows):
    """The rows that run together, if every flow takes as long."""
    keeper = GateKeeper(flows.all_gates().table(len(flows)))
    found = [np.flatnonzero(flows.leads).tolist()]
    while released := [row for done in found[-1] for row in keeper.released_by(done)]:
        found.append(sorted(released))
    return found


def pairs(flows, rows=slice(None)):
    return list(zip(flows.src[rows].tolist(), flows.dst[rows].tolist(), strict=True))


@pytest.mark.parametrize(
    ("name", "steps"),
    [("allreduce", 30), ("all-reduce", 30), ("all-gather", 15), ("reduce_scatter", 15)],
)
def test_a_ring_takes_its_steps_over_one_connection_for_each_host(name, steps):
    flows = flows_of(f"{name}:size=16MB")
    ring = [(host, (host + 1) % 16) for host in range(16)]
    assert [pairs(flows, rows) for rows in waves(flows)] == [ring] * steps
    assert set(flows.size_bytes) == {10**6}
    assert len(set(flows.openers())) == 16
    assert len(set(flows_of(f"{name}:reuse=false").openers())) == 16 * steps


def test_a_rank_passes_on_the_very_chunk_that_it_got():
    flows = flows_of("all-gather:size=11:hosts=3")
    keeper = GateKeeper(flows.all_gates().table(6))
    assert flows.size_bytes[:3].tolist() == [4, 4, 3]
    for row in range(3):
        (onwards,) = keeper.released_by(row)
        assert flows.src[onwards] == flows.dst[row]
        assert flows.size_bytes[onwards] == flows.size_bytes[row]


def test_all_to_all_sends_each_pair_its_share_a_few_at_a_time():
    at_once, paced = flows_of("all-to-all:8kB:hosts=8"), flows_of("alltoall:hosts=8:parallel=3")
    assert sorted(pairs(at_once)) == [(a, b) for a in range(8) for b in range(8) if a != b]
    assert at_once.leads.all() and set(at_once.size_bytes) == {1000}
    for rows, each in zip(waves(paced), (3, 3, 1), strict=True):
        assert Counter(paced.src[rows]) == Counter(paced.dst[rows]) == dict.fromkeys(range(8), each)


def test_rounds_follow_all_groups_and_keep_their_connections():
    flows = flows_of("allreduce:4kB:group=2:hosts=4:channels=2:repeat=3:compute=5ms:start=1")
    steps = waves(flows)
    assert [set(flows.start_s[rows]) for rows in steps] == [{1}, {0}, {5e-3}, {0}, {5e-3}, {0}]
    assert set(pairs(flows)) == {(0, 1), (1, 0), (2, 3), (3, 2)}
    assert flows.connection_bytes()[np.unique(flows.opener)].tolist() == [6000] * 8
    keeper = GateKeeper(flows.all_gates().table(len(flows)))
    released = [keeper.released_by(row) for row in steps[0] + steps[1]]
    assert released[8:] == [[]] * 7 + [steps[2]]


def ring_of(flows, job=0):
    return flows.src[flows.leads & (flows.job == job)].tolist()


def test_placement():
    assert ring_of(flows_of("allreduce:placement=spread")) == [*range(0, 16, 2), *range(1, 16, 2)]
    assert ring_of(flows_of("allreduce:hosts=h9+h2..h4+h8")) == [9, 2, 3, 4, 8]
    assert ring_of(flows_of("allreduce:hosts=h0..h3:placement=spread")) == [0, 2, 1, 3]
    two = flows_of("allreduce:hosts=3:placement=spread", "all-gather:hosts=4")
    assert (ring_of(two), ring_of(two, 1)) == ([0, 2, 4], [1, 3, 5, 6])
    first, again, other = (
        ring_of(flows_of("allreduce:placement=random", seed=s)) for s in (1, 1, 2)
    )
    assert first == again != other and sorted(other) == list(range(16))


@pytest.mark.parametrize(
    ("specs", "cause"),
    [
        (["alreduce"], "Did you mean 'allreduce'"),
        (["allreduce:group=5"], "16 hosts do not make whole groups of 5"),
        (["allreduce:hosts=1"], "two hosts or more"),
        (["allreduce:hosts=12", "allreduce:hosts=8"], "earlier jobs leave 4"),
        (["allreduce:hosts=h0..h3+h2"], "h2 is named twice"),
        (["allreduce:hosts=h0..h99"], "unknown host 'h99'"),
        (["allreduce:size=15"], "at least 16 B"),
        (["allreduce:compute=1ms"], "needs repeat=2"),
        (["allreduce:parallel=2"], "unknown option 'parallel'"),
        (["allreduce:repeat=1000000"], "fewer rounds"),
    ],
)
def test_a_job_that_makes_no_sense_is_refused(specs, cause):
    with pytest.raises(InputError, match=cause):
        flows_of(*specs)


def htsim(tmp_path, *lines):
    count = sum("->" in line for line in lines)
    (path := tmp_path / "job.cm").write_text(
        "\n".join(["Nodes 16", f"Connections {count}", *lines])
    )
    return read_flow_list(str(path)).on(FATTREE)


THREE_THEN_TWO = (
    *(f"0->{host} start 0 size 9 send_done_trigger 1" for host in (1, 2, 3)),
    *(f"0->{host} trigger 1 size 9" for host in (4, 5)),
)


@pytest.mark.parametrize(
    ("kind", "released"),
    [
        ("multishot", [[3], [4], []]),
        ("barrier count 3", [[], [], [3, 4]]),
        ("barrier count 2", [[], [3, 4], []]),
        ("oneshot", [[3, 4], [], []]),
    ],
)
def test_htsim_s_triggers(tmp_path, kind, released):
    flows = htsim(tmp_path, *THREE_THEN_TWO, f"trigger id 1 {kind}")
    keeper = GateKeeper(flows.all_gates().table(5))
    assert [keeper.released_by(row) for row in (2, 0, 1)] == released


def test_a_flow_may_wait_for_a_later_row_and_give_two_triggers(tmp_path):
    flows = htsim(
        tmp_path,
        *("1->2 trigger 1 size 9", "3->3 start 0 size 9", "1->3 trigger 2 size 9"),
        "0->1 start 0 size 9 send_done_trigger 1 recv_done_trigger 2",
    )
    assert [pairs(flows, rows) for rows in waves(flows)] == [[(0, 1)], [(1, 2), (1, 3)]]


@pytest.mark.parametrize(
    ("lines", "cause"),
    [
        ((*THREE_THEN_TWO, "trigger id 1 barrier count 4"), "line 6: .* signal 4 .* give it 3"),
        ((*THREE_THEN_TWO[2:], "trigger id 1 multishot"), "line 5: this flow can never start"),
        (("0->1 start 0 size 0 send_done_trigger 1", "0->2 trigger 1 size 9"), "never start"),
        ((*THREE_THEN_TWO, "trigger id 1 barrier"), "line 8: a barrier needs a count"),
        ((*THREE_THEN_TWO, "trigger id 1 twoshot"), "line 8: expected 'trigger id N oneshot'"),
        ((*THREE_THEN_TWO, *["trigger id 1 multishot"] * 2), "declared twice"),
        ((*THREE_THEN_TWO, "7->7 trigger 1 size 9"), "line 8: a flow from a host to itself"),
        (("0->1 trigger 1 size 9 send_done_trigger 1",), r"0->1 \(line 3\) waits for itself"),
        (
            (
                "8->9 trigger 2 size 9",
                "0->1 start 0 size 9 send_done_trigger 1",
                "1->2 trigger 1 size 9 send_done_trigger 2",
                "2->3 trigger 2 size 9 send_done_trigger 3",
                "3->4 trigger 3 size 9 send_done_trigger 1",
                "trigger id 1 barrier count 2",
            ),
            r"in a cycle, .*: 1->2 \(line 5\), 3->4 \(line 7\), 2->3 \(line 6\)$",
        ),
    ],
)
def test_flows_that_could_never_start_are_refused(tmp_path, lines, cause):
    with pytest.raises(InputError, match=cause):
        htsim(tmp_path, *lines)


def test_a_cycle_is_found_exactly_where_some_flow_is_stuck():
    rng, verdicts = np.random.default_rng(1), Counter()
    for _ in range(300):
        signals = rng.random((6, 3)) < 0.3
        waiters, awaited = rng.permutation(6)[:3], rng.integers(3, size=3)
        if not (most := signals.sum(axis=0)[awaited]).all():
            continue
        needed = rng.integers(1, most + 1)
        done = np.ones(6, bool)
        done[waiters] = False
        for _ in waiters:
            done[waiters] = signals[done].sum(axis=0)[awaited] >= needed
        cycle = Gates.of(*np.nonzero(signals), waiters, awaited, needed).cycle(6)
        verdicts[bool(cycle)] += 1
        assert bool(cycle) != done.all() and not done[cycle].any()
        for row, following in zip(cycle, np.roll(cycle, -1), strict=True):
            assert signals[following, awaited[waiters == row]]
    assert min(verdicts[True], verdicts[False]) > 20


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"gates": Gates.of([0, 1], [0, 1], [1, 0], [0, 1])}, "cycle, .*: flow 0, flow 1"),
        ({"gates": Gates.of(0, 0, 5, 0)}, "does not exist"),
        ({"gates": Gates.of(0, 0, 1, 0, 2)}, "never has"),
        ({"gates": Gates.of(0, 0, [1, 1], 0)}, "two gates"),
        ({"opener": np.array([1, 1, 2])}, "opened by the first"),
        ({"opener": np.array([0, 1, 0])}, "flow 2 shares a connection"),
    ],
)
def test_what_no_engine_could_follow_is_refused(change, cause):
    with pytest.raises(ValueError, match=cause):
        replace(FlowSet.of(0, 0, [1, 1, 2], 9), **change).check_waits()
