"""Links, switches and controllers that fail while traffic runs."""

import asyncio
import os
import socket
import threading
from pathlib import Path

import finsy as fy
import live_support as live
import numpy as np
import pytest

from manypath.drivers.entries import Placed
from manypath.fabric import engine as live_engine
from manypath.fabric.layout import ELECTION_ID
from manypath.fabric.measuring.measure import Measurement
from manypath.fabric.sandbox.process import Sandbox
from manypath.fabric.testbed import Testbed
from manypath.schemes.wire import FiveTuple
from manypath.topology.load import load_topology
from manypath.trial import Failure
from manypath.workload.model import FlowSet

ONE_PER_STYLE = ["ecmp", "tpm", "pflbs"]
THE_REST = ["spf", "random", "stp", "hedera", "mptcp", "optimal", "lessor", "sdte", "mlb"]
BOTH_WAYS = FlowSet.of(0, [0, 1, 2, 3], [2, 3, 0, 1], 500_000)


def ecmp_and_slowly(*others):
    return ["ecmp", *(pytest.param(scheme, marks=pytest.mark.slow) for scheme in others)]


def failure(name, start_s, end_s=np.inf, topo=live.SMALL):
    topology = load_topology(topo)
    if name in topology.switches:
        cables = tuple(link.id & ~1 for link in topology.links_from[name])
        return Failure(cables, start_s, end_s, name)
    return Failure(topology.cables_named(name), start_s, end_s)


@pytest.mark.parametrize("scheme", ecmp_and_slowly("tpm", "pflbs", "pflbs:shim=host", *THE_REST))
def test_transfers_outlive_a_switch_that_restarts_and_a_link_that_fails(engine, scheme):
    # In the end the only path runs through the switch that died and came back empty.
    failures = failure("c0", 0.3, 0.9), failure("e0-c1", 2.0)
    outcome = live.play(
        engine, scheme, BOTH_WAYS, failures=failures, duration_s=60, until_done=True
    )
    assert list(outcome.delivered_bytes) == [500_000] * 4
    topology = load_topology(live.SMALL)
    late = np.flatnonzero(outcome.finish_s > 3)
    assert len(late)
    assert all("c0" in topology.nodes_on(outcome.routes[row][:4]) for row in late)


@pytest.mark.slow
@pytest.mark.parametrize("scheme", ONE_PER_STYLE + THE_REST)
def test_transfers_outlive_a_partition(embedded, scheme):
    failures = failure("e0-c0", 0.3, 1.5), failure("e0-c1", 0.5, 1.8)
    outcome = live.play(
        embedded, scheme, BOTH_WAYS, failures=failures, duration_s=60, until_done=True
    )
    assert list(outcome.delivered_bytes) == [500_000] * 4


@pytest.mark.slow
@pytest.mark.parametrize("hop", [1, 2, 3, 4])
def test_pflbs_locates_a_failure_on_each_hop_of_a_transfers_path(engine, hop):
    flows, topo = FlowSet.of(0, 0, 5, 1_000_000), "fattree:4"
    topology = load_topology(topo)
    route = live.play(engine, "pflbs", flows, topo=topo, duration_s=1).routes[0]
    cable = int(route[hop]) & ~1
    outcome = live.play(
        *(engine, "pflbs", flows),
        topo=topo,
        failures=(Failure((cable,), 1.0),),
        duration_s=60,
        until_done=True,
    )
    assert outcome.delivered_bytes[0] == 1_000_000
    assert outcome.link_bytes[-1, route[hop]] > 20_000, "its first survey chose another path"
    located = {int(value) & ~1 for _, value in outcome.series.get("located_link", ())}
    assert located == {cable}, (topology.links[cable], outcome.finish_s, outcome.counters)


def reconnect_everywhere(testbed):
    controller = testbed.network.controller
    with live.udp_load(testbed, "h0", "h2", 5e5, 200) as counts:
        live.time.sleep(0.3)
        sessions = [c._session for c in controller.connections.values()]
        for switch in controller.connections:
            controller.reconnect(switch)
        live.wait_until(
            lambda: not {c._session for c in controller.connections.values()} & {*sessions}
        )
        controller.wait_until_in_control(testbed.check)
    return counts


def take_over_e0(testbed):
    """While another controller holds e0, fail the link that h0's traffic would use."""
    layout, holding, release = testbed.layout, threading.Event(), threading.Event()

    async def rival():
        options = fy.SwitchOptions(
            device_id=layout.device_id("e0"), initial_election_id=ELECTION_ID + 1
        )
        async with fy.Switch("rival", layout.grpc_address("e0"), options) as session:
            assert session.is_primary
            holding.set()
            await asyncio.to_thread(release.wait, 30)

    # gRPC serves one event loop well.
    asyncio.run_coroutine_threadsafe(rival(), testbed.network.controller._loop)
    assert holding.wait(30)
    live.wait_until(lambda: testbed.network.warnings)
    reachable = live.pings(testbed, "h0", "h2")
    live.fail(testbed, ["e0-c0"])
    release.set()
    testbed.network.controller.wait_until_in_control(testbed.check)
    return reachable, testbed.network.warnings


