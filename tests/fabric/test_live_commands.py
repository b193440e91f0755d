"""The commands, as a user types them."""

import json
import re
import signal
import subprocess
from pathlib import Path

import live_support as live
import pytest

from manypath.fabric import support
from manypath.fabric.by_hand import shell
from manypath.fabric.switches import bmv2_build


@pytest.fixture
def machine(tmp_path):
    """A folder for results and for the fabrics' records, too deep for a socket's address."""
    folder = tmp_path / ("deep" * 30)
    folder.mkdir()
    return folder


def start_run(machine, engine, duration_s, out="out"):
    return live.start(
        *(machine, "run", "--engine", engine, "--topo", live.SMALL, "--scheme", "ecmp"),
        *("--duration", str(duration_s), "--out", out, "--no-report", "--json"),
    )


@pytest.mark.also_bmv2
def test_p4runtime_shell_reads_and_writes_beside_the_scheme(engine, machine):
    if not shell.is_installed():
        pytest.skip("p4runtime-shell is not installed: run `make setup`")
    session = """
entry = table_entry["hosts"](action="deliver")
entry.match["dst"] = "10.0.1.1"
entry.action["port"] = "1"
entry.action["mac"] = "02:00:0a:00:01:01"
entry.insert()
print("HOSTS", len(list(table_entry["hosts"].read())), len(list(table_entry["routes"].read())))
"""
    with live.prompt(machine, engine, "ecmp", "--web") as fabric:
        out, _ = live.finish(live.start(machine, "shell", "e0"), session)
        assert "HOSTS 3 1" in out
        _, complaint = live.finish(live.start(machine, "shell", "e9"), status=2)
        assert "unknown switch 'e9'" in complaint
        # The entry sends h2's packets astray, and the scheme still routes around a cut link.
        typed = "h0 ping -c1 -W1 h2\nlink e0 c0 down\nsh sleep 0.5\nh0 ping -c2 -i0.2 h3\n"
        out, errors = live.finish(fabric, typed)
    assert "1 packets transmitted, 0 received" in out + errors
    assert "2 packets transmitted, 2 received" in out + errors


@pytest.mark.slow
def test_simple_switch_cli_reaches_a_switch_that_has_thrift(engine, machine):
    has_thrift = engine == "bmv2" and bmv2_build.thrift_port(support.bmv2_program(), 1)
    with live.prompt(machine, engine, "ecmp"):
        cli = live.start(machine, "shell", "e1", "--thrift")
        typed = "switch_info\ntable_num_entries hosts\n"
        out, errors = live.finish(cli, typed, status=0 if has_thrift else 2)
    if has_thrift:
        assert re.search(r"device_id\s*: 2\n(?s:.*)RuntimeCmd: 2\n", out), out
    else:
        assert "has no Thrift server" in errors


def test_probe_prints_each_path_and_pcap_captures(engine, machine):
    with live.prompt(machine, engine, "pflbs", "--pcap", "captures") as fabric:
        out, _ = live.finish(live.start(machine, "probe", "h0", "h2", "--json"))
        hops = [[(hop["from"], hop["to"]) for hop in p["hops"]] for p in json.loads(out)["paths"]]
        assert hops == [[("e0", "c0"), ("c0", "e1")], [("e0", "c1"), ("c1", "e1")]]
        out, errors = live.finish(fabric, "pingall\n")
    assert "0% dropped (12/12 received)" in out + errors
    assert sum(path.stat().st_size for path in machine.glob("captures/e0-*")) > 1000


@pytest.mark.parametrize(
    ("number", "stage"),
    [
        (signal.SIGINT, "starting"),
        (signal.SIGKILL, "running"),
        pytest.param(signal.SIGINT, "running", marks=pytest.mark.slow),
        pytest.param(signal.SIGTERM, "starting", marks=pytest.mark.slow),
        pytest.param(signal.SIGTERM, "running", marks=pytest.mark.slow),
    ],
)
def test_a_signal_leaves_nothing_behind(engine, machine, number, stage):
    interfaces = sorted(Path("/sys/class/net").iterdir())
    process = start_run(machine, engine, 60)
    live.wait_until(lambda: len(live.descendants(process.pid)) > 4, 60)
    if stage == "running":
        live.wait_for_fabric(machine)
    started = live.descendants(process.pid)
    process.send_signal(number)
    live.finish(process, status=-number if number == signal.SIGKILL else 1)
    live.wait_until(lambda: not any(map(live.is_alive, started)), 5)
    assert sorted(Path("/sys/class/net").iterdir()) == interfaces
    [records] = machine.glob("manypath-*")
    (records / "notes.txt").write_text("not ours")
    out, _ = live.finish(live.start(machine, "clean"))
    assert ("removed" in out) == (number == signal.SIGKILL)
    assert [path.name for path in records.iterdir()] == ["notes.txt"]


@pytest.mark.slow
def test_two_runs_go_on_at_once_and_clean_spares_them(engine, machine):
    runs = [start_run(machine, engine, 5, out) for out in ("first", "second")]
    live.wait_until(lambda: len(list(machine.glob("manypath-*/*.socket"))) == 2, 60)
    assert live.finish(live.start(machine, "clean"))[0] == "nothing to clean\n"
    for process in runs:
        [run] = json.loads(live.finish(process)[0])["runs"]
        assert (run["engine"], run["flows"]) == (engine, 4)
        assert run["throughput_bps"] > support.default_link_rate(engine)


def test_doctor_names_what_an_engine_lacks(machine):
    environment = {"PATH": str(machine)}
    done = subprocess.run(
        [*live.MANYPATH, "doctor", "--json"], env=environment, capture_output=True, check=True
    )
    engines = json.loads(done.stdout)["engines"]
    assert engines["sim"] == []
    assert any("p4lang-bmv2" in lack for lack in engines["bmv2"])
    assert any("C compiler" in lack for lack in engines["embedded"])


def test_odd_names_never_reach_a_shell(embedded, machine):
    names = ["a;touch${IFS}pwned", "$(touch${IFS}pwned)", "s`touch${IFS}pwned`"]
    links = [[names[0], names[2]], [names[1], names[2]]]
    document = {"hosts": {name: {} for name in names[:2]}, "switches": {names[2]: {}}}
    (machine / "odd.json").write_text(json.dumps(document | {"links": links}))
    out, errors = live.finish(
        live.start(machine, "up", "--engine", embedded, "--topo", "odd.json"), "pingall\n"
    )
    assert "0% dropped (2/2 received)" in out + errors
    assert not list(machine.glob("*pwned*"))
