"""The limits of a machine that nobody has tuned. Each is lowered in a child, or passed in."""

import resource
import socket
import subprocess
import sys

import finsy as fy
import live_support as live
import pytest

from manypath.drivers.entries import Change, key_of
from manypath.errors import InputError, ManypathError
from manypath.fabric import engine as live_engine
from manypath.fabric import shaping, support
from manypath.fabric.layout import Layout
from manypath.fabric.sandbox import netns
from manypath.fabric.sandbox.process import Sandbox
from manypath.fabric.switches import send_buffers
from manypath.schemes.interface import Needs
from manypath.schemes.wire import FRAME_BYTES, FiveTuple
from manypath.testing import why_not
from manypath.topology.load import load_topology
from manypath.workload.model import FlowSet

STOCK_WMEM_MAX = 212_992
FLOOD = """
import socket, sys
port = socket.socket(socket.AF_PACKET, socket.SOCK_RAW)
port.bind(("slow", 0))
print(flush=True)
input()
for _ in range(int(sys.argv[2])):
    try:
        port.send(bytes(int(sys.argv[1])))
    except BlockingIOError:
        sys.exit(3)
    except OSError:  # The queue dropped it.
        pass
"""


def flood_a_port(wmem_max, frame_bytes, count):
    """As BMv2 does, from a blocking socket. Gives the room, and whether the socket was full."""
    send_buffers._ROOMY_BYTES = wmem_max
    netns.batch("ip", ["link add slow type veth peer far", "link set slow up", "link set far up"])
    link = load_topology(live.SMALL, 1e3).links[0]
    netns.batch("tc", shaping.switch_queues("slow", link, 300 * FRAME_BYTES, delayed=False))
    command = [sys.executable, "-c", FLOOD, str(frame_bytes), str(count)]
    sender = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
    sender.stdout.readline()
    room = send_buffers.widen(sender.pid)
    sender.communicate(b"\n", timeout=10)
    netns.batch("ip", ["link del slow"])
    return room, sender.returncode == 3


def test_a_stock_send_buffer_drops_rather_than_stalls_and_the_advice_is_enough(embedded):
    with Sandbox() as sandbox:
        room, was_full = sandbox.call(flood_a_port, STOCK_WMEM_MAX, FRAME_BYTES, 400)
        assert was_full
        warning = send_buffers.shortfall(room, 150 * FRAME_BYTES)
        advised = int(warning.partition("net.core.wmem_max=")[2].rstrip("`"))
        # The flooded queue is as large as a port's two priorities together.
        room, was_full = sandbox.call(flood_a_port, advised, 66, 8000)
    if room < advised * 2 // 2304:
        pytest.skip("without root, this machine's own wmem_max is below the advice")
    assert not was_full
    assert send_buffers.shortfall(room, 150 * FRAME_BYTES) is None


def stock_bmv2(scheme):
    send_buffers._ROOMY_BYTES = STOCK_WMEM_MAX
    return live._bring_up("bmv2", scheme, live.SMALL, 1e6, {"buffer_packets": 400})


def ping_past_a_full_port(testbed):
    """Two hosts fill the port towards h2, whose switch has h3 too."""
    with (
        live.udp_load(testbed, "h0", "h2", 0.9e6),
        live.udp_load(testbed, "h3", "h2", 0.9e6),
    ):
        live.time.sleep(5)
        with testbed.hosts.namespace["h1"].entered():
            shown = netns.run("ping", "-c3", "-i0.2", "-W5", live.address(testbed, "h3"))
    return float(shown.split("/")[-3]), testbed.switches.warnings


@pytest.mark.slow
def test_bmv2_with_a_stock_send_buffer_serves_its_other_ports():
    if reason := why_not("bmv2"):
        pytest.skip(reason)
    with Sandbox() as sandbox:
        sandbox.hold(stock_bmv2, "ecmp")
        mean_ms, warnings = sandbox.apply(ping_past_a_full_port)
    assert mean_ms < 100
    assert "net.core.wmem_max=" in warnings[0]