@pytest.mark.parametrize("scheme", ecmp_and_slowly("tpm", "pflbs"))
def test_the_controller_reconnects_and_yields_to_another(engine, scheme):
    with live.fabric(engine, scheme) as on:
        assert on(live.pings, "h0", "h2")
        counts = on(reconnect_everywhere)
        assert counts["received"] == counts["sent"] > 0
        reachable, warnings = on(take_over_e0)
        assert reachable
        assert "another controller took over e0" in warnings[0]
        assert on(live.carry, socket.SOCK_STREAM, "h0", "h2", bytes(5000)) == bytes(5000)


def fill_flow_table(testbed):
    network = testbed.network
    keys = [FiveTuple(1, number, 0, 0, 0) for number in range(16384)]
    placed = [Placed(0, "e0", network.flow_entry(key, fy.P4TableAction("watch"))) for key in keys]
    network.ask(lambda: network.install("filler", placed))
    live.settle(testbed)


def warnings_of(testbed):
    live.wait_until(lambda: testbed.network.warnings)
    testbed.check()
    return testbed.network.warnings


@pytest.mark.slow
@pytest.mark.parametrize("scheme", ["random", "lessor", "mlb", "tpm", "pflbs"])
def test_traffic_goes_on_when_the_flow_table_is_full(engine, scheme):
    with live.fabric(engine, scheme) as on:
        on(fill_flow_table)
        assert on(live.carry, socket.SOCK_STREAM, "h0", "h2", bytes(200_000)) == bytes(200_000)
        assert "flow table was full" in on(warnings_of)[0]


def test_a_scheme_that_crashes_ends_the_run_and_keeps_the_results_so_far(embedded):
    crash = Path(__file__).parent / "schemes" / "crash.py"
    outcome = live_engine.run(live.trial(str(crash), FlowSet.of(0, 0, 2), duration_s=30), embedded)
    assert "crash.py, line 7: ZeroDivisionError" in outcome.error
    assert 1 <= outcome.measured_s < 10
    assert 0.5 < live.throughput_bps(outcome) / 2e6 < 1


def kill_a_switch_process(trial, layout, engine):
    measurement = Measurement(trial, Testbed(layout, engine))
    switches = measurement.testbed.switches
    process = switches._process if engine == "embedded" else switches._running["c0"]
    threading.Timer(1, process.kill).start()
    return measurement.play()


def test_a_switch_that_crashes_ends_the_run_and_keeps_the_results_so_far(engine):
    trial = live.trial("ecmp", FlowSet.of(0, 0, 2), duration_s=30)
    with Sandbox() as sandbox:
        layout = live.Layout(trial.topology, trial.scheme.needs)
        outcome = sandbox.call(kill_a_switch_process, trial, layout, engine)
    assert "switch" in outcome.error
    assert outcome.measured_s < 10
    assert outcome.delivered_bytes[0] > 0


def soak(trial, layout, engine):
    """Descriptors and resident memory of each process, a third of the way in and at the end."""

    def usage():
        used = {}
        for pid in (os.getpid(), *live.descendants(os.getpid())):
            pages = int(Path(f"/proc/{pid}/statm").read_text().split()[1])
            used[pid] = len(list(Path(f"/proc/{pid}/fd").iterdir())), pages * 4096
        return used

    testbed = Testbed(layout, engine)
    measurement, readings = Measurement(trial, testbed), []
    last_start_s = float(trial.flows.start_s.max())
    for share in (0.33, 0.98):
        threading.Timer(share * last_start_s, lambda: readings.append(usage())).start()
    # The fabric stays up afterwards, for the entries to time out.
    testbed.finish = testbed.network.stop = lambda: None
    outcome = measurement.play()
    network = testbed.network
    live.wait_until(lambda: not network.tracked)
    live.settle(testbed)
    left = [entry for s in layout.topology.switches for entry in live.entries(testbed, s, "flows")]
    outcome.counters = dict(network.counters)
    return outcome, readings, left


@pytest.mark.slow
@pytest.mark.parametrize(
    ("scheme", "count"), [("random", 200_000), ("tpm", 20_000), ("pflbs", 20_000)]
)
def test_a_soak_leaks_nothing(embedded, scheme, count):
    src = np.arange(count) % 4
    flows = FlowSet.of(np.arange(count) / 700, src, (src + 2) % 4, 100)
    trial = live.trial(scheme, flows, rate_bps=20e6, duration_s=count / 700 + 60, until_done=True)
    with Sandbox() as sandbox:
        layout = live.Layout(trial.topology, trial.scheme.needs)
        outcome, (early, late), left = sandbox.call(soak, trial, layout, embedded)
    assert outcome.error is None
    assert not np.isnan(outcome.finish_s).any()
    assert outcome.counters["events"] >= 2 * count, outcome.warnings
    assert left == []
    for pid, (descriptors, memory) in early.items():
        assert late[pid][0] < descriptors + 200
        assert late[pid][1] < memory + 20e6
