"""Programs with parts that are never reached, and programs that a switch refuses."""

import json
import time
from pathlib import Path

import finsy as fy
import pytest

from manypath.drivers import p4build
from manypath.drivers.entries import Program, table_entry
from manypath.errors import ManypathError
from manypath.fabric.by_hand.bench import Bench
from manypath.fabric.sandbox.process import Sandbox
from manypath.testing import PacketSwitch

UNREACHED = Path(__file__).parents[1] / "switch/programs/unreached.p4"


def frame(tag):
    return bytes([tag]) + bytes(59)


def test_a_program_runs_without_the_tables_that_p4c_dropped(engine):
    config, p4info = p4build.outputs(UNREACHED)
    assert "TestIngress.trace" in p4info.read_text()
    assert '"TestIngress.trace"' not in config.read_text()
    with PacketSwitch(UNREACHED, engine) as switch:
        switch.write(table_entry("chosen", {"tag": 2}, fy.P4TableAction("send", port=2)))
        heard = switch.send(0, [frame(1), frame(2), frame(3)], expect=3)
        assert sorted(heard) == [(port, frame(port)) for port in (1, 2, 3)]
        reason = "never reached" if engine == "embedded" else ""
        with pytest.raises(ManypathError, match=f"refused an entry of table trace.*{reason}"):
            switch.write(table_entry("trace", {"tag": 1}, fy.P4TableAction("mark", value=1)))


def test_a_refused_program_fails_at_once_with_the_switchs_reason(engine, tmp_path):
    config, p4info = p4build.outputs(UNREACHED)
    document = json.loads(config.read_text())
    action = next(action for action in document["actions"] if action["primitives"])
    action["primitives"][0]["op"] = "levitate"
    (tmp_path / "odd.json").write_text(json.dumps(document))
    began = time.monotonic()
    with Sandbox() as sandbox, pytest.raises(ManypathError, match=r"(?s)refused odd.*levitate"):
        sandbox.hold(Bench, Program(tmp_path / "odd.json", p4info), engine, 1)
    assert time.monotonic() - began < 60, "that is the wait for a switch that never comes up"