def run_with_open_files(folder, engine, topo, soft, hard, *flags):
    return live.start(
        *(folder, "run", "--engine", engine, "--topo", topo, "--scheme", "ecmp"),
        *("--link-rate", "100kbps", "--duration", "1", "--out", "out", "--no-report", *flags),
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_NOFILE, (soft, hard)),
    )


@pytest.mark.parametrize(
    ("topo", "soft"), [("fattree:4", 48), pytest.param("fattree:14", 1024, marks=pytest.mark.slow)]
)
def test_a_low_soft_limit_on_open_files_is_raised(embedded, tmp_path, topo, soft):
    hard = Layout(load_topology(topo), Needs()).open_files
    if hard > resource.getrlimit(resource.RLIMIT_NOFILE)[1]:
        pytest.skip("this machine's hard limit is too low")
    _, errors = live.finish(run_with_open_files(tmp_path, embedded, topo, soft, hard))
    assert "connections failed" not in errors


def test_a_low_hard_limit_on_open_files_is_refused_with_the_number(embedded, tmp_path):
    needed = Layout(load_topology("fattree:14"), Needs()).open_files
    run = run_with_open_files(tmp_path, embedded, "fattree:14", 1024, 1024)
    _, errors = live.finish(run, status=1)
    assert f"needs {needed} open files, and the hard limit is 1024" in errors


def test_flows_that_use_up_the_open_files_are_reported(embedded, tmp_path):
    (tmp_path / "flows.csv").write_text("start,src,dst,bytes\n" + "0,h0,h2,inf\n" * 200)
    run = run_with_open_files(tmp_path, embedded, live.SMALL, 128, 128, "--flows", "flows.csv")
    assert "for want of open files" in " ".join("".join(live.finish(run)).split())


def test_hosts_at_the_prompt_learn_no_neighbours(embedded, tmp_path):
    with live.prompt(tmp_path, embedded, "ecmp") as fabric:
        typed = "pingall\n" + "".join(f"h{host} ip neigh show nud all\n" for host in range(4))
        shown = "".join(live.finish(fabric, typed))
    assert "12/12 received" in shown
    states = [line.split()[-1] for line in shown.splitlines() if line.startswith("10.")]
    assert states == ["PERMANENT"] * 12


def refusals_of(testbed, count):
    """An exact match takes no priority, so each of these is refused."""
    network, refused = testbed.network, []
    network.on_refused = lambda switch, owner, reason: refused.append(owner)
    keys = [FiveTuple(1, number, 0, 0, 0) for number in range(count)]
    entries = [network.flow_entry(key, fy.P4TableAction("watch"), priority=1) for key in keys]
    changes = {("e0", key_of(entry)): Change(0, entry, at) for at, entry in enumerate(entries)}
    network.controller.submit(changes, lambda _: None)
    live.settle(testbed)
    return sorted(refused)


@pytest.mark.also_bmv2
def test_every_refusal_in_a_long_write_is_heard(engine):
    with live.fabric(engine, "ecmp") as on:
        assert on(refusals_of, 2500) == list(range(2500))


def test_a_missing_congestion_control_is_named_with_its_module(embedded):
    trial = live.trial("ecmp", FlowSet.of(0, 0, 2), congestion_control="absent")
    with pytest.raises(InputError, match=r"'absent'.*modprobe tcp_absent.*It has: reno"):
        live_engine.run(trial, embedded)


def test_a_kernel_without_mptcp_is_told_so(embedded, monkeypatch, tmp_path):
    monkeypatch.setattr(support, "IPPROTO_MPTCP", socket.IPPROTO_UDP)
    monkeypatch.setattr(support, "_MPTCP_SWITCH", tmp_path / "absent")
    with pytest.raises(ManypathError, match=r"MPTCP in the kernel.*CONFIG_MPTCP"):
        live_engine.run(live.trial("mptcp", FlowSet.of(0, 0, 2)), embedded)
