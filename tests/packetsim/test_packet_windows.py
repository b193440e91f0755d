"""Windows and threads change when the work is done, and never what comes of it."""

import subprocess
import sys
from dataclasses import fields, replace
from pathlib import Path

import numpy as np
import pytest
from packet_cases import MSS, rough_run, star, trial_of

import manypath
from manypath import Ecmp
from manypath.packetsim import alone, grouping, world
from manypath.packetsim.engine import run
from manypath.packetsim.simulation import Simulation
from manypath.topology.load import load_topology
from manypath.workload.model import FlowSet

JOB = "all-to-all:60kB:hosts=6:parallel=2:repeat=2"


@pytest.fixture(autouse=True)
def sharing_small_windows(monkeypatch):
    """Some windows are then shared and some not, even in these small networks."""
    monkeypatch.setattr(world, "LEAST_SHARED_EVENTS", 3)


def with_delays(topo, delay_of):
    topology = load_topology(topo, 1e9, 5e-6)
    return topology.with_cables(
        replace(cable, delay_s=delay_of(number)) for number, cable in enumerate(topology.cables)
    )


def grouping_of(topology, **more):
    with Simulation(trial_of(topology, FlowSet.of(0, 0, 1, 1), **more)) as simulation:
        return simulation.world.grouping


@pytest.mark.parametrize(
    ("scheme", "topo", "job"),
    [
        ("lessor", "fattree:4", None),
        ("tpm", "fattree:4", JOB),
        ("pflbs:shim=host", "fattree:4", None),
        ("mptcp", "dualtor", JOB),
        ("spray", with_delays("fattree:4", lambda number: (number % 5) * 3e-6), JOB),
        ("random", with_delays("fattree:4", lambda number: 4e-3 if number > 40 else 1e-6), None),
    ],
)
def test_any_number_of_threads_gives_the_same_bytes(scheme, topo, job):
    assert_same_on_any_threads(scheme, topo, job, "tcp")


@pytest.mark.parametrize(
    ("scheme", "topo", "job", "transport"),
    [
        ("braid", "fattree:4", None, "uet"),
        ("reps", "fattree:4", JOB, "uet"),
        ("tpm", "fattree:4", JOB, "roce:qps=3"),
        ("spray", "dualtor", None, "roce:recovery=any-order:cc=none"),
        ("lessor", with_delays("fattree:4", lambda n: (n % 5) * 3e-6), None, "roce:selective"),
        ("bitmap", "dualtor", None, "uet:trim=false"),
        ("pflbs:shim=host", with_delays("fattree:4", lambda n: (n % 5) * 3e-6), None, "uet"),
    ],
)
def test_so_it_does_over_other_transports(scheme, topo, job, transport):
    assert_same_on_any_threads(scheme, topo, job, transport)


def assert_same_on_any_threads(scheme, topo, job, transport):
    one, *others = (rough_run(scheme, 7, topo, job, transport, threads=n) for n in (1, 2, 5))
    assert one[1].error is None and np.isfinite(one[1].finish_s).all()
    for _, outcome, missing in others:
        assert not any(missing)
        for field in fields(outcome):
            np.testing.assert_equal(getattr(outcome, field.name), getattr(one[1], field.name))


def test_the_stored_files_are_the_same_too(tmp_path):
    topology = with_delays("fattree:4", lambda number: 0.0 if number % 7 == 0 else 2e-6)
    settings = {"engine": "packet", "scheme": "lessor", "topo": topology, "min_rto": "1ms"}
    settings |= {"collective": JOB, "fail": "a0-c0@1ms..2ms", "pcap": True, "report": False}
    stored = []
    for threads in (1, 2, 5):
        assert not manypath.run(out=tmp_path / str(threads), threads=threads, **settings).failed
        folder = tmp_path / str(threads) / "lessor-1"
        names = [*folder.glob("*.csv"), *folder.glob("pcap/*")]
        stored.append({name.relative_to(folder): name.read_bytes() for name in names})
    assert len(stored[0]) > 90 and stored[0] == stored[1] == stored[2]


def test_workers_get_whole_pods_and_equal_shares():
    topology = load_topology("fattree:4", 1e9, 1e-6)
    found = grouping_of(topology, threads=2)
    assert np.diff(found.shares).tolist() == [[18], [18]]
    first = found.group_of < found.shares[1, 0]
    assert (first[topology.link_src] != first[topology.link_dst]).sum() == 16


