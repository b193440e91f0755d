"""The network process and the standalone switch."""

import json
import socket
import subprocess
import sys

import pytest
import switch_scenarios as scenarios

from manypath.switch import standalone
from manypath.switch.errors import SwitchError
from manypath.switch.network import Network

SWITCH = {"name": "a", "device_id": 1, "grpc": "127.0.0.1:0", "cpu_port": 510}
PORT = {"switch": "a", "port": 0, "peer": ["a", 1]}


@pytest.mark.parametrize(
    "scenario",
    [
        scenarios.shaping,
        scenarios.delay,
        scenarios.faults,
        scenarios.forwarding_loop,
        scenarios.tcp_plain,
        scenarios.tcp_offloaded,
        scenarios.digests_on_the_stream,
        scenarios.standalone,
    ],
)
def test_on_real_interfaces(scenario):
    scenarios.run(scenario)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"switches": [SWITCH, SWITCH]}, "name is taken"),
        ({"switches": [{"name": "a"}]}, "'device_id' is missing"),
        ({"priority_queues": 9}, "priority_queues must be"),
        ({"ports": [PORT, PORT]}, "listed once"),
        ({"ports": [PORT | {"peer": ["b", 1]}]}, "no switch 'b'"),
        ({"ports": [PORT | {"port": 510}]}, "CPU port"),
        ({"ports": [PORT | {"port": 600}]}, "a port must be"),
        ({"ports": [PORT | {"rate_bps": float("nan")}]}, "rate_bps must be"),
        ({"ports": [{"switch": "a", "port": 0, "tap": "x" * 16}]}, "cannot name an interface"),
    ],
)
def test_a_bad_description_is_refused(changes, message):
    with pytest.raises(SwitchError, match=message):
        Network({"switches": [SWITCH], "ports": [PORT]} | changes)


def test_a_busy_address_is_reported_and_numpy_is_not_loaded():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        address = f"127.0.0.1:{taken.getsockname()[1]}"
        description = json.dumps({"switches": [SWITCH | {"grpc": address}], "ports": []})
        command = [sys.executable, "-X", "importtime", "-m", "manypath.switch.network"]
        result = subprocess.run(command, input=description, capture_output=True, text=True)
    assert result.returncode == 2
    assert f"cannot listen on {address}" in json.loads(result.stdout)["error"]
    assert "grpc" in result.stderr
    assert "numpy" not in result.stderr


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("", "or --no-p4"),
        ("--no-p4 -i eth0", "PORT@INTERFACE"),
        ("--no-p4 -i 1@a -- --cpu-port 1", "CPU port"),
        ("--no-p4 -- --priority-queues 9", "from 1 to 8"),
        ("--no-p4 -- --grpc-server-ssl", "--grpc-server-ssl"),
        ("--no-p4 -i 1@no-such-device", "no interface 'no-such-device'"),
        ("absent.json", "cannot read absent.json"),
        (__file__, "not BMv2 JSON"),
    ],
)
def test_bad_flags_exit_with_2(flags, message, capsys):
    assert standalone.main([flags] if flags == __file__ else flags.split()) == 2
    assert message in capsys.readouterr().err
