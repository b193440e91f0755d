"""Builds of BMv2 with and without Thrift and nanomsg, stood in for by a script."""

import json
import os
import subprocess
import sys

import live_support as live
import pytest

from manypath.fabric import support
from manypath.fabric.switches import bmv2_build

# Like BMv2, it rejects what it was built without and dies if a port is taken. The embedded switch
# then does its work, with those ports still open.
STAND_IN = """#!{python}
import os, socket, sys
words, options = sys.argv[1:], {options!r}
if words == ["--help"]:
    print("  --device-id arg", *(f"  {{option}} arg" for option in options), sep="\\n")
    sys.exit()
{trouble}
held = []
for option, default in [("--thrift-port", "9090"), ("--notifications-addr", None)]:
    if option in words and option not in options:
        sys.exit("Error while parsing command line arguments")
    if option in options:
        address = words[words.index(option) + 1] if option in words else default
        held.append(socket.create_server(("127.0.0.1", int(address.rpartition(":")[2]))))
        held[-1].set_inheritable(True)
os.execv(sys.executable, [sys.executable, "-m", "manypath.switch.standalone", *words])
"""
CLI_STAND_IN = """#!{python}
import socket, sys
socket.create_connection((sys.argv[2], int(sys.argv[4])))
print("reached", sys.argv[4])
"""
BOTH = ["--thrift-port", "--notifications-addr"]
TWO_SWITCHES = {
    "hosts": {"h0": {}, "h1": {}},
    "switches": {"a": {}, "b": {}},
    "links": [["h0", "a"], ["a", "b"], ["b", "h1"]],
}


@pytest.fixture
def install(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    (tmp_path / "two.json").write_text(json.dumps(TWO_SWITCHES))

    def install(text=STAND_IN, name=support.BMV2_SWITCH, options=BOTH, trouble=""):
        path = tmp_path / name
        path.write_text(text.format(python=sys.executable, options=options, trouble=trouble))
        path.chmod(0o755)
        return str(path)

    return install


@pytest.mark.parametrize("options", [[], BOTH[:1], BOTH[1:], BOTH])
def test_a_build_gets_the_flags_that_it_has_and_each_switch_its_own_ports(install, options):
    program = install(options=options)
    flags = [bmv2_build.service_flags(program, device_id) for device_id in range(1, 401)]
    assert all(each[::2] == options for each in flags)
    ports = [int(value.rpartition(":")[2]) for each in flags for value in each[1::2]]
    assert len({*ports, *range(9559, 9959)}) == 400 * len(options) + 400


def test_switches_with_thrift_run_side_by_side_and_the_cli_reaches_one(embedded, install, tmp_path):
    install()
    install(CLI_STAND_IN, "simple_switch_CLI")
    with live.prompt(tmp_path, "bmv2", "ecmp", "--topo", "two.json") as fabric:
        assert live.finish(live.start(tmp_path, "shell", "b", "--thrift"))[0] == "reached 9091\n"
        assert "2/2 received" in "".join(live.finish(fabric, "pingall\n"))


def test_a_switch_that_dies_at_start_is_quoted(embedded, install, tmp_path):
    install(trouble="print('no such luck', flush=True); sys.exit('try again later')")
    process = live.start(tmp_path, "up", "--engine", "bmv2", "--topo", "two.json")
    _, errors = live.finish(process, status=1)
    assert "ended with status 1\n    no such luck\n    try again later" in errors


def test_doctor_fails_when_the_engine_that_is_required_cannot_start(embedded, install, tmp_path):
    install(trouble="sys.exit('unrecognised option')")
    _, errors = live.finish(live.start(tmp_path, "doctor", "--require", "bmv2"), status=1)
    assert "unrecognised option" in errors


@pytest.mark.skipif(sys.platform != "linux", reason="needs Linux")
def test_a_bmv2_that_cannot_print_its_help_is_not_picked(install):
    install("#!/bin/sh\necho 'libthrift.so: cannot open shared object file' >&2; exit 127\n")
    assert any("libthrift.so" in lack for lack in support.missing("bmv2"))


def test_the_real_bmv2_takes_a_thrift_port_if_its_help_says_so():
    if support.missing("bmv2"):
        pytest.skip("needs BMv2")
    program = support.bmv2_program()
    done = subprocess.run([program, "--thrift-port", "1", "--version"], capture_output=True)
    assert (done.returncode == 0) == (bmv2_build.thrift_port(program, 1) is not None)


def test_a_container_without_raw_sockets_or_mount_is_told_so(monkeypatch):
    def refused(*_):
        raise PermissionError

    monkeypatch.setattr(support.socket, "socket", refused)
    monkeypatch.setattr(support.os, "geteuid", lambda: 0)
    monkeypatch.setattr(
        support, "_installed", lambda tool: tool not in ("mount", "simple_switch_grpc")
    )
    lacks = "; ".join(support.missing("bmv2"))
    assert "NET_RAW" in lacks and "the command mount" in lacks and "namespaces" not in lacks