@pytest.mark.parametrize("short_s", [0.0, 25e-9])
def test_one_short_link_does_not_shrink_the_window(short_s):
    found = grouping_of(with_delays("fattree:4", lambda number: 1e-6 if number else short_s))
    assert found.window_ps == 10**6 and len(set(found.group_of)) == 35


def test_a_network_with_no_delay_at_all_is_timed_by_hand():
    outcome = run(trial_of(star(2, delay_s=0.0), FlowSet.of(0, 0, 1, 3 * MSS)))
    assert outcome.finish_s[0] == pytest.approx(8e-9 * (4 * 74 + 66 + 4 * 1514), abs=1e-10)


def test_shorter_windows_change_nothing_where_no_queue_fills(monkeypatch):
    flows = FlowSet.of(np.arange(40) * 7e-6, np.arange(40) % 16, (np.arange(40) + 5) % 16, 30_000)
    trial = trial_of(load_topology("fattree:4", 1e9, 5e-6), flows, buffer_packets=1000)
    whole = run(trial)
    monkeypatch.setattr(grouping, "_LONGEST_WINDOW_PS", 70_001)
    assert run(trial).finish_s.tolist() == whole.finish_s.tolist()


def test_a_scheme_hears_of_a_flow_at_the_moment_of_its_first_packet():
    heard = []

    class Listening(Ecmp):
        def on_flow_start(self, flow):
            heard.append(self.network.now())
            self.network.call_later(2e-3, lambda: heard.append(self.network.now()))

    run(trial_of(star(2, delay_s=1e-3), FlowSet.of(0, 0, 1, 1), Listening))
    assert heard == pytest.approx(np.array([1e-3, 3e-3]) + 74 * 8e-9, abs=1e-12)


def test_a_flow_that_waits_for_another_hosts_starts_late_by_under_a_hundredth():
    """The sender is busy with a long flow, so its clock is often past the release."""
    count = 200
    after = [-1, -1, *range(1, count)]
    flows = FlowSet.of(0, 0, [2] + [1] * count, [-1] + [100] * count, np.inf, after)
    outcome = run(trial_of(star(3, 1e11, 1e-6), flows, duration_s=0.01))
    late_s = outcome.start_s[2:] - outcome.finish_s[1:-1]
    assert (
        late_s.min() >= 0 and late_s.max() < 0.01 * (outcome.finish_s - outcome.start_s)[1:].min()
    )


def test_cables_of_many_lengths_need_few_runs_for_the_times_alone(monkeypatch):
    rng = np.random.default_rng(1)
    topology = with_delays("leafspine:hosts=8", lambda _: rng.uniform(900e-9, 1100e-9))
    src, dst = np.divmod(np.flatnonzero(~np.eye(32, dtype=bool)), 32)
    sizes = rng.choice([2000, 40_000], len(src))
    trial = trial_of(topology, FlowSet.of(0, src, dst, sizes), min_rto_s=1e-3, duration_s=10)
    routes, runs, timed = run(trial).routes, [], alone._arrivals_s
    monkeypatch.setattr(alone, "_arrivals_s", lambda *given: runs.append(1) or timed(*given))
    alone_s = alone.idle_completion_s(trial, routes, sizes)
    assert len(runs) < 30
    for row in range(0, len(src), 124):
        one = replace(trial, flows=FlowSet.of(0, src[row], dst[row], sizes[row]))
        outcome = run(one)
        exact_s = alone.idle_completion_s(one, routes[[row]], sizes[[row]])[0]
        assert alone_s[row] == pytest.approx(exact_s, rel=1e-3)
        own_s = alone.idle_completion_s(one, outcome.routes, sizes[[row]])[0]
        assert own_s == pytest.approx(outcome.finish_s[0], rel=0.005)


def test_the_check_of_the_layers_finds_a_circle_and_a_call_upwards(tmp_path):
    for name, callee in (("core/a", "b"), ("core/b", "a"), ("ports/c", "d"), ("hosts/d", "a")):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        body = f"void {callee}(void); void {name[-1]}(void) {{ {callee}(); }}"
        (tmp_path / f"{name}.c").write_text(body)
    script = Path(__file__).parents[2] / "scripts" / "check_c_calls.py"
    done = subprocess.run([sys.executable, script, tmp_path], capture_output=True, text=True)
    assert done.returncode == 1 and done.stderr.count("may not use") == 1
    assert "ports/c.c may not use hosts/d.c" in done.stderr and "a circle: core/" in done.stderr
