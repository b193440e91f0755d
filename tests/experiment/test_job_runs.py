"""Jobs and their bound, against closed forms and cases worked by hand."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

import manypath
from manypath.degradation import Degradation
from manypath.experiment.figures.job_bound import least_job_time_s
from manypath.packetsim import engine as packet
from manypath.schemes.registry import load_scheme
from manypath.sim import engine as sim
from manypath.topology.load import load_topology
from manypath.trial import Failure, Trial
from manypath.workload.gates import Gates
from manypath.workload.jobs.flows import job_flows
from manypath.workload.model import FlowSet

QUIET = {"report": False, "jobs": 1, "scheme": "ecmp"}
ONE_SWITCH = "leafspine:leaves=1:spines=1:hosts=8"
FLUID = QUIET | {"engine": "sim", "header_bytes": 0, "link_delay": 0, "link_rate": 8e6}
"""A link carries 1 MB in a second."""


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def summary(**settings):
    (run,) = manypath.run(**settings).runs
    assert not run.error
    assert 30 < len(run.link_bytes()[0]) < 200  # enough to draw, however short the job
    return run.summary


@pytest.mark.parametrize(
    ("spec", "time_s"),
    [
        ("allreduce:8MB", 14),
        ("allreduce:8MB:group=4:channels=3", 12),
        ("all-gather:8MB", 7),
        ("reduce-scatter:8MB:reuse=false:start=5", 7),
        ("all-to-all:8MB:parallel=2", 7),
        ("all-to-all:8MB:repeat=3:compute=2s", 25),
    ],
)
def test_the_textbook_times_in_the_pure_fluid_model(spec, time_s):
    found = summary(topo=ONE_SWITCH, collective=spec, **FLUID)
    assert (found["job_time_s"], found["bounds"]["job_time_s"]) == approx((time_s, time_s), 1e-5)
    assert not found["warnings"]


def test_only_the_first_step_pays_for_a_handshake():
    settings = FLUID | {"topo": ONE_SWITCH, "link_delay": 0.05}
    kept = summary(collective="allreduce:8MB", **settings)
    fresh = summary(collective="allreduce:8MB:reuse=false", **settings)
    assert (kept["job_time_s"], fresh["job_time_s"]) == approx((14 * 1.1 + 0.2, 14 * 1.3))
    for each in (kept, fresh):
        assert (each["gaps"]["job_time_s"], each["slowdown_mean"]) == approx((0, 1))


def test_a_ring_on_packet_is_near_the_textbook_time():
    settings = {"engine": "packet", "link_rate": "10Gbps", "link_delay": "1us"}
    found = summary(topo=ONE_SWITCH, collective="allreduce:16MB", **settings, **QUIET)
    assert 1514 / 1448 < found["job_time_s"] / (2 * 7 / 8 * 16e6 * 8 / 10e9) < 1.15
    assert found["counters"]["data_packets"] == approx(8 * 14 * 2e6 / 1448, rel=0.001)


@pytest.mark.parametrize("engine", [sim, packet])
def test_a_ring_keeps_its_paths_and_is_one_flow_for_each_host_to_a_scheme(engine):
    topology = load_topology("fattree:4", 1e9, 1e-6)

    def play(scheme, more=""):
        flows = job_flows(topology, [f"all-gather:1MB:placement=spread:repeat=2{more}"], 1)
        outcome = engine.run(Trial(topology, flows, load_scheme(scheme), until_done=True))
        assert np.array_equal(outcome.delivered_bytes, flows.size_bytes)
        return len(np.unique(outcome.routes, axis=0)), outcome.counters

    assert play("ecmp")[0] == 16 < play("ecmp", ":reuse=false")[0]
    assert play("lessor", ":compute=1ms")[1]["long_flows"] == 16


@pytest.mark.parametrize("engine", [sim, packet])
def test_a_connection_sends_in_turn_and_leaves_its_link_while_it_is_idle(engine):
    # In units of 10 ms. Row 1 starts before row 0, and row 3 has the link to itself.
    flows = FlowSet.of([0.01, 0, 0.06, 0.035], 0, [1, 1, 1, 2], 1_448_000)
    flows = replace(flows, opener=np.array([0, 0, 0, 3]))
    trial = Trial(load_topology(ONE_SWITCH, 8 * 1.514e8, 1e-6), flows, load_scheme("ecmp"))
    assert engine.run(trial).finish_s == approx([0.02, 0.03, 0.07, 0.045], rel=0.01)
    cut = engine.run(replace(trial, duration_s=0.025))
    assert cut.delivered_bytes == approx([1_448_000, 724_000, 0, 0], rel=0.02)


def htsim(*lines):
    count = sum("->" in line for line in lines)
    Path("job.cm").write_text("\n".join(["Nodes 8", f"Connections {count}", *lines]))
    return {"flows": "job.cm", "topo": ONE_SWITCH}


@pytest.mark.parametrize(
    ("kind", "starts_s", "time_s"), [("multishot", [1, 3], 4), ("barrier count 2", [3, 3], 4)]
)
def test_htsim_s_triggers_start_their_flows(kind, starts_s, time_s):
    job = htsim(
        *("4->5 id 1 trigger 1 size 1000000", "6->7 id 2 trigger 1 size 1000000"),
        "0->1 id 3 start 0 size 3000000 send_done_trigger 1",
        "2->3 id 4 start 0 size 1000000 send_done_trigger 1",
        f"trigger id 1 {kind}",
    )
    results = manypath.run(**job, **FLUID)
    assert results.runs[0].flows().start_s == approx([*starts_s, 0, 0])
    assert results.rows()[0]["job_time_s"] == approx(time_s)
    assert manypath.compare(results)[0].metric == "job_time_s"
    flows = manypath.run(**job, **QUIET, engine="packet", link_rate=1e9).runs[0].flows()
    assert flows.start_s[:2] == approx(flows.finish_s[[3 if kind == "multishot" else 2, 2]])


def test_the_table_ranks_by_the_job_time_beside_its_bound(command):
    # Job 1 crosses between the racks four times each way, which spf does on one link of four.
    ended = command(
        "run --engine sim --topo leafspine:leaves=3:spines=4:hosts=4 --scheme spf,lessor"
        " --header-bytes 0 --link-delay 0 --link-rate 8Mbps --no-report"
        " --collective all-gather:8MB:hosts=h0..h7:placement=spread"
        " --collective all-gather:2MB:hosts=h8+h9:start=1"
    )
    rows = [line.split() for line in ended.out.splitlines() if " s " in line]
    assert rows[0][:3] == ["lessor", "7", "s"]
    assert "The lower bound is 7 s." in ended.out
    assert [row[5:7] for row in rows[:2]] == [["7", "s"], ["28", "s"]]
    assert "The same for every scheme: Job 2 1 s" in ended.out


def test_a_scheme_that_does_not_finish_the_job_cannot_win(command):
    line = (
        "run --engine sim --topo leafspine:leaves=2 --scheme spf,lessor --link-rate 8Mbps"
        " --no-report --collective all-gather:8MB:placement=spread --duration"
    )
    ended = command(line, "15")
    assert "lessor has a job time of" in ended.out
    assert "spf does not finish the job, and cannot win" in ended.out
    assert "a job did not finish" in ended.err and "not settled" not in ended.err
    assert "has the best throughput" in command(line, "3").out


def test_jobs_in_files_and_among_flags(command):
    Path("jobs.toml").write_text('format = 1\ncollective = "all-gather:16MB"\n')
    assert summary(traffic="jobs.toml", **FLUID)["job_time_s"] == approx(15)
    Path("sweep.toml").write_text('pattern = "random"\nsizes = "websearch"\n')
    results = manypath.run("sweep.toml", collective="all-gather:{16MB,32MB}", out="a", **FLUID)
    again = manypath.run("a/experiment.toml", report=False)
    for each in (results, again):
        times_s = {row["case"]: row["job_time_s"] for row in each.rows()}
        assert times_s == approx({"all-gather:16MB": 15, "all-gather:32MB": 30})
    ended = command("run --engine sim --collective allreduce --pattern stride")
    assert (
        ended.status == 2 and "a collective is the whole workload: leave out pattern" in ended.err
    )


def test_a_job_too_long_for_real_time_is_refused_before_it_runs(command, embedded):
    ended = command("run --engine embedded --collective allreduce:1GB")
    assert ended.status == 2 and "would take over 1500 s of real time" in ended.err


def test_the_bound_knows_when_a_link_is_slow():
    # The first 2 MB of 7 go at the full rate, and 2 more in the next 8 s.
    found = summary(
        topo=ONE_SWITCH, collective="all-to-all:8MB", degrade="h0-e0@2..10:25%", **FLUID
    )
    assert (found["job_time_s"], found["bounds"]["job_time_s"]) == approx((13, 13))


def random_job(rng, topology):
    if rng.random() < 0.5:
        kind = rng.choice(["allreduce", "all-to-all", "all-to-all:parallel=2"])
        more = f"size={rng.integers(100, 10**6)}:repeat=2:compute={rng.integers(3)}ms"
        return job_flows(topology, [f"{kind}:{more}:hosts=4:placement=random"] * 2, 1)
    src = rng.integers(8, size=12)
    sizes = np.rint(10 ** rng.uniform(1, 5.7, 12))
    flows = FlowSet.of(rng.uniform(0, 1e-3, 12), src, (src + rng.integers(1, 8, 12)) % 8, sizes)
    rows = np.arange(8)
    return replace(
        flows, gates=Gates.of(rows, rows // 4, rows + 4, rows // 4, rng.integers(1, 5, 8))
    )


@pytest.mark.parametrize("engine", [sim, packet])
def test_no_run_beats_the_bound(engine):
    topology, gaps = load_topology("leafspine:leaves=2:spines=2:hosts=4", 1e9, 5e-6), []
    for seed in range(24):
        rng = np.random.default_rng(seed)
        cables, spans_s = 2 * rng.integers(12, size=3), np.sort(rng.uniform(0, 0.01, (3, 2)))
        trial = Trial(
            topology,
            random_job(rng, topology),
            load_scheme(("ecmp", "mptcp", "lessor", "pflbs")[seed % 4]),
            seed,
            until_done=True,
            min_rto_s=0.002,
            failures=(Failure((int(cables[0]),), *spans_s[0]),) * (seed % 3 == 0),
            degradations=tuple(
                Degradation((int(cable),), *span_s, rng.uniform(1e8, 1e9), 0.01)
                for cable, span_s in zip(cables[1:], spans_s[1:], strict=True)
            ),
        )
        outcome = engine.run(trial)
        assert np.array_equal(outcome.delivered_bytes, trial.flows.size_bytes)
        gaps.append((outcome.finish_s.max() - outcome.start_s.min()) / least_job_time_s(trial) - 1)
    assert -1e-9 < min(gaps) < 0.15
