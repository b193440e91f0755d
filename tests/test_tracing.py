"""`manypath trace`, against real runs and real switches."""

import json
import shutil
from pathlib import Path

import pytest
from scapy.layers.inet import IP, TCP, UDP
from scapy.layers.l2 import ARP, Ether
from scapy.utils import wrpcap

import manypath
from manypath.cli.main import main
from manypath.drivers.addressing import CPU_PORT
from manypath.packets import PortAddress, Uet
from manypath.schemes.registry import load_scheme
from manypath.testing import PacketSwitch, why_not
from manypath.tracing import following

ROOT = Path(__file__).parents[1]
SMALL = "leafspine:leaves=2:spines=2:hosts=2"
ETHER = Ether(src="02:00:0a:00:00:01", dst="02:00:0a:00:01:01")


def datagram(dst="10.0.1.1", **fields):
    return ETHER / IP(src="10.0.0.1", dst=dst, **fields) / UDP(sport=7, dport=9) / bytes(200)


def traced(capsys, *words):
    with pytest.raises(SystemExit) as ended:
        main(["trace", *map(str, words)])
    return ended.value.code or 0, *capsys.readouterr()


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_the_path_is_the_one_that_a_run_gives(seed, tmp_path):
    (tmp_path / "flow.csv").write_text("start,src,dst,bytes\n0,h1,h13,3000\n")
    settings = {"scheme": "ecmp", "seed": seed}
    manypath.run(
        engine="packet", flows=tmp_path / "flow.csv", out=tmp_path / "o", report=False, **settings
    )
    journey = manypath.trace("h1", "h13", **settings)
    assert (
        " ".join(["h1", *journey.path, "h13"])
        in (tmp_path / f"o/ecmp-{seed}/flows.csv").read_text()
    )
    assert (
        Ether(journey.delivered).ttl == 64 - 5
        and len(Ether(journey.delivered)[TCP].payload) == 1448
    )


def test_tables_changes_and_lines(capsys):
    status, out, _ = traced(capsys, "h0", "h2", "--topo", SMALL, "--json")
    first, spine, last = json.loads(out)["hops"]
    assert (status, first["switch"], last["switch"], last["out_port"]) == (0, "e0", "e1", 0)
    assert first["departures"][0]["bytes"] == spine["bytes"]
    tables = {step["name"]: step for step in first["steps"] if step["kind"] == "table"}
    routes = tables["Forward.routes"]
    assert (tables["Forward.hosts"]["hit"], routes["hit"]) == (False, True)
    assert (routes["key"], routes["arguments"]) == (
        {"dst": 0x0A000101},
        {"port": first["out_port"]},
    )
    source = (ROOT / "p4src" / routes["file"]).read_text().splitlines()
    assert "table routes" in source[routes["line"] - 1]
    changes = [change for step in first["steps"] for change in step.get("changes", ())]
    assert {"name": "ipv4.ttl", "before": 64, "after": 63} in changes

    text = traced(capsys, "h0", "h2", "--topo", SMALL)[1]
    assert "table hosts [dst=10.0.1.1]: hit, deliver(port=0, mac=02:00:0a:00:01:01)" in text
    assert "if (" not in text and "if (" in traced(capsys, "h0", "h2", "--topo", SMALL, "--all")[1]


@pytest.mark.parametrize(
    ("packet", "reason"),
    [
        (datagram(ttl=1), "`drop();` ran after `!hdr.ipv4.isValid() ||"),
        (datagram("10.9.9.9"), "`drop();` ran after `Forward.routes` missed"),
        (bytes(datagram())[:20], "The parser had stopped with PacketTooShort"),
    ],
)
def test_a_drop_says_where_and_why(packet, reason):
    journey = manypath.trace("h0", "h2", topo=SMALL, packet=packet)
    [hop] = journey.hops
    assert reason in hop.drop.reason and hop.drop.line and journey.delivered is None
    assert journey.outcome.startswith("It was dropped at e0")


def test_failures():
    [_, spine, _] = manypath.trace("h0", "h2", topo=SMALL).path
    assert spine not in manypath.trace("h0", "h2", topo=SMALL, fail=[f"e1-{spine}"]).path
    assert spine in manypath.trace("h0", "h2", topo=SMALL, fail=[f"{spine}@1..2"], at_s=3).path
    assert "dropped at e0" in manypath.trace("h0", "h2", topo=SMALL, fail=["c0", "c1"]).outcome
    assert "never left h0" in manypath.trace("h0", "h2", topo=SMALL, fail=["h0-e0"]).outcome


def test_a_probe_goes_there_and_back_and_changes_registers():
    journey = manypath.trace("h0", "h2", "pflbs", topo=SMALL, probe=True)
    [(host, frame)] = journey.arrivals
    assert (host, len(journey.hops), len(Ether(frame)[PortAddress].stamps)) == ("h0", 5, 2)
    changed = {change.name for step in journey.hops[0].steps for change in step.changes}
    assert f"Forward.MeasurePort.last_seen_us[{journey.hops[0].out_port}]" in changed
    with pytest.raises(manypath.InputError, match="ecmp sends no probe"):
        manypath.trace("h0", "h2", topo=SMALL, probe=True)


def test_another_transport_and_a_capture(capsys, tmp_path):
    assert Uet in Ether(manypath.trace("h0", "h2", "reps", topo=SMALL, transport="uet").delivered)
    wrpcap(str(tmp_path / "c.pcap"), [datagram(ttl=1), ETHER / ARP(pdst="10.0.1.1")])
    flags = "h0", "h2", "--topo", SMALL, "--packet", tmp_path / "c.pcap"
    assert "It was dropped at e0" in traced(capsys, *flags)[1]
    assert "It reached h0 by e0" in traced(capsys, *flags, "--number", 2)[1]
    status, _, errors = traced(capsys, *flags, "--number", 3)
    assert status == 2 and "c.pcap: it has no packet 3" in errors
    assert "not a capture" in traced(capsys, *flags[:-1], __file__)[2]
    assert "Did you mean 'h2'" in traced(capsys, "h0", "hh2", "--topo", SMALL)[2]


def test_a_users_own_program(tmp_path):
    shutil.copytree(ROOT / "examples" / "two_choices", tmp_path / "own")
    journey = manypath.trace("h0", "h2", str(tmp_path / "own" / "two_choices.py"), topo=SMALL)
    assert journey.delivered and "two_choices.p4:" in journey.text(every_step=True)


CASES = [
    ("ecmp", {}),
    ("tpm", {}),
    ("pflbs", {}),
    ("braid", {}),
    ("braid", {"transport": "uet", "mtu": 1500}),
    ("tpm", {"probe": True}),
    # These choose by time or by chance, unless they have one way or the frame is short.
    *((name, {"fail": ["c1"]}) for name in ("drill", "hula")),
    ("conga", {"fail": ["c1"], "packet": datagram()}),
    ("adaptive", {"packet": ETHER / IP(src="10.0.0.1", dst="10.0.1.1") / UDP()}),
]


@pytest.mark.skipif(bool(why_not("bmv2")), reason=why_not("bmv2"))
@pytest.mark.parametrize(("scheme", "settings"), CASES, ids=lambda v: v if type(v) is str else "")
def test_bmv2_does_the_same_with_the_same_entries(scheme, settings, monkeypatch):
    entries, follow = {}, following._Walk.follow

    def with_entries(walk, origin):
        entries.update({name: own.entries() for name, own in walk._simulation.side.tables.items()})
        return follow(walk, origin)

    monkeypatch.setattr(following._Walk, "follow", with_entries)
    journey = manypath.trace("h0", "h2", scheme, topo=SMALL, **settings)
    assert len(journey.hops) == 3 and journey.arrivals
    for hop in (each for each in journey.hops if each.in_port != CPU_PORT):
        with PacketSwitch(load_scheme(scheme).style.source, "bmv2") as switch:
            switch.write(*entries[hop.switch])
            left = switch.send(hop.in_port, [hop.frame])
        assert left == [(port, frame) for port, _, frame in hop.departures]
